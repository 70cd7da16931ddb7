/* Whether the outcome of a change is certain without the disk. Only such a change is absorbed. */
#include "internal.h"

#include <stdio.h>
#include <unistd.h>

/* Within these, ext4, XFS and btrfs all take a change. Beyond them, the disk decides. */
#define SAFE_LINKS 64990
#define SAFE_XATTR_BYTES 3900
#define XATTR_OVERHEAD_BYTES 24
#define SAFE_LATEST_S INT64_C(15032385534)

bool can_be_flushed(const Tree *tree, const Node *node)
{
    const Inode *inode = &node->inode;
    if (inode->needs_disk || inode->attr.nlink > SAFE_LINKS)
        return false;
    if (inode->attr.nlink > 0 && !node_is_in_tree(tree, node))
        return false;
    return disk_acts_as_owner(tree->disk, &inode->attr);
}

static bool is_safe_time(struct timespec time)
{
    return time.tv_sec > INT32_MIN && time.tv_sec < SAFE_LATEST_S;
}

/*
 * A folder's other flags change what it hands down, and the root of a subvolume holds a flush's
 * stage.
 */
static bool are_safe_flags(const Tree *tree, const Node *node, uint32_t flags)
{
    const Entry *entry = entry_current(node);
    uint32_t safe = disk_facts(tree->disk)->settable_flags;
    if (is_folder(node) || node->inode.attr.flags & PROTECTING_FLAGS)
        safe &= PROTECTING_FLAGS;
    return entry && entry->folder->inode.domain == node->inode.domain &&
           !((flags ^ node->inode.attr.flags) & ~safe) &&
           !(flags & node->inode.attr.flags & FLAG_IMMUTABLE);
}

/* A flush lifts the flag only from a node whose flags it is to set anyway. */
static bool stays_append_only(const Node *node)
{
    return node->inode.attr.flags & FLAG_APPEND_ONLY &&
           !(node->pending && node->pending->later_flags & PLAN_FLAGS);
}

static bool is_safe_attr(const Tree *tree, const Change *change)
{
    const Attr *attr = &change->attr;
    if (change->flags & SET_FLAGS)
        return are_safe_flags(tree, change->node, attr->flags);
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
    const DiskFacts *facts = disk_facts(tree->disk);
    if (S_ISLNK(change->attr.mode) && strlen(change->target) > facts->max_target_bytes)
        return false;
    if (creates_unnamed(change) && !facts->can_create_unnamed)
        return false;
    if (facts->privileged)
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

/*
 * The disk refuses a name in another subvolume or project. And a flush makes a new node as if it
 * had been born where it ends up, so it must not move to a folder that hands down something else.
 */
static bool can_go(const Node *node, const Node *from, const Node *to)
{
    assert(node && from && to);
    return node->inode.domain == to->inode.domain && from->inode.domain == to->inode.domain &&
           (is_on_disk(node) || from->inode.inheritance == to->inode.inheritance);
}

/*
 * A power cut frees a file that has no name on the disk, and with it what the journal builds on. So
 * once a flush has begun to put it there, only the disk can give it one.
 */
static bool is_safe_link(const Node *node, const Node *folder)
{
    assert(node);
    if (node->inode.attr.nlink > 0)
        return can_go(node, entry_current(node)->folder, folder);
    return !is_on_disk(node) && !node->plan_index &&
           can_go(node, node->pending->birthplace, folder);
}

static bool is_safe_move(const Tree *tree, const Operation *operation)
{
    const Change *change = &operation->change;
    const Entry *entry = operation->entry, *other = operation->new_entry;
    if (change->kind == CHANGE_LINK)
        return is_safe_link(change->node, change->folder);
    if (!is_movable(tree, entry) || !is_movable(tree, other))
        return false;
    if (change->kind == CHANGE_REMOVE) /* whether a subvolume can go is for the disk to say */
        return !is_folder(entry->node) || can_go(entry->node, change->folder, change->folder);
    return can_go(entry->node, change->folder, change->new_folder) &&
           (!other || (change->flags != RENAME_EXCHANGE && !is_folder(other->node)) ||
            can_go(other->node, change->new_folder, change->folder));
}

bool change_is_foreseeable(const Tree *tree, const Operation *operation)
{
    const Change *change = &operation->change;
    if (disk_facts(tree->disk)->type->write_through)
        return false;
    const Node *involved[] = {change->node, change->folder, change->new_folder};
    bool sets_flags = change->kind == CHANGE_ATTR && change->flags & SET_FLAGS;
    for (size_t i = 0; i < COUNT_OF(involved); i++)
        if (involved[i] &&
            (!can_be_flushed(tree, involved[i]) || (stays_append_only(involved[i]) && !sets_flags)))
            return false;

    switch (change->kind) {
    case CHANGE_CREATE:
        return is_safe_creation(tree, change);
    case CHANGE_ATTR:
        return change->node && is_safe_attr(tree, change);
    case CHANGE_XATTR:
        return change->node && is_safe_xattr(tree, change);
    case CHANGE_WRITE:
        return true;
    case CHANGE_ALLOCATE:
        return disk_facts(tree->disk)->can_allocate;
    default:
        return is_safe_move(tree, operation) &&
               (!leaves_whiteout(change) || is_safe_creation(tree, change));
    }
}
