/* The kernel's counts of the requests that have reached some drives. */
#pragma once

#include "drowse/drives.h"

typedef struct Counters {
    uint64_t done; /* grows with each read, write, discard or flush, but not with our commands */
    uint64_t in_flight;
} Counters;

Counters counters_read(const Drives *drives);
