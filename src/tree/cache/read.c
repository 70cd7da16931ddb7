/* Reading what the disk has of a file: from cached blocks, or from the disk. */
#include "../route/route.h"
#include "internal.h"

/* Lists the blocks that the span needs, apart from holes. Returns false if the stick lacks one. */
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
            stick ? blocks_find(stick->blocks, node->inode.id, stamp, index) : NULL;
        if (!place)
            return false;
        if (place->segment != SEGMENT_OF_HOLES)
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
    const Attachment *stick = attachment_hold(tree);
    size_t done = 0;
    for (Buffer *plain;
         stick && done < count && (plain = attachment_read_block(tree, blocks[done])); done++)
        add_piece(span, plain, blocks[done].index * BLOCK_BYTES);
    attachment_release(tree, stick);
    if (done < count)
        extents_cleanup(span->pieces);
    return done == count;
}

int open_for_reading(Tree *tree, DiskPass *pass, Node *node, Handle **handle)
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
    own(tree)->disk_reads++;
    /* A shortcut answers the request, after which the kernel may forget the node at any time. */
    node_hold(node);
    DiskPass pass = pass_begin(tree, PASS_PATHS, WAKE_READ, "read", caller, node);
    Handle *handle = NULL;
    int r = open_for_reading(tree, &pass, node, &handle);
    if (r == 0)
        r = UNLOCKED(tree, has_pass(&pass), read_file(&pass, handle->fd, span));
    handle_put(tree, handle);
    /* A spin-up can outlast the time-out, which is to count from when the read is done. */
    if (woke)
        policy_metadata(tree->policy, clock_now_ms(), true);
    pass_end(tree, &pass);
    node_release(tree, node);
    if (--own(tree)->disk_reads == 0)
        tree_broadcast(tree);
    return r;
}

/* A shortcut would hand an error of the disk to the program, though the stick has the bytes. */
static bool read_disk_instead(Tree *tree, const Caller *caller, Node *node, const Span *span)
{
    Span copied = *span;
    copied.shortcut = NULL;
    if (read_disk(tree, caller, node, &copied) == 0)
        return true;
    extents_cleanup(span->pieces);
    return false;
}

int cache_read(Tree *tree, const Caller *caller, Node *node, const Span *span)
{
    assert(is_held(node));
    for (bool first = true;; first = false) {
        AUTO(memory) CachedBlock *blocks = NULL;
        size_t count = 0;
        bool hit = find_blocks(tree, node, span, &blocks, &count);
        if (first || !hit)
            note_read(tree, node, span->offset, span->asked, hit);
        if (hit && count == 0)
            return 0;

        Read read = {.file = node->inode.id,
                     .file_bytes = node_floor(node),
                     .offset = span->offset,
                     .bytes = span->end - span->offset};
        route_read(tree, &read, !hit ? DEVICE_DISK : first ? DEVICE_EITHER : DEVICE_STICK);
        if (!hit) {
            int r = read_disk(tree, caller, node, span);
            route_read_done(tree, &read);
            return r;
        }
        bool done = read.device == DEVICE_DISK ? read_disk_instead(tree, caller, node, span)
                                               : read_stick(tree, span, blocks, count);
        route_read_done(tree, &read);
        if (done)
            return 0;
    }
}
