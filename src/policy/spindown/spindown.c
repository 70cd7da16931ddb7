/*
 * Decides when the disk stops: spindown_due_ms() is the answer, and the rest keeps the idle clock.
 * The "experts" are the candidate time-outs of experts.h, a "sitting" is a run of misses as in
 * linger.h, and a laptop is "docked" while it is on its charger.
 */
#include "spindown.h"

#include <math.h>

#define OUTSIDE_GAP_MAX_MS (30 * SECOND_MS) /* rarer outside I/O is not "keeping it busy" */
/*
 * Starts may run this many days' worth ahead of the week's budget. Beyond that the time-out grows
 * with the square of the excess, to PACED_TIMEOUT_MS at one day, so that the starts that are left
 * go to the longest sleeps.
 */
#define UNPACED_DAYS 0.5
#define PACED_TIMEOUT_MS (10.0 * MINUTE_MS)
#define PACED_TIMEOUT_MAX_MS (2.0 * HOUR_MS)

void spindown_init(Spindown *spindown, const Facts *facts)
{
    const Settings *settings = &facts->settings;
    *spindown = (Spindown){.facts = facts, .busy_ms = facts->now_ms};
    experts_init(&spindown->experts, &settings->disk.model);
    linger_init(&spindown->linger, facts);
    budget_init(&spindown->starts, facts->now_ms, (double)settings->wear.starts,
                settings->wear.years);
    double weekly = fmax(7 * DAY_MS * spindown->starts.per_ms, 1);
    week_init(&spindown->week, settings->wear.pace && settings->wear.starts ? (uint64_t)weekly : 0);
}

void spindown_remodel(Spindown *spindown)
{
    experts_rescale(&spindown->experts, &spindown->facts->settings.disk.model);
}

void spindown_dock(Spindown *spindown, bool expect_misses)
{
    linger_undock(&spindown->linger, expect_misses);
    spindown->busy_ms = spindown->facts->now_ms;
}

void spindown_settle(Spindown *spindown, bool forced)
{
    if (forced)
        linger_restart(&spindown->linger, false);
    spindown->settling = true;
}

void spindown_slept(Spindown *spindown)
{
    const Facts *facts = spindown->facts;
    spindown->settling = false;
    /* Should the next start reveal a motor, there is no earlier sitting to linger for. */
    if (!facts->wait_ms)
        linger_restart(&spindown->linger, false);
    budget_spend(&spindown->starts, facts->now_ms, 1);
    week_add(&spindown->week, facts->now_ms);
}

void spindown_save(const Spindown *spindown, Writer *writer)
{
    experts_save(&spindown->experts, writer);
    week_save(&spindown->week, writer);
    linger_save(&spindown->linger, writer);
}

void spindown_load(Spindown *spindown, uint64_t version, Reader *reader)
{
    experts_load(&spindown->experts, reader);
    if (version < 2)
        return;
    week_load(&spindown->week, spindown->facts->now_ms, reader);
    linger_load(&spindown->linger, reader);
}

void spindown_busy(Spindown *spindown)
{
    const Facts *facts = spindown->facts;
    if (!facts->settings.disk.timeout_ms && facts->power != POWER_DOCKED)
        experts_learn(&spindown->experts, facts->now_ms - spindown->busy_ms);
    spindown->busy_ms = facts->now_ms;
    spindown->settling = false;
}

void spindown_woke(Spindown *spindown, WakeCause cause)
{
    const Facts *facts = spindown->facts;
    spindown_busy(spindown);
    if (cause == WAKE_METADATA || cause == WAKE_OVERFLOW || cause == WAKE_CHANGE)
        linger_need(&spindown->linger, NULL, 0, 0);
    else if (cause != WAKE_READ)
        return;
    linger_started(&spindown->linger, facts->now_ms + facts->settings.disk.model.spinup_ms);
}

void spindown_metadata(Spindown *spindown, bool miss)
{
    const Facts *facts = spindown->facts;
    if (miss)
        linger_need(&spindown->linger, NULL, 0, 0);
    if (miss || (!facts->asleep && facts->settings.disk.idle_from == IDLE_FROM_ACCESS))
        spindown_busy(spindown);
}

