/*
 * A folder's stamp moves with its entries, so it cannot tell whether someone outside changed the
 * attributes that are pending. They are compared one by one with what the pending ones replaced,
 * and each that changed outside stays as the disk has it. The same goes for any node's extended
 * attributes once a flush has begun, since its own steps move the stamp then.
 */
#include "internal.h"

#include <string.h>

typedef struct Merge {
    const Inode *before, *theirs;
    Inode *ours;
    bool half_done; /* the flush may itself have made part of the change */
    bool differs;   /* the outcome is not what the tree shows */
    bool collides;  /* a pending value is dropped */
} Merge;

static void merge_number(Merge *merge, uint32_t before, uint32_t theirs, uint32_t *ours)
{
    if (theirs == before || theirs == *ours)
        return;
    merge->differs = true;
    merge->collides |= *ours != before;
    *ours = theirs;
}

/* A new mode changes the ACL, a write removes the capabilities, and a value goes to make room. */
static bool may_be_own_doing(const Merge *merge, const char *name)
{
    if (strcmp(name, XATTR_ACL) == 0 || xattr_is_inherited(name))
        return true;
    return !xattrs_find(merge->theirs->xattrs, name, NULL) &&
           (strcmp(name, XATTR_CAPABILITY) == 0 ||
            !xattrs_agree(merge->ours->xattrs, merge->before->xattrs, name));
}

static void merge_xattr(Merge *merge, const char *name)
{
    if ((merge->half_done && may_be_own_doing(merge, name)) ||
        xattrs_agree(merge->theirs->xattrs, merge->before->xattrs, name) ||
        xattrs_agree(merge->theirs->xattrs, merge->ours->xattrs, name))
        return;
    merge->differs = true;
    merge->collides |= !xattrs_agree(merge->ours->xattrs, merge->before->xattrs, name);
    Xattr theirs;
    if (xattrs_find(merge->theirs->xattrs, name, &theirs))
        xattrs_set(&merge->ours->xattrs, name, theirs.value, theirs.size);
    else
        xattrs_remove(&merge->ours->xattrs, name);
}

static void merge_xattrs_of(Merge *merge, const Inode *inode)
{
    Xattr xattr;
    for (Reader each = xattrs_reader(inode->xattrs); xattrs_next(&each, &xattr);)
        merge_xattr(merge, xattr.name);
}

static void conclude(Merge *merge, Plan *plan, uint32_t index, Side side)
{
    PlanNode *node = &plan->nodes[index];
    merge_xattrs_of(merge, merge->before);
    merge_xattrs_of(merge, merge->theirs);
    if (merge->differs)
        node->flags |= PLAN_CONFLICT;
    if (merge->collides)
        plan_conflict(plan, index, side == SIDE_OLD ? &node->old : place_of_birth(node), side,
                      "had its permissions, owner or an extended attribute changed outside the "
                      "mount, so the pending change of the same was dropped.");
}

int merge_xattrs(const DiskPass *pass, Plan *plan, uint32_t index, int fd)
{
    PlanNode *node = &plan->nodes[index];
    if (!node->before || node->flags & PLAN_NEW || node->inode.attr.nlink == 0 ||
        !(attributes_to_write(node, node->flags) & PLAN_XATTRS))
        return 0;
    AUTO(inode) Inode theirs = {0};
    int r = read_xattrs(pass->disk, fd, "", &theirs.xattrs);
    if (r == 0)
        conclude(&(Merge){node->before, &theirs, &node->inode, .half_done = true}, plan, index,
                 SIDE_NEW);
    return r;
}

int merge_folder(const DiskPass *pass, Plan *plan, uint32_t index, int fd, const Attr *found)
{
    PlanNode *node = &plan->nodes[index];
    /* Two changes of the mtime do not collide. The later one counts, as it would on one disk. */
    if (node->before && !time_equal(found->mtime, node->before->attr.mtime) &&
        found->ctime_ns > node->inode.attr.ctime_ns)
        node->inode.attr.mtime = found->mtime;
    if (!node->before || !(node->flags & (PLAN_ATTRIBUTES_BUT_TIMES | PLAN_LOOSEN)))
        return 0;
    AUTO(inode) Inode theirs = {0};
    int r = disk_inspect(pass, fd, "", DETAIL_ALL, &theirs);
    if (r < 0)
        return r;

    Merge merge = {.before = node->before, .theirs = &theirs, .ours = &node->inode};
    const Attr *before = &node->before->attr;
    merge_number(&merge, before->mode, theirs.attr.mode, &node->inode.attr.mode);
    merge_number(&merge, before->uid, theirs.attr.uid, &node->inode.attr.uid);
    merge_number(&merge, before->gid, theirs.attr.gid, &node->inode.attr.gid);
    uint32_t *flags = &node->inode.attr.flags, protecting = *flags & PROTECTING_FLAGS;
    merge_number(&merge, before->flags & PROTECTING_FLAGS, theirs.attr.flags & PROTECTING_FLAGS,
                 &protecting);
    *flags = (*flags & ~PROTECTING_FLAGS) | protecting;
    conclude(&merge, plan, index, SIDE_OLD);
    return 0;
}
