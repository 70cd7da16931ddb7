/* Results as a table, CSV or JSON, all from one list of columns. */
#include "drowse/sim.h"
#include "drowse/text.h"

#include <inttypes.h>
#include <json.h>
#include <math.h>
#include <string.h>

#define OUTPUT_VERSION 1

typedef enum ColumnId {
    STICK,
    JOULES,
    DISK_JOULES,
    STICK_JOULES,
    SAVED,
    OVER_BOUND,
    ASLEEP,
    SPINUPS,
    UNUSABLE,
    HITS,
    STICK_READ,
    STICK_WRITTEN,
    DISK_YEARS,
    STICK_YEARS,
    WAITS,
    WAITED,
    LONGEST_WAIT,
    BUSIEST_WEEK,
    STICK_SUSPENDED,
    STICK_RESUMES,
    UNSUSPENDED_JOULES,
    COLUMN_COUNT,
} ColumnId;

typedef struct Column {
    const char *key;
    const char *title, *unit; /* in the table; no title leaves it out */
    int width, decimals;
    double scale;
} Column;

static const Column columns[COLUMN_COUNT] = {
    [STICK] = {"stick_bytes", "stick", "MiB", 6, 0, 1.0 / MIB},
    [JOULES] = {"joules", "energy", "J", 8, 0, 1},
    [DISK_JOULES] = {"disk_joules", "disk", "J", 8, 0, 1},
    [STICK_JOULES] = {"stick_joules", NULL, NULL, 0, 0, 1},
    [SAVED] = {"saved", "saved", "%", 6, 1, 100},
    [OVER_BOUND] = {"over_bound", "bound", "x", 6, 2, 1},
    [ASLEEP] = {"asleep", "asleep", "%", 7, 1, 100},
    [SPINUPS] = {"spinups", "spin-", "ups", 6, 0, 1},
    [UNUSABLE] = {"unusable_idleness", "short", "idle%", 6, 1, 100},
    [HITS] = {"hit_rate", "hits", "%", 6, 1, 100},
    [STICK_READ] = {"flash_read_bytes", "read", "MiB", 6, 0, 1.0 / MIB},
    [STICK_WRITTEN] = {"flash_written_bytes", "wrote", "MiB", 6, 0, 1.0 / MIB},
    [DISK_YEARS] = {"disk_years", "disk", "years", 6, 1, 1},
    [STICK_YEARS] = {"stick_years", "stick", "years", 6, 1, 1},
    [WAITS] = {"waits", "waits", "", 6, 0, 1},
    [WAITED] = {"wait_seconds", "total", "s", 7, 1, 1},
    [LONGEST_WAIT] = {"longest_wait_seconds", "worst", "s", 6, 1, 1},
    [BUSIEST_WEEK] = {"busiest_week_spinups", NULL, NULL, 0, 0, 1},
    [STICK_SUSPENDED] = {"stick_suspended", NULL, NULL, 0, 0, 1},
    [STICK_RESUMES] = {"stick_resumes", NULL, NULL, 0, 0, 1},
    [UNSUSPENDED_JOULES] = {"joules_without_suspend", "stick", "on, J", 8, 0, 1},
};

/* What does not apply is not finite. */
typedef struct Row {
    double values[COLUMN_COUNT];
} Row;

static double joules_of(const SimResult *results, size_t count, ContenderKind kind, uint64_t size)
{
    for (size_t i = 0; i < count; i++)
        if (results[i].contender->kind == kind && results[i].stick_size == size)
            return results[i].disk_joules + results[i].stick_joules;
    return NAN;
}

static Row make_row(const SimResult *results, size_t count, size_t index)
{
    const SimResult *result = &results[index];
    double joules = result->disk_joules + result->stick_joules;
    double with_stick = result->stick_size ? 1 : NAN;
    return (Row){{
        [STICK] = with_stick * (double)result->stick_size,
        [JOULES] = joules,
        [DISK_JOULES] = result->disk_joules,
        [STICK_JOULES] = result->stick_joules,
        [SAVED] = 1 - joules / joules_of(results, count, CONTENDER_ALWAYS_ON, 0),
        [OVER_BOUND] = joules / joules_of(results, count, CONTENDER_BOUND, result->stick_size),
        [ASLEEP] = result->asleep_seconds / result->seconds,
        [SPINUPS] = (double)result->spinups,
        [UNUSABLE] = result->unusable_idleness,
        [HITS] = with_stick * (double)result->hits / (double)result->reads,
        [STICK_READ] = with_stick * (double)result->stick_read_bytes,
        [STICK_WRITTEN] = with_stick * (double)result->stick_written_bytes,
        [DISK_YEARS] = result->disk_years,
        [STICK_YEARS] = result->stick_years,
        [WAITS] = (double)result->waits,
        [WAITED] = result->wait_seconds,
        [LONGEST_WAIT] = result->longest_wait_seconds,
        [BUSIEST_WEEK] = (double)result->busiest_week_spinups,
        [STICK_SUSPENDED] = with_stick * result->stick_suspended_seconds / result->seconds,
        [STICK_RESUMES] = with_stick * (double)result->stick_resumes,
        [UNSUSPENDED_JOULES] = result->disk_joules + result->unsuspended_stick_joules,
    }};
}

