/*
 * Whether a change can be made. The kernel has checked most of this for a program's request,
 * but not for a change replayed from the journal.
 */
#include "internal.h"

#include <linux/falloc.h>
#include <stdio.h>
#include <sys/xattr.h>

#include <linux/xattr.h> /* after sys/xattr.h, which it then gives way to */

static int find_entry(Tree *tree, const Caller *caller, Node *folder, const char *name,
                      Entry **entry)
{
    if (!name_is_valid(name))
        return strlen(name) > NAME_MAX ? -ENAMETOOLONG : -EINVAL;
    if (folder == tree->root && strcmp(name, STATE_FOLDER) == 0)
        return -EPERM;
    int r = folder_load(tree, folder, caller);
    if (r < 0)
        return r;
    *entry = entry_find(tree, folder, name);
    return folder->inode.attr.nlink == 0 || !node_is_in_tree(tree, folder) ? -ENOENT : 0;
}

/* START_OVER if it had to be loaded first, which lets go of the lock. */
static int check_empty(Tree *tree, const Caller *caller, Node *node)
{
    if (node->folder)
        return node->folder->count > 0 ? -ENOTEMPTY : 0;
    /* One that cannot be read can still be removed. That goes to the disk, which will tell. */
    if (!is_folder(node) || !can_be_flushed(tree, node))
        return 0;
    int r = folder_load(tree, node_hold(node), caller);
    node_release(tree, node);
    return r < 0 ? r : START_OVER;
}

static int check_rename(Tree *tree, const Caller *caller, const Operation *operation)
{
    const Change *change = &operation->change;
    bool exchange = change->flags == RENAME_EXCHANGE;
    if (change->flags & ~(uint32_t)(RENAME_NOREPLACE | RENAME_WHITEOUT) && !exchange)
        return -EINVAL;
    if (!operation->entry || (exchange && !operation->new_entry))
        return -ENOENT;

    Node *node = operation->entry->node;
    Node *other = operation->new_entry ? operation->new_entry->node : NULL;
    if (other && change->flags & RENAME_NOREPLACE)
        return -EEXIST;
    if (other == node)
        return 1;
    if (node_is_within(change->new_folder, node) ||
        (exchange && node_is_within(change->folder, other)))
        return -EINVAL;
    if (!other || exchange)
        return 0;
    if (is_folder(node) != is_folder(other))
        return is_folder(node) ? -ENOTDIR : -EISDIR;
    return check_empty(tree, caller, other);
}

static bool is_known_type(uint32_t mode)
{
    return S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISFIFO(mode) || S_ISSOCK(mode) ||
           S_ISCHR(mode) || S_ISBLK(mode);
}

static int check_unnamed(Tree *tree, const Caller *caller, const Change *change)
{
    int r = S_ISREG(change->attr.mode) ? folder_load(tree, change->folder, caller) : -EINVAL;
    return r == 0 && change->folder->inode.attr.nlink == 0 ? -EPERM : r;
}

/* Only a file that never had a name can get one when it has none. The disk knows that of its own.
 */
static int check_link(const Node *node)
{
    if (is_folder(node))
        return -EPERM;
    bool may_link = node->inode.attr.nlink > 0 || is_on_disk(node) ||
                    (node->pending && node->pending->birthplace);
    return may_link ? 0 : -ENOENT;
}

static int check_names(Tree *tree, const Caller *caller, Operation *operation)
{
    const Change *change = &operation->change;
    if (creates_unnamed(change))
        return check_unnamed(tree, caller, change);
    /* Loading one folder lets go of the lock, so entries count only once both are there. */
    int r = change->new_folder ? folder_load(tree, change->new_folder, caller) : 0;
    if (r == 0)
        r = find_entry(tree, caller, change->folder, change->name, &operation->entry);
    if (r == 0 && change->new_folder)
        r = find_entry(tree, caller, change->new_folder, change->new_name, &operation->new_entry);
    if (r < 0)
        return r;

    switch (change->kind) {
    case CHANGE_CREATE:
        return operation->entry ? -EEXIST : is_known_type(change->attr.mode) ? 0 : -EINVAL;
    case CHANGE_LINK:
        return operation->entry ? -EEXIST : check_link(change->node);
    case CHANGE_REMOVE:
        return operation->entry ? check_empty(tree, caller, operation->entry->node) : -ENOENT;
    default:
        return check_rename(tree, caller, operation);
    }
}

