/* Whether the source's drives have motors, and whether drowse can stop them safely. */
#include "internal.h"

#include <unistd.h>

static void examine_control(Diagnosis *diagnosis, const Drive *drive, const Settings *settings)
{
    if (settings->disk.control == DISK_CONTROL_COMMAND)
        return;
    AUTO(memory) char *node = xasprintf("/dev/%s", drive->name);
    UsbDevice usb;
    if (settings->disk.control == DISK_CONTROL_NONE)
        add_obstacle(diagnosis, "control", false,
                     "Set disk.control=auto, or set the timer with hdparm -S.",
                     "disk.control is none, so %s sleeps only by its own timer.", node);
    else if (drive->bus == BUS_OTHER)
        add_obstacle(diagnosis, "control", false,
                     "If it is a real disk, set disk.control=command and disk.command.",
                     "%s is not a local ATA or SCSI drive, so drowse cannot stop it.", node);
    else if (settings->disk.control == DISK_CONTROL_ATA && drive_usb_device(drive, &usb) &&
             usb.blocks_ata)
        add_obstacle(diagnosis, "control", false, "Set disk.control=auto.",
                     "disk.control is ata, but the kernel lets no ATA command through to %s, which "
                     "is in a Seagate enclosure that uas drives.",
                     node);
    else if (geteuid() != 0 && access(node, R_OK) < 0)
        add_obstacle(diagnosis, "privilege", false,
                     "Use the system service, which runs as root, or set the drive's own timer "
                     "with hdparm -S.",
                     "A drowse that you start may not spin %s down.", node);
}

/* A drive that is attached directly is believed, but a USB bridge may hide its disk's cache. */
static void examine_write_cache(Diagnosis *diagnosis, const Drive *drive)
{
    UsbDevice usb;
    if (drive_gets_flushes(drive) || !drive_usb_device(drive, &usb))
        return;
    AUTO(memory)
    char *remedy = xasprintf(
        "Unless you have turned that cache off, boot with usb-storage.quirks=%s:uy.", usb.id);
    add_obstacle(diagnosis, "write-cache", false, remedy,
                 "The enclosure of /dev/%s reports no write cache, so the kernel never flushes it, "
                 "and a power cut can lose synced changes, with or without drowse.",
                 drive->name);
}

void examine_drives(Diagnosis *diagnosis, const Mount *mount, const Settings *settings)
{
    Drives *drives = &diagnosis->drives;
    drives_add(drives, mount->file_system);
    bool owner_knows = settings->disk.control != DISK_CONTROL_AUTO;
    const Drive *unclear = NULL;
    for (size_t at = 0; at < drives->count; at++) {
        Drive *drive = &drives->items[at];
        drive->rotates |= drive->may_rotate && owner_knows;
        if (drive->may_rotate && !drive->rotates)
            unclear = drive;
        if (!drive->rotates)
            continue;
        diagnosis->rotating_drives++;
        examine_control(diagnosis, drive, settings);
        examine_write_cache(diagnosis, drive);
    }

    const char *elsewhere = "Use drowse on a folder that is on a hard disk.";
    if (drives->count == 0)
        add_obstacle(diagnosis, "no-disk", true, elsewhere,
                     "%s is on %s, under which drowse finds no drive.", diagnosis->source,
                     mount->type);
    else if (unclear)
        add_obstacle(diagnosis, "removable", diagnosis->rotating_drives == 0,
                     "If it is a hard disk, set disk.control=scsi.",
                     "/dev/%s calls itself removable, as sticks do, so drowse does not stop it.",
                     unclear->name);
    else if (diagnosis->rotating_drives == 0)
        add_obstacle(diagnosis, "ssd", true, elsewhere,
                     "%s is on an SSD or another device with no motor to stop.", diagnosis->source);
}
