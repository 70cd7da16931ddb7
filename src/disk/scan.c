/* Reading the source: attributes, folders and contents. */
#include "internal.h"

#include <dirent.h>
#include <linux/limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>
#include <unistd.h>

/* Inode numbers of a btrfs subvolume repeat those outside it, so they are moved up here. */
#define OTHER_DEVICE_BIT (UINT64_C(1) << 51)

/* XFS shows root each ACL a second time, under such a name. */
#define XFS_ACL_PREFIX "trusted.SGI_ACL_"

static int64_t to_ns(struct statx_timestamp time)
{
    return (int64_t)((uint64_t)time.tv_sec * NS_PER_S + time.tv_nsec);
}

int stamp_at(Disk *disk, int fd, const char *name, Inode *inode)
{
    AUTO(no_loans) NoLoans guard = no_loans(disk);
    struct statx st;
    if (statx(fd, name, AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT,
              STATX_BASIC_STATS | STATX_BTIME, &st) < 0)
        return last_error();

    dev_t device = makedev(st.stx_dev_major, st.stx_dev_minor);
    bool elsewhere = device != disk->facts.device;
    uint64_t ino = st.stx_ino;
    if (elsewhere)
        ino = OTHER_DEVICE_BIT | (hash_mix(hash_mix(device) + ino) & (OTHER_DEVICE_BIT - 1));
    *inode = (Inode){
        .id = ino,
        .attr = {.size = st.stx_size,
                 .blocks = st.stx_blocks,
                 .atime = {st.stx_atime.tv_sec, st.stx_atime.tv_nsec},
                 .mtime = {st.stx_mtime.tv_sec, st.stx_mtime.tv_nsec},
                 .ctime_ns = to_ns(st.stx_ctime),
                 .mode = st.stx_mode,
                 .nlink = st.stx_nlink,
                 .uid = st.stx_uid,
                 .gid = st.stx_gid,
                 .rdev = (uint32_t)makedev(st.stx_rdev_major, st.stx_rdev_minor)},
        .stamp = {ino, st.stx_mask & STATX_BTIME ? to_ns(st.stx_btime) : 0, to_ns(st.stx_ctime),
                  st.stx_size},
        .needs_disk = elsewhere || st.stx_attributes & (STATX_ATTR_IMMUTABLE | STATX_ATTR_APPEND),
    };
    return 0;
}

/* An ACL would show a loan. */
static ssize_t get_value(Disk *disk, int fd, const char *name, const char *xattr, char *value)
{
    AUTO(no_loans) NoLoans guard = no_loans(disk);
    ssize_t n =
        (name[0] ? lgetxattr : getxattr)(proc_path(fd, name).text, xattr, value, XATTR_SIZE_MAX);
    return n < 0 ? last_error() : n;
}

/* Of another owner's file that we may not read, the names still count. */
static ssize_t get_closed_value(Disk *disk, int fd, const char *xattr, char *value)
{
    AUTO(loan) Loan loan = loan_take(disk, fd, S_IRUSR);
    ssize_t n = get_value(disk, fd, "", xattr, value);
    return n == -EACCES ? 0 : n;
}

int read_xattrs(Disk *disk, int fd, const char *name, Xattrs **xattrs)
{
    if (!name[0] && flistxattr(fd, NULL, 0) == 0)
        return 0;
    /* The path of a descriptor is a link that must be followed; an entry must not be. */
    ProcPath path = proc_path(fd, name);
    ssize_t (*list)(const char *, char *, size_t) = name[0] ? llistxattr : listxattr;
    ssize_t size = list(path.text, NULL, 0);
    if (size <= 0)
        return size < 0 && errno != ENOTSUP ? last_error() : 0;

    AUTO(memory) char *names = xmalloc(XATTR_LIST_MAX), *value = xmalloc(XATTR_SIZE_MAX);
    size = list(path.text, names, XATTR_LIST_MAX);
    if (size < 0)
        return last_error();
    for (const char *each = names; each < names + size; each += strlen(each) + 1) {
        if (strncmp(each, XFS_ACL_PREFIX, strlen(XFS_ACL_PREFIX)) == 0)
            continue;
        ssize_t n = get_value(disk, fd, name, each, value);
        if (n == -EACCES && !name[0])
            n = get_closed_value(disk, fd, each, value);
        if (n >= 0)
            xattrs_set(xattrs, each, value, (size_t)n);
        else if (n != -ENODATA)
            return (int)n;
    }
    return 0;
}

