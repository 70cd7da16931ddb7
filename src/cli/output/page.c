#include "page.h"
#include "figures.h"
#include "remarks.h"
#include "wakeups.h"

#include <math.h>
#include <stdarg.h>
#include <string.h>

#define OFFENDERS_SHOWN 20
#define AXIS_STEPS 4
#define DAY_MS (UINT64_C(24) * 3600 * 1000)

/* File names are escaped. Should that ever fail, the Content-Security-Policy lets nothing run. */
static const char head[] =
    "<!DOCTYPE html>\n"
    "<html lang=\"en\">\n"
    "<meta charset=\"utf-8\">\n"
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
    "<meta http-equiv=\"Content-Security-Policy\"\n"
    "      content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
    "<style>\n"
    ":root { color-scheme: light dark; --page: #fcfcfb; --ink: #1b1d21; --soft: #5b6068;\n"
    "  --line: #d9dbdf; --card: #f1f2f4; --asleep: #2f6fb7; --awake: #e08a1e; --stick: #2a9174;\n"
    "  --always: #8b9098; }\n"
    "@media (prefers-color-scheme: dark) { :root { --page: #16181c; --ink: #e8e9ec;\n"
    "  --soft: #a3a8b1; --line: #34383f; --card: #21242a; --asleep: #4a88cf; --awake: #f0a23c;\n"
    "  --stick: #45b595; --always: #767c86; } }\n"
    "body { font: 15px/1.5 system-ui, sans-serif; color: var(--ink); background: var(--page);\n"
    "  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }\n"
    "h1 { font-size: 1.6rem; margin: 0; overflow-wrap: anywhere; }\n"
    "h2 { font-size: 1.15rem; margin: 2.2rem 0 .6rem; }\n"
    "p { color: var(--soft); margin: .4rem 0; }\n"
    ".problem { color: var(--ink); border-left: 4px solid var(--awake); padding: .4rem .8rem;\n"
    "  background: var(--card); overflow-wrap: anywhere; }\n"
    ".cards { display: grid; grid-template-columns: repeat(auto-fit, minmax(8rem, 1fr));\n"
    "  gap: .7rem; margin-top: 1.2rem; }\n"
    ".cards div { background: var(--card); border-radius: 6px; padding: .7rem 1rem;\n"
    "  color: var(--soft); }\n"
    ".cards b { display: block; font-size: 1.7rem; color: var(--ink); }\n"
    ".timeline { position: relative; height: 3rem; background: var(--asleep); }\n"
    ".timeline div { position: absolute; height: 100%; }\n"
    ".timeline .awake { min-width: 1px; z-index: 1; }\n"
    ".axis { display: flex; justify-content: space-between; color: var(--soft);\n"
    "  font-size: .85rem; }\n"
    ".asleep { background: var(--asleep); } .awake { background: var(--awake); }\n"
    ".stick { background: var(--stick); } .always { background: var(--always); }\n"
    "i { display: inline-block; width: .8em; height: .8em; margin: 0 .35em 0 .9em; }\n"
    "i:first-child { margin-left: 0; }\n"
    ".bar { display: flex; height: 1.3rem; }\n"
    ".scroll { overflow-x: auto; }\n"
    "table { width: 100%; border-collapse: collapse; }\n"
    "th, td { text-align: left; vertical-align: top; padding: .35rem .9rem .35rem 0;\n"
    "  border-bottom: 1px solid var(--line); white-space: nowrap; unicode-bidi: isolate; }\n"
    "th { color: var(--soft); font-weight: 600; }\n"
    ".n { text-align: right; font-variant-numeric: tabular-nums; }\n"
    ".text { white-space: pre-wrap; overflow-wrap: anywhere; min-width: 8rem; }\n"
    ".wide { width: 60%; min-width: 6rem; vertical-align: middle; }\n"
    "</style>\n";

static void put_text(FILE *out, const char *bytes)
{
    AUTO(memory) char *text = text_escape(bytes);
    for (const char *at = text; *at; at++) {
        if (strchr("<>&\"'", *at))
            fprintf(out, "&#%d;", *at);
        else
            fputc(*at, out);
    }
}

/* Writes markup, with the next string argument, escaped, in place of each "{}". */
static void put(FILE *out, const char *markup, ...)
{
    va_list arguments;
    va_start(arguments, markup);
    for (const char *hole; (hole = strstr(markup, "{}")); markup = hole + 2) {
        fwrite(markup, 1, (size_t)(hole - markup), out);
        put_text(out, va_arg(arguments, const char *));
    }
    fputs(markup, out);
    va_end(arguments);
}

static ShortText css_percent(double part, double whole)
{
    ShortText out;
    snprintf(out.text, sizeof(out.text), "%.3f%%", whole > 0 ? 100 * part / whole : 0);
    return out;
}

