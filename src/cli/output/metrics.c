#include "metrics.h"
#include "figures.h"

#include "drowse/bytes.h"

#include <string.h>

/* How a member of the status object becomes a number. */
typedef enum Reading {
    READ_NUMBER,
    READ_MS,       /* given in seconds, the unit that Prometheus expects */
    READ_EQUALS,   /* 1 if its text is `word`, else 0 */
    READ_HAS_TEXT, /* 1 unless its text is empty */
} Reading;

typedef struct Metric {
    const char *name; /* one that ends in _total is a counter, any other a gauge */
    const char *key;
    Reading reading;
    const char *help;
    const char *word;
} Metric;

/* clang-format off */
static const Metric metrics[] = {
    {"disk_asleep", "disk.state", READ_EQUALS, "Whether the disk sleeps.", "asleep"},
    {"disk_starts_total", "disk.wakeups", READ_NUMBER, .help = "Wake-ups of the disk."},
    {"disk_starts_left", "disk.starts_left", READ_NUMBER,
     .help = "Spin-ups left in the wear budget."},
    {"disk_week_starts", "disk.week_starts", READ_NUMBER,
     .help = "Spin-ups in the last seven days."},
    {"disk_spinup_seconds", "disk.measured_spinup_ms", READ_MS,
     .help = "Median of the recent spin-ups; 0 if none was measured."},
    {"disk_asleep_seconds_total", "disk.asleep_ms", READ_MS, .help = "Time asleep."},
    {"disk_awake_seconds_total", "disk.awake_ms", READ_MS, .help = "Time awake."},

    {"waits_total", "waits.count", READ_NUMBER, .help = "Spin-ups that held up a program."},
    {"wait_seconds_total", "waits.total_ms", READ_MS, .help = "Time that programs were held up."},
    {"wait_longest_seconds", "waits.longest_ms", READ_MS, .help = "The longest of those waits."},

    {"read_hits_total", "reads.hits", READ_NUMBER, .help = "Reads that the stick could serve."},
    {"read_misses_total", "reads.misses", READ_NUMBER, .help = "Reads that needed the disk."},

    {"pending_changes", "pending.changes", READ_NUMBER, .help = "Changes that the disk lacks."},
    {"pending_bytes", "pending.bytes", READ_NUMBER, .help = "Size of the pending changes."},
    {"pending_age_seconds", "pending.age_ms", READ_MS,
     .help = "Age of the oldest pending change; 0 if there is none."},
    {"flush_failing", "pending.problem", READ_HAS_TEXT,
     .help = "Whether the disk refuses the pending changes."},
    {"write_through", "disk.write_through", READ_HAS_TEXT,
     .help = "Whether the source is of a type for which changes are never held back."},
    {"conflicts_total", "conflicts", READ_NUMBER, .help = "Collisions with outside changes."},
    {"notice", "notice", READ_HAS_TEXT, .help = "Whether drowse status has a notice to read."},

    {"stick_ready", "flash.state", READ_EQUALS, "Whether a stick is in use and indexed.", "ready"},
    {"stick_failing", "flash.problem", READ_HAS_TEXT,
     .help = "Whether the stick was given up or refused."},
    {"stick_size_bytes", "flash.size_bytes", READ_NUMBER, .help = "Space claimed on the stick."},
    {"stick_used_bytes", "flash.used_bytes", READ_NUMBER, .help = "Space used on the stick."},
    {"stick_written_bytes_total", "flash.written_bytes", READ_NUMBER,
     .help = "Writes to the stick."},
    {"stick_suspended_seconds_total", "flash.suspended_ms", READ_MS,
     .help = "Time that the kernel had the stick suspended."},
    {"stick_budget_left_bytes", "flash.budget_left_bytes", READ_NUMBER,
     .help = "Writes left in the stick's wear budget."},

    {"modelled_disk_joules_total", "energy.disk_joules", READ_NUMBER,
     .help = "Energy of the disk; modelled, not measured."},
    {"modelled_stick_joules_total", "energy.stick_joules", READ_NUMBER,
     .help = "Energy of the stick; modelled, not measured."},
    {"modelled_always_on_joules_total", "energy.always_on_joules", READ_NUMBER,
     .help = "Energy of a disk that never sleeps; modelled, not measured."},
};
/* clang-format on */

static double value_of(const Metric *metric, json_object *status)
{
    switch (metric->reading) {
    case READ_MS:
        return json_real(status, metric->key) / 1000;
    case READ_EQUALS:
        return strcmp(json_text(status, metric->key), metric->word) == 0;
    case READ_HAS_TEXT:
        return *json_text(status, metric->key) != '\0';
    default:
        return json_real(status, metric->key);
    }
}

/*
 * A label is UTF-8, so odd bytes are shown as \xNN. So is a path's own backslash: two mounts must
 * never get one label, or the collector rejects all.
 */
static void put_label_value(FILE *out, const char *bytes)
{
    AUTO(writer) Writer unambiguous = {0};
    for (const char *at = bytes; *at; at++)
        put_raw(&unambiguous, *at == '\\' ? "\\x5c" : at, *at == '\\' ? 4 : 1);
    put_raw(&unambiguous, "", 1);

    AUTO(memory) char *text = text_escape((const char *)unambiguous.data);
    for (const char *at = text; *at; at++)
        fprintf(out, "%s%c", *at == '\\' || *at == '"' ? "\\" : "", *at);
}

static void put_sample(FILE *out, const char *name, json_object *status, double value)
{
    fprintf(out, "drowse_%s{mountpoint=\"", name);
    put_label_value(out, json_text(status, "mountpoint"));
    fprintf(out, "\"} %.15g\n", value);
}

static void put_heading(FILE *out, const char *name, const char *help)
{
    const char *suffix = strrchr(name, '_');
    fprintf(out, "# HELP drowse_%s %s\n# TYPE drowse_%s %s\n", name, help, name,
            suffix && strcmp(suffix, "_total") == 0 ? "counter" : "gauge");
}

void metrics_write(FILE *out, json_object *statuses)
{
    put_heading(out, "up", "Whether the mount's daemon answered.");
    for (size_t i = 0; i < json_length(statuses); i++) {
        json_object *status = json_object_array_get_idx(statuses, i);
        put_sample(out, "up", status, daemon_answered(status));
    }

    for (const Metric *metric = metrics; metric < metrics + COUNT_OF(metrics); metric++) {
        put_heading(out, metric->name, metric->help);
        for (size_t i = 0; i < json_length(statuses); i++) {
            json_object *status = json_object_array_get_idx(statuses, i);
            /* A member is missing if the daemon did not answer, or is older than this command. */
            if (json_member(status, metric->key))
                put_sample(out, metric->name, status, value_of(metric, status));
        }
    }
}
