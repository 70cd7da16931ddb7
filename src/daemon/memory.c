#include "memory.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CGROUP_ROOT "/sys/fs/cgroup"

/* What follows `prefix` in the first line of the file that starts with it, or NULL. Free it. */
static char *read_line_after(const char *path, const char *prefix)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return NULL;
    AUTO(memory) char *line = NULL;
    char *rest = NULL;
    for (size_t capacity = 0; !rest && getline(&line, &capacity, file) > 0;) {
        line[strcspn(line, "\n")] = '\0';
        if (strncmp(line, prefix, strlen(prefix)) == 0)
            rest = xstrdup(line + strlen(prefix));
    }
    fclose(file);
    return rest;
}

uint64_t memory_cgroup_limit(const char *root, const char *cgroup)
{
    uint64_t least = UINT64_MAX;
    AUTO(memory) char *below = xasprintf("%s/", cgroup);
    for (char *slash; (slash = strrchr(below, '/'));) {
        *slash = '\0';
        AUTO(memory) char *path = xasprintf("%s%s/memory.max", root, below);
        AUTO(memory) char *text = read_line_after(path, "");
        uint64_t limit = text ? strtoull(text, NULL, 10) : 0; /* "max" reads as 0 */
        least = limit ? MIN(least, limit) : least;
    }
    return least;
}

uint64_t memory_available(void)
{
    uint64_t installed = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
    AUTO(memory) char *cgroup = read_line_after("/proc/self/cgroup", "0::");
    return cgroup ? MIN(installed, memory_cgroup_limit(CGROUP_ROOT, cgroup)) : installed;
}
