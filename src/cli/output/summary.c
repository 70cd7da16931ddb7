/*
 * A daemon of an older version may still be running after an upgrade. What it omits is not shown.
 */
#include "summary.h"
#include "figures.h"
#include "print.h"
#include "remarks.h"

#include <inttypes.h>
#include <string.h>

/* ---- One mount ---- */

#define ROW "  %-9s "

static ShortText timeout_at(json_object *status, const char *key)
{
    return json_count(status, key) == NEVER ? (ShortText){"never"} : duration_at(status, key);
}

static void print_disk(json_object *status)
{
    cli_print(ROW "%s; slept %s (%s of the time), %s", "Disk", json_text(status, "disk.state"),
              duration_at(status, "disk.asleep_ms").text, share_asleep(status).text,
              format_count(json_count(status, "disk.wakeups"), "wake-up").text);

    const char *control = json_text(status, "disk.control");
    bool is_left_to_drive = strcmp(control, "none") == 0;
    AUTO(memory) char *linger = NULL;
    if (json_count(status, "disk.linger_ms") > json_count(status, "disk.timeout_ms"))
        linger = xasprintf(", or %s after a program needed it",
                           timeout_at(status, "disk.linger_ms").text);
    cli_print(ROW "time-out %s%s; spin-down %s%s", "", timeout_at(status, "disk.timeout_ms").text,
              linger ? linger : "", is_left_to_drive ? "" : "by ",
              is_left_to_drive ? "left to the drive" : control);
}

static void print_waits(json_object *status)
{
    if (!json_member(status, "waits"))
        return;
    AUTO(memory) char *waits = waits_in_words(status);
    cli_print(ROW "%s", "Waits", waits);
}

static void print_drive(json_object *status)
{
    if (!json_member(status, "disk.timed_starts"))
        return;
    AUTO(memory) char *known = drive_in_words(status);
    cli_print(ROW "%s", "Drive", known);
    cli_print(ROW "%s", "Assumed", model_name(status));
    cli_print(ROW "%.2f W idle, %.2f W asleep, %s to start; break-even %s", "",
              json_real(status, "energy.idle_watts"), json_real(status, "energy.standby_watts"),
              duration_at(status, "disk.spinup_ms").text,
              duration_at(status, "disk.break_even_ms").text);
}

static void print_area(json_object *status, const char *title, const char *key)
{
    json_object *area = json_member(status, key);
    cli_print(ROW "%-9s %s of %s", "", title, size_at(area, "used_bytes").text,
              size_at(area, "room_bytes").text);
}

static bool has_stick(json_object *status)
{
    const char *state = json_text(status, "flash.state");
    return strcmp(state, "ready") == 0 || strcmp(state, "attaching") == 0;
}

static void print_suspension(json_object *status)
{
    const char *problem = json_text(status, "flash.autosuspend_problem");
    if (json_flag(status, "flash.autosuspend") || json_count(status, "flash.suspended_ms") > 0)
        cli_print(ROW "suspended for %s (%s of the time)", "",
                  duration_at(status, "flash.suspended_ms").text,
                  format_share(json_real(status, "flash.suspended_ms"),
                               json_real(status, "flash.attached_ms"))
                      .text);
    if (*problem)
        cli_print(ROW "%s", "", problem);
}

static void print_stick(json_object *status)
{
    const char *state = json_text(status, "flash.state");
    if (!has_stick(status)) {
        cli_print(ROW "%s, so the disk cannot sleep; plug it in or run 'drowse adopt'", "Stick",
                  state);
        return;
    }
    cli_print(ROW "%s at %s", "Stick", state, json_text(status, "flash.folder"));
    cli_print(ROW "%s of %s used, %s hoarded, %s of filler, %s indexed", "",
              size_at(status, "flash.used_bytes").text, size_at(status, "flash.size_bytes").text,
              size_at(status, "areas.hoarded_bytes").text,
              size_at(status, "areas.filler_bytes").text,
              format_count(json_count(status, "flash.indexed_folders"), "folder").text);
    print_area(status, "cache", "areas.cache");
    print_area(status, "prefetch", "areas.prefetch");
    print_area(status, "writeback", "areas.writeback");
    print_suspension(status);
}

static void print_coverage(json_object *status)
{
    json_object *coverage = json_member(status, "coverage");
    if (!coverage || !has_stick(status))
        return;
    uint64_t counted_ms = json_count(coverage, "counted_ms");
    AUTO(memory) char *words = coverage_in_words(coverage);
    if (counted_ms == 0)
        cli_print(ROW "not counted yet; 'drowse hoard --dry-run' counts it", "On stick");
    else
        cli_print(ROW "%s, as of %s", "On stick", words,
                  format_time(counted_ms, "%m-%d %H:%M").text);
}

static void print_pending(json_object *status)
{
    uint64_t changes = json_count(status, "pending.changes");
    bool has_age = json_count(status, "pending.age_ms") > 0;
    if (changes == 0)
        cli_print(ROW "nothing; the disk has everything", "Pending");
    else
        cli_print(ROW "%s, %s%s%s", "Pending", format_count(changes, "change").text,
                  size_at(status, "pending.bytes").text, has_age ? "; the oldest for " : "",
                  has_age ? duration_at(status, "pending.age_ms").text : "");

    uint64_t flushing = json_count(status, "pending.flush_total_bytes");
    AUTO(memory)
    char *words = progress_in_words(json_count(status, "pending.flush_done_bytes"), flushing);
    if (flushing > 0)
        cli_print(ROW "flushing %s", "", words);
}

