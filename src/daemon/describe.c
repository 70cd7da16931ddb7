/* The state of a mount as JSON. docs/commands.md lists the keys. */
#include "log/logger.h"
#include "state.h"

#include <sys/sysmacros.h>
#include <unistd.h>

/*
 * One stop and start costs as much as many seconds of idling, so it swamps the saving of a young
 * mount. The saving counts once an always-on disk would have used this many cycles' energy.
 */
#define CYCLES_BEFORE_SAVING_COUNTS 20

bool daemon_disk_is_asleep(void *tree)
{
    TreeStatus status;
    tree_status(tree, &status);
    return status.asleep;
}

static void put_device(json_object *object, const char *key, dev_t device)
{
    AUTO(memory) char *text = xasprintf("%u:%u", major(device), minor(device));
    json_put_text(object, key, device ? text : "");
}

/* What is known of the real drive, and the model that stands in for the rest. */
static void describe_drive(const PolicyFigures *figures, json_object *disk)
{
    static const char *const forms[] = {
        [DISK_FORM_UNKNOWN] = "",
        [DISK_FORM_SMALL] = "2.5 inch",
        [DISK_FORM_LARGE] = "3.5 inch",
    };
    json_put_text(disk, "form", forms[figures->traits.form]);
    json_put_count(disk, "rpm", figures->traits.rpm);
    json_put_count(disk, "timed_starts", figures->timed_starts);
    json_put_count(disk, "measured_spinup_ms", figures->traits.spinup_ms);
    json_put_text(disk, "profile", figures->profile);
    json_put_text(disk, "profile_description", figures->profile_description);
    json_put_count(disk, "spinup_ms", figures->spinup_ms);
    json_put_count(disk, "break_even_ms", figures->break_even_ms);
}

static void describe_disk(const Daemon *daemon, const TreeStatus *status, json_object *disk)
{
    const PolicyFigures *figures = &status->figures;
    json_put_text(disk, "state", status->asleep ? "asleep" : "awake");
    json_put_count(disk, "wakeups", status->wakeups);
    json_put_count(disk, "awake_ms", figures->awake_ms);
    json_put_count(disk, "asleep_ms", figures->asleep_ms);
    put_device(disk, "device", daemon->options->placement.source_device);
    json_put_text(disk, "file_system", status->source_type);
    json_put_text(disk, "write_through", status->write_through);
    json_put_flag(disk, "encrypted_folders", status->encrypted_folders);
    json_put_text(disk, "control", status->disk_control);
    json_put_count(disk, "timeout_ms", figures->timeout_ms);
    json_put_count(disk, "linger_ms", figures->linger_ms);
    json_put_real(disk, "starts_left", figures->starts_left);
    json_put_real(disk, "starts_per_day", figures->starts_per_day);
    json_put_count(disk, "week_starts", figures->week_starts);
    json_put_count(disk, "week_starts_max", figures->week_starts_max);
    describe_drive(figures, disk);
}

static void describe_stick(const TreeStatus *status, const StickSuspension *suspension,
                           json_object *stick)
{
    static const char *const states[] = {
        [STICK_ABSENT] = "absent",
        [STICK_ATTACHING] = "attaching",
        [STICK_READY] = "ready",
        [STICK_FAILED] = "failed",
    };
    json_put_text(stick, "state", states[status->stick]);
    json_put_text(stick, "folder", status->stick_folder);
    put_device(stick, "device", status->stick_device);
    json_put_count(stick, "size_bytes", status->stick_size);
    json_put_count(stick, "used_bytes", status->stick_used);
    json_put_count(stick, "write_bytes_per_s", status->stick_write_bytes_per_s);
    json_put_count(stick, "syncs", status->stick_syncs);
    json_put_count(stick, "written_bytes", status->figures.stick_written_bytes);
    json_put_count(stick, "indexed_folders", status->indexed_folders);
    json_put_count(stick, "budget_left_bytes", status->figures.stick_left_bytes);
    json_put_count(stick, "budget_bytes_per_day", status->figures.stick_bytes_per_day);
    json_put_count(stick, "attached_ms", status->figures.stick_attached_ms);
    json_put_count(stick, "suspended_ms", suspension->suspended_ms);
    json_put_flag(stick, "autosuspend", suspension->enabled);
    json_put_text(stick, "autosuspend_problem", suspension->problem.message);
    json_put_text(stick, "problem", status->stick_problem.message);
}

static void describe_pending(const Daemon *daemon, const TreeStatus *status, json_object *pending)
{
    uint64_t now_ms = clock_now_ms(), since_ms = status->pending_since_ms;
    json_put_count(pending, "age_ms", since_ms ? now_ms - MIN(since_ms, now_ms) : 0);
    json_put_count(pending, "changes", status->pending_changes);
    json_put_count(pending, "bytes", status->pending_bytes);
    json_put_count(pending, "limit_bytes", daemon->options->settings.writeback.limit);
    json_put_count(pending, "flush_done_bytes", status->flush_done_bytes);
    json_put_count(pending, "flush_total_bytes", status->flush_total_bytes);
    json_put_text(pending, "problem", status->flush_problem.message);
}

static void describe_waits(Waits waits, json_object *object)
{
    json_put_count(object, "count", waits.count);
    json_put_count(object, "total_ms", waits.total_ms);
    json_put_count(object, "longest_ms", waits.longest_ms);
}

static void describe_power(PowerState state, json_object *power)
{
    static const char *const states[] = {
        [POWER_DOCKED] = "docked",
        [POWER_BATTERY] = "battery",
        [POWER_CRITICAL] = "critical",
        [POWER_MAINS] = "mains",
    };
    bool on_battery = state == POWER_BATTERY || state == POWER_CRITICAL;
    json_put_text(power, "source", on_battery ? "battery" : "ac");
    json_put_text(power, "state", states[state]);
}

