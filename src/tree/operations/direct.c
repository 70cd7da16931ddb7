/* Changes made straight on the disk. Afterwards the tree takes the disk's word for the outcome. */
#include "operations.h"

#include <linux/falloc.h>
#include <stdio.h>

/* The nodes that a change can affect. */
enum {
    NODE,
    FOLDER,
    NEW_FOLDER,
    NAMED,
    NEW_NAMED,
    PARTS
};

typedef struct Part {
    Node *node; /* held */
    Handle *handle;
    Detail detail;
    Inode after; /* its id is 0 if it could not be read */
} Part;

typedef struct Direct {
    const DiskPass *pass;
    Operation *operation;
    Part parts[PARTS];
    int created_fd;
    uint32_t old_flags; /* of the node */
    bool privileged;    /* a write that should drop privileges has had them dropped before */
} Direct;

const char *change_name(const Change *change)
{
    static const char *const names[] = {
        [CHANGE_CREATE] = "create", [CHANGE_LINK] = "link",          [CHANGE_REMOVE] = "remove",
        [CHANGE_RENAME] = "rename", [CHANGE_ATTR] = "setattr",       [CHANGE_XATTR] = "setxattr",
        [CHANGE_WRITE] = "write",   [CHANGE_ALLOCATE] = "fallocate",
    };
    return names[change->kind];
}

static int fd_of(const Direct *direct, size_t part)
{
    return direct->parts[part].handle ? direct->parts[part].handle->fd : -1;
}

static bool changes_contents(const Change *change)
{
    return change->kind == CHANGE_WRITE || change->kind == CHANGE_ALLOCATE ||
           (change->kind == CHANGE_ATTR && change->flags & SET_SIZE);
}

static ssize_t call(Direct *direct, bool removes_folder)
{
    const DiskPass *pass = direct->pass;
    const Change *change = &direct->operation->change;
    int fd = fd_of(direct, NODE), folder = fd_of(direct, FOLDER);
    AUTO(fd) int appending = -1;
    if (changes_contents(change) && direct->old_flags & FLAG_APPEND_ONLY &&
        (fd = appending = disk_open_to_append(pass, fd)) < 0)
        return fd;
    switch (change->kind) {
    case CHANGE_CREATE:
        direct->created_fd = disk_create(pass, folder, change->name, &change->attr, change->target);
        return MIN(direct->created_fd, 0);
    case CHANGE_LINK:
        return disk_link(pass, fd, folder, change->name);
    case CHANGE_REMOVE:
        return disk_remove(pass, folder, change->name, removes_folder);
    case CHANGE_RENAME:
        if (leaves_whiteout(change))
            return disk_rename_with_whiteout(pass, folder, change->name, fd_of(direct, NEW_FOLDER),
                                             change->new_name, change->flags, &change->attr,
                                             &direct->created_fd);
        return disk_rename(pass, folder, change->name, fd_of(direct, NEW_FOLDER), change->new_name,
                           change->flags);
    case CHANGE_ATTR:
        if (change->flags & SET_FLAGS)
            return disk_set_flags(pass, fd, change->attr.flags ^ direct->old_flags,
                                  change->attr.flags);
        if (change->flags == 0) /* chown(-1, -1), which only moves the ctime */
            return disk_set_attr(pass, fd, SET_UID, &(Attr){.uid = (uint32_t)-1});
        return disk_set_attr(pass, fd, change->flags, &change->attr);
    case CHANGE_XATTR: {
        const uint8_t *value = change->length ? change->data : (const uint8_t *)"";
        Xattr xattr = {change->name, change->flags & XATTR_REMOVAL ? NULL : value, change->length};
        return disk_set_xattr(pass, fd, &xattr, (int)change->flags);
    }
    case CHANGE_WRITE:
        if (direct->privileged)
            return disk_write_privileged(pass, fd, change->data, change->length, change->offset);
        return disk_write(pass, fd, change->data, change->length, change->offset);
    case CHANGE_ALLOCATE:
        return disk_allocate(pass, fd, (int)change->flags, change->offset, change->length);
    }
    return -EINVAL;
}

