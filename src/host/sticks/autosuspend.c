#include "autosuspend.h"

#include "devices.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define TRIAL_WAIT_MS 3000
#define TRIAL_POLL_MS 50
/* A stick is left suspended for this long, so that it really powers down. */
#define TRIAL_REST_MS 300

static int change(Autosuspend *autosuspend, const char *folder, const char *name, const char *value)
{
    SavedAttribute saved = {.name = name};
    if (!sysfs_read(folder, name, saved.value, sizeof(saved.value)) ||
        strcmp(saved.value, value) == 0)
        return 0;
    int r = sysfs_write(folder, name, value);
    if (r < 0)
        return r;
    saved.folder = xstrdup(folder);
    ARRAY_PUSH(autosuspend->saved, autosuspend->count, saved);
    return 0;
}

/* The USB device suspends only once the SCSI disk has, and each poll for a medium resumes both. */
int autosuspend_enable(Autosuspend *autosuspend, const Drive *drive, uint64_t delay_ms)
{
    UsbDevice usb;
    AUTO(memory) char *disk = realpath(sysfs_block(drive->device).path, NULL);
    if (!disk || !drive_usb_device(drive, &usb))
        return 0;

    AUTO(memory) char *delay = xasprintf("%" PRIu64, delay_ms);
    int r = change(autosuspend, disk, "events_poll_msecs", "0");
    if (r == 0)
        r = change(autosuspend, disk, "device/power/autosuspend_delay_ms", delay);
    if (r == 0)
        r = change(autosuspend, disk, "device/power/control", "auto");
    if (r == 0)
        r = change(autosuspend, usb.folder, "power/autosuspend_delay_ms", "0");
    if (r == 0)
        r = change(autosuspend, usb.folder, "power/control", "auto");
    return r;
}

void autosuspend_restore(Autosuspend *autosuspend)
{
    while (autosuspend->count > 0) {
        SavedAttribute *saved = &autosuspend->saved[--autosuspend->count];
        (void)sysfs_write(saved->folder, saved->name, saved->value); /* it may have been pulled */
        free(saved->folder);
    }
    free(autosuspend->saved);
    autosuspend->saved = NULL;
}

static bool is_suspended(const UsbDevice *usb)
{
    char status[16];
    sysfs_read(usb->folder, "power/runtime_status", status, sizeof(status));
    return strcmp(status, "suspended") == 0;
}

TrialResult autosuspend_try(const Drive *drive, const UsbDevice *usb)
{
    Insertion insertion = insertion_of(drive->device);
    uint64_t deadline_ms = clock_running_ms() + TRIAL_WAIT_MS;
    while (!is_suspended(usb)) {
        if (!insertion_lasts(insertion))
            return TRIAL_DROPPED_OUT;
        if (clock_running_ms() >= deadline_ms)
            return TRIAL_NEVER_SUSPENDED;
        usleep(TRIAL_POLL_MS * 1000);
    }
    usleep(TRIAL_REST_MS * 1000);
    bool answers = drive_read_any_block(drive) == 0 && insertion_lasts(insertion);
    return answers ? TRIAL_PASSED : TRIAL_DROPPED_OUT;
}
