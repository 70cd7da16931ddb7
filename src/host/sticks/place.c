#include "place.h"

#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#define RUN_FOLDER "/run/drowse"
#define PRIVATE_FOLDER RUN_FOLDER "/sticks"

static bool copy_path(char *to, const char *path)
{
    return snprintf(to, PATH_MAX, "%s", path) < PATH_MAX;
}

bool place_is_private(const Mount *mount)
{
    return path_below(mount->target, PRIVATE_FOLDER) != NULL;
}

bool place_is_mounted(const Mounts *mounts, const Place *place)
{
    const Mount *mount = mounts_by_id(mounts, place->mount_id);
    return mount && mount->file_system == place->file_system;
}

bool place_is_plugged_in(const Place *place)
{
    return place->insertion.device == 0 || insertion_lasts(place->insertion);
}

int place_at(const Mounts *mounts, const char *path, const Drives *avoided, Place *place)
{
    AUTO(memory) char *folder = NULL;
    int r = mounts_resolve(mounts, path, avoided, &folder);
    if (r < 0)
        return r;

    Place found = {0};
    if (!copy_path(found.folder, folder))
        return -ENAMETOOLONG;
    const Mount *mount = mounts_covering(mounts, folder); /* NULL at the top of a chroot */
    if (mount) {
        found.mount_id = mount->id;
        found.file_system = mount->file_system;
        found.read_only = mount->read_only;
        found.insertion = insertion_of(mount_block_device(mount));
    }
    if (!place_is_plugged_in(&found))
        return -ENODEV;
    *place = found;
    return 0;
}

/* A symlink on the stick must not lead off it. */
static bool place_within(const Mounts *mounts, const Mount *mount, const char *folder,
                         const Drives *avoided, Place *place)
{
    const char *rest = path_below(folder, mount->root);
    if (!rest)
        return false;
    AUTO(memory) char *path = path_join(mount->target, rest);
    return place_at(mounts, path, avoided, place) == 0 && place->mount_id == mount->id;
}

/* Another daemon's private mount does not count, because it goes when that daemon does. */
static bool is_reachable(const Mounts *mounts, const Mount *mount)
{
    AUTO(memory) char *resolved = NULL;
    return !place_is_private(mount) && mounts_covering(mounts, mount->target) == mount &&
           mounts_resolve(mounts, mount->target, NULL, &resolved) == 0;
}

/* exFAT and NTFS may be mounted through FUSE, and ext2 and ext3 as ext4. */
static bool may_hold(const Mount *mount, const char *type)
{
    return strncmp(mount->type, type, 3) == 0 || strcmp(mount->type, "fuseblk") == 0;
}

bool place_find_mounted(const Mounts *mounts, const Note *note, const Drives *avoided, Place *place)
{
    for (size_t i = 0; i < mounts->count && *note->identity.uuid; i++) {
        const Mount *mount = &mounts->items[i];
        dev_t device = may_hold(mount, note->identity.type) ? mount_block_device(mount) : 0;
        if (device != 0 && !drives_carry(avoided, device) && is_reachable(mounts, mount) &&
            device_holds(device, mount->target, &note->identity) &&
            place_within(mounts, mount, note->folder, avoided, place))
            return true;
    }
    return false;
}

/* If the device has a reachable mount, place_find_mounted() has already ruled it out. */
static bool is_in_plain_sight(const Mounts *mounts, dev_t device)
{
    for (size_t i = 0; i < mounts->count; i++)
        if (mount_block_device(&mounts->items[i]) == device &&
            is_reachable(mounts, &mounts->items[i]))
            return true;
    return false;
}

/* A device whose mount is hidden by a drowse mount is that daemon's disk, and may be asleep. */
static bool is_under_drowse(const Mounts *mounts, dev_t device)
{
    for (size_t i = 0; i < mounts->count; i++) {
        const Mount *mount = &mounts->items[i];
        const Mount *below = mount_is_drowse(mount) ? mounts_by_id(mounts, mount->parent_id) : NULL;
        if (below && mount_block_device(below) == device)
            return true;
    }
    return false;
}

/* A device that is mounted only in another namespace may be somebody's sleeping disk. */
static bool is_mounted_out_of_sight(const Mounts *mounts, dev_t device, const char *type)
{
    for (size_t i = 0; i < mounts->count; i++)
        if (mount_block_device(&mounts->items[i]) == device)
            return false;
    AUTO(memory) char *node = device_node(device);
    if (!node)
        return false;
    /* ext4, f2fs and xfs list what they have mounted. */
    AUTO(memory) char *listed = xasprintf("/sys/fs/%s%s", type, strrchr(node, '/'));
    return access(listed, F_OK) == 0;
}