/* Runs without the lock. Even a call that fails may have changed something. */
static ssize_t call_and_inspect(Direct *direct, bool removes_folder)
{
    ssize_t r = call(direct, removes_folder);
    for (size_t i = 0; i < PARTS; i++) {
        Part *part = &direct->parts[i];
        if (part->handle)
            disk_inspect(direct->pass, part->handle->fd, "", part->detail, &part->after);
    }
    if (direct->created_fd >= 0) {
        Part *made = &direct->parts[NODE];
        r = disk_inspect(direct->pass, direct->created_fd, "", made->detail, &made->after);
        if (r == 0 && S_ISDIR(made->after.attr.mode))
            disk_watch_folder(direct->pass, direct->created_fd, made->after.id);
    }
    if (r == 0 && direct->operation->makes_room)
        r = disk_sync(direct->pass); /* later fsyncs sync only the journal */
    return r;
}

static bool writes_privileged_file(const Change *change)
{
    Xattr capability;
    return change->node && change->kind == CHANGE_WRITE &&
           (change->node->inode.attr.mode & (S_ISUID | S_ISGID) ||
            xattrs_find(change->node->inode.xattrs, XATTR_CAPABILITY, &capability));
}

/* Whether it may set xattrs or a link target, or inherit. Most changes are spared reading those. */
static Detail detail_after(const Change *change)
{
    if (change->kind == CHANGE_CREATE || leaves_whiteout(change)) {
        const Inode *folder = &change->folder->inode;
        bool inherits =
            folder->xattrs || folder->domain || folder->inheritance || folder->ignores_case;
        return inherits || S_ISLNK(change->attr.mode) ? DETAIL_ALL : DETAIL_ATTR;
    }
    bool has_some = change->node && change->node->inode.xattrs;
    bool may_change = change->kind == CHANGE_XATTR ||
                      (change->kind == CHANGE_ATTR && (has_some || change->flags & SET_FLAGS)) ||
                      writes_privileged_file(change);
    return may_change ? DETAIL_ALL : DETAIL_ATTR;
}

/* Programs may go on using a file that loses its name, and a FUSE source keeps only open ones. */
static void keep_open(Tree *tree, const DiskPass *pass, Node *node)
{
    Handle *handle = NULL;
    if (disk_facts(tree->disk)->type->in_user_space && node && is_file(node) &&
        handle_get(tree, pass, node, ACCESS_WRITE, &handle) < 0)
        handle_get(tree, pass, node, ACCESS_READ, &handle);
    handle_put(tree, handle);
}

static int open_parts(Tree *tree, Direct *direct)
{
    const Operation *operation = direct->operation;
    const Change *change = &operation->change;
    Part *parts = direct->parts;
    parts[NODE] = (Part){.node = change->node, .detail = detail_after(change)};
    parts[FOLDER].node = change->folder;
    parts[NEW_FOLDER].node = change->new_folder;
    parts[NAMED].node = operation->entry ? operation->entry->node : NULL;
    parts[NEW_NAMED].node = operation->new_entry ? operation->new_entry->node : NULL;
    for (size_t i = 0; i < PARTS; i++)
        node_hold(parts[i].node);
    keep_open(tree, direct->pass, parts[change->kind == CHANGE_REMOVE ? NAMED : NEW_NAMED].node);

    int r = 0;
    for (size_t i = 0; i < PARTS && r == 0; i++) {
        bool writes =
            i == NODE && changes_contents(change) && !(direct->old_flags & FLAG_APPEND_ONLY);
        Access access = writes ? ACCESS_WRITE : ACCESS_PATH;
        if (parts[i].node)
            r = handle_get(tree, direct->pass, parts[i].node, access, &parts[i].handle);
        if (r == -ESTALE)
            rescan_node(tree, parts[i].node, false);
    }
    return r;
}

/*
 * A power cut can keep overwritten bytes and lose the new ctime, and the stick's old blocks would
 * then pass for the file's. So the stamp that the catalog may have is ended first, once in a
 * period.
 */
