/* Writing one node of a plan: its contents and its attributes. */
#include "drowse/log.h"
#include "internal.h"

#include <linux/falloc.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int allocate(int fd, int mode, const Extent *extent)
{
    return IO_CHANGE(fd, fallocate(fd, mode | FALLOC_FL_KEEP_SIZE, (off_t)extent->offset,
                                   (off_t)extent->length));
}

int write_extent_at(int fd, const Extent *extent, uint64_t offset)
{
    AUTO(extent) Extent bytes = {0};
    int r = extent_fetch(extent, &bytes);
    return r < 0 ? r : io_write(fd, bytes.buffer->data + bytes.skip, bytes.length, offset);
}

static int write_extent(int fd, const Extent *extent, uint64_t floor)
{
    if (!extent->buffer)
        return extent->offset < floor ? allocate(fd, FALLOC_FL_PUNCH_HOLE, extent) : 0;
    return write_extent_at(fd, extent, extent->offset);
}

int write_contents(int fd, const PlanNode *node)
{
    struct stat st;
    if (fstat(fd, &st) < 0)
        return last_error();
    uint64_t size = MIN((uint64_t)st.st_size, node->floor);
    int r = (uint64_t)st.st_size > size ? io_truncate(fd, size) : 0;

    for (size_t i = 0; i < node->extents.count && r == 0; i++) {
        const Extent *extent = &node->extents.items[i];
        r = write_extent(fd, extent, node->floor);
        if (extent->buffer)
            size = MAX(size, extent_end(extent));
        if (extent->buffer && node->progress)
            *node->progress += extent->length;
    }
    if (r == 0 && size != node->inode.attr.size)
        r = io_truncate(fd, node->inode.attr.size);
    for (size_t i = 0; i < node->reserved.count && r == 0; i++)
        r = allocate(fd, 0, &node->reserved.items[i]);
    return r;
}

/* Trying again cannot help with these, and must not hold up everything else for ever. */
static int tolerate(int r, const PlanNode *node, const char *what)
{
    if (r != -EPERM && r != -EACCES && r != -ENOTSUP && r != -EINVAL && r != -E2BIG && r != -ERANGE)
        return r;
    log_warning("The disk would not set %s of inode %ju: %s.", what, (uintmax_t)node->inode.id,
                strerror(-r));
    return 0;
}

/* ACLs go with the mode. Unless that is pending, the disk may have newer ones from outside. */
static bool is_ours(const char *name, uint32_t which)
{
    return which & PLAN_MODE ||
           (strcmp(name, XATTR_ACL) != 0 && strcmp(name, XATTR_DEFAULT_ACL) != 0);
}

static int write_xattrs(const DiskPass *pass, int fd, const PlanNode *node, uint32_t which)
{
    AUTO(memory) Xattrs *present = NULL;
    const Xattrs *wanted = node->inode.xattrs;
    int r = which & PLAN_NEW ? 0 : read_xattrs(pass->disk, fd, "", &present);
    Xattr xattr, old;
    /* The tree may not know of a label that the file system gave the node at its birth. */
    for (Reader each = xattrs_reader(present); r == 0 && xattrs_next(&each, &xattr);)
        if (is_ours(xattr.name, which) && !xattr_is_inherited(xattr.name) &&
            (!xattrs_find(wanted, xattr.name, &old) || old.size < xattr.size)) /* makes room */
            r = tolerate(write_xattr(pass->disk, fd, &(Xattr){.name = xattr.name}, 0), node,
                         xattr.name);

    /* The ACL goes last, since it can take away the permission to set the others. */
    for (Reader each = xattrs_reader(wanted); r == 0 && xattrs_next(&each, &xattr);)
        if (!xattrs_agree(present, wanted, xattr.name) && is_ours(xattr.name, which) &&
            strcmp(xattr.name, XATTR_ACL) != 0)
            r = tolerate(write_xattr(pass->disk, fd, &xattr, 0), node, xattr.name);
    if (r == 0 && which & PLAN_MODE && xattrs_find(wanted, XATTR_ACL, &xattr))
        r = tolerate(write_xattr(pass->disk, fd, &xattr, 0), node, xattr.name);
    return r;
}

static int write_owner(const DiskPass *pass, int fd, const PlanNode *node)
{
    return tolerate(disk_set_attr(pass, fd, SET_UID | SET_GID, &node->inode.attr), node,
                    "the owner");
}

uint32_t attributes_to_write(const PlanNode *node, uint32_t which)
{
    if (which & PLAN_NEW)
        which |= PLAN_MODE | PLAN_TIMES | PLAN_XATTRS;
    /* Writing and chown clear setuid bits and capabilities that may have been set since. */
    if (which & (PLAN_CONTENTS | PLAN_OWNER))
        which |= (node->inode.attr.mode & (S_ISUID | S_ISGID) ? PLAN_MODE : 0) |
                 (node->inode.xattrs ? PLAN_XATTRS : 0);
    return which;
}

int write_attributes(const DiskPass *pass, int fd, const PlanNode *node, uint32_t which)
{
    const Attr *attr = &node->inode.attr;
    which = attributes_to_write(node, which);
    int r = 0;
    if (which & PLAN_OWNER)
        r = write_owner(pass, fd, node);
    if (r == 0 && which & PLAN_XATTRS)
        r = write_xattrs(pass, fd, node, which);
    if (r == 0 && which & (PLAN_MODE | PLAN_LOOSEN) && !S_ISLNK(attr->mode))
        r = tolerate(disk_set_attr(pass, fd, SET_MODE, attr), node, "the mode");
    if (r == 0 && which & (PLAN_TIMES | PLAN_CONTENTS))
        r = tolerate(disk_set_attr(pass, fd, SET_ATIME | SET_MTIME, attr), node, "the times");
    return r;
}

