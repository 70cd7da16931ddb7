/* Reading a cached block, and what follows when one turns out to be damaged. */
#include "internal.h"

/* A stick that spoils this many blocks cannot be trusted with the journal either. */
#define MAX_DAMAGED_BLOCKS 32
/* Flash fails an erase block at a time, so the blocks this near a damaged one are suspect too. */
#define SUSPECT_BYTES (8 * MIB)

void attachment_drop_block(Tree *tree, const CachedBlock *block)
{
    uint64_t offset = block->index * BLOCK_BYTES;
    if (blocks_current(own(tree)->blocks, block))
        blocks_drop(own(tree)->blocks, block->file, offset, offset + 1);
}

static void note_failure(Tree *tree, const CachedBlock *block)
{
    Attachment *stick = own(tree);
    if (stick_failure(stick->io) || !STILL(blocks_current(stick->blocks, block)))
        return;
    uint64_t offset = block->index * BLOCK_BYTES;
    blocks_drop(stick->blocks, block->file, offset - MIN(offset, SUSPECT_BYTES),
                offset + SUSPECT_BYTES);
    if (stick->damaged_blocks++ == 0)
        log_warning("A block on the stick is damaged. It is read from the disk instead.");
    if (stick->damaged_blocks == MAX_DAMAGED_BLOCKS)
        attachment_fail(tree, "keeps giving back damaged data");
}

static bool is_same(const CachedBlock *a, const CachedBlock *b)
{
    return a->file == b->file && a->index == b->index &&
           memcmp(&a->place, &b->place, sizeof(a->place)) == 0;
}

Buffer *attachment_read_block(Tree *tree, CachedBlock block)
{
    Attachment *stick = own(tree);
    for (size_t i = 0; i < RECENT_BLOCKS; i++)
        if (stick->recent[i].plain && is_same(&stick->recent[i].block, &block))
            return buffer_ref(stick->recent[i].plain);

    uint8_t *memory = NULL;
    Reader plain;
    if (UNLOCKED(tree, holds_stick(tree),
                 segments_read(stick->segments, block.file, block.index, block.place, &memory,
                               &plain)) < 0) {
        free(memory);
        note_failure(tree, &block);
        return NULL;
    }
    RecentBlock *oldest = &stick->recent[stick->recent_count++ % RECENT_BLOCKS];
    buffer_unref(oldest->plain);
    *oldest = (RecentBlock){block, buffer_adopt(memory, plain.data, plain.left)};
    return buffer_ref(oldest->plain);
}
