/* The functions of drives.h that use a drive's device file. */
#include "drowse/drives.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

/* A multiple of every drive's sector size, as O_DIRECT needs. */
#define PROBE_BYTES (64 * KIB)

int drive_open(const Drive *drive, int flags)
{
    /* Read-only: when a writable descriptor is closed, udev reads the drive and so wakes it. */
    AUTO(memory) char *node = xasprintf("/dev/%s", drive->name);
    AUTO(fd) int fd = open(node, O_RDONLY | O_NONBLOCK | O_CLOEXEC | flags);
    struct stat status;
    if (fd < 0 || fstat(fd, &status) < 0)
        return last_error();
    /* In a container, the name may stand for another drive. */
    if (S_ISBLK(status.st_mode) && status.st_rdev != drive->device)
        return -ENODEV;
    return fd_take(&fd);
}

int drive_read_any_block(const Drive *drive)
{
    AUTO(fd) int fd = drive_open(drive, O_DIRECT);
    if (fd < 0)
        return fd;
    AUTO(memory) void *block = aligned_alloc(PROBE_BYTES, PROBE_BYTES);
    if (!block)
        return -ENOMEM;

    /* A sleeping drive may answer from its own cache, so the block is a different one each time. */
    uint64_t blocks = sysfs_number(sysfs_block(drive->device).path, "size") / (PROBE_BYTES / 512);
    uint64_t index = arc4random_uniform((uint32_t)MIN(blocks, UINT32_MAX));
    return pread(fd, block, PROBE_BYTES, (off_t)(index * PROBE_BYTES)) < 0 ? last_error() : 0;
}
