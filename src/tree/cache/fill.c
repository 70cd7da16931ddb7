/* Copying blocks from the disk to the stick, as the policy asks. */
#include "internal.h"

/* A fill waits this long at most for programs' reads to finish. */
#define YIELD_MS 200

/* Returns the file held, or NULL. */
static Node *find_file(Tree *tree, const PolicyFile *file)
{
    Node *node = node_by_id(tree, file->id), *folder = NULL;
    if ((!node || (!node->entries && !node->anchored)) &&
        folder_find(tree, file->folder, &folder) == 0)
        node = node_by_id(tree, file->id);
    node_hold(node);
    node_release(tree, folder);
    return node;
}

/*
 * A fixed cache serves flushed data from its journal, until it needs that room or is restarted. A
 * small file is copied all the same, since that costs little and losing it would cost a wait.
 */
static bool is_served_from_journal(const Tree *tree, const Node *node, uint64_t index)
{
    uint64_t offset = index * BLOCK_BYTES, end = MIN(offset + BLOCK_BYTES, node->inode.stamp.size);
    AUTO(extents) Extents flushed = flushed_slice(tree, &node->inode, offset, end);
    return node->inode.stamp.size > BLOCK_BYTES && extents_cover(&flushed, offset, end);
}

static bool is_worth_filling(const Tree *tree, const Node *node, uint64_t index)
{
    return !is_served_from_journal(tree, node, index) && is_file(node) && is_on_disk(node) &&
           !node->inode.encrypted && !node->deletion_reported &&
           index * BLOCK_BYTES < MIN(node_floor(node), node->inode.stamp.size);
}

/* Called without the lock. */
static int read_and_append(const DiskPass *pass, const Attachment *stick, int fd,
                           CachedBlock *block)
{
    AUTO(memory) uint8_t *bytes = xmalloc(BLOCK_BYTES);
    ssize_t n = disk_read(pass, fd, bytes, BLOCK_BYTES, block->index * BLOCK_BYTES);
    if (n <= 0)
        return n < 0 ? (int)n : -ENODATA;
    return segments_append(stick->segments, block->file, block->index,
                           (Reader){.data = bytes, .left = (size_t)n}, &block->place);
}

static void fill_block(Tree *tree, const Attachment *stick, Node *node, const PolicyFill *fill)
{
    DiskPass pass = pass_begin(tree, PASS_PATHS, WAKE_READ, "fill", NULL, node);
    Handle *handle = NULL;
    CachedBlock block = {.file = node->inode.id, .index = fill->index};
    int r = tree->writeback->flush.state == FLUSH_STUCK
                ? -EBUSY
                : handle_get(tree, &pass, node, ACCESS_READ, &handle);
    uint32_t version = node->version;
    disk_change_pass(&pass, PASS_AWAKE);
    if (r == 0)
        r = UNLOCKED(tree, has_pass(&pass) && holds_stick(tree) && is_held(node),
                     read_and_append(&pass, stick, handle->fd, &block));

    /* If the file was written meanwhile, the copy is dead space and no more. */
    if (r == 0 && STILL(node->version == version)) {
        blocks_add(stick->blocks, &block, stamp_hash(&node->inode.stamp));
        policy_stored(tree->policy, clock_now_ms(), (PolicyBlock){block.file, block.index},
                      block.place.length, fill->kind);
    }
    handle_put(tree, handle);
    pass_end(tree, &pass);
}

static void carry_out(Tree *tree, const Attachment *stick, const PolicyFill *fill)
{
    uint64_t deadline_ms = clock_running_ms() + YIELD_MS;
    while (own(tree)->disk_reads > 0 && disk_gate(tree->disk) == GATE_OPEN &&
           clock_running_ms() < deadline_ms)
        cond_wait_until(&tree->changed, tree->lock, deadline_ms);

    Node *node = find_file(tree, &fill->file);
    if (node && is_worth_filling(tree, node, fill->index) &&
        !holes_contain(tree, node, fill->index) && make_room(tree, BLOCK_BYTES + SEAL_OVERHEAD))
        fill_block(tree, stick, node, fill);
    node_release(tree, node);
}

/* Tells the policy which files a folder has, so that it can fetch the next of them ahead. */
static void answer(Tree *tree, uint64_t id)
{
    AUTO(memory) PolicyEntry *entries = NULL;
    size_t count = 0;
    Node *folder = NULL;
    if (folder_find(tree, id, &folder) == 0) {
        note_folder(tree, folder);
        ENTRY_FOREACH (entry, folder->folder)
            if (is_file(entry->node) && !entry->node->inode.encrypted)
                ARRAY_PUSH(entries, count, (PolicyEntry){policy_file_at(entry), entry->name});
    }
    policy_folder(tree->policy, clock_now_ms(), id, entries, count);
    node_release(tree, folder);
}

bool fill_step(Tree *tree, bool disk_available)
{
    assert(has_turn(tree));
    const Attachment *stick = loaded_stick(tree) ? working_stick(tree) : NULL;
    if (!stick)
        return false;
    /* Filling a large stick takes hours, and a crash must not lose them. */
    if (policy_hoard_remaining(tree->policy) > 0 && checkpoint_step(tree))
        return true;
    attachment_report_traffic(tree);
    uint64_t folder;
    PolicyFill fill;
    if (disk_available && policy_next_question(tree->policy, &folder)) {
        answer(tree, folder);
    } else if (disk_available && policy_next_fill(tree->policy, clock_now_ms(), &fill)) {
        carry_out(tree, stick, &fill);
    } else {
        make_room(tree, 0);
        return disk_available && policy_has_work(tree->policy);
    }
    return true;
}