static void print_activity(json_object *status)
{
    uint64_t reads = json_count(status, "reads.hits") + json_count(status, "reads.misses");
    if (reads == 0)
        cli_print(ROW "no reads yet", "Hit rate");
    else
        cli_print(ROW "%s of %s; prefetching %s", "Hit rate", share_of_hits(status).text,
                  format_count(reads, "read").text,
                  format_count(json_count(status, "policy.streams"), "stream").text);

    const char *source = json_text(status, "power.source");
    const char *state = json_text(status, "power.state");
    if (strcmp(source, state) == 0)
        cli_print(ROW "%s; preset %s", "Power", source, json_text(status, "policy.preset"));
    else
        cli_print(ROW "%s (%s); preset %s", "Power", source, state,
                  json_text(status, "policy.preset"));
}

/* A budget that gains nothing is one that the settings do not limit. */
static void print_wear(json_object *status)
{
    if (json_count(status, "disk.week_starts_max") > 0)
        cli_print(ROW "%" PRIu64 " of %" PRIu64 " spin-ups used this week; %.0f left in the budget",
                  "Wear", json_count(status, "disk.week_starts"),
                  json_count(status, "disk.week_starts_max"),
                  json_real(status, "disk.starts_left"));
    else if (json_real(status, "disk.starts_per_day") > 0)
        cli_print(ROW "%.0f spin-ups left in the budget, which gains %.0f a day", "Wear",
                  json_real(status, "disk.starts_left"), json_real(status, "disk.starts_per_day"));
    else
        cli_print(ROW "spin-ups are not limited", "Wear");

    if (has_stick(status) && json_count(status, "flash.budget_bytes_per_day") > 0)
        cli_print(ROW "%s of stick writes left in the budget, which gains %s a day", "",
                  size_at(status, "flash.budget_left_bytes").text,
                  size_at(status, "flash.budget_bytes_per_day").text);
    else if (has_stick(status))
        cli_print(ROW "stick writes are not limited", "");
}

static void print_saving(json_object *status)
{
    if (json_flag(status, "energy.too_early")) {
        cli_print(ROW "too early to tell; a modelled figure follows in %s", "Saving",
                  time_until_saving_counts(status).text);
        return;
    }
    cli_print(ROW "%s (%s) net of the stick, modelled", "Saving",
              joules_at(status, "energy.saved_joules").text, share_saved(status).text);
    cli_print(ROW "disk %s and stick %s, against %s always on", "",
              joules_at(status, "energy.disk_joules").text,
              joules_at(status, "energy.stick_joules").text,
              joules_at(status, "energy.always_on_joules").text);
}

static void print_remarks(json_object *status)
{
    AUTO(remarks) Remarks remarks = remarks_of(status);
    for (size_t i = 0; i < remarks.count; i++)
        cli_print(ROW "%s", remarks.items[i].title, remarks.items[i].text);
}

void summary_print(json_object *status)
{
    const char *mountpoint = json_text(status, "mountpoint");
    const char *source = json_text(status, "source");
    const char *type = json_text(status, "disk.file_system");
    AUTO(memory) char *title = *type ? xasprintf("%s (%s)", source, type) : xstrdup(source);
    cli_print("%s, mounted %s%s", title, strcmp(source, mountpoint) == 0 ? "over itself" : "at ",
              strcmp(source, mountpoint) == 0 ? "" : mountpoint);
    print_disk(status);
    print_waits(status);
    print_stick(status);
    print_coverage(status);
    print_pending(status);
    print_activity(status);
    print_wear(status);
    print_saving(status);
    print_drive(status);
    cli_print(ROW "process %" PRIu64 "; log: %s", "Daemon", json_count(status, "pid"),
              json_text(status, "log"));

    print_remarks(status);
}

/* ---- Several mounts ---- */

#define TABLE_ROW "%-6s %6s %8s %10s  %-9s %9s %9s  %s"

static void print_table_row(json_object *status)
{
    const char *mountpoint = json_text(status, "mountpoint");
    if (!daemon_answered(status)) {
        cli_print(TABLE_ROW, "?", "-", "-", "-", "-", "-", "-", mountpoint);
        return;
    }
    bool has_pending = json_count(status, "pending.changes") > 0;
    cli_print(TABLE_ROW, json_text(status, "disk.state"), share_asleep(status).text,
              format_number(json_count(status, "disk.wakeups")).text,
              json_count(status, "waits.count") > 0 ? duration_at(status, "waits.total_ms").text
                                                    : "-",
              json_text(status, "flash.state"),
              has_pending ? size_at(status, "pending.bytes").text : "nothing",
              share_saved(status).text, mountpoint);
}

void summary_print_table(json_object *statuses)
{
    cli_print(TABLE_ROW, "DISK", "SLEPT", "WAKE-UPS", "WAITED", "STICK", "PENDING", "SAVING",
              "MOUNT");
    for (size_t i = 0; i < json_length(statuses); i++)
        print_table_row(json_object_array_get_idx(statuses, i));
    cli_print("Savings are modelled, net of the stick. 'drowse status MOUNT' says more.");

    for (size_t i = 0; i < json_length(statuses); i++) {
        json_object *status = json_object_array_get_idx(statuses, i);
        AUTO(remarks) Remarks remarks = remarks_of(status);
        for (size_t j = 0; j < remarks.count; j++)
            cli_print("%s at %s: %s", remarks.items[j].title, json_text(status, "mountpoint"),
                      remarks.items[j].text);
    }
}
