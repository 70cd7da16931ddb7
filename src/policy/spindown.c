/* When to spin down: what restarts the idle clock, the time-out, and the lifetime budgets. */
#include "internal.h"

#include <math.h>

#define OUTSIDE_GAP_MAX_MS (30 * SECOND_MS) /* rarer outside I/O is not "keeping it busy" */
#define PACE_BELOW_LEVEL 0.25
#define PACED_TIMEOUT_MAX_MS (10.0 * MINUTE_MS)

void spindown_busy(Policy *policy)
{
    Spindown *spindown = &policy->spindown;
    if (!policy->settings.disk.timeout_ms && policy->power != POWER_DOCKED)
        experts_learn(&spindown->experts, policy->now_ms - spindown->busy_ms);
    spindown->busy_ms = policy->now_ms;
    policy->settling = false;
}

void spindown_read(Policy *policy, bool hit)
{
    if (!hit || (!policy->asleep && policy->settings.disk.idle_from != IDLE_FROM_MISS))
        spindown_busy(policy);
}

/* Writes that would outrun the stick, or fill it before a sleep had paid off, count as misses. */
void spindown_write(Policy *policy, uint64_t length)
{
    Spindown *spindown = &policy->spindown;
    if (policy->asleep)
        return;

    double worthwhile_s = 2.0 * (double)policy->break_even_ms / 1000;
    double bytes_per_s =
        fmin(policy->stick_bytes_per_s, (double)policy_writeback_room(policy) / worthwhile_s);
    double drained = bytes_per_s * (double)(policy->now_ms - spindown->write_ms) / 1000;
    spindown->write_backlog = fmax(spindown->write_backlog - drained, 0) + (double)length;
    spindown->write_ms = policy->now_ms;

    bool too_fast = spindown->write_backlog > bytes_per_s;
    spindown->write_backlog = fmin(spindown->write_backlog, 1.5 * bytes_per_s);
    if (too_fast || policy->settings.disk.idle_from == IDLE_FROM_ACCESS)
        spindown_busy(policy);
}

/* Outside I/O that recurs is expected to recur again, however short the time-out. */
void spindown_outside(Policy *policy)
{
    Spindown *spindown = &policy->spindown;
    if (!policy->settings.disk.watch_outside)
        return;
    uint64_t gap_ms = policy->now_ms - spindown->outside_ms;
    if (spindown->outside_ms && gap_ms <= OUTSIDE_GAP_MAX_MS)
        spindown->outside_until_ms = MAX(spindown->outside_until_ms, policy->now_ms + 2 * gap_ms);
    spindown->outside_ms = policy->now_ms;
    spindown_busy(policy);
}

uint64_t spindown_timeout_ms(const Policy *policy, uint64_t now_ms)
{
    const Settings *settings = &policy->settings;
    if (settings->disk.timeout_ms)
        return settings->disk.timeout_ms;

    double ms = fmax(policy->spindown.experts.timeout_ms, (double)settings->disk.min_timeout_ms);
    double scarcity = 1 - budget_level(&policy->spindown.starts, now_ms) / PACE_BELOW_LEVEL;
    if (settings->wear.pace && scarcity > 0 && ms < PACED_TIMEOUT_MAX_MS)
        ms *= pow(PACED_TIMEOUT_MAX_MS / ms, scarcity);
    return (uint64_t)ceil(ms);
}

double spindown_wake_joules(const Policy *policy)
{
    const DiskProfile *disk = &policy->settings.disk.model;
    double timeout_s = (double)spindown_timeout_ms(policy, policy->now_ms) / 1000;
    return profile_cycle_extra_joules(disk) + timeout_s * (disk->idle_watts - disk->standby_watts);
}

uint64_t policy_sleep_at(Policy *policy, uint64_t now_ms)
{
    policy_advance(policy, now_ms);
    const Spindown *spindown = &policy->spindown;
    if (policy->asleep || policy->power == POWER_DOCKED || policy->power == POWER_CRITICAL)
        return NEVER;

    /* The request that woke the disk is only served once it is up to speed. */
    uint64_t up_ms = spindown->woke_ms + policy->settings.disk.model.spinup_ms;
    uint64_t at_ms = MAX(spindown->busy_ms, up_ms) + spindown_timeout_ms(policy, policy->now_ms);
    uint64_t limits[] = {
        spindown->outside_until_ms,
        streams_hold_until(policy),
        budget_ready_at(&spindown->starts, 1),
        budget_ready_at(&policy->stick_writes, 1),
    };
    for (size_t i = 0; i < COUNT_OF(limits); i++)
        at_ms = MAX(at_ms, limits[i]);
    return at_ms;
}