static int outdate_catalog(Tree *tree, const Direct *direct)
{
    const Change *change = &direct->operation->change;
    Node *node = change->node;
    uint32_t period = tree->names->period;
    if (change->kind != CHANGE_WRITE || change->offset >= node->inode.attr.size ||
        node->synced_at == period || !attached_stick(tree))
        return 0;
    const Blocks *blocks = tree->stick->blocks;
    if (!blocks_has_file(blocks, node->inode.id) && !map_get(&blocks->unsaved, node->inode.id))
        return 0;
    int r =
        UNLOCKED(tree, has_pass(direct->pass), disk_renew_stamp(direct->pass, fd_of(direct, NODE)));
    if (r == 0)
        node->synced_at = period;
    return r;
}

static void drop_changed_blocks(Tree *tree, const Change *change)
{
    if (change->kind == CHANGE_ATTR && change->flags & SET_SIZE)
        node_contents_changed(tree, change->node, change->attr.size, UINT64_MAX);
    else if (change->kind == CHANGE_WRITE ||
             (change->kind == CHANGE_ALLOCATE &&
              change->flags & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE)))
        node_contents_changed(tree, change->node, change->offset, change->offset + change->length);
}

static void take_outcome(Tree *tree, Part *part)
{
    Node *node = part->node;
    Inode *inode = &node->inode, *after = &part->after;
    if (after->id == 0) {
        rescan_node(tree, node, true);
        return;
    }
    if (node->pending) /* the folder of a removal that makes room on a full disk */
        return;

    if (disk_facts(tree->disk)->type->hides_deleted && !node->entries && node != tree->root &&
        inode->attr.nlink <= 1)
        after->attr.nlink = 0;
    node_restamp(tree, node, &after->stamp);
    if (part->detail != DETAIL_ALL)
        after->attr.flags |= inode->attr.flags & ~PROTECTING_FLAGS;
    inode->attr = after->attr;
    inode->stamp = after->stamp;
    inode->encrypted = after->encrypted; /* a folder gets its policy without an event */
    inode->needs_disk |= after->encrypted;
    if (part->detail == DETAIL_ALL) {
        free(inode->xattrs);
        inode->xattrs = after->xattrs;
        after->xattrs = NULL;
        inode->inheritance = after->inheritance;
        inode->ignores_case = after->ignores_case;
        inode->needs_disk = after->needs_disk;
    }
    node_changed(node);
}

/* Returns it held. */
static Node *take_created(Tree *tree, Direct *direct)
{
    const Change *change = &direct->operation->change;
    bool unnamed = creates_unnamed(change);
    Inode *made = &direct->parts[NODE].after;
    if (direct->parts[NODE].detail != DETAIL_ALL)
        made->attr.flags =
            disk_flags_at_birth(tree->disk, change->folder->inode.attr.flags, made->attr.mode);
    Node *node = node_hold(node_new(tree, made));
    node_restamp(tree, node, &node->inode.stamp);
    if (node->inode.encrypted && !unnamed) /* see handle_put() */
        close_later(tree, fd_take(&direct->created_fd));
    else
        handle_adopt(tree, node, fd_take(&direct->created_fd),
                     is_file(node) ? ACCESS_WRITE : ACCESS_PATH);
    if (unnamed)
        handle_anchor(tree, node, NULL);
    return node;
}

static void take_success(Tree *tree, Direct *direct)
{
    Operation *operation = direct->operation;
    const Change *change = &operation->change;
    operation->result =
        direct->created_fd >= 0 ? take_created(tree, direct) : node_hold(change->node);
    if (change->folder && !creates_unnamed(change))
        change_entries(tree, operation, true);
    if (change->kind == CHANGE_LINK && change->node->anchored)
        handle_drop(tree, change->node);
    /* The descriptor is now the only way to a node that has lost its last name. */
    for (Part *part = &direct->parts[NAMED]; part <= &direct->parts[NEW_NAMED]; part++)
        if (part->node && !part->node->entries)
            handle_anchor(tree, part->node, part->handle);
}