static void describe_area(PolicyArea area, json_object *object)
{
    json_put_count(object, "used_bytes", area.used);
    json_put_count(object, "room_bytes", area.room);
}

static void describe_policy(const PolicyFigures *figures, json_object *object)
{
    json_object *policy = json_put_object(object, "policy");
    json_put_text(policy, "preset", figures->preset);
    json_put_count(policy, "streams", figures->streams);

    json_object *reads = json_put_object(object, "reads");
    json_put_count(reads, "hits", figures->read_hits);
    json_put_count(reads, "misses", figures->read_misses);

    json_object *areas = json_put_object(object, "areas");
    describe_area(figures->cache, json_put_object(areas, "cache"));
    describe_area(figures->prefetch, json_put_object(areas, "prefetch"));
    describe_area(figures->writeback, json_put_object(areas, "writeback"));
    json_put_count(areas, "hoarded_bytes", figures->hoarded_bytes);
    json_put_count(areas, "filler_bytes", figures->filler_bytes);
}

static void describe_energy(const PolicyFigures *figures, json_object *energy)
{
    uint64_t counts_after_ms = (uint64_t)(1000 * CYCLES_BEFORE_SAVING_COUNTS *
                                          figures->cycle_joules / figures->idle_watts);
    json_put_flag(energy, "modelled", true);
    json_put_flag(energy, "too_early", figures->awake_ms + figures->asleep_ms < counts_after_ms);
    json_put_count(energy, "too_early_for_ms", counts_after_ms);
    json_put_real(energy, "always_on_joules", figures->always_on_joules);
    json_put_real(energy, "disk_joules", figures->disk_joules);
    json_put_real(energy, "stick_joules", figures->stick_joules);
    json_put_real(energy, "saved_joules",
                  figures->always_on_joules - figures->disk_joules - figures->stick_joules);
    json_put_real(energy, "idle_watts", figures->idle_watts);
    json_put_real(energy, "standby_watts", figures->standby_watts);
    json_put_real(energy, "cycle_joules", figures->cycle_joules);
}

void describe_coverage(const Coverage *coverage, json_object *object)
{
    json_put_count(object, "files", coverage->files);
    json_put_count(object, "whole_files", coverage->whole_files);
    json_put_count(object, "partial_files", coverage->partial_files);
    json_put_count(object, "bytes", coverage->bytes);
    json_put_count(object, "readable_bytes", coverage->readable_bytes);
    json_put_count(object, "counted_ms", coverage->counted_ms);
}

void describe_status(const Daemon *daemon, json_object *object)
{
    StickSuspension suspension = sticks_suspension(daemon->sticks);
    tree_set_stick_suspended(daemon->tree, suspension.suspended_ms);
    TreeStatus status;
    tree_status(daemon->tree, &status);

    json_put_text(object, "mountpoint", daemon->options->placement.mountpoint);
    json_put_text(object, "source", daemon->options->placement.source);
    json_put_count(object, "pid", (uint64_t)getpid());
    json_put_text(object, "version", DROWSE_VERSION);
    json_put_text(object, "log", logger_location());
    describe_disk(daemon, &status, json_put_object(object, "disk"));
    json_object *stick = json_put_object(object, "flash");
    describe_stick(&status, &suspension, stick);
    json_put_flag(stick, "fixed", daemon->options->settings.flash.fixed);
    json_put_flag(stick, "fill", daemon->options->settings.hoard.fill);
    describe_coverage(&status.coverage, json_put_object(object, "coverage"));
    describe_pending(daemon, &status, json_put_object(object, "pending"));
    describe_waits(status.waits, json_put_object(object, "waits"));
    describe_power(status.power, json_put_object(object, "power"));
    describe_policy(&status.figures, object);
    describe_energy(&status.figures, json_put_object(object, "energy"));
    json_put_count(object, "conflicts", status.conflicts);
    json_put_text(object, "notice", status.notice.message);
}

json_object *describe_wakeup(const Wakeup *wakeup, uint64_t now_ms)
{
    static const char *const causes[] = {
        [WAKE_READ] = "read",     [WAKE_METADATA] = "metadata", [WAKE_OVERFLOW] = "overflow",
        [WAKE_CHANGE] = "change", [WAKE_COMMAND] = "command",   [WAKE_POWER] = "power",
        [WAKE_STICK] = "stick",   [WAKE_PREFETCH] = "prefetch", [WAKE_OUTSIDE] = "outside",
    };
    uint64_t until_ms = wakeup->asleep_again_ms ? wakeup->asleep_again_ms : now_ms;
    AUTO(memory) char *program = xasprintf("%.*s", (int)sizeof(wakeup->program), wakeup->program);

    json_object *object = json_object_new_object();
    json_put_count(object, "time_ms", wakeup->woke_ms);
    json_put_count(object, "slept_ms", wakeup->woke_ms - MIN(wakeup->slept_ms, wakeup->woke_ms));
    json_put_count(object, "awake_ms", until_ms - MIN(wakeup->woke_ms, until_ms));
    json_put_count(object, "waited_ms", wakeup->waited_ms);
    json_put_text(object, "cause", causes[wakeup->cause]);
    json_put_text(object, "operation", wakeup->operation);
    json_put_text(object, "program", program);
    json_put_count(object, "pid", (uint64_t)wakeup->pid);
    json_put_text(object, "path", wakeup->path);
    json_put_text(object, "remedy", wakeup->remedy);
    return object;
}
