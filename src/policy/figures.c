/* The figures that status shows. Joules follow from the time in each state and the bytes moved. */
#include "internal.h"

#include <math.h>

void ledger_advance(const Policy *policy, Ledger *ledger, uint64_t now_ms)
{
    uint64_t elapsed_ms = now_ms - MIN(ledger->at_ms, now_ms);
    *(policy->facts.asleep ? &ledger->asleep_ms : &ledger->awake_ms) += elapsed_ms;
    if (policy->facts.capacity)
        ledger->attached_ms += elapsed_ms;
    ledger->at_ms += elapsed_ms;
}

static void model_energy(const Policy *policy, const Ledger *ledger, PolicyFigures *figures)
{
    const Settings *settings = &policy->facts.settings;
    const DiskProfile *disk = &settings->disk.model;
    double awake_s = (double)ledger->awake_ms / 1000;
    double asleep_s = (double)ledger->asleep_ms / 1000;
    double joules_per_byte = (disk->active_watts - disk->idle_watts) / (double)disk->bytes_per_s;
    figures->always_on_joules =
        (awake_s + asleep_s) * disk->idle_watts + (double)ledger->program_bytes * joules_per_byte;
    figures->disk_joules = awake_s * disk->idle_watts + asleep_s * disk->standby_watts +
                           (double)ledger->cycles * profile_cycle_extra_joules(disk) +
                           (double)ledger->disk_bytes * joules_per_byte;

    double idle_watts = settings->flash.idle_watts;
    figures->stick_joules =
        (double)(ledger->attached_ms - ledger->suspended_ms) / 1000 * idle_watts +
        (double)ledger->suspended_ms / 1000 * fmin(idle_watts, STICK_SUSPENDED_WATTS) +
        ledger->stick_busy_s * fmax(settings->flash.active_watts - idle_watts, 0);
}

static PolicyArea area(const Policy *policy, Area which)
{
    uint64_t used = areas_used(&policy->store, which);
    uint64_t room = which == AREA_WRITEBACK ? areas_journal_room(&policy->store)
                                            : policy->store.areas.room[which];
    return (PolicyArea){used, MAX(room, used)};
}

void policy_figures(const Policy *policy, uint64_t now_ms, PolicyFigures *figures)
{
    const DiskProfile *disk = &policy->facts.settings.disk.model;
    const Budget *starts = &policy->spindown.starts;
    const Budget *stick = &policy->facts.stick_writes;
    Ledger ledger = policy->ledger;
    ledger_advance(policy, &ledger, now_ms);

    *figures = (PolicyFigures){
        .preset = settings_preset_name(policy->facts.settings.policy.preset),
        .profile = disk->name,
        .profile_description = disk->description,
        .traits = spinups_traits(&policy->spinups),
        .timed_starts = policy->spinups.start_count,
        .spinup_ms = disk->spinup_ms,
        .timeout_ms = spindown_timeout_ms(&policy->spindown, now_ms),
        .linger_ms = linger_ms(&policy->spindown.linger, SITTING_REPEATED),
        .break_even_ms = policy->facts.break_even_ms,
        .awake_ms = ledger.awake_ms,
        .asleep_ms = ledger.asleep_ms,
        .read_hits = ledger.hits,
        .read_misses = ledger.misses,
        .streams = streams_playing(&policy->prefetch, now_ms),
        .cache = area(policy, AREA_CACHE),
        .prefetch = area(policy, AREA_PREFETCH),
        .writeback = area(policy, AREA_WRITEBACK),
        .hoarded_bytes = policy->store.lists.group_bytes[GROUP_HOARD] +
                         policy->store.lists.group_bytes[GROUP_PIN],
        .filler_bytes = policy->store.lists.group_bytes[GROUP_FILLER],
        .starts_left = fmax(budget_balance(starts, now_ms), 0),
        .starts_per_day = starts->per_ms * DAY_MS,
        .week_starts = week_count(&policy->spindown.week, now_ms, WEEK_HOURS),
        .week_starts_max = policy->spindown.week.limit,
        .stick_attached_ms = ledger.attached_ms,
        .stick_suspended_ms = ledger.suspended_ms,
        .stick_left_bytes = (uint64_t)fmax(budget_balance(stick, now_ms), 0),
        .stick_bytes_per_day = (uint64_t)(stick->per_ms * DAY_MS),
        .stick_written_bytes = ledger.stick_written_bytes,
        .idle_watts = disk->idle_watts,
        .standby_watts = disk->standby_watts,
        .cycle_joules = profile_cycle_joules(disk),
    };
    model_energy(policy, &ledger, figures);
}
