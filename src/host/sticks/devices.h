/* Block devices: which are there, and which file system each holds. */
#pragma once

#include "drowse/drives.h"

/* One insertion of a device. The same stick, plugged in again, is another. */
typedef struct Insertion {
    dev_t device; /* 0: none */
    uint64_t sequence;
} Insertion;

Insertion insertion_of(dev_t device);
bool insertion_lasts(Insertion insertion);

typedef struct Identity {
    char uuid[64]; /* "" if unknown */
    char type[16];
    uint64_t sectors;
} Identity;

/* From udevd's database if it knows, else by reading the device. -ENODATA: no file system. */
int device_identify(dev_t device, Identity *identity);
/*
 * Whether the device holds this file system. It may well be someone's sleeping disk, so it is read
 * only if udevd does not know it, it has the right size, and statfs() on `mounted_at`, which may be
 * NULL, cannot tell.
 */
bool device_holds(dev_t device, const char *mounted_at, const Identity *wanted);

/* Every block device and partition that has a size and is not part of another; free the result. */
dev_t *devices_list(size_t *count);
/* "/dev/sdb1"; free it. NULL if the device is gone. */
char *device_node(dev_t device);