static void put_summary(FILE *out, json_object *history)
{
    const char *mountpoint = json_text(history, "mountpoint");
    put(out, "<title>drowse: {}</title>\n<h1>drowse: {}</h1>\n<p>From {} to {}.</p>\n", mountpoint,
        mountpoint, format_time(json_count(history, "started_ms"), "%F %T").text,
        format_time(json_count(history, "now_ms"), "%F %T").text);

    AUTO(remarks) Remarks remarks = remarks_of(history);
    for (size_t i = 0; i < remarks.count; i++)
        put(out, "<p class=\"problem\">{}</p>\n", remarks.items[i].text);

    uint64_t wakeups = json_count(history, "disk.wakeups");
    put(out,
        "<div class=\"cards\">\n"
        "<div><b>{}</b>energy saved, modelled</div>\n"
        "<div><b>{}</b>of the time asleep</div>\n"
        "<div><b>{}</b>{}</div>\n"
        "<div><b>{}</b>of reads on the stick</div>\n",
        share_saved(history).text, share_asleep(history).text, format_number(wakeups).text,
        wakeups == 1 ? "wake-up" : "wake-ups", share_of_hits(history).text);
    if (json_count(history, "waits.count") > 0)
        put(out, "<div><b>{}</b>in {}; longest {}</div>\n",
            duration_at(history, "waits.total_ms").text,
            format_count(json_count(history, "waits.count"), "wait").text,
            duration_at(history, "waits.longest_ms").text);
    else if (json_member(history, "waits"))
        put(out, "<div><b>0</b>waits for a spin-up</div>\n");
    put(out, "</div>\n");
}

/* ---- The timeline ---- */

typedef struct Timeline {
    FILE *out;
    uint64_t start_ms, end_ms;
    uint64_t drawn_ms;
} Timeline;

/* Draws from where the last span ended. */
static void draw_until(Timeline *timeline, uint64_t until_ms, const char *state, const char *cause)
{
    until_ms = MIN(MAX(until_ms, timeline->drawn_ms), timeline->end_ms);
    double whole = (double)(timeline->end_ms - timeline->start_ms);
    put(timeline->out,
        "<div class=\"{}\" style=\"left:{};width:{}\" title=\"{}: {} for {}{}\"></div>\n", state,
        css_percent((double)(timeline->drawn_ms - timeline->start_ms), whole).text,
        css_percent((double)(until_ms - timeline->drawn_ms), whole).text,
        format_time(timeline->drawn_ms, "%T").text, state,
        format_rounded_duration(until_ms - timeline->drawn_ms).text, cause);
    timeline->drawn_ms = until_ms;
}

static void draw_axis(const Timeline *timeline)
{
    uint64_t span_ms = timeline->end_ms - timeline->start_ms;
    put(timeline->out, "<div class=\"axis\">");
    for (uint64_t i = 0; i <= AXIS_STEPS; i++)
        put(timeline->out, "<span>{}</span>",
            format_time(timeline->start_ms + span_ms * i / AXIS_STEPS,
                        span_ms > DAY_MS ? "%m-%d %H:%M" : "%T")
                .text);
    put(timeline->out, "</div>\n");
}

static uint64_t fell_asleep_ms(json_object *wakeup)
{
    return json_count(wakeup, "time_ms") - json_count(wakeup, "slept_ms");
}

static void put_timeline(FILE *out, json_object *history)
{
    json_object *wakeups = json_member(history, "wakeups");
    size_t count = json_length(wakeups);
    bool is_partial = count > 0 && json_count(history, "disk.wakeups") > count;
    uint64_t asleep_since_ms = json_count(history, "asleep_since_ms");
    uint64_t first_sleep_ms = count > 0 ? fell_asleep_ms(json_object_array_get_idx(wakeups, 0))
                              : asleep_since_ms ? asleep_since_ms
                                                : NEVER;
    uint64_t start_ms = is_partial ? first_sleep_ms : json_count(history, "started_ms");
    Timeline timeline = {out, start_ms, MAX(start_ms, json_count(history, "now_ms")), start_ms};

    put(out, "<h2>Sleep and wake-ups</h2>\n<div class=\"timeline\" role=\"img\" "
             "aria-label=\"When the disk slept; the tables below give the same\">\n");
    if (!is_partial)
        draw_until(&timeline, first_sleep_ms, "awake", " after mounting");
    for (size_t i = 0; i < count; i++) {
        json_object *wakeup = json_object_array_get_idx(wakeups, i);
        AUTO(memory) char *who = wakeup_who(wakeup);
        AUTO(memory) char *what = wakeup_what(wakeup);
        AUTO(memory) char *cause = xasprintf("; %s, %s", who, what);
        uint64_t woke_ms = json_count(wakeup, "time_ms");
        draw_until(&timeline, woke_ms, "asleep", "");
        draw_until(&timeline, woke_ms + json_count(wakeup, "awake_ms"), "awake", cause);
    }
    if (asleep_since_ms)
        draw_until(&timeline, NEVER, "asleep", "");
    put(out, "</div>\n");
    draw_axis(&timeline);
    put(out, "<p><i class=\"asleep\"></i>asleep<i class=\"awake\"></i>awake; point at a span for "
             "its cause.</p>\n");
    if (is_partial)
        put(out, "<p>The timeline and the tables show the latest {} wake-ups.</p>\n",
            format_number(count).text);
}

