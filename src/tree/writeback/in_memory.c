/*
 * What each change does to the tree in memory, as ext4 would do it. A rename, for one, keeps the
 * old entry as only on the disk, and adds one that is only in the tree. Replaying the journal comes
 * through here too, so the outcome may depend only on the tree and on what the record holds.
 */
#include "internal.h"

#include <linux/falloc.h>
#include <stdio.h>

#define PAGE_BYTES (4 * KIB)
#define SECTOR_BYTES 512
#define INLINE_LINK_BYTES 60

static Pending *touch(Tree *tree, Node *node, int64_t time_ns, uint32_t flags)
{
    Pending *pending = node_pending(tree, node);
    pending->flags |= flags | PLAN_TOUCHED;
    pending->later_flags |= flags | PLAN_TOUCHED;
    node->inode.attr.ctime_ns = time_ns;
    node_changed(node);
    return pending;
}

static Pending *modify(Tree *tree, Node *node, int64_t time_ns)
{
    /* First, since a node that becomes pending is remembered as it then is. */
    Pending *pending = touch(tree, node, time_ns, is_file(node) ? PLAN_CONTENTS : PLAN_TIMES);
    node->inode.attr.mtime = time_from_ns(time_ns);
    return pending;
}

/* ---- Names ---- */

uint64_t next_own_id(const Tree *tree)
{
    uint64_t serial = own(tree)->next_id;
    bool fits = disk_facts(tree->disk)->has_short_ids && is_short_own_id(serial - OWN_ID_BIT);
    return fits ? serial - OWN_ID_BIT : serial;
}

Inode inode_for_creation(const Change *change)
{
    const Inode *folder = &change->folder->inode;
    Inode made = {.attr = {.mode = leaves_whiteout(change) ? S_IFCHR : change->attr.mode,
                           .nlink = !creates_unnamed(change),
                           .uid = change->attr.uid,
                           .gid = change->attr.gid}};
    Attr *attr = &made.attr;
    if (folder->attr.mode & S_ISGID)
        attr->gid = folder->attr.gid;

    if (S_ISDIR(attr->mode)) {
        attr->mode = (attr->mode & (S_IFMT | S_ISVTX | 0777)) | (folder->attr.mode & S_ISGID);
        attr->nlink = MIN(folder->attr.nlink, 2); /* btrfs counts no subfolders */
        attr->size = PAGE_BYTES;
        attr->blocks = PAGE_BYTES / SECTOR_BYTES;
    } else if (S_ISLNK(attr->mode)) {
        made.target = xstrdup(change->target);
        attr->mode = S_IFLNK | 0777;
        attr->size = strlen(change->target);
        attr->blocks = attr->size < INLINE_LINK_BYTES ? 0 : PAGE_BYTES / SECTOR_BYTES;
    } else if (S_ISCHR(attr->mode) || S_ISBLK(attr->mode)) {
        attr->rdev = change->attr.rdev;
    }
    acl_inherit(&made, folder);
    inode_inherit(&made, folder);
    return made;
}

/* The record of a pending change says what the new name is, so it needs no bind in this epoch. */
static void add_entry(Tree *tree, Node *folder, const char *name, Node *node, bool on_disk)
{
    Entry *entry = entry_add(tree, folder, name, node, on_disk);
    entry->bound_epoch = on_disk ? 0 : (uint32_t)own(tree)->epoch;
    /* A folder could move from where the index has yet to go to where it has already been. */
    if (tree->rescan->unindexed_count > 0 && is_folder(node))
        index_below(tree, node->inode.id);
}

static void remove_entry(Entry *entry, bool on_disk)
{
    if (on_disk)
        entry_free(entry);
    else
        entry_retire(entry);
}

void change_entries(Tree *tree, Operation *operation, bool on_disk)
{
    const Change *change = &operation->change;
    if (change->kind == CHANGE_CREATE || change->kind == CHANGE_LINK) {
        add_entry(tree, change->folder, change->name, operation->result, on_disk);
        if (is_folder(operation->result) && !operation->result->folder)
            folder_create(tree, operation->result);
        return;
    }

    Node *node = operation->entry->node;
    Node *other = operation->new_entry ? operation->new_entry->node : NULL;
    remove_entry(operation->entry, on_disk);
    if (other)
        remove_entry(operation->new_entry, on_disk);
    operation->entry = operation->new_entry = NULL;
    if (change->kind == CHANGE_REMOVE)
        return;

    add_entry(tree, change->new_folder, change->new_name, node, on_disk);
    if (other && change->flags == RENAME_EXCHANGE)
        add_entry(tree, change->folder, change->name, other, on_disk);
    if (leaves_whiteout(change) && operation->result)
        add_entry(tree, change->folder, change->name, operation->result, on_disk);
}

static void count_subfolder(Node *folder, const Node *node, bool gained)
{
    uint32_t *nlink = &folder->inode.attr.nlink;
    if (is_folder(node) && *nlink >= 2)
        *nlink = gained ? *nlink + 1 : MAX(*nlink - 1, 2);
}

