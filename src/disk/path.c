/* Opening things in the source without ever being led out of it. */
#include "internal.h"

#include <dirent.h>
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

static int open_by_link(int fd, int flags)
{
    ProcPath path = proc_path(fd, "");
    int opened = open(path.text, flags);
    if (opened < 0 && errno == EPERM)
        opened = open(path.text, flags & ~O_NOATIME);
    return opened < 0 ? last_error() : opened;
}

/*
 * While another program holds a lease, O_NONBLOCK makes the open fail. Without it the kernel waits
 * until the holder lets go, or for fs.lease-break-time at most.
 */
int reopen(int fd, int flags)
{
    int r = open_by_link(fd, careful(flags));
    struct stat st;
    if (r == -EAGAIN && fstat(fd, &st) == 0 && S_ISREG(st.st_mode))
        while ((r = open_by_link(fd, careful(flags) & ~O_NONBLOCK)) == -EINTR)
            ;
    return r;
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
    if (fd == -EPERM) /* O_NOATIME is only for the owner */
        fd = open_once(folder, path, flags & ~O_NOATIME);
    if (fd != -EAGAIN || flags & O_PATH)
        return fd;
    AUTO(fd) int leased = open_once(folder, path, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    return leased < 0 ? leased : reopen(leased, flags & ~O_NOFOLLOW);
}

int open_parent(int folder)
{
    struct open_how how = {.flags = O_PATH | O_CLOEXEC, .resolve = RESOLVE_NO_XDEV};
    int fd = (int)syscall(SYS_openat2, folder, "..", &how, sizeof(how));
    return fd < 0 ? last_error() : fd;
}

typedef struct Name {
    uint64_t ino;
    size_t at;
} Name;

static int by_inode(const void *a, const void *b)
{
    return COMPARE(((const Name *)a)->ino, ((const Name *)b)->ino);
}

/* In the order of their inodes, which spares a spinning disk most of its seeks. */
int read_names(int folder, Writer *names)
{
    int fd = open_beneath(folder, "", O_RDONLY | O_DIRECTORY);
    DIR *stream = fd < 0 ? NULL : fdopendir(fd);
    if (!stream)
        return fd < 0 ? fd : last_error();

    AUTO(writer) Writer unsorted = {0};
    AUTO(memory) Name *order = NULL;
    size_t count = 0;
    const struct dirent *entry;
    while (errno = 0, (entry = readdir(stream))) {
        if (!name_is_valid(entry->d_name))
            continue;
        ARRAY_PUSH(order, count, (Name){entry->d_ino, unsorted.size});
        put_raw(&unsorted, entry->d_name, strlen(entry->d_name) + 1);
    }
    int r = -errno;
    closedir(stream);

    array_sort(order, count, sizeof(*order), by_inode);
    for (size_t i = 0; i < count; i++) {
        const char *name = (const char *)unsorted.data + order[i].at;
        put_raw(names, name, strlen(name) + 1);
    }
    return r;
}

const char *names_next(const Writer *names, const char *previous)
{
    const char *first = (const char *)names->data;
    size_t at = previous ? (size_t)(previous - first) + strlen(previous) + 1 : 0;
    return at < names->size ? first + at : NULL;
}
