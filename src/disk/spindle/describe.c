#include "describe.h"

#include <fcntl.h>
#include <libudev.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* No stick or memory card is larger than this. */
#define LARGEST_STICK_SECTORS (2048 * GIB / 512)
#define SEAGATE_USB_VENDOR "0bc2"

static DriveBus bus_of(const char *folder)
{
    /* These speak SCSI, but the motor, if there is one, belongs to another machine. */
    static const char *const elsewhere[] = {"/session", "/rport-", "/virtio", "/VMBUS"};

    if (!sysfs_has(folder, "device/scsi_disk"))
        return BUS_OTHER;
    for (size_t i = 0; i < COUNT_OF(elsewhere); i++)
        if (strstr(folder, elsewhere[i]))
            return BUS_OTHER;
    if (strstr(folder, "/usb"))
        return BUS_USB;

    char vendor[16];
    sysfs_read(folder, "device/vendor", vendor, sizeof(vendor));
    if (strcmp(vendor, "ATA") != 0)
        return BUS_SCSI;
    return strstr(folder, "/ata") ? BUS_ATA : BUS_SAS_SATA;
}

/* The kernel keeps a copy of the page of block device characteristics, except with usb-storage. */
static void read_characteristics(const char *folder, Drive *drive)
{
    enum {
        SLOWEST_RPM = 0x401, /* smaller values mean "not reported" or "does not rotate" */
        FASTEST_RPM = 0xfffe,
        FORM_5_25_INCH = 1,
        FORM_3_5_INCH = 2,
        FORM_BELOW_1_8_INCH = 5,
    };
    AUTO(memory) char *path = xasprintf("%s/device/vpd_pgb1", folder);
    AUTO(fd) int fd = open(path, O_RDONLY | O_CLOEXEC);
    uint8_t page[8];
    if (fd < 0 || read(fd, page, sizeof(page)) != sizeof(page))
        return;

    uint32_t rate = (uint32_t)page[4] << 8 | page[5];
    if (rate >= SLOWEST_RPM && rate <= FASTEST_RPM)
        drive->rpm = rate;
    int form = page[7] & 0x0f;
    if (form >= FORM_5_25_INCH && form <= FORM_BELOW_1_8_INCH)
        drive->form = form <= FORM_3_5_INCH ? DISK_FORM_LARGE : DISK_FORM_SMALL;
}

/* What the drive told udev when it appeared: 0 for an SSD, and -1 if udev has no answer. */
static long udev_rpm(dev_t device)
{
    struct udev *udev = udev_new();
    struct udev_device *entry = udev_device_new_from_devnum(udev, 'b', device);
    const char *text =
        entry ? udev_device_get_property_value(entry, "ID_ATA_ROTATION_RATE_RPM") : NULL;
    long rpm = text ? strtol(text, NULL, 10) : -1;
    udev_device_unref(entry);
    udev_unref(udev);
    return rpm;
}

Drive drive_describe(const char *folder)
{
    char number[32];
    sysfs_read(folder, "dev", number, sizeof(number));
    Drive drive = {.device = device_number(number), .bus = bus_of(folder)};
    snprintf(drive.name, sizeof(drive.name), "%s", strrchr(folder, '/') + 1);
    if (!sysfs_number(folder, "queue/rotational"))
        return drive;

    read_characteristics(folder, &drive);
    long rpm = drive.rpm || drive.bus == BUS_OTHER ? -1 : udev_rpm(drive.device);
    if (rpm > 0)
        drive.rpm = (uint32_t)rpm;
    /* The kernel takes all that is behind usb-storage to rotate, so there we need more to go by. */
    if (rpm == 0 && drive.bus == BUS_USB)
        return drive;
    drive.rotates = !sysfs_number(folder, "removable") || drive.rpm > 0 ||
                    sysfs_number(folder, "size") > LARGEST_STICK_SECTORS;
    drive.may_rotate = !drive.rotates;
    return drive;
}

DiskTraits drives_traits(const Drives *drives)
{
    DiskTraits traits = {0};
    for (size_t at = 0; at < drives->count; at++) {
        const Drive *drive = &drives->items[at];
        traits.rpm = MAX(traits.rpm, drive->rpm);
        traits.form = MAX(traits.form, drive->form);
    }
    return traits;
}

bool drive_gets_flushes(const Drive *drive)
{
    char mode[16];
    sysfs_read(sysfs_block(drive->device).path, "queue/write_cache", mode, sizeof(mode));
    return strcmp(mode, "write through") != 0;
}

static bool is_driven_by_uas(const char *folder)
{
    AUTO(memory) char *link = xasprintf("%s/driver", folder);
    AUTO(memory) char *driver = realpath(link, NULL);
    return driver && strcmp(strrchr(driver, '/'), "/uas") == 0;
}

bool drive_usb_device(const Drive *drive, UsbDevice *usb)
{
    AUTO(memory) char *folder = realpath(sysfs_block(drive->device).path, NULL);
    if (!folder || drive->bus != BUS_USB)
        return false;

    bool uas = false;
    for (char *slash; (slash = strrchr(folder, '/')) != folder;) {
        *slash = '\0';
        uas |= is_driven_by_uas(folder);
        char vendor[6], product[6];
        if (!sysfs_read(folder, "idVendor", vendor, sizeof(vendor)))
            continue;
        sysfs_read(folder, "idProduct", product, sizeof(product));
        *usb = (UsbDevice){.uas = uas, .blocks_ata = uas && !strcmp(vendor, SEAGATE_USB_VENDOR)};
        snprintf(usb->folder, sizeof(usb->folder), "%s", folder);
        snprintf(usb->id, sizeof(usb->id), "%s:%s", vendor, product);
        return true;
    }
    return false;
}
