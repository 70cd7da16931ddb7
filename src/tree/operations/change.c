/* Where each change goes: straight to the disk, or into memory and the journal. */
#include "../rescan/recheck.h"
#include "../route/route.h"
#include "operations.h"

#include <unistd.h>

#define REFUSAL_FRESH_MS 1000
#define HIDDEN_FILES_MS 1000
#define HIDDEN_FILES_PAUSE_US 5000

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
    int r = tree->names->fscrypt.source_locked ? -ENOKEY : change_check(tree, caller, operation);
    if (r != 0)
        return MIN(r, 0);
    if (must_wait(tree)) {
        tree_wait(tree);
        return START_OVER;
    }

    bool pending = tree->writeback->changes > 0;
    if (!pending && disk_gate(tree->disk) == GATE_OPEN && !detour_is_open(tree))
        return change_directly(tree, caller, operation, WAKE_CHANGE);
    if (makes_room(tree, operation))
        return remove_to_make_room(tree, caller, operation);

    bool foreseeable = change_is_foreseeable(tree, operation) && change_fits_disk(tree, change);
    Room room = foreseeable && !detour_is_outgrown(tree, change) ? room_for_change(tree, change)
                                                                 : ROOM_NONE;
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

/* Where case is ignored, a change is to the entry that its name leads to, however it is spelled. */
static int respell(Tree *tree, const Caller *caller, Node *folder, const char **name, char **copy)
{
    if (!folder || !folder->inode.ignores_case || !(*name)[0])
        return 0;
    if (folder == tree->root && name_hash(*name, true) == name_hash(STATE_FOLDER, true))
        return -EPERM;
    Entry *entry = NULL;
    int r = folder_load(tree, folder, caller);
    if (r == 0)
        r = recheck_name(tree, caller, folder, *name, &entry);
    if (entry)
        *name = *copy = xstrdup(entry->name);
    return r;
}

/*
 * Some sources hide a deleted file in its folder until it is closed. We close it once the kernel
 * has forgotten it, and the news of that can come after the request to remove the folder.
 */
static bool await_hidden_files(Tree *tree, const Operation *operation, uint64_t *deadline_ms)
{
    const Change *change = &operation->change;
    const Entry *entry = change->new_folder ? entry_find(tree, change->new_folder, change->new_name)
                                            : entry_find(tree, change->folder, change->name);
    if (!disk_facts(tree->disk)->type->hides_deleted || !entry || !entry->node->folder ||
        entry->node->folder->count > 0)
        return false;
    *deadline_ms = MIN(*deadline_ms, clock_running_ms() + HIDDEN_FILES_MS);
    UNLOCKED(tree, NOTHING, usleep(HIDDEN_FILES_PAUSE_US));
    DiskPass pass = wake_disk(tree, WAKE_CHANGE, "close");
    handles_close(tree, &pass);
    pass_end(tree, &pass);
    return clock_running_ms() < *deadline_ms;
}

static ssize_t carry_out(Tree *tree, const Caller *caller, Operation *operation)
{
    Change *change = &operation->change;
    AUTO(memory) char *name = NULL, *new_name = NULL;
    ssize_t r = respell(tree, caller, change->folder, &change->name, &name);
    if (r < 0 || (r = respell(tree, caller, change->new_folder, &change->new_name, &new_name)) < 0)
        return r;
    uint64_t deadline_ms = NEVER;
    do
        r = attempt(tree, caller, operation);
    while (r == START_OVER || (r == -ENOTEMPTY && change->folder &&
                               await_hidden_files(tree, operation, &deadline_ms)));

    /* The kernel goes on trusting a name for as long as it did in the folder that it came from. */
    if (r == 0 && change->new_folder &&
        trust_in(tree, change->new_folder) > trust_in(tree, change->folder))
        tell_entry_stale(tree, change->new_folder, change->new_name);
    return r;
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
    ssize_t r = carry_out(tree, caller, &operation);
    if (r >= 0)
        route_note_change(tree, change);

    if (r >= 0 && found && operation.result) {
        if (change->kind == CHANGE_CREATE || change->kind == CHANGE_LINK)
            node_look_up(tree, operation.result);
        *found = node_found(operation.result);
        found->trust = trust_in(tree, change->folder ? change->folder : operation.result);
    }
    node_release(tree, operation.result);
    node_release(tree, change->new_folder);
    node_release(tree, change->folder);
    tree_unlock(tree);
    buffer_unref(operation.buffer);
    return r;
}
