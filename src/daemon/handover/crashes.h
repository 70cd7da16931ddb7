/*
 * When to stop replacing a daemon that keeps dying. Only the time in which daemons served counts,
 * so one that dies during a long start reaches the limit as surely as one that dies at once.
 */
#pragma once

#include "drowse/base.h"

#define CRASHES_REMEMBERED 50

typedef struct Crashes {
    uint64_t count;
    uint64_t served_ms[CRASHES_REMEMBERED]; /* a ring: for how long each daemon served */
} Crashes;

/* Notes one. Returns 0, or how many have now died in too short a time. */
unsigned crashes_note(Crashes *crashes, uint64_t served_ms);
