/*
 * What a file system gives a new node because of the folder that it is made in: chattr's flags, a
 * project, extent sizes, an encryption policy and security labels. Several of these can only be had
 * at birth, so a flush makes each node in a folder that hands down the same as the node's own.
 */
#include "../internal.h"
#include "drowse/log.h"

#include <string.h>
#include <sys/ioctl.h>
#include <sys/xattr.h>

/* XFS's own, which have no twin among INHERITED_FLAGS. */
#define INHERITED_XFS_FLAGS                                                                        \
    (FS_XFLAG_RTINHERIT | FS_XFLAG_NOSYMLINKS | FS_XFLAG_EXTSZINHERIT | FS_XFLAG_NODEFRAG |        \
     FS_XFLAG_FILESTREAM | FS_XFLAG_COWEXTSIZE)

bool xattr_is_inherited(const char *name)
{
    static const char *const names[] = {"security.selinux", "security.SMACK64",
                                        "security.SMACK64TRANSMUTE", XATTR_COMPRESSION};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (strcmp(name, names[i]) == 0)
            return true;
    return false;
}

static void read_flags(int fd, Inheritance *inheritance)
{
    uint32_t flags = 0;
    struct fsxattr more = {0};
    if (ioctl(fd, FS_IOC_GETFLAGS, &flags) < 0)
        return;
    ioctl(fd, FS_IOC_FSGETXATTR, &more);
    inheritance->flags = flags & INHERITED_FLAGS;
    inheritance->xfs_flags = more.fsx_xflags & INHERITED_XFS_FLAGS;
    inheritance->extent_bytes = more.fsx_extsize;
    inheritance->cow_extent_bytes = more.fsx_cowextsize;
    inheritance->project = flags & FS_PROJINHERIT_FL ? more.fsx_projid : 0;
    if (flags & FS_ENCRYPT_FL)
        inheritance->encryption = encryption_policy(fd);
}

/* `folder` is open for reading, or an error. */
static Inheritance read_open(int folder, const Inode *found)
{
    Inheritance inheritance = {0};
    if (folder >= 0)
        read_flags(folder, &inheritance);
    Xattr xattr;
    for (Reader each = xattrs_reader(found->xattrs); xattrs_next(&each, &xattr);)
        if (xattr_is_inherited(xattr.name))
            xattrs_set(&inheritance.xattrs, xattr.name, xattr.value, xattr.size);
    return inheritance;
}

Inheritance inheritance_read(Disk *disk, int folder, const Inode *found)
{
    AUTO(fd)
    int fd = disk->facts.type->in_user_space
                 ? -1
                 : reopen_with_grant(disk, folder, O_RDONLY | O_DIRECTORY);
    return read_open(fd, found);
}

void inheritance_cleanup(Inheritance *inheritance)
{
    memory_cleanup(&inheritance->xattrs);
    *inheritance = (Inheritance){0};
}

static uint64_t add_bytes(uint64_t hash, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        hash = hash_mix(hash + bytes[i] + 1);
    return hash;
}

uint64_t inheritance_hash(const Inheritance *inheritance)
{
    const uint32_t numbers[] = {inheritance->flags, inheritance->xfs_flags,
                                inheritance->extent_bytes, inheritance->cow_extent_bytes,
                                inheritance->project};
    Reader xattrs = xattrs_reader(inheritance->xattrs);
    uint64_t hash = 0;
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        hash = hash_mix(hash + numbers[i] + 1);
    hash = add_bytes(hash, inheritance->encryption.bytes, inheritance->encryption.size);
    return add_bytes(hash, xattrs.data, xattrs.left);
}

/* ---- Writing ---- */

static int hand_down_flags(int folder, const Inheritance *wanted)
{
    uint32_t flags;
    if (ioctl(folder, FS_IOC_GETFLAGS, &flags) < 0)
        return last_error();
    flags = (flags & ~(uint32_t)INHERITED_FLAGS) | wanted->flags;
    return IO_CHANGE(folder, ioctl(folder, FS_IOC_SETFLAGS, &flags));
}

static int write_project_and_extents(int folder, const Inheritance *wanted)
{
    struct fsxattr more;
    if (ioctl(folder, FS_IOC_FSGETXATTR, &more) < 0)
        return last_error();
    more.fsx_xflags = (more.fsx_xflags & ~(uint32_t)INHERITED_XFS_FLAGS) | wanted->xfs_flags;
    more.fsx_extsize = wanted->extent_bytes;
    more.fsx_cowextsize = wanted->cow_extent_bytes;
    more.fsx_projid = wanted->project;
    return IO_CHANGE(folder, ioctl(folder, FS_IOC_FSSETXATTR, &more));
}

