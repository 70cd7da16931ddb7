#include "devices.h"

#include <math.h>
#include <stdlib.h>

#define DAY_MS 86400000.0
#define YEAR_MS (365.25 * DAY_MS)

void devices_init(Devices *devices, const Settings *settings, SimStick stick)
{
    *devices = (Devices){
        .settings = settings,
        .stick = stick,
        .break_even_ms = (double)profile_break_even_ms(&settings->disk.model),
    };
}

void devices_cleanup(Devices *devices)
{
    free(devices->spinups_ms);
}

/* When the kernel suspends the stick, unless it is used again. */
static double stick_suspends_ms(const Devices *devices)
{
    return devices->settings->flash.autosuspend == AUTOSUSPEND_OFF
               ? INFINITY
               : devices->stick_free_ms + STICK_SUSPEND_AFTER_MS;
}

static void book_stick_time(Devices *devices, double until_ms)
{
    double from_ms = fmax(stick_suspends_ms(devices), devices->stick_booked_ms);
    if (!devices->docked)
        devices->stick_suspended_ms += fmax(until_ms - from_ms, 0);
    devices->stick_booked_ms = fmax(devices->stick_booked_ms, until_ms);
}

static void book_time(Devices *devices, double until_ms)
{
    double elapsed_ms = fmax(until_ms - devices->booked_ms, 0);
    devices->booked_ms += elapsed_ms;
    if (devices->docked)
        return;
    devices->counted_ms += elapsed_ms;
    devices->asleep_ms += devices->asleep ? elapsed_ms : 0;
}

static void end_idle_gap(Devices *devices, double at_ms)
{
    double gap_ms = at_ms - devices->idle_since_ms;
    if (devices->docked || gap_ms <= 0)
        return;
    devices->idle_ms += gap_ms;
    devices->unusable_ms += gap_ms < devices->break_even_ms ? gap_ms : 0;
}

void devices_dock(Devices *devices, double at_ms, bool docked)
{
    if (docked == devices->docked)
        return;
    book_time(devices, at_ms);
    book_stick_time(devices, at_ms);
    end_idle_gap(devices, at_ms);
    devices->idle_since_ms = fmax(devices->idle_since_ms, at_ms);
    devices->docked = docked;
}

/* The time of both transitions is booked as standby, so each adds only its excess over that. */
static void book_transition(Devices *devices, double joules)
{
    const DiskProfile *disk = &devices->settings->disk.model;
    if (!devices->docked)
        devices->transition_joules +=
            profile_cycle_extra_joules(disk) * joules / profile_cycle_joules(disk);
}

void devices_spin_down(Devices *devices, double at_ms)
{
    const DiskProfile *disk = &devices->settings->disk.model;
    book_time(devices, at_ms);
    book_transition(devices, disk->spindown_joules);
    devices->asleep = true;
    devices->disk_free_ms = at_ms + (double)disk->spindown_ms;
}

void devices_spin_up(Devices *devices, double at_ms)
{
    const DiskProfile *disk = &devices->settings->disk.model;
    devices->disk_free_ms = fmax(devices->disk_free_ms, at_ms) + (double)disk->spinup_ms;
    book_time(devices, devices->disk_free_ms);
    book_transition(devices, disk->spinup_joules);
    devices->asleep = false;
    devices->up_ms = devices->disk_free_ms;
    devices->waited = false;
    if (!devices->docked)
        ARRAY_PUSH(devices->spinups_ms, devices->spinups, at_ms);
}

/* Later requests queue behind the first, so one spin-up is one wait, as long as the first one's. */
void devices_await_disk(Devices *devices, double at_ms)
{
    if (at_ms >= devices->up_ms || devices->waited || devices->docked)
        return;
    devices->waited = true;
    devices->waits++;
    devices->wait_ms += devices->up_ms - at_ms;
    devices->longest_wait_ms = fmax(devices->longest_wait_ms, devices->up_ms - at_ms);
}

void devices_use_disk(Devices *devices, double at_ms, uint64_t file, uint64_t offset,
                      uint64_t length)
{
    const DiskProfile *disk = &devices->settings->disk.model;
    double ms = 1000 * (double)length / (double)disk->bytes_per_s;
    /* Files made one after another lie close together, and the drive reads ahead. */
    bool near = offset == 0 && file == devices->head_file + 1;
    if (!near && (file != devices->head_file || offset != devices->head_offset))
        ms += (double)disk->seek_ms;
    devices->head_file = file;
    devices->head_offset = offset + length;

    end_idle_gap(devices, at_ms);
    devices->disk_free_ms = devices->idle_since_ms = fmax(devices->disk_free_ms, at_ms) + ms;
    devices->disk_busy_ms += devices->docked ? 0 : ms;
}

