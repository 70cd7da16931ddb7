/* Where each change goes: straight to the disk, or into memory and the journal. */
#include "operations.h"

#define REFUSAL_FRESH_MS 1000

/*
 * A full disk cannot take the flush that would make room on it. A file that no pending change has
 * touched can be removed ahead of them, since no replay of the journal will look for it.
 */
static bool makes_room(const Tree *tree, const Operation *operation)
{
    if (operation->change.kind != CHANGE_REMOVE || !flush_found_disk_full(tree))
        return false;
    const Node *node = operation->entry->node;
    return is_file(node) && !node->pending && node->inode.attr.nlink == 1 &&
           tree->writeback->flush.state != FLUSH_STUCK;
}

static ssize_t remove_to_make_room(Tree *tree, const Caller *caller, Operation *operation)
{
    if (is_flushing(tree)) {
        tree_wait(tree);
        return START_OVER;
    }
    flush_make_room(tree, operation->makes_room = true);
    ssize_t r = change_directly(tree, caller, operation, WAKE_CHANGE);
    flush_make_room(tree, operation->makes_room = false);
    return r;
}

/* The change needs the disk, which must first have everything before it. */
static int make_way(Tree *tree, const Caller *caller, const Change *change, WakeCause cause)
{
    const Writeback *writeback = tree->writeback;
    if (writeback->flush.refusal &&
        clock_running_ms() < writeback->flush.refused_ms + REFUSAL_FRESH_MS)
        return writeback->flush.refusal;
    int r = flush_all(tree, cause, change_name(change), caller,
                      change->node ? change->node : change->folder);
    return r < 0 ? r : START_OVER;
}

static bool must_wait(const Tree *tree)
{
    return tree->writeback->changes_blocked > 0 || disk_gate(tree->disk) == GATE_CLOSING;
}

/* The umask counts only where no default ACL takes its place. */
static uint32_t creation_mode(const Change *request)
{
    bool inherits = xattrs_find(request->folder->inode.xattrs, XATTR_DEFAULT_ACL, NULL);
    return request->attr.mode & ~(inherits ? 0 : request->umask & 0777);
}

static ssize_t attempt(Tree *tree, const Caller *caller, Operation *operation)
{
    const Change *change = &operation->change;
    int r = change_check(tree, caller, operation);
    if (r != 0)
        return MIN(r, 0);
    if (must_wait(tree)) {
        tree_wait(tree);
        return START_OVER;
    }

    bool pending = tree->writeback->changes > 0;
    if (!pending && disk_gate(tree->disk) == GATE_OPEN)
        return change_directly(tree, caller, operation, WAKE_CHANGE);
    if (makes_room(tree, operation))
        return remove_to_make_room(tree, caller, operation);

    bool foreseeable = change_is_foreseeable(tree, operation);
    Room room = foreseeable ? room_for_change(tree, change) : ROOM_NONE;
    if (room == ROOM_AFTER_SYNC) {
        sync_journal(tree);
        return START_OVER;
    }
    if (room == ROOM_NONE) {
        WakeCause cause = !working_stick(tree) ? WAKE_STICK
                          : foreseeable        ? WAKE_OVERFLOW
                                               : WAKE_CHANGE;
        return pending ? make_way(tree, caller, change, cause)
                       : change_directly(tree, caller, operation, cause);
    }
    if (change->kind == CHANGE_WRITE && !operation->buffer) {
        operation->buffer = UNLOCKED(tree, NOTHING, buffer_new(change->data, change->length));
        return START_OVER;
    }
    change_absorb(tree, operation);
    return change->kind == CHANGE_WRITE ? (ssize_t)change->length : 0;
}

ssize_t tree_change(Tree *tree, const Caller *caller, const Change *change, Found *found)
{
    Operation operation = {.change = *change};
    if (change->kind == CHANGE_WRITE && change->length > JOURNAL_RECORD_MAX / 2)
        operation.change.length = JOURNAL_RECORD_MAX / 2;

    tree_lock(tree);
    node_hold(change->folder);
    node_hold(change->new_folder);
    if (change->kind == CHANGE_CREATE)
        operation.change.attr.mode = creation_mode(change);
    ssize_t r;
    do
        r = attempt(tree, caller, &operation);
    while (r == START_OVER);

    if (r >= 0 && found && operation.result) {
        if (change->kind == CHANGE_CREATE || change->kind == CHANGE_LINK)
            node_look_up(tree, operation.result);
        *found = node_found(operation.result);
    }
    node_release(tree, operation.result);
    node_release(tree, change->new_folder);
    node_release(tree, change->folder);
    tree_unlock(tree);
    buffer_unref(operation.buffer);
    return r;
}
