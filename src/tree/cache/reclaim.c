/* Making room on the stick. Segments go whole, so blocks that are to stay are copied forward. */
#include "internal.h"

static void take_evictions(Tree *tree, const Attachment *stick)
{
    for (PolicyBlock block; policy_next_eviction(tree->policy, &block);)
        blocks_evict(stick->blocks, block.file, block.index);
}

static int copy_block(const Attachment *stick, const CachedBlock *block, BlockPlace *to)
{
    AUTO(memory) uint8_t *memory = NULL;
    Reader plain;
    int r =
        segments_read(stick->segments, block->file, block->index, block->place, &memory, &plain);
    return r < 0 ? r : segments_append(stick->segments, block->file, block->index, plain, to);
}

static void give_up_segment(Tree *tree, const Attachment *stick, uint32_t number, bool copy)
{
    size_t count;
    AUTO(memory) CachedBlock *blocks = blocks_list(stick->blocks, number, &count);
    for (size_t i = 0; i < count; i++) {
        const CachedBlock *block = &blocks[i];
        BlockPlace to;
        if (!STILL(blocks_current(stick->blocks, block)))
            continue;
        if ((copy || policy_is_pinned(tree->policy, block->file)) &&
            UNLOCKED(tree, holds_stick(tree), copy_block(stick, block, &to)) == 0)
            blocks_move(stick->blocks, block, to);
        else
            attachment_drop_block(tree, block);
    }
    UNLOCKED(tree, holds_stick(tree), segments_remove(stick->segments, number));
}

static void count_pins(const Tree *tree, const Attachment *stick, const StickFile *files,
                       SegmentUse *uses, size_t count)
{
    AUTO(map) Map pinned = MAP_OF(uint64_t);
    BLOCKS_FOREACH_FILE (file, stick->blocks)
        if (policy_is_pinned(tree->policy, file))
            blocks_count_by_segment(stick->blocks, file, &pinned);
    for (size_t i = 0; i < count; i++) {
        const uint64_t *bytes = map_get(&pinned, files[i].number);
        uses[i].pinned_bytes = bytes ? *bytes : 0;
    }
}

/* Returns whether anything was gained. */
static bool reclaim(Tree *tree, const Attachment *stick)
{
    size_t count;
    AUTO(memory) StickFile *files = segments_list(stick->segments, &count);
    AUTO(memory) SegmentUse *uses = xcalloc(count, sizeof(*uses));
    if (count == 0)
        return false;
    for (size_t i = 0; i < count; i++)
        uses[i] = (SegmentUse){files[i].size, blocks_live_bytes(stick->blocks, files[i].number), 0};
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

bool make_room(Tree *tree, uint64_t bytes)
{
    const Attachment *stick = tree->stick;
    attachment_follow_room(tree);
    take_evictions(tree, stick);
    while (is_crowded(tree, stick, bytes))
        if (stick_failure(stick->io) || !reclaim(tree, stick))
            return false;
    return true;
}
