#include "autosuspend.h"

#include "drowse/log.h"

#include <stdlib.h>
#include <string.h>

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

/* Shortens a folder in sysfs to the USB device that it lies below. */
static bool climb_to_usb_device(char *folder)
{
    for (char *slash; (slash = strrchr(folder, '/')) && slash != folder;) {
        *slash = '\0';
        char vendor[8];
        if (sysfs_read(folder, "idVendor", vendor, sizeof(vendor)))
            return true;
    }
    return false;
}

/* The USB device suspends only once the SCSI disk has, and each poll for a medium resumes both. */
static int enable_drive(Autosuspend *autosuspend, const Drive *drive)
{
    AUTO(memory) char *disk = realpath(sysfs_block(drive->device).path, NULL);
    AUTO(memory) char *usb = disk ? xstrdup(disk) : NULL;
    if (!usb || !climb_to_usb_device(usb))
        return 0;

    int r = change(autosuspend, disk, "events_poll_msecs", "0");
    if (r == 0)
        r = change(autosuspend, disk, "device/power/autosuspend_delay_ms", "2000");
    if (r == 0)
        r = change(autosuspend, disk, "device/power/control", "auto");
    if (r == 0)
        r = change(autosuspend, usb, "power/control", "auto");
    return r;
}

void autosuspend_enable(Autosuspend *autosuspend, dev_t device)
{
    AUTO(drives) Drives drives = {0};
    drives_add(&drives, device);
    for (size_t i = 0; i < drives.count; i++) {
        int r = drives.items[i].bus == BUS_USB ? enable_drive(autosuspend, &drives.items[i]) : 0;
        if (r < 0)
            log_warning("Cannot turn on autosuspend for /dev/%s: %s. Run drowse as root, or set "
                        "flash.autosuspend=off.",
                        drives.items[i].name, strerror(-r));
    }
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
