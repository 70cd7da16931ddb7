#include "spinups.h"

#include <string.h>

/* A start that seems to take longer was interrupted, by a suspend of the machine for example. */
#define SPINUP_MAX_MS 60000
#define SLOWEST_SPINUP_MS 11000 /* of the large disks whose manuals give it */
#define LEAD_MARGIN_MS 3000

void spinups_describe_drive(Spinups *spinups, uint32_t rpm, DiskForm form)
{
    spinups->rpm = rpm;
    spinups->form = form;
}

void spinups_add(Spinups *spinups, uint64_t took_ms)
{
    if (took_ms > SPINUP_MAX_MS)
        return;
    memmove(spinups->starts_ms + 1, spinups->starts_ms,
            sizeof(spinups->starts_ms) - sizeof(took_ms));
    spinups->starts_ms[0] = took_ms;
    spinups->start_count = MIN(spinups->start_count + 1, STARTS_REMEMBERED);
}

static int ascending(const void *a, const void *b)
{
    return COMPARE(*(const uint64_t *)a, *(const uint64_t *)b);
}

/*
 * The median of the slow starts. A quick one among them only shows that the disk had not stopped,
 * as happens when its own timer decides, or that someone else had started it.
 */
DiskTraits spinups_traits(const Spinups *spinups)
{
    uint64_t slow_ms[STARTS_REMEMBERED];
    size_t count = 0;
    for (size_t i = 0; i < spinups->start_count; i++)
        if (spinups->starts_ms[i] >= SPINUP_MIN_MS)
            slow_ms[count++] = spinups->starts_ms[i];
    array_sort(slow_ms, count, sizeof(*slow_ms), ascending);
    return (DiskTraits){spinups->rpm, spinups->form, count ? slow_ms[(count - 1) / 2] : 0};
}

uint64_t spinups_wait_ms(const Spinups *spinups, const Settings *settings)
{
    uint64_t measured_ms = spinups_traits(spinups).spinup_ms;
    if (measured_ms)
        return measured_ms;
    bool expected =
        spinups->rpm || (settings->disk.profile != PROFILE_AUTO && !spinups->start_count);
    return expected ? settings->disk.model.spinup_ms : 0;
}

uint64_t spinups_lead_ms(const Spinups *spinups, const Settings *settings)
{
    bool unknown = settings->disk.profile == PROFILE_AUTO && !spinups->start_count;
    uint64_t spinup_ms = unknown ? SLOWEST_SPINUP_MS : spinups_wait_ms(spinups, settings);
    return spinup_ms ? spinup_ms + LEAD_MARGIN_MS : 0;
}

void spinups_save(const Spinups *spinups, Writer *writer)
{
    put_number(writer, spinups->start_count);
    for (size_t i = spinups->start_count; i-- > 0;)
        put_number(writer, spinups->starts_ms[i]);
}

void spinups_load(Spinups *spinups, Reader *reader)
{
    for (uint64_t count = get_number(reader); count > 0 && !reader->failed; count--) {
        uint64_t took_ms = get_number(reader);
        if (!reader->failed)
            spinups_add(spinups, took_ms);
    }
}
