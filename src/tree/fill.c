/* Copying blocks from the disk to the stick as the policy asks, and making room for them. */
#include "internal.h"

/* For the label, folder entries and the catalog's next batch. */
#define SPARE_BYTES (3 * MIB)
/* A fill waits this long at most for programs' reads to finish. */
#define YIELD_MS 200

static uint64_t bytes_beside_journal(const Attachment *stick)
{
    return segments_bytes(stick->segments) + catalog_bytes(stick->catalog) + SPARE_BYTES;
}

uint64_t journal_room(const Tree *tree)
{
    const Attachment *stick = tree->stick;
    uint64_t left = stick->label.size - MIN(bytes_beside_journal(stick), stick->label.size);
    return stick->loaded ? MIN(policy_writeback_room(tree->policy), left) : left / 2;
}

static void take_evictions(Tree *tree, Attachment *stick)
{
    for (PolicyBlock block; policy_next_eviction(tree->policy, &block);)
        blocks_evict(&stick->blocks, block.file, block.index);
}

static int copy_block(Attachment *stick, const CachedBlock *block, BlockPlace *to)
{
    AUTO(memory) uint8_t *memory = NULL;
    Reader plain;
    int r =
        segments_read(stick->segments, block->file, block->index, block->place, &memory, &plain);
    return r < 0 ? r : segments_append(stick->segments, block->file, block->index, plain, to);
}

static void give_up_segment(Tree *tree, Attachment *stick, uint32_t number, bool copy)
{
    size_t count;
    AUTO(memory) CachedBlock *blocks = blocks_list(&stick->blocks, number, &count);
    for (size_t i = 0; i < count; i++) {
        const CachedBlock *block = &blocks[i];
        BlockPlace to;
        if (!blocks_current(&stick->blocks, block))
            continue;
        if ((copy || policy_is_pinned(tree->policy, block->file)) &&
            UNLOCKED(tree, copy_block(stick, block, &to)) == 0)
            blocks_move(&stick->blocks, block, to);
        else
            attachment_drop_block(stick, block);
    }
    (void)UNLOCKED(tree, segments_remove(stick->segments, number));
}

static void count_pins(const Tree *tree, const Attachment *stick, const StickFile *files,
                       SegmentUse *uses, size_t count)
{
    AUTO(map) Map pinned = MAP_OF(uint64_t);
    MAP_FOREACH (each, &stick->blocks.files)
        if (policy_is_pinned(tree->policy, each.key))
            blocks_count_by_segment(&stick->blocks, each.key, &pinned);
    for (size_t i = 0; i < count; i++) {
        const uint64_t *bytes = map_get(&pinned, files[i].number);
        uses[i].pinned_bytes = bytes ? *bytes : 0;
    }
}

/* Returns whether anything was gained. */
static bool reclaim(Tree *tree, Attachment *stick)
{
    size_t count;
    AUTO(memory) StickFile *files = segments_list(stick->segments, &count);
    AUTO(memory) SegmentUse *uses = xcalloc(count, sizeof(*uses));
    if (count == 0)
        return false;
    for (size_t i = 0; i < count; i++)
        uses[i] =
            (SegmentUse){files[i].size, blocks_live_bytes(&stick->blocks, files[i].number), 0};
    count_pins(tree, stick, files, uses, count);

    bool copy = false;
    size_t chosen = policy_reclaim(tree->policy, uses, count, &copy);
    const SegmentUse *use = &uses[chosen];
    uint64_t kept = copy ? use->live_bytes : use->pinned_bytes;
    if (kept > use->bytes - use->bytes / 32)
        return false;
    give_up_segment(tree, stick, files[chosen].number, copy);
    return true;
}

/* One segment's worth is kept free besides, for the copies that reclaiming makes. */
static bool is_crowded(const Tree *tree, const Attachment *stick, uint64_t more_bytes)
{
    uint64_t journal = MAX(policy_writeback_room(tree->policy), journal_size(stick->journal).bytes);
    return bytes_beside_journal(stick) + journal + stick->segment_bytes + more_bytes >
           stick->label.size;
}