dev_t place_find_device(const Mounts *mounts, const Note *note, const Drives *avoided)
{
    size_t count = 0;
    AUTO(memory) dev_t *devices = *note->identity.uuid ? devices_list(&count) : NULL;
    for (size_t i = 0; i < count; i++)
        if (!drives_carry(avoided, devices[i]) && !is_in_plain_sight(mounts, devices[i]) &&
            !is_under_drowse(mounts, devices[i]) &&
            !is_mounted_out_of_sight(mounts, devices[i], note->identity.type) &&
            device_holds(devices[i], NULL, &note->identity))
            return devices[i];
    return 0;
}

bool place_find_root(const Mounts *mounts, dev_t device, Place *place)
{
    for (size_t i = 0; i < mounts->count; i++) {
        const Mount *mount = &mounts->items[i];
        if (mount_block_device(mount) == device && is_reachable(mounts, mount) &&
            place_within(mounts, mount, "/", NULL, place))
            return true;
    }
    return false;
}

static int make_folder(const char *path, mode_t mode)
{
    return mkdir(path, mode) < 0 && errno != EEXIST ? last_error() : 0;
}

/* Unmounts lazily, because a thread may still be stuck on a stick that has gone. */
static void detach(const char *target)
{
    umount2(target, MNT_DETACH | UMOUNT_NOFOLLOW);
    rmdir(target);
}

/* Daemons that share a stick each mount it, and the kernel gives them one file system. */
static int mount_at(const char *node, const char *type, const char *target)
{
    int r = make_folder(RUN_FOLDER, 0755);
    if (r == 0)
        r = make_folder(PRIVATE_FOLDER, 0700);
    if (r == 0)
        r = make_folder(target, 0700);
    if (r == 0 &&
        mount(node, target, type, MS_NOSUID | MS_NODEV | MS_NOEXEC | MS_NOATIME, "") < 0) {
        r = last_error();
        rmdir(target);
    }
    return r;
}

int place_mount(const char *owner, dev_t device, const char *type, const char *folder, Place *place,
                Error *error)
{
    AUTO(memory) char *node = device_node(device);
    if (!node)
        return error_set(error, -ENODEV, "The stick was removed. Plug it in again.");
    char target[sizeof(place->private_mount)];
    snprintf(target, sizeof(target), PRIVATE_FOLDER "/%s-%s", owner, strrchr(node, '/') + 1);
    int r = mount_at(node, type, target);
    if (r < 0)
        return error_set(error, r,
                         "Cannot mount %s as %s: %s. Check it with fsck, or mount it yourself.",
                         node, type, strerror(-r));

    AUTO(mounts) Mounts mounts = {0};
    mounts_read(&mounts);
    const Mount *mount = mounts_covering(&mounts, target);
    if (!mount || !place_within(&mounts, mount, folder, NULL, place)) {
        detach(target);
        return error_set(error, -ENOENT, "%s has no folder %s any more. Adopt it again.", node,
                         folder);
    }
    memcpy(place->private_mount, target, sizeof(target));
    return 0;
}

void place_unmount(Place *place)
{
    if (*place->private_mount)
        detach(place->private_mount);
    *place->private_mount = '\0';
}

void place_unmount_stale(const char *owner)
{
    AUTO(mounts) Mounts mounts = {0};
    mounts_read(&mounts);
    AUTO(memory) char *prefix = xasprintf(PRIVATE_FOLDER "/%s-", owner);
    for (size_t i = 0; i < mounts.count; i++)
        if (strncmp(mounts.items[i].target, prefix, strlen(prefix)) == 0)
            detach(mounts.items[i].target);
}

bool place_describe(const Place *place, Note *note)
{
    AUTO(mounts) Mounts mounts = {0};
    mounts_read(&mounts);
    const Mount *mount = mounts_by_id(&mounts, place->mount_id);
    const char *rest = mount ? path_below(place->folder, mount->target) : NULL;
    if (!rest)
        return false;

    *note = (Note){0};
    AUTO(memory) char *folder = path_join(mount->root, rest);
    if (copy_path(note->folder, folder) && place->insertion.device != 0)
        (void)device_identify(place->insertion.device, &note->identity);
    if (!*place->private_mount) {
        copy_path(note->path, place->folder);
        copy_path(note->mountpoint, mount->target);
    }
    return true;
}
