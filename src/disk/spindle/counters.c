#include "counters.h"

#include <stdlib.h>

Counters counters_read(const Drives *drives)
{
    /* Sectors rather than requests, among which some kernels count our commands. */
    enum {
        SECTORS_READ = 2,
        SECTORS_WRITTEN = 6,
        IN_FLIGHT = 8,
        SECTORS_DISCARDED = 13,
        FLUSHES = 15
    };

    Counters total = {0};
    for (size_t i = 0; i < drives->count; i++) {
        char text[512], *next = text;
        sysfs_read(sysfs_block(drives->items[i].device).path, "stat", text, sizeof(text));
        uint64_t fields[FLUSHES + 1];
        for (size_t field = 0; field < COUNT_OF(fields); field++)
            fields[field] = strtoull(next, &next, 10);
        total.done += fields[SECTORS_READ] + fields[SECTORS_WRITTEN] + fields[SECTORS_DISCARDED] +
                      fields[FLUSHES];
        total.in_flight += fields[IN_FLIGHT];
    }
    return total;
}