void spindown_read(Spindown *spindown, const PolicyFile *file, uint64_t offset, uint64_t length,
                   bool hit, bool streamed)
{
    const Facts *facts = spindown->facts;
    linger_read(&spindown->linger, file, offset, length, hit, streamed);
    if (!hit || (!facts->asleep && facts->settings.disk.idle_from != IDLE_FROM_MISS))
        spindown_busy(spindown);
}

/* Writes that would outrun the stick, or fill it before a sleep had paid off, count as misses. */
void spindown_write(Spindown *spindown, const PolicyFile *file, uint64_t offset, uint64_t length,
                    uint64_t journal_room)
{
    const Facts *facts = spindown->facts;
    if (facts->asleep)
        return;

    double worthwhile_s = 2.0 * (double)facts->break_even_ms / 1000;
    double bytes_per_s = fmin(facts->stick_bytes_per_s, (double)journal_room / worthwhile_s);
    double drained = bytes_per_s * (double)(facts->now_ms - spindown->write_ms) / 1000;
    spindown->write_backlog = fmax(spindown->write_backlog - drained, 0) + (double)length;
    spindown->write_ms = facts->now_ms;

    bool too_fast = spindown->write_backlog > bytes_per_s;
    spindown->write_backlog = fmin(spindown->write_backlog, 1.5 * bytes_per_s);
    if (too_fast)
        linger_need(&spindown->linger, file, offset, length);
    if (too_fast || facts->settings.disk.idle_from == IDLE_FROM_ACCESS)
        spindown_busy(spindown);
}

/* Outside I/O that recurs is expected to recur again, however short the time-out. */
void spindown_outside(Spindown *spindown)
{
    const Facts *facts = spindown->facts;
    if (!facts->settings.disk.watch_outside)
        return;
    uint64_t gap_ms = facts->now_ms - spindown->outside_ms;
    if (spindown->outside_ms && gap_ms <= OUTSIDE_GAP_MAX_MS)
        spindown->outside_until_ms = MAX(spindown->outside_until_ms, facts->now_ms + 2 * gap_ms);
    spindown->outside_ms = facts->now_ms;
    spindown_busy(spindown);
}

uint64_t spindown_timeout_ms(const Spindown *spindown, uint64_t now_ms)
{
    const Settings *settings = &spindown->facts->settings;
    if (settings->disk.timeout_ms)
        return settings->disk.timeout_ms;

    double ms = fmax(spindown->experts.timeout_ms, (double)settings->disk.min_timeout_ms);
    double excess = fmax(week_days_ahead(&spindown->week, now_ms) - UNPACED_DAYS, 0);
    return (uint64_t)ceil(fmax(ms, fmin(PACED_TIMEOUT_MS * excess * excess, PACED_TIMEOUT_MAX_MS)));
}

double spindown_wake_joules(const Spindown *spindown)
{
    const Facts *facts = spindown->facts;
    const DiskProfile *disk = &facts->settings.disk.model;
    uint64_t spin_ms = MAX(spindown_timeout_ms(spindown, facts->now_ms),
                           linger_ms(&spindown->linger, SITTING_DELAYED));
    return profile_cycle_extra_joules(disk) +
           (double)spin_ms / 1000 * (disk->idle_watts - disk->standby_watts);
}

uint64_t spindown_due_ms(const Spindown *spindown)
{
    const Facts *facts = spindown->facts;
    if (facts->asleep || facts->power == POWER_DOCKED || facts->power == POWER_CRITICAL)
        return NEVER;

    /* The request that woke the disk is only served once it is up to speed. */
    uint64_t up_ms = facts->woke_ms + facts->settings.disk.model.spinup_ms;
    uint64_t at_ms = MAX(spindown->busy_ms, up_ms) + spindown_timeout_ms(spindown, facts->now_ms);
    uint64_t limits[] = {
        spindown->outside_until_ms,
        linger_until_ms(&spindown->linger),
        spindown->week.ready_ms,
        budget_ready_at(&spindown->starts, 1),
        budget_ready_at(&facts->stick_writes, 1),
    };
    for (size_t i = 0; i < COUNT_OF(limits); i++)
        at_ms = MAX(at_ms, limits[i]);
    return at_ms;
}
