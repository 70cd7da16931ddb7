#include "drowse/drives.h"

#include <dirent.h>
#include <fcntl.h>
#include <libmount.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

static bool exists(const char *folder, const char *name)
{
    AUTO(memory) char *path = xasprintf("%s/%s", folder, name);
    return access(path, F_OK) == 0;
}

static dev_t device_at(const char *folder)
{
    char text[32];
    sysfs_read(folder, "dev", text, sizeof(text));
    return device_number(text);
}

/* `folder` is the drive's real path in sysfs, which names every adapter on the way to it. */
static DriveBus bus_of(const char *folder)
{
    /* These speak SCSI, but the motor, if there is one, belongs to another machine. */
    static const char *const elsewhere[] = {"/session", "/rport-", "/virtio", "/VMBUS"};

    if (!exists(folder, "device/scsi_disk"))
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

static void add_leaves(Drives *drives, const char *link)
{
    AUTO(memory) char *folder = realpath(link, NULL);
    if (!folder)
        return;
    if (exists(folder, "partition"))
        *strrchr(folder, '/') = '\0';
    if (add_members(drives, folder, "slaves"))
        return;

    Drive drive = {
        .device = device_at(folder),
        .bus = bus_of(folder),
        .rotates = sysfs_number(folder, "queue/rotational") && !sysfs_number(folder, "removable"),
    };
    snprintf(drive.name, sizeof(drive.name), "%s", strrchr(folder, '/') + 1);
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
        if (exists(system, listed))
            add_members(drives, system, "devices");
    }
    closedir(systems);
}

/* btrfs has a made-up number, and names one of its devices in the mount table. 0 for others. */
static dev_t named_in_mount_table(dev_t file_system)
{
    struct libmnt_table *table = mnt_new_table_from_file("/proc/self/mountinfo");
    struct libmnt_fs *fs =
        table ? mnt_table_find_devno(table, file_system, MNT_ITER_BACKWARD) : NULL;
    const char *source = fs ? mnt_fs_get_srcpath(fs) : NULL;
    struct stat node;
    bool found = source && strncmp(source, "/dev/", 5) == 0 && stat(source, &node) == 0 &&
                 S_ISBLK(node.st_mode);
    mnt_unref_table(table);
    return found ? node.st_rdev : 0;
}

void drives_add(Drives *drives, dev_t device)
{
    if (access(sysfs_block(device).path, F_OK) != 0)
        device = named_in_mount_table(device);
    if (device == 0)
        return;
    add_leaves(drives, sysfs_block(device).path);
    add_btrfs(drives, device);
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
