/* Follows a file system down through every layer of block devices to its drives. */
#include "describe.h"

#include <dirent.h>
#include <fcntl.h>
#include <libmount.h>
#include <libudev.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* The time that the array itself takes to see that it is idle, and for the last write to end. */
#define MD_MARGIN_MS 2000

static bool contains(const Drives *drives, dev_t device)
{
    for (size_t i = 0; i < drives->count; i++)
        if (drives->items[i].device == device)
            return true;
    return false;
}

static void add_leaves(Drives *drives, const char *link);

/* Returns whether the folder, which holds links to block devices, has any. */
static bool add_members(Drives *drives, const char *folder, const char *name)
{
    AUTO(memory) char *path = xasprintf("%s/%s", folder, name);
    DIR *members = opendir(path);
    if (!members)
        return false;

    bool any = false;
    for (const struct dirent *entry; (entry = readdir(members));) {
        if (entry->d_name[0] == '.')
            continue;
        AUTO(memory) char *link = xasprintf("%s/%s", path, entry->d_name);
        add_leaves(drives, link);
        any = true;
    }
    closedir(members);
    return any;
}

/*
 * An md array marks itself clean a moment after the last write. If it has a bitmap, it clears the
 * bits after two or three periods of time_base. Each of these writes to all members.
 */
static uint64_t md_afterwrites_ms(const char *folder)
{
    if (!sysfs_has(folder, "md/safe_mode_delay"))
        return 0;
    char location[32];
    bool bitmap = sysfs_read(folder, "md/bitmap/location", location, sizeof(location)) &&
                  strcmp(location, "none") != 0;
    return MD_MARGIN_MS + (bitmap ? 3000 * sysfs_number(folder, "md/bitmap/time_base") : 0);
}

static void add_leaves(Drives *drives, const char *link)
{
    AUTO(memory) char *folder = realpath(link, NULL);
    if (!folder)
        return;
    if (sysfs_has(folder, "partition"))
        *strrchr(folder, '/') = '\0';
    drives->afterwrites_ms = MAX(drives->afterwrites_ms, md_afterwrites_ms(folder));
    if (add_members(drives, folder, "slaves"))
        return;

    Drive drive = drive_describe(folder);
    if (drive.device != 0 && !contains(drives, drive.device))
        ARRAY_PUSH(drives->items, drives->count, drive);
}

/* Adds all devices of the btrfs that `member` belongs to, if it belongs to one. */
static void add_btrfs(Drives *drives, dev_t member)
{
    AUTO(memory) char *device = realpath(sysfs_block(member).path, NULL);
    DIR *systems = device ? opendir("/sys/fs/btrfs") : NULL;
    if (!systems)
        return;
    for (const struct dirent *entry; (entry = readdir(systems));) {
        AUTO(memory) char *system = xasprintf("/sys/fs/btrfs/%s", entry->d_name);
        AUTO(memory) char *listed = xasprintf("devices%s", strrchr(device, '/'));
        if (sysfs_has(system, listed))
            add_members(drives, system, "devices");
    }
    closedir(systems);
}

/* udev gives each member of a ZFS pool the pool's name as its label, with _ for each space. */
static void add_zfs(Drives *drives, const char *dataset)
{
    AUTO(memory) char *pool = xasprintf("%.*s", (int)strcspn(dataset, "/@"), dataset);
    for (char *space; (space = strchr(pool, ' '));)
        *space = '_';

    struct udev *udev = udev_new();
    struct udev_enumerate *members = udev_enumerate_new(udev);
    udev_enumerate_add_match_subsystem(members, "block");
    udev_enumerate_add_match_property(members, "ID_FS_TYPE", "zfs_member");
    udev_enumerate_scan_devices(members);
    for (struct udev_list_entry *entry = udev_enumerate_get_list_entry(members); entry;
         entry = udev_list_entry_get_next(entry)) {
        const char *folder = udev_list_entry_get_name(entry);
        struct udev_device *member = udev_device_new_from_syspath(udev, folder);
        const char *label = member ? udev_device_get_property_value(member, "ID_FS_LABEL") : NULL;
        if (label && strcmp(label, pool) == 0)
            add_leaves(drives, folder);
        udev_device_unref(member);
    }
    udev_enumerate_unref(members);
    udev_unref(udev);
}

static void add_block_device(Drives *drives, dev_t device)
{
    add_leaves(drives, sysfs_block(device).path);
    add_btrfs(drives, device);
}

/* Some file systems have made-up numbers. The mount table names a device of theirs, or a pool. */
static void add_from_mount_table(Drives *drives, dev_t file_system)
{
    struct libmnt_table *table = mnt_new_table_from_file("/proc/self/mountinfo");
    struct libmnt_fs *fs =
        table ? mnt_table_find_devno(table, file_system, MNT_ITER_BACKWARD) : NULL;
    const char *source = fs ? mnt_fs_get_srcpath(fs) : NULL;
    struct stat node;
    if (source && mnt_fs_match_fstype(fs, "zfs"))
        add_zfs(drives, source);
    else if (source && strncmp(source, "/dev/", 5) == 0 && stat(source, &node) == 0 &&
             S_ISBLK(node.st_mode))
        add_block_device(drives, node.st_rdev);
    mnt_unref_table(table);
}

void drives_add(Drives *drives, dev_t device)
{
    if (access(sysfs_block(device).path, F_OK) == 0)
        add_block_device(drives, device);
    else
        add_from_mount_table(drives, device);
}

dev_t drives_file_system(int fd)
{
    struct statx status;
    if (statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_MNT_ID, &status) < 0)
        return 0;
    dev_t device = makedev(status.stx_dev_major, status.stx_dev_minor);
    if (status.stx_dev_major != 0 || !(status.stx_mask & STATX_MNT_ID))
        return device;

    /* Each btrfs subvolume has a number of its own, which the mount table does not show. */
    struct libmnt_table *table = mnt_new_table_from_file("/proc/self/mountinfo");
    struct libmnt_iter *position = mnt_new_iter(MNT_ITER_FORWARD);
    for (struct libmnt_fs *fs; table && position && mnt_table_next_fs(table, position, &fs) == 0;)
        if ((uint64_t)mnt_fs_get_id(fs) == status.stx_mnt_id)
            device = mnt_fs_get_devno(fs);
    mnt_free_iter(position);
    mnt_unref_table(table);
    return device;
}

bool drives_carry(const Drives *drives, dev_t device)
{
    AUTO(drives) Drives under = {0};
    drives_add(&under, device);
    for (size_t i = 0; i < under.count; i++)
        if (contains(drives, under.items[i].device))
            return true;
    return false;
}

void drives_cleanup(Drives *drives)
{
    free(drives->items);
    *drives = (Drives){0};
}