/* ---- Energy and causes ---- */

static void put_energy(FILE *out, json_object *history)
{
    put(out, "<h2>Energy against a disk that is always on</h2>\n");
    json_object *energy = json_member(history, "energy");
    if (json_flag(energy, "too_early")) {
        put(out,
            "<p>It is too early to tell: one spin-up would swamp the figure. Make the report "
            "again in {}.</p>\n",
            time_until_saving_counts(history).text);
        return;
    }
    double always = json_real(energy, "always_on_joules");
    double disk = json_real(energy, "disk_joules"), stick = json_real(energy, "stick_joules");
    double most = fmax(always, disk + stick), saved = json_real(energy, "saved_joules");
    put(out,
        "<table>\n"
        "<tr><td>Always on<td class=\"n\">{}<td class=\"wide\"><div class=\"bar\">"
        "<div class=\"always\" style=\"width:{}\"></div></div>\n"
        "<tr><td>With drowse<td class=\"n\">{}<td class=\"wide\"><div class=\"bar\">"
        "<div class=\"asleep\" style=\"width:{}\"></div>"
        "<div class=\"stick\" style=\"width:{}\"></div></div>\n</table>\n",
        format_joules(always).text, css_percent(always, most).text,
        format_joules(disk + stick).text, css_percent(disk, most).text,
        css_percent(stick, most).text);
    put(out,
        "<p><i class=\"asleep\"></i>disk {}<i class=\"stick\"></i>stick {}. Net {}: {}.</p>\n"
        "<p>Joules are modelled, not measured. Assumed: {}, ",
        format_joules(disk).text, format_joules(stick).text, saved < 0 ? "loss" : "saving",
        format_joules(fabs(saved)).text, model_name(history));
    fprintf(out, "with %.2f W idle, %.2f W in standby and %.1f J for a stop and a start.</p>\n",
            json_real(energy, "idle_watts"), json_real(energy, "standby_watts"),
            json_real(energy, "cycle_joules"));
}

static void put_offenders(FILE *out, json_object *offenders)
{
    put(out, "<h2>Worst offenders</h2>\n<div class=\"scroll\"><table>\n<tr><th>Program<th>Cause"
             "<th class=\"n\">Wake-ups<th class=\"n\">Waited<th class=\"n\">Cost<th>Remedy\n");
    for (size_t i = 0; i < MIN(json_length(offenders), OFFENDERS_SHOWN); i++) {
        json_object *offender = json_object_array_get_idx(offenders, i);
        AUTO(memory) char *who = wakeup_who(offender);
        AUTO(memory) char *what = wakeup_what(offender);
        put(out,
            "<tr><td>{}<td class=\"text\">{}<td class=\"n\">{}<td class=\"n\">{}"
            "<td class=\"n\">{}<td class=\"text\">{}</tr>\n",
            who, what, format_number(json_count(offender, "count")).text,
            wakeup_wait(offender).text, joules_at(offender, "joules").text,
            json_text(offender, "remedy"));
    }
    put(out, "</table></div>\n");
}

static void put_wakeups(FILE *out, json_object *wakeups)
{
    put(out, "<h2>Wake-ups, latest first</h2>\n<div class=\"scroll\"><table>\n<tr><th>When"
             "<th>Program<th>Cause<th class=\"n\">Had slept<th class=\"n\">Waited"
             "<th class=\"n\">Awake for<th class=\"n\">Cost\n");
    for (size_t i = json_length(wakeups); i-- > 0;) {
        json_object *wakeup = json_object_array_get_idx(wakeups, i);
        AUTO(memory) char *who = wakeup_who(wakeup);
        AUTO(memory) char *what = wakeup_what(wakeup);
        put(out,
            "<tr><td>{}<td>{}<td class=\"text\">{}<td class=\"n\">{}<td class=\"n\">{}"
            "<td class=\"n\">{}<td class=\"n\">{}</tr>\n",
            format_time(json_count(wakeup, "time_ms"), "%m-%d %T").text, who, what,
            duration_at(wakeup, "slept_ms").text, wakeup_wait(wakeup).text,
            duration_at(wakeup, "awake_ms").text, joules_at(wakeup, "joules").text);
    }
    put(out, "</table></div>\n");
}

void page_write(FILE *out, json_object *history)
{
    fputs(head, out);
    put_summary(out, history);
    put_timeline(out, history);
    put_energy(out, history);

    json_object *wakeups = json_member(history, "wakeups");
    if (json_length(wakeups) == 0) {
        put(out, "<h2>Wake-ups</h2>\n<p>Nothing has woken the disk.</p>\n");
    } else {
        put_offenders(out, json_member(history, "offenders"));
        put_wakeups(out, wakeups);
    }
    put(out, "</html>\n");
}
