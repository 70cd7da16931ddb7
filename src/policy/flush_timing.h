/* When to flush: always, NVCache's lazy rule, or SmartSaver's threshold. */
#pragma once

#include "facts.h"

#define SLEEPS_REMEMBERED 8

typedef struct FlushTiming {
    const Facts *facts;
    uint64_t pending_at_sleep;
    uint64_t absorbed[SLEEPS_REMEMBERED]; /* by each of the last sleeps, as a ring */
    size_t sleeps;
    bool overflowed;    /* the last sleep ended because the journal was full */
    bool docked_asleep; /* the charger was plugged in during this sleep */
} FlushTiming;

void flush_timing_init(FlushTiming *timing, const Facts *facts);
void flush_timing_slept(FlushTiming *timing);
void flush_timing_woke(FlushTiming *timing, WakeCause cause);
/* The charger was plugged in, or pulled. */
void flush_timing_dock(FlushTiming *timing, bool docked);
bool flush_timing_is_due(const FlushTiming *timing, uint64_t journal_room);
