#include "motor.h"

#include <string.h>

/* A start that seems to take longer was interrupted, by a suspend of the machine for example. */
#define SPINUP_MAX_MS 60000
#define SLOWEST_SPINUP_MS 11000 /* of the large disks whose manuals give it */
#define LEAD_MARGIN_MS 3000

void motor_describe(Motor *motor, uint32_t rpm, DiskForm form)
{
    motor->rpm = rpm;
    motor->form = form;
}

void motor_started(Motor *motor, uint64_t took_ms)
{
    if (took_ms > SPINUP_MAX_MS)
        return;
    memmove(motor->starts_ms + 1, motor->starts_ms, sizeof(motor->starts_ms) - sizeof(took_ms));
    motor->starts_ms[0] = took_ms;
    motor->start_count = MIN(motor->start_count + 1, STARTS_REMEMBERED);
}

static int ascending(const void *a, const void *b)
{
    return COMPARE(*(const uint64_t *)a, *(const uint64_t *)b);
}

/*
 * The median of the slow starts. A quick one among them only shows that the disk had not stopped,
 * as happens when its own timer decides, or that someone else had started it.
 */
DiskTraits motor_traits(const Motor *motor)
{
    uint64_t slow_ms[STARTS_REMEMBERED];
    size_t count = 0;
    for (size_t i = 0; i < motor->start_count; i++)
        if (motor->starts_ms[i] >= SPINUP_MIN_MS)
            slow_ms[count++] = motor->starts_ms[i];
    array_sort(slow_ms, count, sizeof(*slow_ms), ascending);
    return (DiskTraits){motor->rpm, motor->form, count ? slow_ms[(count - 1) / 2] : 0};
}

uint64_t motor_wait_ms(const Motor *motor, const Settings *settings)
{
    uint64_t measured_ms = motor_traits(motor).spinup_ms;
    if (measured_ms)
        return measured_ms;
    bool expected = motor->rpm || (settings->disk.profile != PROFILE_AUTO && !motor->start_count);
    return expected ? settings->disk.model.spinup_ms : 0;
}

uint64_t motor_lead_ms(const Motor *motor, const Settings *settings)
{
    bool unknown = settings->disk.profile == PROFILE_AUTO && !motor->start_count;
    uint64_t spinup_ms = unknown ? SLOWEST_SPINUP_MS : motor_wait_ms(motor, settings);
    return spinup_ms ? spinup_ms + LEAD_MARGIN_MS : 0;
}

void motor_save(const Motor *motor, Writer *writer)
{
    put_number(writer, motor->start_count);
    for (size_t i = motor->start_count; i-- > 0;)
        put_number(writer, motor->starts_ms[i]);
}

void motor_load(Motor *motor, Reader *reader)
{
    for (uint64_t count = get_number(reader); count > 0 && !reader->failed; count--) {
        uint64_t took_ms = get_number(reader);
        if (!reader->failed)
            motor_started(motor, took_ms);
    }
}
