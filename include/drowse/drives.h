/*
 * What lies under a file system, as sysfs tells it. Nothing here opens a device or looks into a
 * file system, so none of it can wake a disk.
 */
#pragma once

#include "drowse/base.h"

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
    bool rotates; /* false for removable media: most USB sticks claim to rotate */
} Drive;

typedef struct Drives {
    Drive *items;
    size_t count;
} Drives;

/*
 * Adds the drives under a block device, or under a file system's number in the mount table, through
 * partitions, device mapper, md, bcache and btrfs. A file system such as tmpfs has none.
 */
void drives_add(Drives *drives, dev_t device);
/* The number, as in the mount table, of the file system that holds an open file. */
dev_t drives_file_system(int fd);
/* Whether a device or file system, as for drives_add(), lies on any of the drives. */
bool drives_carry(const Drives *drives, dev_t device);
void drives_cleanup(Drives *drives);

/* Reads a short attribute without the space around it. Yields "" and false if there is none. */
bool sysfs_read(const char *folder, const char *name, char *text, size_t size);
/* Decimal, or hexadecimal after 0x. 0 if there is none. */
uint64_t sysfs_number(const char *folder, const char *name);
int sysfs_write(const char *folder, const char *name, const char *text);

typedef struct SysfsFolder {
    char path[48];
} SysfsFolder;

/* The folder of a block device or partition. */
SysfsFolder sysfs_block(dev_t device);
/* Parses "8:16"; 0 for anything else. */
dev_t device_number(const char *text);