int write_flags(const DiskPass *pass, int fd, const PlanNode *node)
{
    const Attr *attr = &node->inode.attr;
    uint32_t which =
        pass->disk->facts.settable_flags & (S_ISDIR(attr->mode) ? PROTECTING_FLAGS : UINT32_MAX);
    return tolerate(disk_set_flags(pass, fd, which, attr->flags), node, "the flags");
}

int edit_node(const DiskPass *pass, int fd, const PlanNode *node)
{
    if ((node->flags & (PLAN_NEW | PLAN_CONTENTS)) == PLAN_CONTENTS) {
        AUTO(fd) int writable = reopen_with_grant(pass->disk, fd, O_RDWR);
        int r = writable < 0 ? writable : write_contents(writable, node);
        if (r < 0)
            return r;
    }
    return write_attributes(pass, fd, node, node->flags);
}

int open_base(Walker *old, uint32_t index)
{
    const PlanNode *node = &old->plan->nodes[index];
    int fd = node->floor > 0 && !node->base_changed ? walker_open(old, index, O_RDONLY) : -1;
    return MAX(fd, -1);
}

/* Returns whether some of the bytes that count are in neither place. Those are left as holes. */
static int copy_base(const Plan *plan, const PlanNode *node, int base, int fd)
{
    AUTO(memory) uint8_t *block = node->floor > 0 ? xmalloc(BLOCK_BYTES) : NULL;
    bool partial = false;
    for (uint64_t offset = 0; offset < node->floor; offset += BLOCK_BYTES) {
        uint64_t size = MIN(BLOCK_BYTES, node->floor - offset);
        if (extents_cover(&node->extents, offset, offset + size))
            continue;
        ssize_t n = (ssize_t)size;
        if (!plan->read_old_block ||
            !plan->read_old_block(plan->context, node, offset / BLOCK_BYTES, block))
            n = base < 0 ? 0 : io_read(base, block, size, offset);
        partial |= n != (ssize_t)size;
        if (n > 0 && !sodium_is_zero(block, (size_t)n))
            n = io_write(fd, block, (size_t)n, offset);
        if (n < 0)
            return (int)n;
    }
    return partial;
}

/*
 * The file that a copy takes bytes from may have been made private outside. If the copy would show
 * them to anyone who cannot read them there, or run them with privileges, it is kept for the owner
 * of those bytes alone.
 */
static int guard_copy(const DiskPass *pass, int base, Inode *copy)
{
    AUTO(inode) Inode theirs = {0};
    int r = disk_inspect(pass, base, "", DETAIL_ALL, &theirs);
    if (r < 0 || stamp_equal(&theirs.stamp, &copy->stamp))
        return r;
    Attr *attr = &copy->attr;
    uint32_t gained = attr->mode & (S_ISUID | S_ISGID | (~theirs.attr.mode & (S_IRGRP | S_IROTH)));
    if (gained || attr->uid != theirs.attr.uid || attr->gid != theirs.attr.gid ||
        !xattrs_agree(copy->xattrs, theirs.xattrs, XATTR_ACL)) {
        attr->uid = theirs.attr.uid;
        attr->gid = theirs.attr.gid;
        attr->mode &= S_IFMT | S_IRWXU;
        xattrs_remove(&copy->xattrs, XATTR_ACL);
    }
    xattrs_remove(&copy->xattrs, XATTR_CAPABILITY);
    return 0;
}

int create_closed(const DiskPass *pass, const PlanNode *node, int folder, const char *name)
{
    const Attr *attr = &node->inode.attr;
    Attr closed = {
        .mode = (attr->mode & S_IFMT) | (S_ISDIR(attr->mode) ? 0700 : 0600),
        .uid = geteuid(),
        .gid = getegid(),
        .rdev = attr->rdev,
    };
    return disk_create(pass, folder, name, &closed, node->inode.target);
}

static int fill(const DiskPass *pass, const Plan *plan, const PlanNode *node, int base, int fd)
{
    uint32_t mode = node->inode.attr.mode;
    /* The owner comes first, so that a quota refuses while that can still be undone. */
    int r = write_owner(pass, fd, node), partial = 0;
    if (r == 0 && S_ISREG(mode))
        partial = copy_base(plan, node, base, fd);
    if (r == 0 && S_ISREG(mode))
        r = partial < 0 ? partial : write_contents(fd, node);
    if (r == 0 && !S_ISDIR(mode))
        r = write_attributes(pass, fd, node, PLAN_NEW);
    return r < 0 ? r : partial;
}

int fill_node(const DiskPass *pass, const Plan *plan, PlanNode *node, int base, int fd)
{
    AUTO(inode) Inode guarded = {0};
    PlanNode copy = *node;
    int r = 0;
    if (base >= 0) {
        guarded = inode_copy(&node->inode);
        r = guard_copy(pass, base, &guarded);
        copy.inode = guarded;
    }
    if (r == 0)
        r = fill(pass, plan, &copy, base, fd);
    if (r > 0)
        node->flags |= PLAN_PARTIAL;
    return MIN(r, 0);
}
