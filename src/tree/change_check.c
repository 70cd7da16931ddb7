/*
 * Whether a change can be made, and whether that can be told without the disk. The kernel has
 * checked most of this for a program's request, but not for a change replayed from the journal.
 */
#include "internal.h"

#include <fcntl.h>
#include <linux/falloc.h>
#include <stdio.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <linux/xattr.h> /* after sys/xattr.h, which it then gives way to */

/* Within these, every file system that drowse is meant for takes a change. Beyond, the disk
 * decides. */
#define SAFE_LINKS 64990
#define SAFE_XATTR_BYTES 3900
#define XATTR_OVERHEAD_BYTES 24
#define SAFE_LATEST_S INT64_C(15032385534)

/* Whether a flush will be allowed to change the node, and the journal has a name to call it by. */
static bool can_be_flushed(const Tree *tree, const Node *node)
{
    const Inode *inode = &node->inode;
    if (inode->needs_disk || inode->attr.nlink > SAFE_LINKS)
        return false;
    if (inode->attr.nlink > 0 && !node_is_within(node, tree->root))
        return false;
    return disk_acts_as_owner(tree->disk, &inode->attr);
}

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
    return folder->inode.attr.nlink == 0 || !node_is_within(folder, tree->root) ? -ENOENT : 0;
}

/* -EAGAIN if it had to be loaded first, which lets go of the lock. */
static int check_empty(Tree *tree, const Caller *caller, Node *node)
{
    if (node->folder)
        return node->folder->count > 0 ? -ENOTEMPTY : 0;
    /* One that cannot be read can still be removed. That goes to the disk, which will tell. */
    if (!is_folder(node) || !can_be_flushed(tree, node))
        return 0;
    int r = folder_load(tree, node_hold(node), caller);
    node_release(tree, node);
    return r < 0 ? r : -EAGAIN;
}

static int check_rename(Tree *tree, const Caller *caller, const Operation *operation)
{
    const Change *change = &operation->change;
    bool exchange = change->flags == RENAME_EXCHANGE;
    if (change->flags != 0 && change->flags != RENAME_NOREPLACE && !exchange)
        return -EINVAL;
    if (!operation->entry || (exchange && !operation->new_entry))
        return -ENOENT;

    Node *node = operation->entry->node;
    Node *other = operation->new_entry ? operation->new_entry->node : NULL;
    if (other && change->flags == RENAME_NOREPLACE)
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

static int check_names(Tree *tree, const Caller *caller, Operation *operation)
{
    const Change *change = &operation->change;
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
        if (operation->entry)
            return -EEXIST;
        return is_folder(change->node) ? -EPERM : change->node->inode.attr.nlink == 0 ? -ENOENT : 0;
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

int change_check(Tree *tree, const Caller *caller, Operation *operation)
{
    const Change *change = &operation->change;
    switch (change->kind) {
    case CHANGE_ATTR:
        return change->flags & SET_SIZE ? check_range(tree, change->node, 0, change->attr.size) : 0;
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
    while (r == -EAGAIN);
    return r;
}

/* ---- What can be foreseen ---- */

static bool is_safe_time(struct timespec time)
{
    return time.tv_sec > INT32_MIN && time.tv_sec < SAFE_LATEST_S;
}

static bool is_safe_attr(const Change *change)
{
    const Attr *attr = &change->attr;
    return (!(change->flags & SET_ATIME) || is_safe_time(attr->atime)) &&
           (!(change->flags & SET_MTIME) || is_safe_time(attr->mtime));
}

static bool is_safe_xattr(const Tree *tree, const Change *change)
{
    const DiskFacts *facts = disk_facts(tree->disk);
    if (xattr_check_name(change->name) < 0 ||
        !(xattr_is_acl(change->name) ? facts->has_acls : facts->has_xattrs))
        return false;
    if (change->flags & XATTR_REMOVAL)
        return true;

    AUTO(inode) Inode after = inode_copy(&change->node->inode);
    xattrs_set(&after.xattrs, change->name, change->data, change->length);
    acl_set_mode(&after);
    size_t bytes = 0;
    Xattr xattr;
    for (Reader each = xattrs_reader(after.xattrs); xattrs_next(&each, &xattr);)
        bytes += strlen(xattr.name) + xattr.size + XATTR_OVERHEAD_BYTES;
    return bytes <= SAFE_XATTR_BYTES;
}

static bool is_safe_creation(const Tree *tree, const Change *change)
{
    if (disk_facts(tree->disk)->privileged)
        return true;
    AUTO(inode) Inode made = inode_for_creation(change);
    return made.attr.gid == getegid() || group_member(made.attr.gid);
}

static bool is_movable(const Tree *tree, const Entry *entry)
{
    if (!entry)
        return true;
    const Node *node = entry->node;
    return is_folder(node) ? can_be_flushed(tree, node) : !node->inode.needs_disk;
}

bool change_is_foreseeable(const Tree *tree, const Operation *operation)
{
    const Change *change = &operation->change;
    const Node *involved[] = {change->node, change->folder, change->new_folder};
    for (size_t i = 0; i < COUNT_OF(involved); i++)
        if (involved[i] && !can_be_flushed(tree, involved[i]))
            return false;

    switch (change->kind) {
    case CHANGE_CREATE:
        return is_safe_creation(tree, change);
    case CHANGE_ATTR:
        return is_safe_attr(change);
    case CHANGE_XATTR:
        return change->node && is_safe_xattr(tree, change);
    case CHANGE_WRITE:
        return true;
    case CHANGE_ALLOCATE:
        return disk_facts(tree->disk)->can_allocate;
    default:
        return is_movable(tree, operation->entry) && is_movable(tree, operation->new_entry);
    }
}