static void print_heading(FILE *out, const Workload *workload, int name_width)
{
    const Settings *settings = workload->settings;
    AUTO(memory) char *name = text_escape(workload->name);
    fprintf(out, "%s: %s", name, workload->description);
    if (workload->synthetic)
        fprintf(out, " (synthetic, seed %" PRIu64 ")", workload->seed);
    fprintf(out,
            "\n%" PRIu64 " events in %s. Modelled: disk %s, and a stick that idles at %g W%s.\n\n",
            workload->events, format_duration(workload->duration_ms).text,
            settings->disk.model.name, settings->flash.idle_watts,
            settings->flash.autosuspend != AUTOSUSPEND_OFF ? " until it is suspended" : "");
    for (int line = 0; line < 2; line++) {
        fprintf(out, "%-*s", name_width, line ? "policy" : "");
        for (const Column *column = columns; column < columns + COLUMN_COUNT; column++)
            if (column->title)
                fprintf(out, " %*s", column->width - 1, line ? column->unit : column->title);
        fputc('\n', out);
    }
}

static void print_table(FILE *out, const Workload *workload, const SimResult *results, size_t count)
{
    int name_width = (int)strlen("policy");
    for (size_t i = 0; i < count; i++)
        name_width = MAX(name_width, (int)strlen(results[i].contender->name));
    print_heading(out, workload, name_width);

    for (size_t i = 0; i < count; i++) {
        Row row = make_row(results, count, i);
        fprintf(out, "%s%-*s", i && results[i].stick_size != results[i - 1].stick_size ? "\n" : "",
                name_width, results[i].contender->name);
        for (size_t c = 0; c < COLUMN_COUNT; c++) {
            const Column *column = &columns[c];
            double value = row.values[c] * column->scale;
            if (!column->title)
                continue;
            if (!isfinite(value) || ((c == DISK_YEARS || c == STICK_YEARS) && value > 999))
                fprintf(out, " %*s", column->width - 1, isfinite(value) ? ">999" : "-");
            else
                fprintf(out, " %*.*f", column->width - 1, column->decimals, value);
        }
        fputc('\n', out);
    }
    fputs("\nsaved: against always-on. bound: energy over clairvoyant's. short idle: the share of\n"
          "idle time in gaps below break-even. read, wrote: on the stick. years: until the rating\n"
          "is reached at this pace, with a run of under a day as one day's use. waits: spin-ups "
          "that\n"
          "held a program up. stick on: the energy if the stick is never suspended. Time spent\n"
          "docked does not count.\n",
          out);
}

static ShortText plain_number(double value)
{
    ShortText out;
    snprintf(out.text, sizeof(out.text), "%.*f", value == floor(value) ? 0 : 4, value);
    return out;
}

static void print_csv(FILE *out, const SimResult *results, size_t count)
{
    fputs("policy", out);
    for (size_t c = 0; c < COLUMN_COUNT; c++)
        fprintf(out, ",%s", columns[c].key);
    for (size_t i = 0; i < count; i++) {
        Row row = make_row(results, count, i);
        fprintf(out, "\n%s", results[i].contender->name);
        for (size_t c = 0; c < COLUMN_COUNT; c++)
            fprintf(out, ",%s", isfinite(row.values[c]) ? plain_number(row.values[c]).text : "");
    }
    fputc('\n', out);
}

static void add_number(json_object *object, const char *key, double value)
{
    json_object_object_add(
        object, key,
        isfinite(value) ? json_object_new_double_s(value, plain_number(value).text) : NULL);
}

static void add_text(json_object *object, const char *key, const char *text)
{
    AUTO(memory) char *escaped = text_escape(text);
    json_object_object_add(object, key, json_object_new_string(escaped));
}

static void print_json(FILE *out, const Workload *workload, const SimResult *results, size_t count)
{
    json_object *top = json_object_new_object();
    json_object *rows = json_object_new_array();
    add_number(top, "version", OUTPUT_VERSION);
    add_text(top, "workload", workload->name);
    add_text(top, "description", workload->description);
    json_object_object_add(top, "synthetic", json_object_new_boolean(workload->synthetic));
    json_object_object_add(top, "seed",
                           workload->synthetic ? json_object_new_uint64(workload->seed) : NULL);
    add_number(top, "events", (double)workload->events);
    add_number(top, "seconds", (double)workload->duration_ms / 1000);
    add_number(top, "undocked_seconds", count > 0 ? results[0].seconds : NAN);
    add_text(top, "disk_profile", workload->settings->disk.model.name);
    add_number(top, "stick_idle_watts", workload->settings->flash.idle_watts);
    json_object_object_add(top, "results", rows);

    for (size_t i = 0; i < count; i++) {
        Row row = make_row(results, count, i);
        json_object *object = json_object_new_object();
        add_text(object, "policy", results[i].contender->name);
        for (size_t c = 0; c < COLUMN_COUNT; c++)
            add_number(object, columns[c].key, row.values[c]);
        json_object_array_add(rows, object);
    }
    fprintf(out, "%s\n",
            json_object_to_json_string_ext(top, JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED |
                                                    JSON_C_TO_STRING_NOSLASHESCAPE));
    json_object_put(top);
}

void sim_print(FILE *out, OutputFormat format, const Workload *workload, const SimResult *results,
               size_t count)
{
    if (format == OUTPUT_TABLE)
        print_table(out, workload, results, count);
    else if (format == OUTPUT_CSV)
        print_csv(out, results, count);
    else
        print_json(out, workload, results, count);
}
