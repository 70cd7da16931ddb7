/* Where a stick's folder can be reached: finding it, mounting it if need be, describing it. */
#pragma once

#include "drowse/mounts.h"
#include "note.h"

typedef struct Place {
    char folder[PATH_MAX]; /* absolute, with no symlinks */
    int mount_id;          /* 0 once the mount is known to be gone */
    dev_t file_system;
    bool read_only;
    Insertion insertion;
    char private_mount[128]; /* "" unless we mounted it */
} Place;

/* The place of an existing folder. Fails as mounts_resolve(), or with -ENODEV on a pulled stick. */
int place_at(const Mounts *mounts, const char *path, const Drives *avoided, Place *place);
/* The noted folder, if someone has its file system mounted where we can reach it. */
bool place_find_mounted(const Mounts *mounts, const Note *note, const Drives *avoided,
                        Place *place);
/* The device with the noted file system, or 0. Ask this only if the above found nothing. */
dev_t place_find_device(const Mounts *mounts, const Note *note, const Drives *avoided);
/* Any folder that shows the root of the device's file system. */
bool place_find_root(const Mounts *mounts, dev_t device, Place *place);

/* Mounts a device for root's eyes only. `owner` is the source's name on sticks. */
int place_mount(const char *owner, dev_t device, const char *type, const char *folder, Place *place,
                Error *error);
/* Undoes place_mount(); does nothing to anyone else's mount. */
void place_unmount(Place *place);
/* Removes the private mounts that a dead daemon of the same source left. */
void place_unmount_stale(const char *owner);

/* Whether this or another daemon made the mount with place_mount(). */
bool place_is_private(const Mount *mount);
bool place_is_mounted(const Mounts *mounts, const Place *place);
bool place_is_plugged_in(const Place *place);
/* False if the mount has gone meanwhile. */
bool place_describe(const Place *place, Note *note);