void devices_use_stick(Devices *devices, double at_ms, uint64_t read_bytes, uint64_t written_bytes)
{
    double ms = 1000 * ((double)read_bytes / STICK_READ_SPEEDUP + (double)written_bytes) /
                (double)devices->stick.write_bytes_per_s;
    if (ms <= 0)
        return;
    book_stick_time(devices, at_ms);
    bool resumes = at_ms > stick_suspends_ms(devices);
    devices->stick_resumes += resumes && !devices->docked;
    devices->stick_free_ms =
        fmax(devices->stick_free_ms, at_ms) + ms + (resumes ? STICK_RESUME_MS : 0);
    devices->stick_busy_ms += devices->docked ? 0 : ms;
    devices->stick_read_bytes += read_bytes;
    devices->stick_written_bytes += written_bytes;
}

static double years_until(double rating, uint64_t used, double ms)
{
    return rating > 0 && used > 0 ? rating / (double)used * fmax(ms, DAY_MS) / YEAR_MS : INFINITY;
}

static uint64_t busiest_week(const Devices *devices)
{
    size_t most = 0;
    for (size_t first = 0, last = 0; last < devices->spinups; last++) {
        while (devices->spinups_ms[last] - devices->spinups_ms[first] > 7 * DAY_MS)
            first++;
        most = MAX(most, last - first + 1);
    }
    return most;
}

static void report_stick(const Devices *devices, SimResult *result)
{
    double idle_watts = devices->settings->flash.idle_watts;
    double extra_watts = fmax(devices->settings->flash.active_watts - idle_watts, 0);
    double busy_s = fmin(devices->stick_busy_ms / 1000, result->seconds);
    result->stick_suspended_seconds = devices->stick_suspended_ms / 1000;
    result->stick_resumes = devices->stick_resumes;
    result->unsuspended_stick_joules = result->seconds * idle_watts + busy_s * extra_watts;
    result->stick_joules =
        result->unsuspended_stick_joules -
        result->stick_suspended_seconds * fmax(idle_watts - STICK_SUSPENDED_WATTS, 0) +
        (double)devices->stick_resumes * STICK_RESUME_MS / 1000 * extra_watts;
}

void devices_report(Devices *devices, double end_ms, SimResult *result)
{
    const Settings *settings = devices->settings;
    const DiskProfile *disk = &settings->disk.model;
    book_time(devices, end_ms);
    book_stick_time(devices, end_ms);
    end_idle_gap(devices, end_ms);

    /* A spin-up that is still going on at the end was booked in full. */
    double overrun_ms = devices->docked ? 0 : fmin(devices->booked_ms - end_ms, devices->asleep_ms);
    double seconds = (devices->counted_ms - overrun_ms) / 1000;
    double asleep_s = (devices->asleep_ms - overrun_ms) / 1000;
    double disk_busy_s = fmin(devices->disk_busy_ms / 1000, seconds - asleep_s);

    result->stick_size = devices->stick.size;
    result->seconds = seconds;
    result->asleep_seconds = asleep_s;
    result->disk_joules = (seconds - asleep_s) * disk->idle_watts + asleep_s * disk->standby_watts +
                          disk_busy_s * (disk->active_watts - disk->idle_watts) +
                          devices->transition_joules;
    if (devices->stick.size)
        report_stick(devices, result);
    result->spinups = devices->spinups;
    result->busiest_week_spinups = busiest_week(devices);
    result->waits = devices->waits;
    result->wait_seconds = devices->wait_ms / 1000;
    result->longest_wait_seconds = devices->longest_wait_ms / 1000;
    result->unusable_idleness = devices->idle_ms > 0 ? devices->unusable_ms / devices->idle_ms : 0;
    result->stick_read_bytes = devices->stick_read_bytes;
    result->stick_written_bytes = devices->stick_written_bytes;
    result->disk_years = years_until((double)settings->wear.starts, devices->spinups, end_ms);
    result->stick_years =
        years_until((double)settings->wear.stick_cycles * (double)devices->stick.size,
                    devices->stick_written_bytes, end_ms);
}