static int read_details(Disk *disk, int fd, const char *name, Inode *inode)
{
    if (S_ISLNK(inode->attr.mode)) {
        char target[PATH_MAX];
        ssize_t n = readlinkat(fd, name, target, sizeof(target) - 1);
        if (n < 0)
            return errno == EINVAL ? -ENOENT : last_error();
        target[n] = '\0';
        inode->target = xstrdup(target);
    }
    return read_xattrs(disk, fd, name, &inode->xattrs);
}

/* `watch`: a folder's own attributes change with what is in it, even if nobody ever lists it. */
static int inspect(const DiskPass *pass, int fd, const char *name, bool watch, Detail detail,
                   Inode *inode)
{
    AUTO(inode) Inode found = {0};
    int r = stamp_at(pass->disk, fd, name, &found);
    if (r == 0 && watch && S_ISDIR(found.attr.mode) && !found.needs_disk) {
        identities_apply(pass->disk, &found);
        r = watch_folder_at(pass->disk, fd, name, found.id);
        if (r == 0)
            r = stamp_at(pass->disk, fd, name, &found);
    }
    if (r == 0 && detail == DETAIL_ALL)
        r = read_details(pass->disk, fd, name, &found);
    if (r < 0)
        return r;

    if (found.stamp.ino == pass->disk->root_ino && found.attr.nlink > 2)
        found.attr.nlink--; /* the state folder's ".." */
    identities_apply(pass->disk, &found);
    *inode = found;
    found = (Inode){0};
    return 0;
}

int disk_inspect(const DiskPass *pass, int fd, const char *name, Detail detail, Inode *inode)
{
    int r = inspect(pass, fd, name, name[0], detail, inode);
    if (r != -EACCES || !name[0])
        return r;
    /* A loan needs a descriptor. */
    AUTO(fd) int entry = open_with_loans(pass->disk, fd, name, O_PATH);
    return entry < 0 ? entry : inspect(pass, entry, "", true, detail, inode);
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

int disk_list(const DiskPass *pass, int fd, uint64_t id, Listing *listing)
{
    disk_watch_folder(pass, fd, id);
    AUTO(writer) Writer names = {0};
    Listing found = {0};
    int r = read_names(fd, &names);
    AUTO(loan) Loan loan = {0};
    if (r == -EACCES) {
        loan = loan_take(pass->disk, fd, S_IRUSR | S_IXUSR);
        r = read_names(fd, &names);
    }
    for (size_t at = 0; at < names.size && r == 0; at += strlen((char *)names.data + at) + 1) {
        const char *name = (const char *)names.data + at;
        if (id == pass->disk->root_ino && strcmp(name, STATE_FOLDER) == 0)
            continue;
        Inode inode;
        r = disk_inspect(pass, fd, name, DETAIL_ALL, &inode);
        if (r == 0)
            ARRAY_PUSH(found.items, found.count, (Listed){xstrdup(name), inode});
        else if (r == -ENOENT)
            r = 0;
    }
    if (r < 0)
        listing_cleanup(&found);
    else
        *listing = found;
    return r;
}

ssize_t disk_read(UNUSED const DiskPass *pass, int fd, void *buffer, size_t size, uint64_t offset)
{
    return io_read(fd, buffer, size, offset);
}

int64_t disk_seek(UNUSED const DiskPass *pass, int fd, uint64_t offset, int whence)
{
    off_t found = lseek(fd, (off_t)offset, whence);
    return found < 0 ? last_error() : found;
}

int disk_space(const DiskPass *pass, struct statvfs *space)
{
    return fstatvfs(pass->disk->root_fd, space) < 0 ? last_error() : 0;
}
