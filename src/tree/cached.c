/* A node's blocks on the stick: reading one, and keeping them true as the node changes. */
#include "internal.h"

/* A stick that spoils this many blocks cannot be trusted with the journal either. */
#define MAX_DAMAGED_BLOCKS 32

void attachment_drop_block(Attachment *stick, const CachedBlock *block)
{
    uint64_t offset = block->index * BLOCK_BYTES;
    if (blocks_current(&stick->blocks, block))
        blocks_drop(&stick->blocks, block->file, offset, offset + 1);
}

static void note_failure(Tree *tree, Attachment *stick, const CachedBlock *block)
{
    if (stick_failure(stick->io) || !blocks_current(&stick->blocks, block))
        return;
    attachment_drop_block(stick, block);
    if (stick->damaged_blocks++ == 0)
        log_warning("A block on the stick is damaged. It is read from the disk instead.");
    if (stick->damaged_blocks == MAX_DAMAGED_BLOCKS)
        attachment_fail(tree, stick, "keeps giving back damaged data");
}

static bool is_same(const CachedBlock *a, const CachedBlock *b)
{
    return a->file == b->file && a->index == b->index &&
           memcmp(&a->place, &b->place, sizeof(a->place)) == 0;
}

Buffer *attachment_read_block(Tree *tree, Attachment *stick, CachedBlock block)
{
    for (size_t i = 0; i < RECENT_BLOCKS; i++)
        if (stick->recent[i].plain && is_same(&stick->recent[i].block, &block))
            return buffer_ref(stick->recent[i].plain);

    uint8_t *memory = NULL;
    Reader plain;
    if (UNLOCKED(tree, segments_read(stick->segments, block.file, block.index, block.place, &memory,
                                     &plain)) < 0) {
        free(memory);
        note_failure(tree, stick, &block);
        return NULL;
    }
    RecentBlock *oldest = &stick->recent[stick->recent_count++ % RECENT_BLOCKS];
    buffer_unref(oldest->plain);
    *oldest = (RecentBlock){block, buffer_adopt(memory, plain.data, plain.left)};
    return buffer_ref(oldest->plain);
}

void node_contents_changed(Tree *tree, Node *node, uint64_t offset, uint64_t end)
{
    node->version++;
    node->written_at = tree->checkpoints;
    if (tree->stick)
        blocks_drop(&tree->stick->blocks, node->inode.id, offset, end);
}

void node_restamp(Tree *tree, const Node *node, const Stamp *now)
{
    if (tree->stick && is_file(node) && blocks_has_file(&tree->stick->blocks, node->inode.id))
        blocks_restamp(&tree->stick->blocks, node->inode.id, stamp_hash(&node->inode.stamp),
                       stamp_hash(now));
}
