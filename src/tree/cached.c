/* A node's blocks on the stick: reading one, and keeping them true as the node changes. */
#include "internal.h"

/* A stick that spoils this many blocks cannot be trusted with the journal either. */
#define MAX_DAMAGED_BLOCKS 32

void cached_drop(Flash *flash, const CachedBlock *block)
{
    uint64_t offset = block->index * BLOCK_BYTES;
    if (blocks_current(&flash->blocks, block))
        blocks_drop(&flash->blocks, block->file, offset, offset + 1);
}

static void note_failure(Tree *tree, Flash *flash, const CachedBlock *block)
{
    if (stick_failure(flash->stick) || !blocks_current(&flash->blocks, block))
        return;
    cached_drop(flash, block);
    if (flash->damaged_blocks++ == 0)
        log_warning("A block on the stick is damaged. It is read from the disk instead.");
    if (flash->damaged_blocks == MAX_DAMAGED_BLOCKS)
        flash_fail(tree, flash, "keeps giving back damaged data");
}

static bool is_same(const CachedBlock *a, const CachedBlock *b)
{
    return a->file == b->file && a->index == b->index &&
           memcmp(&a->place, &b->place, sizeof(a->place)) == 0;
}

Buffer *cached_read(Tree *tree, Flash *flash, CachedBlock block)
{
    for (size_t i = 0; i < RECENT_BLOCKS; i++)
        if (flash->recent[i].plain && is_same(&flash->recent[i].block, &block))
            return buffer_ref(flash->recent[i].plain);

    uint8_t *memory = NULL;
    Reader plain;
    if (UNLOCKED(tree, segments_read(flash->segments, block.file, block.index, block.place, &memory,
                                     &plain)) < 0) {
        free(memory);
        note_failure(tree, flash, &block);
        return NULL;
    }
    RecentBlock *oldest = &flash->recent[flash->recent_count++ % RECENT_BLOCKS];
    buffer_unref(oldest->plain);
    *oldest = (RecentBlock){block, buffer_adopt(memory, plain.data, plain.left)};
    return buffer_ref(oldest->plain);
}

void cached_update(Tree *tree, Node *node, uint64_t offset, uint64_t end)
{
    node->version++;
    node->written_era = tree->era;
    if (tree->flash)
        blocks_drop(&tree->flash->blocks, node->inode.id, offset, end);
}

void cached_restamp(Tree *tree, const Node *node, const Stamp *now)
{
    if (tree->flash && is_file(node) && blocks_has_file(&tree->flash->blocks, node->inode.id))
        blocks_restamp(&tree->flash->blocks, node->inode.id, stamp_hash(&node->inode.stamp),
                       stamp_hash(now));
}