static bool make_room(Tree *tree, Attachment *stick, uint64_t bytes)
{
    take_evictions(tree, stick);
    while (is_crowded(tree, stick, bytes))
        if (stick_failure(stick->io) || !reclaim(tree, stick))
            return false;
    return true;
}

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

static bool is_worth_filling(const Node *node, uint64_t index)
{
    return is_file(node) && is_on_disk(node) && !node->deletion_reported &&
           index * BLOCK_BYTES < MIN(node_floor(node), node->inode.stamp.size);
}

static int read_and_append(const DiskPass *pass, Attachment *stick, int fd, CachedBlock *block)
{
    AUTO(memory) uint8_t *bytes = xmalloc(BLOCK_BYTES);
    ssize_t n = disk_read(pass, fd, bytes, BLOCK_BYTES, block->index * BLOCK_BYTES);
    if (n <= 0)
        return n < 0 ? (int)n : -ENODATA;
    return segments_append(stick->segments, block->file, block->index,
                           (Reader){.data = bytes, .left = (size_t)n}, &block->place);
}

static void fill_block(Tree *tree, Attachment *stick, Node *node, const PolicyFill *fill)
{
    DiskPass pass = pass_begin(tree, PASS_PATHS, WAKE_READ, "fill", NULL, node);
    Handle *handle = NULL;
    CachedBlock block = {.file = node->inode.id, .index = fill->index};
    int r = tree->writeback.plan && !tree->writeback.flushing
                ? -EBUSY
                : handle_get(tree, &pass, node, ACCESS_READ, &handle);
    uint32_t version = node->version;
    disk_change_pass(&pass, PASS_AWAKE);
    if (r == 0)
        r = UNLOCKED(tree, read_and_append(&pass, stick, handle->fd, &block));

    /* If the file was written meanwhile, the copy is dead space and no more. */
    if (r == 0 && node->version == version) {
        blocks_add(&stick->blocks, &block, stamp_hash(&node->inode.stamp));
        policy_stored(tree->policy, clock_now_ms(), (PolicyBlock){block.file, block.index},
                      block.place.length, fill->kind);
    }
    handle_put(tree, handle);
    pass_end(tree, &pass);
}

static void carry_out(Tree *tree, Attachment *stick, const PolicyFill *fill)
{
    uint64_t deadline_ms = clock_running_ms() + YIELD_MS;
    while (tree->disk_reads > 0 && disk_gate(tree->disk) == GATE_OPEN &&
           clock_running_ms() < deadline_ms)
        cond_wait_until(&tree->changed, tree->lock, deadline_ms);

    Node *node = find_file(tree, &fill->file);
    if (node && is_worth_filling(node, fill->index) &&
        make_room(tree, stick, BLOCK_BYTES + SEAL_OVERHEAD))
        fill_block(tree, stick, node, fill);
    node_release(tree, node);
}

static void answer(Tree *tree, uint64_t id)
{
    AUTO(memory) PolicyEntry *entries = NULL;
    size_t count = 0;
    Node *folder = NULL;
    if (folder_find(tree, id, &folder) == 0) {
        note_folder(tree, folder);
        ENTRY_FOREACH (entry, folder->folder)
            if (is_file(entry->node))
                ARRAY_PUSH(entries, count, (PolicyEntry){policy_file_at(entry), entry->name});
    }
    policy_folder(tree->policy, clock_now_ms(), id, entries, count);
    node_release(tree, folder);
}

bool fill_step(Tree *tree)
{
    Attachment *stick = attachment_hold(tree);
    bool worked = false;
    if (stick && stick->loaded) {
        attachment_report_traffic(tree);
        uint64_t folder;
        PolicyFill fill;
        bool available = disk_is_available(tree);
        if (available && policy_next_question(tree->policy, &folder)) {
            answer(tree, folder);
            worked = true;
        } else if (available && policy_next_fill(tree->policy, clock_now_ms(), &fill)) {
            carry_out(tree, stick, &fill);
            worked = true;
        } else {
            make_room(tree, stick, 0);
            worked = available && policy_has_work(tree->policy);
        }
    }
    attachment_release(tree, stick);
    return worked;
}
