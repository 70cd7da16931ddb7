/* Reading the source: attributes, folders and contents. */
#include "../internal.h"

#include <linux/limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/xattr.h>
#include <unistd.h>

/* XFS shows root each ACL a second time, under such a name. */
#define XFS_ACL_PREFIX "trusted.SGI_ACL_"

/* Under the lock, because an ACL repeats the owner's permissions, and so would show a grant. */
static ssize_t get_value(Disk *disk, int fd, const char *name, const char *xattr, char *value)
{
    AUTO(mode_lock) ModeLock lock = mode_lock(disk, false);
    ssize_t n =
        (name[0] ? lgetxattr : getxattr)(proc_path(fd, name).text, xattr, value, XATTR_SIZE_MAX);
    return n < 0 ? last_error() : n;
}

/* Of another owner's file that we may not read, the names still count. */
static ssize_t get_closed_value(Disk *disk, int fd, const char *xattr, char *value)
{
    AUTO(grant) Grant grant = grant_take(disk, fd, S_IRUSR);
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

/*
 * All flags but the protecting ones can be had only from an open node. That is not worth a grant,
 * nor the wait for a lease.
 */
static int open_for_flags(const Disk *disk, int fd, const char *name, const Attr *attr)
{
    if (!disk->facts.has_flags || !(S_ISREG(attr->mode) || S_ISDIR(attr->mode)))
        return -1;
    int flags = O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;
    return name[0] ? openat(fd, name, flags | O_NOFOLLOW) : open(proc_path(fd, "").text, flags);
}

static int read_details(Disk *disk, int fd, const char *name, Inode *inode)
{
    /* A descriptor that is open for more than its path needs no second one. */
    if (!name[0] && disk->facts.has_flags && S_ISREG(inode->attr.mode) &&
        ioctl(fd, FS_IOC_GETFLAGS, &inode->attr.flags) == 0)
        return read_xattrs(disk, fd, "", &inode->xattrs);
    AUTO(fd) int opened = open_for_flags(disk, fd, name, &inode->attr);
    if (opened >= 0) {
        ioctl(opened, FS_IOC_GETFLAGS, &inode->attr.flags);
        return read_xattrs(disk, opened, "", &inode->xattrs);
    }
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

static int identify(Disk *disk, int fd, const char *name, Inode *inode)
{
    int r = stamp_at(disk, fd, name, inode);
    if (r < 0)
        return r;
    numbering_apply(disk, fd, name, inode);
    identities_apply(disk, inode);
    return 0;
}

typedef struct Inspection {
    Detail detail;
    bool watch; /* a folder's own attributes change with what is in it, even if nobody lists it */
    bool in_project;
} Inspection;

static int inspect_at(Disk *disk, int fd, const char *name, Inspection how, Inode *inode)
{
    AUTO(inode) Inode found = {0};
    int r = identify(disk, fd, name, &found);
    if (r == 0 && how.watch && S_ISDIR(found.attr.mode)) {
        r = watch_folder_at(disk, fd, name, found.id);
        if (r == 0) /* it may have changed before the watch began */
            r = identify(disk, fd, name, &found);
    }
    if (r == 0 && how.detail == DETAIL_ALL)
        r = read_details(disk, fd, name, &found);
    if (r < 0)
        return r;
    if (how.detail == DETAIL_ALL)
        inheritance_describe(disk, fd, name, how.in_project, &found);

    if (found.stamp.ino == disk->root_ino && found.attr.nlink > 2)
        found.attr.nlink--; /* the state folder's ".." */
    *inode = found;
    found = (Inode){0};
    return 0;
}

static int inspect(Disk *disk, int fd, const char *name, Inspection how, Inode *inode)
{
    int r = inspect_at(disk, fd, name, how, inode);
    if (r != -EACCES || !name[0])
        return r;
    /* A grant needs a descriptor. */
    AUTO(fd) int entry = open_with_grants(disk, fd, name, O_PATH);
    numbering_opened(disk, entry, numbering_find(disk, fd, name));
    return entry < 0 ? entry : inspect_at(disk, entry, "", how, inode);
}

int disk_inspect(const DiskPass *pass, int fd, const char *name, Detail detail, Inode *inode)
{
    Disk *disk = pass->disk;
    Inspection how = {detail, .watch = name[0], .in_project = disk->domains.has_projects};
    return inspect(disk, fd, name, how, inode);
}

int disk_inspect_kept(const DiskPass *pass, int fd, uint64_t id, Inode *inode)
{
    int r = disk_inspect(pass, numbering_opened(pass->disk, fd, id), "", DETAIL_ALL, inode);
    if (r == 0)
        inode->id = id;
    return r;
}

ShortText subvolume_stage_name(int64_t plan_ns)
{
    ShortText name;
    snprintf(name.text, sizeof(name.text), STATE_FOLDER "-stage-%jx", (uintmax_t)plan_ns);
    return name;
}

/*
 * FUSE and NFS keep a deleted file under such a name for as long as it is open, as it may be by us.
 */
static bool is_deleted(const Disk *disk, const char *name)
{
    static const char fuse[] = ".fuse_hidden", nfs[] = ".nfs";
    const char *prefix = disk->facts.type->in_user_space ? fuse : nfs;
    if (!disk->facts.type->hides_deleted || strncmp(name, prefix, strlen(prefix)) != 0)
        return false;
    const char *number = name + strlen(prefix);
    return strlen(number) >= 16 && !number[strspn(number, "0123456789abcdef")];
}

static bool is_our_own(const Disk *disk, uint64_t folder, const char *name)
{
    if (strncmp(name, STATE_FOLDER, strlen(STATE_FOLDER)) != 0)
        return false;
    return strcmp(name, subvolume_stage_name(disk->flush_ns).text) == 0 ||
           (folder == disk->root_ino && strcmp(name, STATE_FOLDER) == 0);
}

static int list_open_folder(Disk *disk, int folder, uint64_t id, Listing *listing)
{
    encryption_follow(disk, folder);
    AUTO(inheritance) Inheritance own = {0};
    if (disk->domains.has_projects)
        own = inheritance_read(disk, folder, &(Inode){0});
    Inspection how = {DETAIL_ALL, .watch = true, .in_project = own.project != 0};

    AUTO(writer) Writer names = {0};
    int r = read_names(folder, &names);
    for (const char *name = NULL; r == 0 && (name = names_next(&names, name));) {
        Inode inode;
        r = is_our_own(disk, id, name) || is_deleted(disk, name)
                ? -ENOENT
                : inspect(disk, folder, name, how, &inode);
        if (r == 0)
            ARRAY_PUSH(listing->items, listing->count, (Listed){xstrdup(name), inode});
        else if (r == -ENOENT)
            r = 0;
    }
    return r;
}

int disk_list(const DiskPass *pass, int fd, uint64_t id, Listing *listing)
{
    Disk *disk = pass->disk;
    disk_watch_folder(pass, fd, id);
    AUTO(grant) Grant grant = {0};
    AUTO(fd) int folder = open_beneath(fd, "", O_RDONLY | O_DIRECTORY);
    if (folder == -EACCES) {
        grant = grant_take(disk, fd, S_IRUSR | S_IXUSR);
        folder = open_beneath(fd, "", O_RDONLY | O_DIRECTORY);
    }
    numbering_opened(disk, folder, id);
    Listing found = {0};
    int r = folder < 0 ? folder : list_open_folder(disk, folder, id, &found);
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
