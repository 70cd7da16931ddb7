#include "usage.h"

#include <linux/falloc.h>

static Usage *own(const Tree *tree)
{
    return (Usage *)tree->usage;
}

void usage_cleanup(Tree *tree)
{
    map_cleanup(&own(tree)->recorded_folders);
}

PolicyFile policy_file_at(const Entry *entry)
{
    uint64_t folder = entry->folder->inode.id;
    const Inode *inode = &entry->node->inode;
    return (PolicyFile){inode->id, folder, hash_mix(folder) + entry->cookie, inode->attr.size};
}

static PolicyFile policy_file(const Node *node)
{
    const Entry *entry = entry_current(node);
    return entry ? policy_file_at(entry)
                 : (PolicyFile){.id = node->inode.id, .size = node->inode.attr.size};
}

static void record(Tree *tree, Event event)
{
    event.time_ms = clock_now_ms();
    own(tree)->recorder(own(tree)->recorder_context, &event);
}

void note_folder(Tree *tree, const Node *folder)
{
    if (!own(tree)->recorder || map_get(&own(tree)->recorded_folders, folder->inode.id))
        return;
    map_put(&own(tree)->recorded_folders, folder->inode.id);
    ENTRY_FOREACH (entry, folder->folder)
        if (is_file(entry->node))
            record(tree,
                   (Event){.kind = EVENT_FILE, .file = policy_file_at(entry), .name = entry->name});
}

static void record_use(Tree *tree, EventKind kind, const Node *node, uint64_t offset,
                       uint64_t length)
{
    if (!own(tree)->recorder)
        return;
    const Entry *entry = node && is_file(node) ? entry_current(node) : NULL;
    if (entry)
        note_folder(tree, entry->folder);
    record(tree, (Event){.kind = kind,
                         .file = node ? policy_file(node) : (PolicyFile){0},
                         .offset = offset,
                         .length = length,
                         .power = tree->shared->power});
}

void note_event(Tree *tree, EventKind kind, const Node *node)
{
    record_use(tree, kind, node, 0, 0);
}

/* From now on the kernel may serve the file from its own cache, and only its opens will show. */
static void report_folder(Tree *tree, const Node *node)
{
    const Entry *entry = entry_current(node);
    if (!entry || entry->folder->folder->reported || !tree->names->listener.folder_in_use)
        return;
    entry->folder->folder->reported = true;
    AUTO(memory) char *path = node_path(entry->folder);
    tree->names->listener.folder_in_use(tree->names->listener.context, entry->folder->inode.id,
                                        path);
}

static void nudge_if_needed(Tree *tree)
{
    if (attached_stick(tree) && (policy_has_work(tree->policy) || policy_wants_wake(tree->policy)))
        keeper_nudge(tree);
}

void note_read(Tree *tree, Node *node, uint64_t offset, uint64_t length, bool hit)
{
    /* The policy's history goes to the stick, so it learns only that the disk was needed. */
    if (node->inode.encrypted) {
        policy_metadata(tree->policy, clock_now_ms(), true);
        return;
    }
    PolicyFile file = policy_file(node);
    policy_read(tree->policy, clock_now_ms(), &file, offset, length, hit);
    record_use(tree, EVENT_READ, node, offset, length);
    report_folder(tree, node);
    nudge_if_needed(tree);
}

static void note_range(Tree *tree, const Node *node, uint64_t offset, uint64_t end, bool absorbed)
{
    end = MIN(end, node->inode.attr.size);
    if (offset >= end)
        return;
    PolicyFile file = policy_file(node);
    policy_reshape(tree->policy, clock_now_ms(), &file, offset, end - offset, absorbed);
}

/* What a change makes of a file's contents, apart from any bytes that it writes. */
static void note_shape(Tree *tree, const Change *change, uint64_t old_size, bool absorbed)
{
    const Node *node = change->node;
    if (change->kind == CHANGE_WRITE) {
        note_range(tree, node, old_size, change->offset, absorbed);
    } else if (change->kind == CHANGE_ALLOCATE) {
        note_range(tree, node, old_size, UINT64_MAX, absorbed);
        if (change->flags & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
            note_range(tree, node, change->offset, change->offset + change->length, absorbed);
    } else if (change->kind == CHANGE_ATTR && change->flags & SET_SIZE) {
        uint64_t last_block = change->attr.size / BLOCK_BYTES * BLOCK_BYTES;
        note_range(tree, node, MIN(old_size, last_block), UINT64_MAX, absorbed);
    }
}

void note_change(Tree *tree, const Change *change, uint64_t old_size, bool absorbed)
{
    bool encrypted = change->node && change->node->inode.encrypted;
    if (change->node && !encrypted)
        note_shape(tree, change, old_size, absorbed);
    uint64_t now_ms = clock_now_ms();
    if (change->kind == CHANGE_WRITE && change->node && !encrypted) {
        PolicyFile file = policy_file(change->node);
        policy_write(tree->policy, now_ms, &file, change->offset, change->length, absorbed);
        record_use(tree, EVENT_WRITE, change->node, change->offset, change->length);
        report_folder(tree, change->node);
    } else {
        if (!absorbed)
            policy_metadata(tree->policy, now_ms, false);
        note_event(tree, EVENT_CHANGE, NULL);
    }

    nudge_if_needed(tree);
}

void note_removal(Tree *tree, Node *node)
{
    policy_remove(tree->policy, clock_now_ms(), node->inode.id);
    if (own(tree)->recorder)
        record(tree, (Event){.kind = EVENT_REMOVE, .file = policy_file(node)});
}

void tree_opened(Tree *tree, uint64_t id, const char *name)
{
    LOCK_FOR_SCOPE(tree);
    Node *folder = node_by_id(tree, id);
    const Entry *entry = folder && folder->folder && name ? entry_find(tree, folder, name) : NULL;
    if (folder && folder->folder && !name)
        folder->folder->reported = false;
    if (entry && is_file(entry->node) && !entry->node->inode.encrypted) {
        PolicyFile file = policy_file_at(entry);
        policy_open(tree->policy, clock_now_ms(), &file);
        note_event(tree, EVENT_OPEN, entry->node);
        nudge_if_needed(tree);
    }
}

static void record_starting_state(Tree *tree)
{
    note_event(tree, EVENT_POWER, NULL);
    size_t count = 0;
    AUTO(memory)
    CachedBlock *blocks = attached_stick(tree) ? blocks_list(tree->stick->blocks, 0, &count) : NULL;
    for (size_t i = 0; i < count; i++)
        record(tree, (Event){.kind = EVENT_STORED,
                             .file.id = blocks[i].file,
                             .offset = blocks[i].index * BLOCK_BYTES,
                             .length = blocks[i].place.length});
    if (disk_gate(tree->disk) == GATE_ASLEEP)
        note_event(tree, EVENT_SLEEP, NULL);
}

int tree_record(Tree *tree, Recorder *recorder, void *context)
{
    LOCK_FOR_SCOPE(tree);
    if (recorder && own(tree)->recorder)
        return -EBUSY;
    usage_cleanup(tree);
    *own(tree) = (Usage){.recorder = recorder, .recorder_context = context};
    if (recorder)
        record_starting_state(tree);
    return 0;
}
