/* Single changes to the source. The kernel has already checked the program's permissions. */
#include "../internal.h"

#include <linux/capability.h>
#include <stdio.h>
#include <sys/fsuid.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <sys/xattr.h>
#include <unistd.h>

#define NOBODY_UID 65534

/* setfsuid() takes root's rights over files away. A quota still binds the user's data. */
void set_file_capabilities(void)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};
    if (syscall(SYS_capget, &header, sets) < 0)
        return;
    sets[0].effective = sets[0].permitted & ~CAP_TO_MASK(CAP_SYS_RESOURCE);
    syscall(SYS_capset, &header, sets);
}

static int create(int folder, const char *name, const Attr *attr, const char *target)
{
    mode_t permissions = attr->mode & 07777;
    int flags = O_RDWR | O_NOATIME | O_CLOEXEC | (name[0] ? O_CREAT | O_EXCL : O_TMPFILE);
    if (S_ISREG(attr->mode))
        return IO_CHANGE(folder, openat(folder, name[0] ? name : ".", flags, permissions));

    int r;
    if (S_ISDIR(attr->mode))
        r = IO_CHANGE(folder, mkdirat(folder, name, permissions));
    else if (S_ISLNK(attr->mode))
        r = IO_CHANGE(folder, symlinkat(target, folder, name));
    else
        r = IO_CHANGE(folder, mknodat(folder, name, attr->mode, attr->rdev));
    return r < 0 ? r : open_beneath(folder, name, O_PATH);
}

/*
 * A node is born with its owner, since a chown afterwards would leave it root's for a moment, or
 * after a crash for good. Returns whether the thread now acts as another user.
 */
static bool become_owner(const Disk *disk, const Attr *attr)
{
    if (!disk->facts.privileged || (attr->uid == 0 && attr->gid == getegid()))
        return false;
    setfsgid(attr->gid);
    setfsuid(attr->uid);
    set_file_capabilities();
    return true;
}

static void owner_cleanup(const bool *became)
{
    if (!*became)
        return;
    setfsuid(0);
    setfsgid(getegid());
}

int disk_create(const DiskPass *pass, int folder, const char *name, const Attr *attr,
                const char *target)
{
    Disk *disk = pass->disk;
    AUTO(owner) bool became = become_owner(disk, attr);
    int fd = create(folder, name, attr, target);
    return numbering_opened(disk, fd,
                            name[0] ? numbering_find(disk, folder, name) : numbering_new(disk));
}

/*
 * ext4 lets user 0 fill the blocks that are reserved for root. So whatever allocates for a node
 * that others than root may write to does so as another user. Returns whether it does now.
 */
static bool forgo_reserve(const Disk *disk, int fd)
{
    struct stat st;
    if (!disk->facts.privileged || !disk->facts.type->reserves_blocks || fstat(fd, &st) < 0 ||
        (st.st_uid == 0 && !(st.st_mode & (S_IWGRP | S_IWOTH))))
        return false;
    setfsuid(st.st_uid ? st.st_uid : NOBODY_UID);
    set_file_capabilities();
    return true;
}

static void reserve_cleanup(const bool *forgone)
{
    if (*forgone)
        setfsuid(0);
}

int disk_link(const DiskPass *pass, int fd, int folder, const char *name)
{
    AUTO(reserve) bool forgone = forgo_reserve(pass->disk, folder);
    int r = IO_CHANGE(folder,
                      linkat(AT_FDCWD, proc_path(fd, "").text, folder, name, AT_SYMLINK_FOLLOW));
    if (r == 0)
        numbering_linked(pass->disk, fd, folder, name);
    return r;
}

/*
 * Here and in move(), a name gives up its number before the call. If the daemon is killed during
 * it, the next one then takes no other file for the one that had that number.
 */
int disk_remove(const DiskPass *pass, int folder, const char *name, bool is_folder)
{
    uint64_t number = numbering_find(pass->disk, folder, name);
    numbering_set(pass->disk, folder, name, 0);
    int r = IO_CHANGE(folder, unlinkat(folder, name, is_folder ? AT_REMOVEDIR : 0));
    if (r < 0)
        numbering_set(pass->disk, folder, name, number);
    return r;
}

static int move(Disk *disk, int folder, const char *name, int new_folder, const char *new_name,
                unsigned flags)
{
    uint64_t moved = numbering_find(disk, folder, name);
    uint64_t other = numbering_find(disk, new_folder, new_name);
    numbering_set(disk, folder, name, 0);
    numbering_set(disk, new_folder, new_name, 0);
    int r = IO_CHANGE(folder, renameat2(folder, name, new_folder, new_name, flags));
    numbering_set(disk, folder, name, r < 0 ? moved : flags & RENAME_EXCHANGE ? other : 0);
    numbering_set(disk, new_folder, new_name, r < 0 ? other : moved);
    return r;
}

int disk_rename(const DiskPass *pass, int folder, const char *name, int new_folder,
                const char *new_name, unsigned flags)
{
    AUTO(reserve) bool forgone = forgo_reserve(pass->disk, new_folder);
    return move(pass->disk, folder, name, new_folder, new_name, flags);
}

