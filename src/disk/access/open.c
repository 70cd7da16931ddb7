/* Opening the user's files for the tree, which knows each by its path and its stamp. */
#include "../internal.h"

int disk_open_in(const DiskPass *pass, int folder, const char *path, int flags,
                 const Stamp *expected)
{
    Disk *disk = pass->disk;
    AUTO(fd) int fd = open_with_grants(disk, folder, path, flags);
    if (expected && (fd == -ENOENT || fd == -ENOTDIR || fd == -ELOOP || fd == -EISDIR))
        return -ESTALE;
    if (fd < 0 || !expected || disk->numbering.by_name)
        return numbering_opened(disk, fd_take(&fd), expected ? expected->ino : disk->root_ino);

    Inode found;
    int r = stamp_at(disk, fd, "", &found);
    if (r < 0)
        return r;
    if (found.encrypted && !(flags & O_PATH))
        encryption_follow(disk, fd);
    return stamp_same_inode(&found.stamp, expected) ? fd_take(&fd) : -ESTALE;
}

int disk_open_path(const DiskPass *pass, const char *path, int flags, const Stamp *expected)
{
    return disk_open_in(pass, pass->disk->root_fd, path, flags, expected);
}

int disk_reopen(const DiskPass *pass, int fd, int flags)
{
    Disk *disk = pass->disk;
    return numbering_opened(disk, reopen_with_grant(disk, fd, flags), numbering_find(disk, fd, ""));
}

Nearness disk_nearness(const DiskPass *pass, int fd)
{
    const Disk *disk = pass->disk;
    struct stat st, below = {0};
    AUTO(fd) int at = fcntl(fd, F_DUPFD_CLOEXEC, 0);
    while (at >= 0 && fstat(at, &st) == 0 && st.st_dev == disk->facts.device &&
           st.st_ino != below.st_ino) {
        if (st.st_ino == disk->root_ino)
            return NEAR_INSIDE;
        below = st;
        int above = open_parent(at); /* stops short of any mount, which could be our own */
        fd_cleanup(&at);
        at = above;
    }
    return spindle_shared(disk->root_fd, fd) ? NEAR_SAME_DISK : NEAR_NOT;
}
