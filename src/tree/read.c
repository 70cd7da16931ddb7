/* Reading contents: pending extents over cached blocks, and the disk only for what is missing. */
#include "internal.h"

#include <unistd.h>

/* A stick that spoils this many blocks cannot be trusted with the journal either. */
#define MAX_DAMAGED_BLOCKS 32

int cached_read(Flash *flash, const CachedBlock *block, size_t skip, size_t size, uint8_t *buffer)
{
    AUTO(memory) uint8_t *memory = NULL;
    Reader plain;
    int r =
        segments_read(flash->segments, block->file, block->index, block->place, &memory, &plain);
    if (r < 0)
        return r;
    size_t present = MIN(size, plain.left - MIN(skip, plain.left));
    if (present > 0)
        memcpy(buffer, plain.data + skip, present);
    memset(buffer + present, 0, size - present);
    return 0;
}

void cached_failed(Tree *tree, Flash *flash, const CachedBlock *block, int error)
{
    if (error == -ENODEV || !blocks_current(&flash->blocks, block))
        return;
    blocks_drop(&flash->blocks, block->file, block->index * BLOCK_BYTES,
                block->index * BLOCK_BYTES + 1);
    if (flash->damaged_blocks++ == 0)
        log_warning("A block on the stick is damaged. It is read from the disk instead.");
    if (flash->damaged_blocks == MAX_DAMAGED_BLOCKS) {
        tree_unlock(tree);
        stick_fail(flash->stick, "keeps giving back damaged data");
        tree_lock(tree);
    }
}

void cached_update(Tree *tree, Node *node, uint64_t offset, uint64_t end)
{
    node->version++;
    if (tree->flash)
        blocks_drop(&tree->flash->blocks, node->inode.id, offset, end);
}

void cached_restamp(Tree *tree, const Node *node, const Stamp *now)
{
    if (tree->flash && is_file(node) && blocks_has_file(&tree->flash->blocks, node->inode.id))
        blocks_restamp(&tree->flash->blocks, node->inode.id, stamp_hash(&node->inode.stamp),
                       stamp_hash(now));
}

/* A range of the file as the disk has it, and the buffer that it goes to. */
typedef struct Span {
    uint64_t offset;
    uint64_t end;
    uint8_t *buffer;
    const Extents *overlay; /* what will be painted over it anyway */
} Span;

static Span part_in_block(const Span *span, uint64_t index)
{
    uint64_t offset = MAX(span->offset, index * BLOCK_BYTES);
    return (Span){offset, MIN(span->end, (index + 1) * BLOCK_BYTES),
                  span->buffer + (offset - span->offset), span->overlay};
}

/* Lists the blocks that the span needs. Returns false if the stick lacks one. */
static bool find_blocks(const Tree *tree, const Node *node, const Span *span, CachedBlock **blocks,
                        size_t *count)
{
    const Flash *flash = flash_working(tree);
    uint64_t stamp = stamp_hash(&node->inode.stamp);
    for (uint64_t index = span->offset / BLOCK_BYTES; index * BLOCK_BYTES < span->end; index++) {
        Span part = part_in_block(span, index);
        if (extents_cover(span->overlay, part.offset, part.end))
            continue;
        const BlockPlace *place =
            flash ? blocks_find(&flash->blocks, node->inode.id, stamp, index) : NULL;
        if (!place)
            return false;
        ARRAY_PUSH(*blocks, *count, (CachedBlock){node->inode.id, index, *place});
    }
    return true;
}

/* -ENOENT: a block has moved, so look again. */
static int read_stick(Tree *tree, const Span *span, const CachedBlock *blocks, size_t count)
{
    Flash *flash = flash_get(tree);
    if (!flash)
        return -ENODEV;
    int r = 0;
    size_t i = 0;
    tree_unlock(tree);
    for (; i < count && r == 0; i++) {
        Span part = part_in_block(span, blocks[i].index);
        r = cached_read(flash, &blocks[i], part.offset % BLOCK_BYTES, part.end - part.offset,
                        part.buffer);
    }
    tree_lock(tree);
    if (r < 0)
        cached_failed(tree, flash, &blocks[i - 1], r);
    flash_put(tree, flash);
    return r;
}

/* Gets a handle, and then keeps only the disk awake: a slow read holds up no rename. */
static int open_for_reading(Tree *tree, DiskPass *pass, Node *node, Handle **handle)
{
    int r = handle_get(tree, pass, node, ACCESS_READ, handle);
    disk_change_pass(pass, PASS_AWAKE);
    if (r == -ESTALE)
        doubt_node(tree, node, false);
    return r;
}

