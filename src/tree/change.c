/* Where each change goes: straight to the disk, or into memory and the journal. And fsync. */
#include "internal.h"

#define REFUSAL_FRESH_MS 1000

const char *change_name(const Change *change)
{
    static const char *const names[] = {
        [CHANGE_CREATE] = "create", [CHANGE_LINK] = "link",          [CHANGE_REMOVE] = "remove",
        [CHANGE_RENAME] = "rename", [CHANGE_ATTR] = "setattr",       [CHANGE_XATTR] = "setxattr",
        [CHANGE_WRITE] = "write",   [CHANGE_ALLOCATE] = "fallocate",
    };
    return names[change->kind];
}

void changes_block(Tree *tree)
{
    tree->changes_blocked++;
    while (tree->direct_changes > 0)
        tree_wait(tree);
}

void changes_unblock(Tree *tree)
{
    tree->changes_blocked--;
    tree_broadcast(tree);
}

static void absorb(Tree *tree, Operation *operation)
{
    const Change *change = &operation->change;
    operation->time_ns = time_now_ns();
    if (change->kind == CHANGE_CREATE)
        operation->id = tree->next_id;
    if (operation->buffer)
        buffer_charge(operation->buffer, &tree->writeback.data_bytes);
    record_operation(tree, operation);
    operation->old_size = change->node ? change->node->inode.attr.size : 0;
    change_in_memory(tree, operation);
    note_change(tree, operation, true);
}

/*
 * A full disk cannot take the flush that would make room on it. A file that no pending change has
 * touched can go out of turn, since no replay of the journal will look for it.
 */
static bool makes_room(const Tree *tree, const Operation *operation)
{
    const Writeback *writeback = &tree->writeback;
    if (operation->change.kind != CHANGE_REMOVE || !flush_found_disk_full(tree))
        return false;
    const Node *node = operation->entry->node;
    return is_file(node) && !node->pending && node->inode.attr.nlink == 1 &&
           (writeback->flushing || !writeback->plan);
}

static ssize_t remove_out_of_turn(Tree *tree, const Caller *caller, Operation *operation)
{
    if (tree->writeback.flushing) {
        tree_wait(tree);
        return -EAGAIN;
    }
    tree->writeback.flushing = true;
    operation->out_of_turn = true;
    ssize_t r = change_directly(tree, caller, operation, WAKE_CHANGE);
    operation->out_of_turn = false;
    tree->writeback.flushing = false;
    tree->writeback.retry_after_ms = REFUSAL_FRESH_MS;
    tree_broadcast(tree);
    keeper_nudge(tree);
    return r;
}

/* The change needs the disk, which must first have everything before it. */
static int make_way(Tree *tree, const Caller *caller, const Change *change, WakeCause cause)
{
    const Writeback *writeback = &tree->writeback;
    if (writeback->refusal && clock_running_ms() < writeback->refused_ms + REFUSAL_FRESH_MS)
        return writeback->refusal;
    int r = flush_all(tree, cause, change_name(change), caller,
                      change->node ? change->node : change->folder);
    return r < 0 ? r : -EAGAIN;
}

static int sync_journal(Tree *tree)
{
    Attachment *stick = attachment_hold(tree);
    int r = stick ? UNLOCKED(tree, journal_sync(stick->journal)) : -ENODEV;
    attachment_release(tree, stick);
    return r;
}

static bool must_wait(const Tree *tree)
{
    return tree->changes_blocked > 0 || disk_gate(tree->disk) == GATE_CLOSING;
}

/* The umask counts only where no default ACL takes its place. */
static uint32_t creation_mode(const Change *request)
{
    bool inherits = xattrs_find(request->folder->inode.xattrs, XATTR_DEFAULT_ACL, NULL);
    return request->attr.mode & ~(inherits ? 0 : request->umask & 0777);
}

/* -EAGAIN: the lock was let go, so start over. */
static ssize_t attempt(Tree *tree, const Caller *caller, Operation *operation)
{
    const Change *change = &operation->change;
    int r = change_check(tree, caller, operation);
    if (r != 0)
        return MIN(r, 0);
    if (must_wait(tree)) {
        tree_wait(tree);
        return -EAGAIN;
    }

    bool pending = tree->writeback.changes > 0;
    if (!pending && disk_gate(tree->disk) == GATE_OPEN)
        return change_directly(tree, caller, operation, WAKE_CHANGE);
    if (makes_room(tree, operation))
        return remove_out_of_turn(tree, caller, operation);

    bool foreseeable = change_is_foreseeable(tree, operation);
    Room room = foreseeable ? room_for_change(tree, change) : ROOM_NONE;
    if (room == ROOM_AFTER_SYNC) {
        sync_journal(tree);
        return -EAGAIN;
    }
    if (room == ROOM_NONE) {
        WakeCause cause = !working_stick(tree) ? WAKE_STICK
                          : foreseeable        ? WAKE_OVERFLOW
                                               : WAKE_CHANGE;
        return pending ? make_way(tree, caller, change, cause)
                       : change_directly(tree, caller, operation, cause);
    }
    if (change->kind == CHANGE_WRITE && !operation->buffer) {
        operation->buffer = UNLOCKED(tree, buffer_new(change->data, change->length));
        return -EAGAIN;
    }
    absorb(tree, operation);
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
    while (r == -EAGAIN);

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

/*
 * fdatasync leaves the ctime behind, so after a power cut new contents could have the stamp that a
 * stick has for the old ones. The first sync after a change to what a checkpoint saw is a full one.
 */
static int sync_on_disk(Tree *tree, const Caller *caller, Node *node, bool data_only)
{
    uint32_t written_at = node->written_at;
    data_only &= written_at != 0 && node->synced_at == written_at;
    DiskPass pass = pass_begin(tree, PASS_PATHS, WAKE_CHANGE, "fsync", caller, node);
    Handle *handle = NULL;
    int r = handle_get(tree, &pass, node, ACCESS_READ, &handle);
    disk_change_pass(&pass, PASS_AWAKE);
    if (r == 0)
        r = UNLOCKED(tree, disk_sync_file(&pass, handle->fd, data_only));
    else if (r == -EACCES || r == -ESTALE)
        r = UNLOCKED(tree, disk_sync(&pass));
    if (r == 0)
        node->synced_at = written_at;
    handle_put(tree, handle);
    pass_end(tree, &pass);
    return r;
}

/* The disk was synced before the first change became pending, so only the journal is left. */
int sync_pending(Tree *tree, const Caller *caller, const Node *node)
{
    if (tree->writeback.changes == 0 || sync_journal(tree) == 0)
        return 0;
    return flush_all(tree, WAKE_STICK, "fsync", caller, node);
}

int tree_sync(Tree *tree, const Caller *caller, Node *node, bool data_only)
{
    tree_lock(tree);
    note_event(tree, EVENT_SYNC, node);
    while (disk_gate(tree->disk) == GATE_CLOSING)
        tree_wait(tree);

    int r;
    if (tree->writeback.changes == 0 && disk_gate(tree->disk) == GATE_OPEN)
        r = sync_on_disk(tree, caller, node, data_only);
    else
        r = sync_pending(tree, caller, node);
    if (r == 0)
        r = tree->lost_write;
    tree->lost_write = 0;
    tree_unlock(tree);
    return r;
}
