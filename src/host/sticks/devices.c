#include "devices.h"

#include <blkid.h>
#include <dirent.h>
#include <fcntl.h>
#include <libudev.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <systemd/sd-id128.h>

static uint64_t sectors_of(dev_t device)
{
    return sysfs_number(sysfs_block(device).path, "size");
}

Insertion insertion_of(dev_t device)
{
    SysfsFolder folder = sysfs_block(device);
    bool partition = sysfs_number(folder.path, "partition") != 0;
    return (Insertion){device, sysfs_number(folder.path, partition ? "../diskseq" : "diskseq")};
}

/* A card reader or loop device stays when its medium goes, but with no size. */
bool insertion_lasts(Insertion insertion)
{
    return sectors_of(insertion.device) > 0 &&
           insertion_of(insertion.device).sequence == insertion.sequence;
}

char *device_node(dev_t device)
{
    AUTO(memory) char *folder = realpath(sysfs_block(device).path, NULL);
    return folder ? xasprintf("/dev%s", strrchr(folder, '/')) : NULL;
}

static int set_identity(Identity *identity, dev_t device, const char *uuid, const char *type)
{
    if (!type)
        return -ENODATA;
    *identity = (Identity){.sectors = sectors_of(device)};
    snprintf(identity->uuid, sizeof(identity->uuid), "%s", uuid ? uuid : "");
    snprintf(identity->type, sizeof(identity->type), "%s", type);
    return 0;
}

static int ask_udev(dev_t device, Identity *identity)
{
    struct udev *udev = udev_new();
    struct udev_device *entry = udev_device_new_from_devnum(udev, 'b', device);
    int r =
        !entry ? -ENODEV
               : set_identity(identity, device, udev_device_get_property_value(entry, "ID_FS_UUID"),
                              udev_device_get_property_value(entry, "ID_FS_TYPE"));
    udev_device_unref(entry);
    udev_unref(udev);
    return r;
}

static int read_superblock(dev_t device, Identity *identity)
{
    AUTO(memory) char *node = device_node(device);
    if (!node)
        return -ENODEV;
    AUTO(fd) int fd = open(node, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    blkid_probe probe = fd < 0 ? NULL : blkid_new_probe();
    if (!probe)
        return last_error();

    const char *uuid = NULL, *type = NULL;
    if (blkid_probe_set_device(probe, fd, 0, 0) == 0 && blkid_do_safeprobe(probe) == 0) {
        blkid_probe_lookup_value(probe, "UUID", &uuid, NULL);
        blkid_probe_lookup_value(probe, "TYPE", &type, NULL);
    }
    int r = set_identity(identity, device, uuid, type);
    blkid_free_probe(probe);
    return r;
}

int device_identify(dev_t device, Identity *identity)
{
    return ask_udev(device, identity) == 0 ? 0 : read_superblock(device, identity);
}

/* ext2, ext3 and ext4 fold the UUID's halves into the file system id. */
static bool ext_has_uuid(const char *mounted_at, const char *text)
{
    sd_id128_t uuid;
    struct statfs status;
    if (sd_id128_from_string(text, &uuid) < 0 || statfs(mounted_at, &status) < 0)
        return false;
    uint64_t folded = le64toh(uuid.qwords[0] ^ uuid.qwords[1]);
    uint32_t halves[2] = {(uint32_t)folded, (uint32_t)(folded >> 32)};
    return memcmp(&status.f_fsid, halves, sizeof(halves)) == 0;
}

bool device_holds(dev_t device, const char *mounted_at, const Identity *wanted)
{
    Identity found;
    if (ask_udev(device, &found) < 0) {
        if (sectors_of(device) != wanted->sectors)
            return false;
        if (mounted_at && strncmp(wanted->type, "ext", 3) == 0)
            return ext_has_uuid(mounted_at, wanted->uuid);
        if (read_superblock(device, &found) < 0)
            return false;
    }
    return strcmp(found.uuid, wanted->uuid) == 0 && strcmp(found.type, wanted->type) == 0;
}

static int is_listed(const struct dirent *entry)
{
    return entry->d_name[0] != '.';
}

/* A half of an md mirror shows the whole's file system, and must never be mounted by itself. */
static bool has_holders(dev_t device)
{
    AUTO(memory) char *path = xasprintf("%s/holders", sysfs_block(device).path);
    DIR *holders = opendir(path);
    bool any = false;
    for (const struct dirent *entry; holders && !any && (entry = readdir(holders));)
        any = is_listed(entry);
    if (holders)
        closedir(holders);
    return any;
}

dev_t *devices_list(size_t *count)
{
    dev_t *devices = NULL;
    *count = 0;
    DIR *numbers = opendir("/sys/dev/block");
    if (!numbers)
        return NULL;
    for (const struct dirent *entry; (entry = readdir(numbers));) {
        dev_t device = device_number(entry->d_name);
        if (device != 0 && sectors_of(device) > 0 && !has_holders(device))
            ARRAY_PUSH(devices, *count, device);
    }
    closedir(numbers);
    return devices;
}