static int read_disk(Tree *tree, const Caller *caller, Node *node, const Span *span)
{
    bool woke = disk_gate(tree->disk) != GATE_OPEN;
    tree->disk_reads++;
    DiskPass pass = tree_enter(tree, PASS_PATHS, WAKE_READ, "read", caller, node);
    Handle *handle = NULL;
    size_t size = span->end - span->offset;
    ssize_t n = open_for_reading(tree, &pass, node, &handle);
    if (n == 0)
        n = UNLOCKED(tree, disk_read(&pass, handle->fd, span->buffer, size, span->offset));
    handle_put(tree, handle);
    /* A spin-up can outlast the time-out, which is to count from when the read is done. */
    if (woke)
        policy_metadata(tree->policy, clock_now_ms(), true);
    tree_leave(tree, &pass);
    if (--tree->disk_reads == 0)
        tree_broadcast(tree);
    if (n >= 0)
        memset(span->buffer + n, 0, size - (size_t)n);
    return (int)MIN(n, 0);
}

/* `asked` is the length of the kernel's request, which tells the policy about its readahead. */
static int read_base(Tree *tree, const Caller *caller, Node *node, const Span *span, uint64_t asked)
{
    int r = -ENOENT;
    for (bool first = true; r == -ENOENT; first = false) {
        AUTO(memory) CachedBlock *blocks = NULL;
        size_t count = 0;
        bool hit = span->offset >= span->end || find_blocks(tree, node, span, &blocks, &count);
        if (first || !hit)
            note_read(tree, node, span->offset, asked, hit);
        if (hit && count == 0)
            return 0;
        /* Docked, the disk spins anyway, and is faster than a stick. */
        if (!hit || (tree->power == POWER_DOCKED && disk_is_prompt(tree->disk)))
            break;
        r = read_stick(tree, span, blocks, count) < 0 ? -ENOENT : 0;
    }
    return r == 0 ? 0 : read_disk(tree, caller, node, span);
}

ssize_t tree_read(Tree *tree, const Caller *caller, Node *node, uint64_t offset, size_t size,
                  uint8_t *buffer)
{
    tree_lock(tree);
    uint64_t end = MIN(offset + size, node->inode.attr.size);
    if (offset >= end) {
        tree_unlock(tree);
        return 0;
    }
    AUTO(extents)
    Extents overlay =
        node->pending ? extents_slice(&node->pending->extents, offset, end) : (Extents){0};
    Span base = {offset, MAX(offset, MIN(end, node_floor(node))), buffer, &overlay};
    int r = read_base(tree, caller, node, &base, size);
    tree_unlock(tree);
    if (r < 0)
        return r;

    memset(buffer + (base.end - offset), 0, end - base.end);
    extents_paint(&overlay, offset, buffer);
    return (ssize_t)(end - offset);
}

/* Without the disk, its contents count as data throughout, which lseek() allows. */
static int64_t seek_in_memory(const Node *node, uint64_t offset, int whence)
{
    const Extents *extents = node->pending ? &node->pending->extents : &(Extents){0};
    uint64_t floor = node_floor(node), size = node->inode.attr.size;
    for (size_t i = extents_find(extents, offset); offset < size;) {
        const Extent *next = i < extents->count ? &extents->items[i] : NULL;
        bool inside = next && next->offset <= offset;
        if ((inside ? next->buffer != NULL : offset < floor) == (whence == SEEK_DATA))
            return (int64_t)offset;
        if (inside)
            offset = extent_end(&extents->items[i++]);
        else
            offset = MIN(next ? next->offset : size, offset < floor ? floor : size);
    }
    return whence == SEEK_DATA ? -ENXIO : (int64_t)size;
}

int64_t tree_seek(Tree *tree, const Caller *caller, Node *node, uint64_t offset, int whence)
{
    tree_lock(tree);
    int64_t r;
    if (offset >= node->inode.attr.size) {
        r = -ENXIO;
    } else if (node->pending || disk_gate(tree->disk) != GATE_OPEN) {
        r = seek_in_memory(node, offset, whence);
    } else {
        DiskPass pass = tree_enter(tree, PASS_PATHS, WAKE_METADATA, "lseek", caller, node);
        Handle *handle = NULL;
        r = open_for_reading(tree, &pass, node, &handle);
        if (r == 0)
            r = UNLOCKED(tree, disk_seek(&pass, handle->fd, offset, whence));
        handle_put(tree, handle);
        tree_leave(tree, &pass);
    }
    tree_unlock(tree);
    return r;
}