static void lose_name(Node *folder, Node *node)
{
    Attr *attr = &node->inode.attr;
    count_subfolder(folder, node, false);
    attr->nlink = is_folder(node) ? 0 : MAX(attr->nlink, 1) - 1;
    if (is_folder(node))
        attr->size = 0;
}

/* Returns it held. */
static Node *make_node(Tree *tree, const Change *change, uint64_t id, int64_t time_ns)
{
    Inode made = inode_for_creation(change);
    made.id = id;
    made.attr.atime = made.attr.mtime = time_from_ns(time_ns);
    made.attr.birth_ns = time_ns;
    made.attr.flags =
        disk_flags_at_birth(tree->disk, change->folder->inode.attr.flags, made.attr.mode);
    own(tree)->next_id = MAX(own(tree)->next_id, (id | OWN_ID_BIT) + 1);
    Node *node = node_by_id(tree, id);
    if (node && is_unfinished_copy(node)) {
        handle_drop(tree, node);
        inode_cleanup(&node->inode);
        node->inode = made;
    } else {
        node = node_new(tree, &made);
    }
    touch(tree, node, time_ns, 0);
    return node_hold(node);
}

static void add_name(Tree *tree, Operation *operation)
{
    const Change *change = &operation->change;
    if (change->kind == CHANGE_CREATE) {
        operation->result = make_node(tree, change, operation->id, operation->time_ns);
    } else {
        change->node->inode.attr.nlink++;
        forget_birthplace(tree, change->node);
    }
    if (creates_unnamed(change)) {
        operation->result->pending->birthplace = node_hold(change->folder);
        return;
    }
    change_entries(tree, operation, false);
    count_subfolder(change->folder, operation->result, true);
    touch(tree, operation->result, operation->time_ns, 0);
}

static void move_name(Tree *tree, Operation *operation)
{
    const Change *change = &operation->change;
    Node *node = node_hold(operation->entry->node);
    Node *other = node_hold(operation->new_entry ? operation->new_entry->node : NULL);
    if (change->kind == CHANGE_REMOVE) {
        lose_name(change->folder, node);
    } else {
        if (other && change->flags == RENAME_EXCHANGE) {
            count_subfolder(change->folder, other, true);
            count_subfolder(change->new_folder, other, false);
        } else if (other) {
            lose_name(change->new_folder, other);
        }
        count_subfolder(change->new_folder, node, true);
        count_subfolder(change->folder, node, false);
        modify(tree, change->new_folder, operation->time_ns);
    }
    if (leaves_whiteout(change))
        operation->result = make_node(tree, change, operation->id, operation->time_ns);

    change_entries(tree, operation, false);
    touch(tree, node, operation->time_ns, 0);
    if (other)
        touch(tree, other, operation->time_ns, 0);
    node_release(tree, other);
    node_release(tree, node);
}

/* ---- Contents. Block counts are estimates until the flush, and err on the high side. ---- */

static uint64_t sectors(uint64_t offset, uint64_t end)
{
    return (howmany(end, PAGE_BYTES) - offset / PAGE_BYTES) * (PAGE_BYTES / SECTOR_BYTES);
}

static void count_blocks(Attr *attr, uint64_t offset, uint64_t end)
{
    uint64_t dense = sectors(0, MAX(attr->size, end));
    attr->blocks = MAX(attr->blocks, MIN(attr->blocks + sectors(offset, end), dense));
}

static void set_size(Tree *tree, Node *node, uint64_t size, int64_t time_ns)
{
    Pending *pending = modify(tree, node, time_ns);
    Attr *attr = &node->inode.attr;
    if (size <= attr->size) {
        extent_map_erase(&pending->extents, size, UINT64_MAX);
        extent_map_erase(&pending->reserved, size, UINT64_MAX);
        pending->floor = MIN(pending->floor, size);
        pending->later_floor = MIN(pending->later_floor, size);
        attr->blocks = MIN(attr->blocks, sectors(0, size));
    }
    attr->size = size;
}

/* A file that is new in a running flush will be on the disk by the next one. */
static void count_room_on_disk(Tree *tree, const Node *node, uint64_t offset, uint64_t end)
{
    const Extent *next = extent_map_find(&node->pending->extents, offset);
    if (is_on_disk(node) || node->plan_index != 0)
        own(tree)->edited_bytes += end - offset;
    else if ((!next || next->offset >= end) &&
             extent_map_covers(&node->pending->reserved, offset, end))
        own(tree)->reserved_bytes -= end - offset;
}

static void write_range(Tree *tree, const Operation *operation)
{
    const Change *change = &operation->change;
    Pending *pending = modify(tree, change->node, operation->time_ns);
    Attr *attr = &change->node->inode.attr;
    uint64_t end = change->offset + change->length;
    count_room_on_disk(tree, change->node, change->offset, end);
    if (!extent_map_covers(&pending->extents, change->offset, end) || attr->blocks == 0)
        count_blocks(attr, change->offset, end);
    extent_map_put(&pending->extents,
                   (Extent){change->offset, change->length, pending->epoch, operation->buffer, 0});
    attr->size = MAX(attr->size, end);
}

