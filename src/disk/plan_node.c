/* Writing one node of a plan: its contents and its attributes. */
#include "drowse/log.h"
#include "plan_internal.h"

#include <linux/falloc.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int write_extent(const DiskPass *pass, int fd, const Extent *extent, uint64_t floor)
{
    if (extent->buffer)
        return io_write(fd, extent->buffer->data + extent->skip, extent->length, extent->offset);
    if (extent->offset >= floor)
        return 0;
    return disk_allocate(pass, fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, extent->offset,
                         extent->length);
}

int write_contents(const DiskPass *pass, int fd, const PlanNode *node)
{
    struct stat st;
    if (fstat(fd, &st) < 0)
        return last_error();
    uint64_t size = MIN((uint64_t)st.st_size, node->floor);
    int r = (uint64_t)st.st_size > size ? io_truncate(fd, size) : 0;

    for (size_t i = 0; i < node->extents.count && r == 0; i++) {
        const Extent *extent = &node->extents.items[i];
        r = write_extent(pass, fd, extent, node->floor);
        if (extent->buffer)
            size = MAX(size, extent_end(extent));
    }
    if (r == 0 && size != node->inode.attr.size)
        r = io_truncate(fd, node->inode.attr.size);
    for (size_t i = 0; i < node->reserved.count && r == 0; i++)
        r = disk_allocate(pass, fd, FALLOC_FL_KEEP_SIZE, node->reserved.items[i].offset,
                          node->reserved.items[i].length);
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
    for (Reader each = xattrs_reader(present); r == 0 && xattrs_next(&each, &xattr);)
        if (is_ours(xattr.name, which) &&
            (!xattrs_find(wanted, xattr.name, &old) || old.size < xattr.size)) /* makes room */
            r = tolerate(disk_set_xattr(pass, fd, &(Xattr){.name = xattr.name}, 0), node,
                         xattr.name);

    /* The ACL goes last, since it can take away the permission to set the others. */
    for (Reader each = xattrs_reader(wanted); r == 0 && xattrs_next(&each, &xattr);)
        if (!xattrs_agree(present, wanted, xattr.name) && is_ours(xattr.name, which) &&
            strcmp(xattr.name, XATTR_ACL) != 0)
            r = tolerate(disk_set_xattr(pass, fd, &xattr, 0), node, xattr.name);
    if (r == 0 && which & PLAN_MODE && xattrs_find(wanted, XATTR_ACL, &xattr))
        r = tolerate(disk_set_xattr(pass, fd, &xattr, 0), node, xattr.name);
    return r;
}

static int write_owner(const DiskPass *pass, int fd, const PlanNode *node)
{
    return tolerate(disk_set_attr(pass, fd, SET_UID | SET_GID, &node->inode.attr), node,
                    "the owner");
}

int write_attributes(const DiskPass *pass, int fd, const PlanNode *node, uint32_t which)
{
    const Attr *attr = &node->inode.attr;
    if (which & PLAN_NEW)
        which |= PLAN_MODE | PLAN_TIMES | PLAN_XATTRS;
    /* Writing and chown clear setuid bits and capabilities that may have been set since. */
    if (which & (PLAN_CONTENTS | PLAN_OWNER))
        which |= (attr->mode & (S_ISUID | S_ISGID) ? PLAN_MODE : 0) |
                 (node->inode.xattrs ? PLAN_XATTRS : 0);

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

int open_base(Walker *old, const PlanNode *node)
{
    if (!node->old.name || node->floor == 0)
        return -1;
    int folder = walker_folder(old, node->old.folder);
    AUTO(fd)
    int fd = folder < 0 ? folder : open_with_loans(old->pass->disk, folder, node->old.name, O_PATH);
    Inode found;
    if (fd < 0 || stamp_at(old->pass->disk, fd, "", &found) < 0 || !S_ISREG(found.attr.mode))
        return -1;
    /* Someone else's file that was put in its place must not be copied into this user's. */
    if (!stamp_same_inode(&found.stamp, &node->inode.stamp) &&
        found.attr.uid != node->inode.attr.uid)
        return -1;
    return disk_reopen(old->pass, fd, O_RDONLY);
}

static int copy_base(const Plan *plan, const PlanNode *node, int base, int fd)
{
    AUTO(memory) uint8_t *block = node->floor > 0 ? xmalloc(BLOCK_BYTES) : NULL;
    for (uint64_t offset = 0; offset < node->floor; offset += BLOCK_BYTES) {
        ssize_t n = (ssize_t)MIN(BLOCK_BYTES, node->floor - offset);
        if (!plan->read_old_block ||
            !plan->read_old_block(plan->context, node, offset / BLOCK_BYTES, block))
            n = base < 0 ? 0 : io_read(base, block, (size_t)n, offset);
        if (n > 0 && !sodium_is_zero(block, (size_t)n))
            n = io_write(fd, block, (size_t)n, offset);
        if (n < 0)
            return (int)n;
    }
    return 0;
}

/*
 * A copy holds bytes that were written outside. If it would show them to anyone who cannot read
 * them there, or run them with privileges, it is kept for the owner of those bytes alone.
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

static int build(const DiskPass *pass, const Plan *plan, const PlanNode *node, int base, int folder,
                 const char *name)
{
    const Attr *attr = &node->inode.attr;
    Attr closed = {
        .mode = (attr->mode & S_IFMT) | (S_ISDIR(attr->mode) ? 0700 : 0600),
        .uid = geteuid(),
        .gid = getegid(),
        .rdev = attr->rdev,
    };
    AUTO(fd) int fd = disk_create(pass, folder, name, &closed, node->inode.target);
    int r = MIN(fd, 0);
    /* The owner comes first, so that a quota refuses while that can still be undone. */
    if (r == 0)
        r = write_owner(pass, fd, node);
    if (r == 0 && S_ISREG(attr->mode))
        r = copy_base(plan, node, base, fd);
    if (r == 0 && S_ISREG(attr->mode))
        r = write_contents(pass, fd, node);
    if (r == 0 && !S_ISDIR(attr->mode))
        r = write_attributes(pass, fd, node, PLAN_NEW);
    return r < 0 ? r : fd_take(&fd);
}

int build_node(const DiskPass *pass, const Plan *plan, const PlanNode *node, int base, int folder,
               const char *name)
{
    if (base < 0)
        return build(pass, plan, node, base, folder, name);
    AUTO(inode) Inode inode = inode_copy(&node->inode);
    int r = guard_copy(pass, base, &inode);
    PlanNode copy = *node;
    copy.inode = inode;
    return r < 0 ? r : build(pass, plan, &copy, base, folder, name);
}