/* For the next daemon, should this one die while a program has the node open without a name. */
static void protect_if_last_name_goes(Tree *tree, const Direct *direct)
{
    const Change *change = &direct->operation->change;
    const Part *part = &direct->parts[change->kind == CHANGE_REMOVE ? NAMED : NEW_NAMED];
    if (part->node && part->node->lookups > 0 && !part->node->entries->sibling &&
        !(change->flags & RENAME_EXCHANGE))
        handle_protect(tree, part->node, part->handle->fd);
}

static ssize_t perform(Tree *tree, const DiskPass *pass, Operation *operation)
{
    const Change *change = &operation->change;
    Direct direct = {.pass = pass,
                     .operation = operation,
                     .created_fd = -1,
                     .old_flags = change->node ? change->node->inode.attr.flags : 0,
                     .privileged = writes_privileged_file(change)};
    uint64_t old_size = change->node ? change->node->inode.attr.size : 0;
    ssize_t r = open_parts(tree, &direct);
    if (r == 0)
        r = outdate_catalog(tree, &direct);
    if (r == 0) {
        bool removes_folder = operation->entry && is_folder(operation->entry->node);
        protect_if_last_name_goes(tree, &direct);
        r = UNLOCKED(tree, has_pass(pass), call_and_inspect(&direct, removes_folder));
        drop_changed_blocks(tree, change);
        if (r >= 0)
            take_success(tree, &direct);
        for (size_t i = 0; i < PARTS; i++)
            if (direct.parts[i].node)
                take_outcome(tree, &direct.parts[i]);
        if (r >= 0)
            note_change(tree, change, old_size, false);
    }
    if (direct.created_fd >= 0 || r == -EEXIST || r == -ENOENT) {
        if (direct.created_fd >= 0)
            close_later(tree, direct.created_fd);
        if (change->folder && !creates_unnamed(change))
            rescan_entry(tree, change->folder->inode.id, change->name, false);
    }
    for (size_t i = 0; i < PARTS; i++) {
        inode_cleanup(&direct.parts[i].after);
        handle_put(tree, direct.parts[i].handle);
        node_release(tree, direct.parts[i].node);
    }
    return r;
}

/* Two changes of one node could otherwise report its attributes in the wrong order. */
static ssize_t perform_alone(Tree *tree, const DiskPass *pass, Operation *operation)
{
    Node *node = operation->change.node;
    if (!node)
        return perform(tree, pass, operation);
    while (node->busy)
        tree_wait(tree);
    node->busy = true;
    ssize_t r = perform(tree, pass, operation);
    node->busy = false;
    return r;
}

/* Under the pass no entry can change, but much may have while waiting for it. */
static int check_again(Tree *tree, Operation *operation)
{
    const Change *change = &operation->change;
    if (tree->writeback->changes_blocked > 0 ||
        (tree->writeback->changes > 0 && !operation->makes_room))
        return START_OVER;
    if (!change->folder)
        return 0;
    const Entry *entry = entry_find(tree, change->folder, change->name);
    const Entry *new_entry =
        change->new_folder ? entry_find(tree, change->new_folder, change->new_name) : NULL;
    return STILL(entry == operation->entry && new_entry == operation->new_entry) ? 0 : START_OVER;
}

ssize_t change_directly(Tree *tree, const Caller *caller, Operation *operation, WakeCause cause)
{
    const Change *change = &operation->change;
    bool moves = change->kind == CHANGE_REMOVE || change->kind == CHANGE_RENAME;
    DiskPass pass = pass_begin(tree, moves ? PASS_ALONE : PASS_PATHS, cause, change_name(change),
                               caller, change->node ? change->node : change->folder);
    ssize_t r = check_again(tree, operation);
    if (r == 0) {
        direct_change_begin(tree);
        r = claim_strand(tree, &pass);
        if (r == 0)
            r = perform_alone(tree, &pass, operation);
        direct_change_end(tree);
    }
    if ((r == -ENOSPC || r == -EDQUOT) && !operation->found_full) {
        operation->found_full = true;
        handles_close(tree, &pass);
        r = START_OVER;
    }
    pass_end(tree, &pass);
    return r;
}
