/* When to flush: always, NVCache's lazy rule, or SmartSaver's threshold. */
#include "internal.h"

#define OVERFLOW_MARGIN 1.25

void writeback_woke(Policy *policy, WakeCause cause)
{
    Writeback *writeback = &policy->writeback;
    writeback->absorbed[writeback->sleeps++ % SLEEPS_REMEMBERED] =
        writeback->pending - MIN(writeback->pending_at_sleep, writeback->pending);
    writeback->overflowed = cause == WAKE_OVERFLOW;
    writeback->owed = false;
}

/* What the next sleep is expected to absorb. */
static double predicted_need(const Writeback *writeback)
{
    size_t count = MIN(writeback->sleeps, SLEEPS_REMEMBERED);
    double mean = 0;
    for (size_t i = 0; i < count; i++)
        mean += (double)writeback->absorbed[i] / (double)count;
    return writeback->overflowed ? mean * OVERFLOW_MARGIN : mean;
}

bool policy_wants_flush(Policy *policy, uint64_t now_ms)
{
    policy_advance(policy, now_ms);
    const Writeback *writeback = &policy->writeback;
    if (!policy->capacity || policy->power == POWER_CRITICAL)
        return true;
    /* A sleep that the user asked for while docked holds. */
    if (policy->asleep)
        return writeback->owed;
    if (policy->power == POWER_DOCKED)
        return true;

    double pending = (double)writeback->pending;
    double room = (double)policy_writeback_room(policy);
    switch (policy->settings.writeback.flush) {
    case FLUSH_RULE_LAZY:
        return room - pending <= predicted_need(writeback);
    case FLUSH_RULE_THRESHOLD:
        return pending >= room ||
               100 * pending > room * (double)policy->settings.writeback.threshold_percent;
    default:
        return true;
    }
}
