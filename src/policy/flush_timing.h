/*
 * When to flush to a spinning disk: always, by NVCache's lazy rule, or past SmartSaver's threshold.
 * Changes that have been pending for writeback.max_age are flushed even if that wakes the disk.
 */
#pragma once

#include "facts.h"

#define SLEEPS_REMEMBERED 8

typedef struct FlushTiming {
    const Facts *facts;
    uint64_t oldest_ms; /* when the oldest pending change was absorbed; 0 if none is pending */
    uint64_t pending_at_sleep;
    uint64_t absorbed[SLEEPS_REMEMBERED]; /* by each of the last sleeps, as a ring */
    size_t sleeps;
    bool overflowed;    /* the last sleep ended because the journal was full */
    bool docked_asleep; /* the charger was plugged in during this sleep */
} FlushTiming;

void flush_timing_init(FlushTiming *timing, const Facts *facts);
void flush_timing_flushed(FlushTiming *timing);
void flush_timing_slept(FlushTiming *timing);
void flush_timing_woke(FlushTiming *timing, WakeCause cause);
/* Whether the oldest pending change calls for a flush by writeback.max_age. */
bool flush_timing_is_too_old(const FlushTiming *timing);
/* The charger was plugged in, or pulled. */
void flush_timing_dock(FlushTiming *timing, bool docked);
/*
 * Asked only while changes are pending. Their age counts from the first time since the last flush.
 */
bool flush_timing_is_due(FlushTiming *timing, uint64_t journal_room);