int disk_rename_with_whiteout(const DiskPass *pass, int folder, const char *name, int new_folder,
                              const char *new_name, unsigned flags, const Attr *owner,
                              int *whiteout)
{
    Disk *disk = pass->disk;
    AUTO(owner) bool became = become_owner(disk, owner);
    int r = move(disk, folder, name, new_folder, new_name, flags);
    if (r == 0)
        *whiteout = numbering_opened(disk, open_beneath(folder, name, O_PATH),
                                     numbering_find(disk, folder, name));
    return r;
}

int disk_set_flags(const DiskPass *pass, int fd, uint32_t which, uint32_t flags)
{
    AUTO(fd)
    int opened =
        pass->disk->facts.has_flags ? reopen_with_grant(pass->disk, fd, O_RDONLY) : -ENOTSUP;
    uint32_t present;
    if (opened < 0 || ioctl(opened, FS_IOC_GETFLAGS, &present) < 0)
        return opened < 0 ? opened : last_error();
    uint32_t wanted = (present & ~which) | (flags & which);
    return wanted == present ? 0 : IO_CHANGE(opened, ioctl(opened, FS_IOC_SETFLAGS, &wanted));
}

static struct timespec time_to_set(unsigned which, unsigned given, unsigned now,
                                   struct timespec time)
{
    if (which & now)
        return (struct timespec){.tv_nsec = UTIME_NOW};
    return which & given ? time : (struct timespec){.tv_nsec = UTIME_OMIT};
}

int disk_set_attr(const DiskPass *pass, int fd, unsigned which, const Attr *attr)
{
    AUTO(mode_lock) ModeLock lock = mode_lock(pass->disk, false);
    /* The owner first, since changing it clears the setuid bits. */
    int r = 0;
    if (which & (SET_UID | SET_GID))
        r = IO_CHANGE(fd, fchownat(fd, "", which & SET_UID ? attr->uid : (uid_t)-1,
                                   which & SET_GID ? attr->gid : (gid_t)-1, AT_EMPTY_PATH));
    if (r == 0 && which & SET_MODE)
        r = IO_CHANGE(fd, fchmod(fd, attr->mode & 07777) == 0
                              ? 0
                              : chmod(proc_path(fd, "").text, attr->mode & 07777));
    if (r == 0 && which & SET_SIZE)
        r = io_truncate(fd, attr->size);
    if (r == 0 && which & (SET_ATIME | SET_MTIME | SET_ATIME_NOW | SET_MTIME_NOW)) {
        struct timespec times[] = {time_to_set(which, SET_ATIME, SET_ATIME_NOW, attr->atime),
                                   time_to_set(which, SET_MTIME, SET_MTIME_NOW, attr->mtime)};
        r = IO_CHANGE(fd, utimensat(fd, "", times, AT_EMPTY_PATH));
    }
    return r;
}

int write_xattr(Disk *disk, int fd, const Xattr *xattr, int flags)
{
    AUTO(mode_lock) ModeLock lock = mode_lock(disk, false);
    ProcPath path = proc_path(fd, "");
    if (!xattr->value)
        return IO_CHANGE(fd, removexattr(path.text, xattr->name));
    int r = IO_CHANGE(fd, fsetxattr(fd, xattr->name, xattr->value, xattr->size, flags));
    if (r != -EBADF)
        return r;
    return IO_CHANGE(fd, setxattr(path.text, xattr->name, xattr->value, xattr->size, flags));
}

int disk_set_xattr(const DiskPass *pass, int fd, const Xattr *xattr, int flags)
{
    AUTO(reserve) bool forgone = forgo_reserve(pass->disk, fd);
    return write_xattr(pass->disk, fd, xattr, flags);
}

int disk_open_to_append(const DiskPass *pass, int fd)
{
    return disk_reopen(pass, fd, O_WRONLY | O_APPEND);
}

ssize_t disk_write(const DiskPass *pass, int fd, const void *data, size_t size, uint64_t offset)
{
    AUTO(reserve) bool forgone = forgo_reserve(pass->disk, fd);
    return io_write_some(fd, data, size, offset);
}

ssize_t disk_write_privileged(const DiskPass *pass, int fd, const void *data, size_t size,
                              uint64_t offset)
{
    AUTO(inode) Inode before = {0};
    int r = disk_inspect(pass, fd, "", DETAIL_ALL, &before);
    if (r < 0)
        return r;
    ssize_t n = disk_write(pass, fd, data, size, offset);

    /* What an ordinary user's daemon may not put back stays off, which is the safe side. */
    Xattr capability;
    if (xattrs_find(before.xattrs, XATTR_CAPABILITY, &capability))
        disk_set_xattr(pass, fd, &capability, 0);
    if (before.attr.mode & (S_ISUID | S_ISGID) && !pass->disk->facts.privileged)
        disk_set_attr(pass, fd, SET_MODE, &before.attr);
    return n;
}

int disk_allocate(const DiskPass *pass, int fd, int mode, uint64_t offset, uint64_t length)
{
    AUTO(reserve) bool forgone = forgo_reserve(pass->disk, fd);
    return IO_CHANGE(fd, fallocate(fd, mode, (off_t)offset, (off_t)length));
}

int disk_renew_stamp(UNUSED const DiskPass *pass, int fd)
{
    struct stat st;
    if (fstat(fd, &st) < 0)
        return last_error();
    /* Who is not the owner may only set both times to now. */
    if (IO_CHANGE(fd, futimens(fd, (struct timespec[]){st.st_atim, st.st_mtim})) == -EPERM)
        (void)IO_CHANGE(fd, futimens(fd, NULL));
    return io_sync(fd);
}