static void allocate_range(Tree *tree, const Operation *operation)
{
    const Change *change = &operation->change;
    Pending *pending = modify(tree, change->node, operation->time_ns);
    Attr *attr = &change->node->inode.attr;
    Extent range = {change->offset, change->length, pending->epoch, NULL, 0};
    uint64_t end = extent_end(&range);

    if (change->flags & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE) && range.offset < attr->size)
        extent_map_put(
            &pending->extents,
            (Extent){range.offset, MIN(end, attr->size) - range.offset, range.epoch, NULL, 0});
    if (change->flags & FALLOC_FL_PUNCH_HOLE) {
        extent_map_erase(&pending->reserved, range.offset, end);
        uint64_t from = roundup(range.offset, PAGE_BYTES),
                 to = MIN(end, attr->size) / PAGE_BYTES * PAGE_BYTES;
        if (from < to)
            attr->blocks = MIN(attr->blocks, sectors(0, attr->size) - sectors(from, to));
        return;
    }
    extent_map_put(&pending->reserved, range);
    own(tree)->reserved_bytes += range.length;
    count_blocks(attr, range.offset, end);
    if (!(change->flags & FALLOC_FL_KEEP_SIZE))
        attr->size = MAX(attr->size, end);
}

/* ---- Attributes ---- */

static void set_attributes(Tree *tree, const Operation *operation)
{
    const Change *change = &operation->change;
    Inode *inode = &change->node->inode;
    uint32_t which = change->flags, flags = 0;
    struct timespec now = time_from_ns(operation->time_ns);

    if (which & SET_SIZE)
        set_size(tree, change->node, change->attr.size, operation->time_ns);
    if (which & (SET_UID | SET_GID)) {
        inode->attr.uid = which & SET_UID ? change->attr.uid : inode->attr.uid;
        inode->attr.gid = which & SET_GID ? change->attr.gid : inode->attr.gid;
        flags |= PLAN_OWNER;
    }
    if (which & SET_MODE) {
        inode->attr.mode = (inode->attr.mode & S_IFMT) | (change->attr.mode & 07777);
        acl_follow_mode(inode);
        flags |= PLAN_MODE;
    }
    if (which & (SET_ATIME | SET_ATIME_NOW)) {
        inode->attr.atime = which & SET_ATIME_NOW ? now : change->attr.atime;
        flags |= PLAN_TIMES;
    }
    if (which & (SET_MTIME | SET_MTIME_NOW)) {
        inode->attr.mtime = which & SET_MTIME_NOW ? now : change->attr.mtime;
        flags |= PLAN_TIMES;
    }
    if (which & SET_FLAGS) {
        inode->attr.flags = change->attr.flags;
        flags |= PLAN_FLAGS;
    }
    touch(tree, change->node, operation->time_ns, flags);
}

static void set_xattr(Tree *tree, const Operation *operation)
{
    const Change *change = &operation->change;
    Inode *inode = &change->node->inode;
    if (change->flags & XATTR_REMOVAL)
        xattrs_remove(&inode->xattrs, change->name);
    else
        xattrs_set(&inode->xattrs, change->name, change->data, change->length);
    if (strcmp(change->name, XATTR_ACL) == 0)
        acl_set_mode(inode);
    touch(tree, change->node, operation->time_ns,
          PLAN_XATTRS | (xattr_is_acl(change->name) ? PLAN_MODE : 0));
}

/* Makes the nodes pending while they are still as they were. */
static void note_old_state(Tree *tree, const Operation *operation)
{
    Node *changed[] = {operation->change.node, operation->entry ? operation->entry->node : NULL,
                       operation->new_entry ? operation->new_entry->node : NULL};
    for (size_t i = 0; i < COUNT_OF(changed); i++)
        if (changed[i])
            node_pending(tree, changed[i]);
}

void change_in_memory(Tree *tree, Operation *operation)
{
    const Change *change = &operation->change;
    operation->result = node_hold(change->node);
    bool moves = change->kind == CHANGE_REMOVE || change->kind == CHANGE_RENAME;
    assert(moves                           ? operation->entry && change->folder
           : change->kind == CHANGE_CREATE ? change->folder != NULL
                                           : change->node != NULL);
    note_old_state(tree, operation);
    switch (change->kind) {
    case CHANGE_CREATE:
    case CHANGE_LINK:
        add_name(tree, operation);
        break;
    case CHANGE_REMOVE:
    case CHANGE_RENAME:
        move_name(tree, operation);
        break;
    case CHANGE_ATTR:
        set_attributes(tree, operation);
        break;
    case CHANGE_XATTR:
        set_xattr(tree, operation);
        break;
    case CHANGE_WRITE:
        write_range(tree, operation);
        break;
    case CHANGE_ALLOCATE:
        allocate_range(tree, operation);
        break;
    }
    if (change->folder && !creates_unnamed(change))
        modify(tree, change->folder, operation->time_ns);
    own(tree)->changes++;
    own(tree)->epoch_changes++;
}
