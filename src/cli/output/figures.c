#include "figures.h"

#include <inttypes.h>
#include <math.h>
#include <time.h>

ShortText format_joules(double joules)
{
    static const char *const units[] = {"J", "kJ", "MJ", "GJ"};
    size_t unit = 0;
    for (; fabs(joules) >= 999.5 && unit + 1 < COUNT_OF(units); unit++)
        joules /= 1000;

    ShortText out;
    joules = fabs(joules) < 0.05 ? 0 : joules; /* never "-0.0" */
    snprintf(out.text, sizeof(out.text), "%.*f %s", fabs(joules) < 99.95 ? 1 : 0, joules,
             units[unit]);
    return out;
}

ShortText format_share(double part, double whole)
{
    ShortText out = {"-"};
    if (whole > 0) {
        /* Rounded towards zero, so that 100% means all. */
        long percent = (long)fmax(-9999, fmin(9999, 100 * part / whole));
        snprintf(out.text, sizeof(out.text), "%ld%%", percent);
    }
    return out;
}

ShortText format_time(uint64_t ms, const char *strftime_format)
{
    ShortText out = {""};
    struct tm local;
    if (localtime_r(&(time_t){(time_t)(ms / 1000)}, &local))
        strftime(out.text, sizeof(out.text), strftime_format, &local);
    return out;
}

ShortText format_rounded_duration(uint64_t ms)
{
    return format_duration(ms < 10000 ? ms : ms / 1000 * 1000);
}

ShortText format_number(uint64_t value)
{
    ShortText out;
    snprintf(out.text, sizeof(out.text), "%" PRIu64, value);
    return out;
}

ShortText format_count(uint64_t count, const char *noun)
{
    ShortText out;
    snprintf(out.text, sizeof(out.text), "%" PRIu64 " %s%s", count, noun, count == 1 ? "" : "s");
    return out;
}

char *progress_in_words(uint64_t done_bytes, uint64_t total_bytes)
{
    return xasprintf("%s of %s (%s)", format_size(done_bytes).text, format_size(total_bytes).text,
                     format_share((double)done_bytes, (double)total_bytes).text);
}

ShortText size_at(json_object *object, const char *key)
{
    return format_size(json_count(object, key));
}

ShortText duration_at(json_object *object, const char *key)
{
    return format_rounded_duration(json_count(object, key));
}

ShortText joules_at(json_object *object, const char *key)
{
    return format_joules(json_real(object, key));
}

bool daemon_answered(json_object *status)
{
    return json_member(status, "pid") != NULL;
}

static ShortText share_of_two(json_object *status, const char *part_key, const char *rest_key)
{
    double part = json_real(status, part_key);
    return format_share(part, part + json_real(status, rest_key));
}

ShortText share_asleep(json_object *status)
{
    return share_of_two(status, "disk.asleep_ms", "disk.awake_ms");
}

ShortText share_of_hits(json_object *status)
{
    return share_of_two(status, "reads.hits", "reads.misses");
}

ShortText time_until_saving_counts(json_object *status)
{
    uint64_t age_ms = json_count(status, "disk.awake_ms") + json_count(status, "disk.asleep_ms");
    uint64_t needed_ms = json_count(status, "energy.too_early_for_ms");
    return format_duration(roundup(needed_ms - MIN(age_ms, needed_ms), 1000));
}

ShortText share_saved(json_object *status)
{
    if (json_flag(status, "energy.too_early"))
        return (ShortText){"too early"};
    return format_share(json_real(status, "energy.saved_joules"),
                        json_real(status, "energy.always_on_joules"));
}

const char *model_name(json_object *status)
{
    const char *description = json_text(status, "disk.profile_description");
    return *description ? description : json_text(status, "disk.profile");
}

char *waits_in_words(json_object *status)
{
    uint64_t count = json_count(status, "waits.count");
    if (count == 0)
        return xstrdup("no program has waited for a spin-up");
    return xasprintf("programs waited %s for a spin-up: %s in all, %s at most",
                     format_count(count, "time").text, duration_at(status, "waits.total_ms").text,
                     duration_at(status, "waits.longest_ms").text);
}

char *drive_in_words(json_object *status)
{
    const char *form = json_text(status, "disk.form");
    uint64_t rpm = json_count(status, "disk.rpm");
    AUTO(memory)
    char *kind = xasprintf("%s, %s rpm", *form ? form : "unknown size",
                           rpm ? format_number(rpm).text : "unknown");
    if (json_count(status, "disk.measured_spinup_ms") > 0)
        return xasprintf("%s; starts in %s, as measured", kind,
                         duration_at(status, "disk.measured_spinup_ms").text);
    return xasprintf("%s; %s", kind,
                     json_count(status, "disk.timed_starts") > 0 ? "starts at once, as measured"
                                                                 : "no spin-up measured yet");
}

char *coverage_in_words(json_object *coverage)
{
    uint64_t partial = json_count(coverage, "partial_files");
    AUTO(memory) char *parts = xasprintf(" and parts of %" PRIu64 " more", partial);
    return xasprintf("%" PRIu64 " of %s%s, %s of %s", json_count(coverage, "whole_files"),
                     format_count(json_count(coverage, "files"), "file").text, partial ? parts : "",
                     size_at(coverage, "readable_bytes").text, size_at(coverage, "bytes").text);
}
