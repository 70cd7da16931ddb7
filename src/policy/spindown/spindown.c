#include "spindown.h"

#include <math.h>

#define OUTSIDE_GAP_MAX_MS (30 * SECOND_MS) /* rarer outside I/O is not "keeping it busy" */
#define PACE_BELOW_LEVEL 0.25
#define PACED_TIMEOUT_MAX_MS (10.0 * MINUTE_MS)

void spindown_init(Spindown *spindown, const Facts *facts)
{
    const Settings *settings = &facts->settings;
    *spindown = (Spindown){.facts = facts, .busy_ms = facts->now_ms};
    experts_init(&spindown->experts, &settings->disk.model);
    budget_init(&spindown->starts, facts->now_ms, (double)settings->wear.starts,
                settings->wear.years);
    double weekly = fmax(7 * DAY_MS * spindown->starts.per_ms, 1);
    week_init(&spindown->week, settings->wear.pace && settings->wear.starts ? (uint64_t)weekly : 0);
}

void spindown_remodel(Spindown *spindown)
{
    experts_rescale(&spindown->experts, &spindown->facts->settings.disk.model);
}

void spindown_restart_clock(Spindown *spindown)
{
    spindown->busy_ms = spindown->facts->now_ms;
}

void spindown_settle(Spindown *spindown)
{
    spindown->settling = true;
}

void spindown_slept(Spindown *spindown)
{
    spindown->settling = false;
    budget_spend(&spindown->starts, spindown->facts->now_ms, 1);
    week_add(&spindown->week, spindown->facts->now_ms);
}

void spindown_save(const Spindown *spindown, Writer *writer)
{
    experts_save(&spindown->experts, writer);
    week_save(&spindown->week, writer);
}

void spindown_load(Spindown *spindown, uint64_t version, Reader *reader)
{
    experts_load(&spindown->experts, reader);
    if (version < 2)
        return;
    week_load(&spindown->week, spindown->facts->now_ms, reader);
}

void spindown_busy(Spindown *spindown)
{
    if (!spindown->facts->settings.disk.timeout_ms && spindown->facts->power != POWER_DOCKED)
        experts_learn(&spindown->experts, spindown->facts->now_ms - spindown->busy_ms);
    spindown->busy_ms = spindown->facts->now_ms;
    spindown->settling = false;
}

void spindown_read(Spindown *spindown, bool hit)
{
    if (!hit ||
        (!spindown->facts->asleep && spindown->facts->settings.disk.idle_from != IDLE_FROM_MISS))
        spindown_busy(spindown);
}

/* Writes that would outrun the stick, or fill it before a sleep had paid off, count as misses. */
void spindown_write(Spindown *spindown, uint64_t length, uint64_t journal_room)
{
    if (spindown->facts->asleep)
        return;

    double worthwhile_s = 2.0 * (double)spindown->facts->break_even_ms / 1000;
    double bytes_per_s =
        fmin(spindown->facts->stick_bytes_per_s, (double)journal_room / worthwhile_s);
    double drained = bytes_per_s * (double)(spindown->facts->now_ms - spindown->write_ms) / 1000;
    spindown->write_backlog = fmax(spindown->write_backlog - drained, 0) + (double)length;
    spindown->write_ms = spindown->facts->now_ms;

    bool too_fast = spindown->write_backlog > bytes_per_s;
    spindown->write_backlog = fmin(spindown->write_backlog, 1.5 * bytes_per_s);
    if (too_fast || spindown->facts->settings.disk.idle_from == IDLE_FROM_ACCESS)
        spindown_busy(spindown);
}

/* Outside I/O that recurs is expected to recur again, however short the time-out. */
void spindown_outside(Spindown *spindown)
{
    if (!spindown->facts->settings.disk.watch_outside)
        return;
    uint64_t gap_ms = spindown->facts->now_ms - spindown->outside_ms;
    if (spindown->outside_ms && gap_ms <= OUTSIDE_GAP_MAX_MS)
        spindown->outside_until_ms =
            MAX(spindown->outside_until_ms, spindown->facts->now_ms + 2 * gap_ms);
    spindown->outside_ms = spindown->facts->now_ms;
    spindown_busy(spindown);
}

uint64_t spindown_timeout_ms(const Spindown *spindown, uint64_t now_ms)
{
    const Settings *settings = &spindown->facts->settings;
    if (settings->disk.timeout_ms)
        return settings->disk.timeout_ms;

    double ms = fmax(spindown->experts.timeout_ms, (double)settings->disk.min_timeout_ms);
    double scarcity = 1 - budget_level(&spindown->starts, now_ms) / PACE_BELOW_LEVEL;
    if (settings->wear.pace && scarcity > 0 && ms < PACED_TIMEOUT_MAX_MS)
        ms *= pow(PACED_TIMEOUT_MAX_MS / ms, scarcity);
    return (uint64_t)ceil(ms);
}

double spindown_wake_joules(const Spindown *spindown)
{
    const DiskProfile *disk = &spindown->facts->settings.disk.model;
    double timeout_s = (double)spindown_timeout_ms(spindown, spindown->facts->now_ms) / 1000;
    return profile_cycle_extra_joules(disk) + timeout_s * (disk->idle_watts - disk->standby_watts);
}

uint64_t spindown_due_ms(const Spindown *spindown)
{
    if (spindown->facts->asleep || spindown->facts->power == POWER_DOCKED ||
        spindown->facts->power == POWER_CRITICAL)
        return NEVER;

    /* The request that woke the disk is only served once it is up to speed. */
    uint64_t up_ms = spindown->facts->woke_ms + spindown->facts->settings.disk.model.spinup_ms;
    uint64_t at_ms =
        MAX(spindown->busy_ms, up_ms) + spindown_timeout_ms(spindown, spindown->facts->now_ms);
    uint64_t limits[] = {
        spindown->outside_until_ms,
        budget_ready_at(&spindown->starts, 1),
        budget_ready_at(&spindown->facts->stick_writes, 1),
    };
    for (size_t i = 0; i < COUNT_OF(limits); i++)
        at_ms = MAX(at_ms, limits[i]);
    return at_ms;
}
