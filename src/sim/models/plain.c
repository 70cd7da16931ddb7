/*
 * The baselines with no stick. A write to a file waits in the page cache until a sync, a read from
 * the disk, or the kernel's time limit. A block trace was taken below all that.
 */
#include "models.h"
#include "pages.h"

#include <math.h>

#define DIRTY_EXPIRE_MS 30000

static void sleep_if_idle(Plain *plain, double now_ms)
{
    Devices *devices = plain->devices;
    double due_ms = fmax(devices->disk_free_ms, devices->idle_since_ms) + plain->timeout_ms;
    if (!devices->asleep && !devices->docked && due_ms < now_ms)
        devices_spin_down(devices, due_ms);
}

static void use_disk(Plain *plain, double at_ms, uint64_t file, uint64_t offset, uint64_t length)
{
    if (plain->devices->asleep)
        devices_spin_up(plain->devices, at_ms);
    devices_use_disk(plain->devices, at_ms, file, offset, length);
}

static void write_back(Plain *plain, double at_ms)
{
    if (plain->dirty_bytes > 0)
        use_disk(plain, at_ms, 0, 1, plain->dirty_bytes);
    plain->dirty_bytes = 0;
}

static void make_dirty(Plain *plain, double now_ms, uint64_t bytes)
{
    if (plain->dirty_bytes == 0)
        plain->dirty_since_ms = now_ms;
    plain->dirty_bytes += bytes;
}

void plain_advance(Plain *plain, double now_ms)
{
    double expiry_ms = plain->dirty_since_ms + DIRTY_EXPIRE_MS;
    if (plain->dirty_bytes > 0 && expiry_ms < now_ms) {
        sleep_if_idle(plain, expiry_ms);
        write_back(plain, expiry_ms);
    }
    sleep_if_idle(plain, now_ms);
}

void plain_take(Plain *plain, const Event *event)
{
    Devices *devices = plain->devices;
    double now_ms = (double)event->time_ms;
    plain_advance(plain, now_ms);

    if (event->kind == EVENT_READ) {
        use_disk(plain, now_ms, event->file.id, event->offset,
                 read_length(&event->file, event->offset, event->length));
        devices_await_disk(devices, now_ms);
        if (now_ms - plain->dirty_since_ms > 1000)
            write_back(plain, now_ms);
    } else if (event->kind == EVENT_WRITE && !event->file.folder) {
        use_disk(plain, now_ms, event->file.id, event->offset, event->length);
        devices_await_disk(devices, now_ms);
    } else if (event->kind == EVENT_WRITE) {
        make_dirty(plain, now_ms, event->length);
    } else if (event->kind == EVENT_CHANGE || event->kind == EVENT_REMOVE) {
        make_dirty(plain, now_ms, PAGE_BYTES);
    } else if (event->kind == EVENT_SYNC) {
        write_back(plain, now_ms);
        devices_await_disk(devices, now_ms);
    } else if (event->kind == EVENT_POWER) {
        devices_dock(devices, now_ms, event->power == POWER_DOCKED);
    } else if (event->kind == EVENT_SLEEP && !devices->asleep && isfinite(plain->timeout_ms)) {
        write_back(plain, now_ms);
        devices_spin_down(devices, fmax(now_ms, devices->disk_free_ms));
    }
}
