/* Opening things in the source without ever being led out of it. */
#include "internal.h"

#include <linux/openat2.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

ProcPath proc_path(int fd, const char *name)
{
    ProcPath path;
    snprintf(path.text, sizeof(path.text), "/proc/self/fd/%d%s%s", fd, name[0] ? "/" : "", name);
    return path;
}

static int open_once(int folder, const char *path, int flags)
{
    struct open_how how = {
        .flags = (unsigned)flags,
        .resolve = RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS | RESOLVE_NO_XDEV,
    };
    int fd = (int)syscall(SYS_openat2, folder, path[0] ? path : ".", &how, sizeof(how));
    return fd < 0 ? last_error() : fd;
}

/* Reading must not write an atime, and what was swapped for a FIFO must not block. */
static int careful(int flags)
{
    return flags | O_CLOEXEC | (flags & O_PATH ? 0 : O_NOATIME | O_NONBLOCK | O_NOCTTY);
}

int open_beneath(int folder, const char *path, int flags)
{
    /* A tree can be deeper than one call reaches. */
    AUTO(fd) int step = -1;
    while (strnlen(path, PATH_MAX) == PATH_MAX) {
        const char *slash = memrchr(path, '/', PATH_MAX - 1);
        if (!slash)
            return -ENAMETOOLONG;
        char part[PATH_MAX];
        snprintf(part, sizeof(part), "%.*s", (int)(slash - path), path);
        folder = open_once(folder, part, O_PATH | O_DIRECTORY | O_CLOEXEC);
        if (folder < 0)
            return folder;
        fd_cleanup(&step);
        step = folder;
        path = slash + 1;
    }

    flags = careful(flags) | O_NOFOLLOW;
    int fd = open_once(folder, path, flags);
    return fd == -EPERM ? open_once(folder, path, flags & ~O_NOATIME) : fd;
}

static int reopen(const ProcPath *path, int flags)
{
    int fd = open(path->text, careful(flags));
    if (fd < 0 && errno == EPERM)
        fd = open(path->text, careful(flags) & ~O_NOATIME);
    return fd < 0 ? last_error() : fd;
}

static int reopen_with_loan(Disk *disk, int fd, int flags)
{
    ProcPath path = proc_path(fd, "");
    int r = reopen(&path, flags);
    if (r != -EACCES)
        return r;
    AUTO(loan)
    Loan loan = loan_take(disk, fd, (flags & O_ACCMODE) == O_RDONLY ? S_IRUSR : S_IRUSR | S_IWUSR);
    return reopen(&path, flags);
}

int disk_reopen(const DiskPass *pass, int fd, int flags)
{
    return reopen_with_loan(pass->disk, fd, flags);
}

static int step_with_loan(Disk *disk, int folder, const char *name)
{
    int fd = open_beneath(folder, name, O_PATH);
    if (fd != -EACCES)
        return fd;
    AUTO(loan) Loan loan = loan_take(disk, folder, S_IXUSR);
    return open_beneath(folder, name, O_PATH);
}

int open_with_loans(Disk *disk, int folder, const char *path, int flags)
{
    int r = open_beneath(folder, path, flags);
    if (r != -EACCES)
        return r;

    AUTO(fd) int step = -1;
    AUTO(memory) char *names = xstrdup(path);
    char *rest = NULL;
    for (char *name = strtok_r(names, "/", &rest); name; name = strtok_r(NULL, "/", &rest)) {
        folder = step_with_loan(disk, folder, name);
        if (folder < 0)
            return folder;
        fd_cleanup(&step);
        step = folder;
    }
    return reopen_with_loan(disk, folder, flags);
}

int disk_open_path(const DiskPass *pass, const char *path, int flags, const Stamp *expected)
{
    AUTO(fd) int fd = open_with_loans(pass->disk, pass->disk->root_fd, path, flags);
    if (expected && (fd == -ENOENT || fd == -ENOTDIR || fd == -ELOOP || fd == -EISDIR))
        return -ESTALE;
    if (fd < 0 || !expected)
        return fd_take(&fd);

    Inode found;
    int r = stamp_at(pass->disk, fd, "", &found);
    if (r < 0)
        return r;
    return stamp_same_inode(&found.stamp, expected) ? fd_take(&fd) : -ESTALE;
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
        /* Stops short of any mount, which could be our own. */
        struct open_how how = {.flags = O_PATH | O_CLOEXEC, .resolve = RESOLVE_NO_XDEV};
        int above = (int)syscall(SYS_openat2, at, "..", &how, sizeof(how));
        fd_cleanup(&at);
        at = above;
    }
    return spindle_shared(disk->root_fd, fd) ? NEAR_SAME_DISK : NEAR_NOT;
}
