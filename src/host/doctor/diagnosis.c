/* The list of obstacles that an examination builds. */
#include "internal.h"

#include <stdarg.h>
#include <stdlib.h>

void add_obstacle(Diagnosis *diagnosis, const char *id, bool fatal, const char *remedy,
                  const char *format, ...)
{
    char problem[2 * PATH_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(problem, sizeof(problem), format, arguments);
    va_end(arguments);

    Obstacle obstacle = {id, fatal, xstrdup(problem), xstrdup(remedy)};
    ARRAY_PUSH(diagnosis->obstacles, diagnosis->obstacle_count, obstacle);
    diagnosis->can_save &= !fatal;
}

void diagnosis_cleanup(Diagnosis *diagnosis)
{
    for (size_t i = 0; i < diagnosis->obstacle_count; i++) {
        free(diagnosis->obstacles[i].problem);
        free(diagnosis->obstacles[i].remedy);
    }
    free(diagnosis->obstacles);
    free(diagnosis->source);
    drives_cleanup(&diagnosis->drives);
    *diagnosis = (Diagnosis){0};
}