/* A few namespaces belong to one file system or another, and only the disk knows about those. */
static bool is_special_xattr(const char *name)
{
    return strncmp(name, XATTR_BTRFS_PREFIX, XATTR_BTRFS_PREFIX_LEN) == 0 ||
           strncmp(name, "system.nfs4", strlen("system.nfs4")) == 0;
}

static int check_xattr(const Change *change)
{
    bool present = xattrs_find(change->node->inode.xattrs, change->name, NULL);
    if (xattr_is_acl(change->name) || is_special_xattr(change->name))
        return 0;
    int r = xattr_check_name(change->name);
    if (r < 0)
        return r;
    if (present && change->flags & XATTR_CREATE)
        return -EEXIST;
    return !present && change->flags & (XATTR_REPLACE | XATTR_REMOVAL) ? -ENODATA : 0;
}

static int check_range(const Tree *tree, const Node *node, uint64_t offset, uint64_t length)
{
    if (!is_file(node))
        return is_folder(node) ? -EISDIR : -EINVAL;
    uint64_t max = disk_facts(tree->disk)->max_file_bytes;
    return offset > max || length > max - offset ? -EFBIG : 0;
}

static bool is_known_allocation(uint32_t flags)
{
    uint32_t what = flags & ~(uint32_t)FALLOC_FL_KEEP_SIZE;
    return what == 0 || what == FALLOC_FL_ZERO_RANGE ||
           flags == (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE);
}

static int check_attributes(const Tree *tree, const Change *change)
{
    const Node *node = change->node;
    if (change->flags & SET_FLAGS && !is_file(node) && !is_folder(node))
        return -ENOTSUP;
    if (change->flags == SET_FLAGS && change->attr.flags == node->inode.attr.flags)
        return 1;
    return change->flags & SET_SIZE ? check_range(tree, node, 0, change->attr.size) : 0;
}

static int check_kind(Tree *tree, const Caller *caller, Operation *operation)
{
    const Change *change = &operation->change;
    switch (change->kind) {
    case CHANGE_ATTR:
        return check_attributes(tree, change);
    case CHANGE_XATTR:
        return check_xattr(change);
    case CHANGE_WRITE:
        return change->length == 0
                   ? 1
                   : check_range(tree, change->node, change->offset, change->length);
    case CHANGE_ALLOCATE:
        return is_known_allocation(change->flags)
                   ? check_range(tree, change->node, change->offset, change->length)
                   : -ENOTSUP;
    default:
        break;
    }
    int r;
    do
        r = check_names(tree, caller, operation);
    while (r == START_OVER);
    return r;
}

/* ---- Immutable and append-only nodes, which the kernel does not enforce for FUSE ---- */

static bool has_flag(const Node *node, uint32_t flags)
{
    return node && node->inode.attr.flags & flags;
}

static bool is_name_protected(const Entry *entry)
{
    return entry &&
           (has_flag(entry->folder, PROTECTING_FLAGS) || has_flag(entry->node, PROTECTING_FLAGS));
}

static bool only_appends(const Change *change)
{
    uint32_t now = SET_ATIME_NOW | SET_MTIME_NOW;
    if (change->kind == CHANGE_ATTR) /* what a write does to the times, or nothing */
        return change->flags == 0 || (change->flags & ~(uint32_t)(SET_ATIME | SET_MTIME)) == now;
    if (change->kind == CHANGE_ALLOCATE)
        return !(change->flags & ~(uint32_t)FALLOC_FL_KEEP_SIZE);
    return change->kind == CHANGE_WRITE && change->offset == change->node->inode.attr.size;
}

static bool is_forbidden(const Operation *operation)
{
    const Change *change = &operation->change;
    if (change->kind == CHANGE_ATTR && change->flags == SET_FLAGS)
        return false;
    return has_flag(change->node, FLAG_IMMUTABLE) || has_flag(change->folder, FLAG_IMMUTABLE) ||
           has_flag(change->new_folder, FLAG_IMMUTABLE) ||
           (has_flag(change->node, FLAG_APPEND_ONLY) && !only_appends(change)) ||
           is_name_protected(operation->entry) || is_name_protected(operation->new_entry);
}

/* A replayed change was allowed when it was made, and must not be lost to a flag that came later.
 */
int change_check(Tree *tree, const Caller *caller, Operation *operation)
{
    int r = check_kind(tree, caller, operation);
    bool may_be_forbidden = r == 0 || r == -ENOTEMPTY || r == -ENODATA;
    return caller && may_be_forbidden && is_forbidden(operation) ? -EPERM : r;
}
