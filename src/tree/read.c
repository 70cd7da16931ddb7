/* Reading contents: pending extents over cached blocks, and the disk only for what is missing. */
#include "internal.h"

#include <unistd.h>

/* The part of a request that lies in what the disk has. */
typedef struct Span {
    uint64_t offset;
    uint64_t end;
    uint64_t asked; /* the length of the whole request, which shows the kernel's readahead */
    const Extents *overlay; /* what will be laid over it anyway */
    Extents *pieces;
    Shortcut *shortcut; /* NULL unless the span is the whole answer */
} Span;

/* Lists the blocks that the span needs. Returns false if the stick lacks one. */
static bool find_blocks(const Tree *tree, const Node *node, const Span *span, CachedBlock **blocks,
                        size_t *count)
{
    const Attachment *stick = working_stick(tree);
    uint64_t stamp = stamp_hash(&node->inode.stamp);
    for (uint64_t offset = span->offset, end; offset < span->end; offset = end) {
        uint64_t index = offset / BLOCK_BYTES;
        end = MIN(span->end, (index + 1) * BLOCK_BYTES);
        if (extents_cover(span->overlay, offset, end))
            continue;
        const BlockPlace *place =
            stick ? blocks_find(&stick->blocks, node->inode.id, stamp, index) : NULL;
        if (!place)
            return false;
        ARRAY_PUSH(*blocks, *count, (CachedBlock){node->inode.id, index, *place});
    }
    return true;
}

/* Takes the caller's reference to bytes that start at `offset` in the file. */
static void add_piece(const Span *span, Buffer *buffer, uint64_t offset)
{
    uint64_t from = MAX(offset, span->offset), to = MIN(offset + buffer->size, span->end);
    if (from < to)
        extents_put(span->pieces, (Extent){from, to - from, 0, buffer, from - offset});
    buffer_unref(buffer);
}

/* Returns false if a block has moved or gone. */
static bool read_stick(Tree *tree, const Span *span, const CachedBlock *blocks, size_t count)
{
    Attachment *stick = attachment_hold(tree);
    size_t done = 0;
    for (Buffer *plain;
         stick && done < count && (plain = attachment_read_block(tree, stick, blocks[done]));
         done++)
        add_piece(span, plain, blocks[done].index * BLOCK_BYTES);
    attachment_release(tree, stick);
    if (done < count)
        extents_cleanup(span->pieces);
    return done == count;
}

/* Gets a handle, and then keeps only the disk awake: a slow read holds up no rename. */
static int open_for_reading(Tree *tree, DiskPass *pass, Node *node, Handle **handle)
{
    int r = handle_get(tree, pass, node, ACCESS_READ, handle);
    disk_change_pass(pass, PASS_AWAKE);
    if (r == -ESTALE)
        rescan_node(tree, node, false);
    return r;
}

/* Called without the lock. */
static int read_file(const DiskPass *pass, int fd, const Span *span)
{
    size_t size = span->end - span->offset;
    if (span->shortcut) {
        span->shortcut->take(span->shortcut->context, fd, span->offset, size);
        span->shortcut->taken = true;
        return 0;
    }
    Buffer *buffer = buffer_new(NULL, size);
    ssize_t n = disk_read(pass, fd, buffer->data, size, span->offset);
    buffer->size = (size_t)MAX(n, 0);
    add_piece(span, buffer, span->offset);
    return (int)MIN(n, 0);
}

static int read_disk(Tree *tree, const Caller *caller, Node *node, const Span *span)
{
    bool woke = disk_gate(tree->disk) != GATE_OPEN;
    tree->disk_reads++;
    DiskPass pass = pass_begin(tree, PASS_PATHS, WAKE_READ, "read", caller, node);
    Handle *handle = NULL;
    int r = open_for_reading(tree, &pass, node, &handle);
    if (r == 0)
        r = UNLOCKED(tree, read_file(&pass, handle->fd, span));
    handle_put(tree, handle);
    /* A spin-up can outlast the time-out, which is to count from when the read is done. */
    if (woke)
        policy_metadata(tree->policy, clock_now_ms(), true);
    pass_end(tree, &pass);
    if (--tree->disk_reads == 0)
        tree_broadcast(tree);
    return r;
}

static int read_base(Tree *tree, const Caller *caller, Node *node, const Span *span)
{
    for (bool first = true;; first = false) {
        AUTO(memory) CachedBlock *blocks = NULL;
        size_t count = 0;
        bool hit = find_blocks(tree, node, span, &blocks, &count);
        if (first || !hit)
            note_read(tree, node, span->offset, span->asked, hit);
        if (hit && count == 0)
            return 0;
        /* Docked, the disk spins anyway, and is faster than a stick. */
        if (!hit || (tree->power == POWER_DOCKED && disk_is_prompt(tree->disk)))
            return read_disk(tree, caller, node, span);
        if (read_stick(tree, span, blocks, count))
            return 0;
    }
}

ssize_t tree_read_pieces(Tree *tree, const Caller *caller, Node *node, uint64_t offset, size_t size,
                         Extents *pieces, Shortcut *shortcut)
{
    tree_lock(tree);
    uint64_t end = MAX(offset, MIN(offset + size, node->inode.attr.size));
    AUTO(extents)
    Extents overlay =
        node->pending ? extents_slice(&node->pending->extents, offset, end) : (Extents){0};
    Span base = {offset, MIN(end, node_floor(node)),     size, &overlay,
                 pieces, node->pending ? NULL : shortcut};
    int r = offset < end ? read_base(tree, caller, node, &base) : 0;
    tree_unlock(tree);
    for (size_t i = 0; i < overlay.count && offset < end; i++)
        extents_put(pieces, overlay.items[i]);
    return r < 0 ? r : (ssize_t)(end - offset);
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
        DiskPass pass = pass_begin(tree, PASS_PATHS, WAKE_METADATA, "lseek", caller, node);
        Handle *handle = NULL;
        r = open_for_reading(tree, &pass, node, &handle);
        if (r == 0)
            r = UNLOCKED(tree, disk_seek(&pass, handle->fd, offset, whence));
        handle_put(tree, handle);
        pass_end(tree, &pass);
    }
    tree_unlock(tree);
    return r;
}
