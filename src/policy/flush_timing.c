#include "flush_timing.h"

#define OVERFLOW_MARGIN 1.25

void flush_timing_init(FlushTiming *timing, const Facts *facts)
{
    *timing = (FlushTiming){.facts = facts};
}

void flush_timing_flushed(FlushTiming *timing)
{
    timing->oldest_ms = 0;
}

/*
 * A disk that spins anyway takes them at half the age, so that they seldom need a start of their
 * own.
 */
bool flush_timing_is_too_old(const FlushTiming *timing)
{
    const Facts *facts = timing->facts;
    uint64_t limit_ms = facts->settings.writeback.max_age_ms / (facts->asleep ? 1 : 2);
    return timing->oldest_ms && facts->now_ms - timing->oldest_ms >= limit_ms;
}

void flush_timing_slept(FlushTiming *timing)
{
    timing->pending_at_sleep = timing->facts->pending;
}

void flush_timing_dock(FlushTiming *timing, bool docked)
{
    timing->docked_asleep = docked && timing->facts->asleep;
}

void flush_timing_woke(FlushTiming *timing, WakeCause cause)
{
    timing->absorbed[timing->sleeps++ % SLEEPS_REMEMBERED] =
        timing->facts->pending - MIN(timing->pending_at_sleep, timing->facts->pending);
    timing->overflowed = cause == WAKE_OVERFLOW;
    timing->docked_asleep = false;
}

/* What the next sleep is expected to absorb. */
static double predicted_need(const FlushTiming *timing)
{
    size_t count = MIN(timing->sleeps, SLEEPS_REMEMBERED);
    double mean = 0;
    for (size_t i = 0; i < count; i++)
        mean += (double)timing->absorbed[i] / (double)count;
    return timing->overflowed ? mean * OVERFLOW_MARGIN : mean;
}

bool flush_timing_is_due(FlushTiming *timing, uint64_t journal_room)
{
    /* The journal's size cannot tell when a change arrived, since an empty one has a header. */
    if (!timing->oldest_ms)
        timing->oldest_ms = timing->facts->now_ms;
    if (!timing->facts->capacity || timing->facts->power == POWER_CRITICAL ||
        flush_timing_is_too_old(timing))
        return true;
    /* A sleep that the user asked for while docked holds. */
    if (timing->facts->asleep)
        return timing->docked_asleep;
    if (timing->facts->power == POWER_DOCKED)
        return true;

    double pending = (double)timing->facts->pending;
    double room = (double)journal_room;
    switch (timing->facts->settings.writeback.flush) {
    case FLUSH_RULE_LAZY:
        return room - pending <= predicted_need(timing);
    case FLUSH_RULE_THRESHOLD:
        return pending >= room ||
               100 * pending > room * (double)timing->facts->settings.writeback.threshold_percent;
    default:
        return true;
    }
}
