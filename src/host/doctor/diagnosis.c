/* The list of obstacles that an examination builds. */
#include "internal.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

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

void add_worded_obstacle(Diagnosis *diagnosis, const char *id, const char *sentences)
{
    const char *stop = NULL;
    for (const char *next = sentences; (next = strstr(next, ". ")); next++)
        stop = next;
    int length = stop ? (int)(stop + 1 - sentences) : (int)strlen(sentences);
    add_obstacle(diagnosis, id, false, stop ? stop + 2 : "", "%.*s", length, sentences);
}

void diagnosis_cleanup(Diagnosis *diagnosis)
{
    for (size_t i = 0; i < diagnosis->obstacle_count; i++) {
        free(diagnosis->obstacles[i].problem);
        free(diagnosis->obstacles[i].remedy);
    }
    free(diagnosis->obstacles);
    free(diagnosis->source);
    free(diagnosis->file_system);
    drives_cleanup(&diagnosis->drives);
    *diagnosis = (Diagnosis){0};
}