/* A refusal that will be the same next time must not hold up every other change for ever. */
static int tolerate(int r, const char *what)
{
    if (r != -EPERM && r != -EACCES && r != -ENOTSUP && r != -ENOTTY && r != -EINVAL)
        return r;
    log_warning("New files cannot be given their folder's %s: %s.", what, strerror(-r));
    return 0;
}

int inheritance_write(int folder, const Inheritance *present, const Inheritance *wanted)
{
    int r = 0;
    /* No refusal of this is tolerated: the files would reach the disk in clear text. */
    if (wanted->encryption.size > 0)
        r = IO_CHANGE(folder,
                      ioctl(folder, FS_IOC_SET_ENCRYPTION_POLICY, wanted->encryption.bytes));
    if (r == 0 && wanted->flags != present->flags)
        r = tolerate(hand_down_flags(folder, wanted), "flags");
    if (r == 0 && (wanted->project != present->project || wanted->xfs_flags || present->xfs_flags))
        r = tolerate(write_project_and_extents(folder, wanted), "project or extent size");

    /* Setting btrfs's flag for compression sets this too, which the folder may be without. */
    if (!xattrs_find(wanted->xattrs, XATTR_COMPRESSION, NULL) && !(wanted->flags & FS_COMPR_FL))
        fremovexattr(folder, XATTR_COMPRESSION);
    Xattr xattr;
    for (Reader each = xattrs_reader(wanted->xattrs); r == 0 && xattrs_next(&each, &xattr);)
        r = tolerate(IO_CHANGE(folder, fsetxattr(folder, xattr.name, xattr.value, xattr.size, 0)),
                     xattr.name);
    return r;
}

void project_clear(int folder)
{
    Inheritance present = {0};
    read_flags(folder, &present);
    if (!(present.flags & FS_PROJINHERIT_FL))
        return;
    present.flags &= ~(uint32_t)FS_PROJINHERIT_FL;
    tolerate(hand_down_flags(folder, &present), "project");
}

/* ---- Numbers for the tree ---- */

/* A link or a device cannot be opened to ask, so it counts as outside every project. */
static uint32_t project_of_file(int fd, const char *name, const Inode *inode)
{
    if (!S_ISREG(inode->attr.mode))
        return 0;
    /* Not reopen(), which would wait for a lease. */
    int flags = O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC | (name[0] ? O_NOFOLLOW : 0);
    AUTO(fd) int file = open(proc_path(fd, name).text, flags);
    struct fsxattr more;
    return file >= 0 && ioctl(file, FS_IOC_FSGETXATTR, &more) == 0 ? more.fsx_projid : 0;
}

/* Returns false if there are too many to number. */
static bool number(Map *numbers, uint64_t key, uint16_t *ret)
{
    if (numbers->count == UINT16_MAX && !map_get(numbers, key))
        return false;
    uint16_t *known = map_put(numbers, key);
    if (*known == 0)
        *known = (uint16_t)numbers->count;
    *ret = *known;
    return true;
}

void inheritance_describe(Disk *disk, int fd, const char *name, bool in_project, Inode *inode)
{
    AUTO(inheritance) Inheritance own = {0};
    uint64_t plain = inheritance_hash(&own);
    uint32_t project = in_project ? project_of_file(fd, name, inode) : 0;
    if (S_ISDIR(inode->attr.mode)) {
        /* Not worth a grant: the flush looks again. */
        AUTO(fd)
        int folder =
            disk->facts.type->in_user_space ? -1 : open_beneath(fd, name, O_RDONLY | O_DIRECTORY);
        own = read_open(folder, inode);
        project = own.project;
        inode->ignores_case = disk->facts.ignores_case || own.flags & FS_CASEFOLD_FL;
        /* A flush could not hand down these flags, nor tell which names are alike. */
        inode->needs_disk |= own.flags & FS_JOURNAL_DATA_FL ||
                             own.xfs_flags & FS_XFLAG_NOSYMLINKS || inode->ignores_case;
    }
    uint64_t subvolume = subvolume_of(disk, fd, name);
    uint64_t hash = S_ISDIR(inode->attr.mode) ? inheritance_hash(&own) : plain;
    if (hash == plain && subvolume == 0 && project == 0)
        return;

    Domains *domains = &disk->domains;
    pthread_mutex_lock(&domains->lock);
    if (hash != plain)
        inode->needs_disk |= !number(&domains->inheritances, hash, &inode->inheritance);
    uint64_t key = hash_mix(subvolume) + project;
    if (subvolume != 0 || project != 0) {
        inode->needs_disk |= !number(&domains->domains, key, &inode->domain);
        if (inode->domain != 0)
            ((Domain *)map_get(&domains->domains, key))->project = project;
    }
    domains->has_projects |= project != 0;
    pthread_mutex_unlock(&domains->lock);
}
