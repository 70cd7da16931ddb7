/*
 * What lies under a file system, as sysfs and udev's database tell it. Nothing here looks into a
 * file system, and only drive_read_any_block() can wake a disk.
 */
#pragma once

#include "drowse/profile.h"

#include <limits.h>

typedef enum DriveBus {
    BUS_OTHER,    /* takes no spin-down command: loop, NVMe, virtual and networked disks */
    BUS_ATA,      /* driven by the kernel's libata */
    BUS_SAS_SATA, /* an ATA drive behind a SAS adapter */
    BUS_USB,
    BUS_SCSI,
} DriveBus;

/* A whole device with no other below it. A loop device is one: its backing file is not followed. */
typedef struct Drive {
    char name[32]; /* "sda" */
    dev_t device;
    DriveBus bus;
    bool rotates;
    /* It claims to be removable and to rotate, as most sticks and a few disk enclosures do. */
    bool may_rotate;
    uint32_t rpm; /* 0 if unknown */
    DiskForm form;
} Drive;

typedef struct Drives {
    Drive *items;
    size_t count;
    uint64_t afterwrites_ms; /* for how long arrays above them go on writing after a sync */
} Drives;

/*
 * Adds the drives under a block device, or under a file system's number in the mount table, through
 * partitions, device mapper, md, bcache, btrfs and ZFS. A file system such as tmpfs has none.
 */
void drives_add(Drives *drives, dev_t device);
/* The number, as in the mount table, of the file system that holds an open file. */
dev_t drives_file_system(int fd);
/* Whether a device or file system, as for drives_add(), lies on any of the drives. */
bool drives_carry(const Drives *drives, dev_t device);
void drives_cleanup(Drives *drives);
/* Together: the speed and size of the most demanding one. The spin-up is left 0. */
DiskTraits drives_traits(const Drives *drives);
/* Whether the kernel sends it cache flushes, which it does only if the drive admits to a cache. */
bool drive_gets_flushes(const Drive *drive);

/* Opens the drive's device file for reading, with further flags. */
int drive_open(const Drive *drive, int flags);
/* Makes the drive itself serve a read, and so returns only once it is awake. */
int drive_read_any_block(const Drive *drive);

/* The USB device that a drive is behind. */
typedef struct UsbDevice {
    char folder[PATH_MAX]; /* in sysfs */
    char id[12];           /* "0bc2:2312" */
    bool uas;              /* driven by uas rather than usb-storage */
    bool blocks_ata;       /* the kernel lets no ATA command through to it */
} UsbDevice;

/* False if the drive is not on USB, or has gone. */
bool drive_usb_device(const Drive *drive, UsbDevice *usb);

/* Reads a short attribute without the space around it. Yields "" and false if there is none. */
bool sysfs_read(const char *folder, const char *name, char *text, size_t size);
/* Decimal, or hexadecimal after 0x. 0 if there is none. */
uint64_t sysfs_number(const char *folder, const char *name);
bool sysfs_has(const char *folder, const char *name);
int sysfs_write(const char *folder, const char *name, const char *text);

typedef struct SysfsFolder {
    char path[48];
} SysfsFolder;

/* The folder of a block device or partition. */
SysfsFolder sysfs_block(dev_t device);
/* Parses "8:16"; 0 for anything else. */
dev_t device_number(const char *text);
