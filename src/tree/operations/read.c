/* Reading contents: pending extents laid over what the disk has. */
#include "operations.h"

#include <unistd.h>

/* Data in the journal is deleted some time after its flush, perhaps just as it is being read. */
#define READ_ATTEMPTS 3

/* What the journal or RAM has of the range: flushed data, and pending data over that. */
static Extents find_overlay(const Tree *tree, const Node *node, uint64_t offset, uint64_t end)
{
    Extents overlay = flushed_slice(tree, &node->inode, offset, MIN(end, node_floor(node)));
    AUTO(extents)
    Extents pending = node->pending && offset < end
                          ? extent_map_slice(&node->pending->extents, offset, end)
                          : (Extents){0};
    for (size_t i = 0; i < pending.count; i++)
        extents_put(&overlay, pending.items[i]);
    return overlay;
}

/* START_OVER if some of the overlay could not be fetched. */
static ssize_t read_once(Tree *tree, const Caller *caller, Node *node, uint64_t offset, size_t size,
                         Extents *pieces, Shortcut *shortcut)
{
    tree_lock(tree);
    uint64_t end = MAX(offset, MIN(offset + size, node->inode.attr.size));
    AUTO(extents) Extents overlay = find_overlay(tree, node, offset, end);
    Span base = {offset, MIN(end, node_floor(node)),
                 size,   &overlay,
                 pieces, node->pending || overlay.count > 0 ? NULL : shortcut};
    int r = offset < end ? cache_read(tree, caller, node, &base) : 0;
    tree_unlock(tree);
    for (size_t i = 0; i < overlay.count && r == 0; i++) {
        AUTO(extent) Extent fetched = {0};
        if (extent_fetch(&overlay.items[i], &fetched) < 0)
            return START_OVER;
        extents_put(pieces, fetched);
    }
    return r < 0 ? r : (ssize_t)(end - offset);
}

ssize_t tree_read_pieces(Tree *tree, const Caller *caller, Node *node, uint64_t offset, size_t size,
                         Extents *pieces, Shortcut *shortcut)
{
    for (int attempt = 0; attempt < READ_ATTEMPTS; attempt++) {
        ssize_t n = read_once(tree, caller, node, offset, size, pieces, shortcut);
        if (n != START_OVER)
            return n;
        extents_cleanup(pieces);
        LOCK_FOR_SCOPE(tree);
        flushed_drop(tree, node->inode.id, 0, UINT64_MAX);
    }
    return -EIO;
}

/* Says whether the disk's part of the file has data at `offset`, and up to where that stays so. */
static bool disk_has_data(const Tree *tree, const Node *node, uint64_t offset, uint64_t *end)
{
    uint64_t floor = node_floor(node);
    Hole hole = {floor, UINT64_MAX};
    if (offset < floor)
        holes_next(tree, node, offset, &hole);
    bool data = offset < hole.offset;
    *end = data ? MIN(hole.offset, floor) : hole.end;
    return data;
}

/* Without the disk, all but its known holes count as data, which lseek() allows. */
static int64_t seek_in_memory(const Tree *tree, const Node *node, uint64_t offset, int whence)
{
    uint64_t size = node->inode.attr.size;
    while (offset < size) {
        const Extent *next =
            node->pending ? extent_map_find(&node->pending->extents, offset) : NULL;
        bool inside = next && next->offset <= offset;
        uint64_t end = size;
        bool data = inside ? next->buffer != NULL : disk_has_data(tree, node, offset, &end);
        if (data == (whence == SEEK_DATA))
            return (int64_t)offset;
        offset = inside ? extent_end(next) : MIN(next ? next->offset : size, end);
    }
    return whence == SEEK_DATA ? -ENXIO : (int64_t)size;
}

/* As on the disk, a page that has any data counts as data. */
static int64_t seek_by_pages(const Tree *tree, const Node *node, uint64_t offset, int whence)
{
    const uint64_t page = 4 * KIB, size = node->inode.attr.size;
    for (uint64_t at = offset / page * page; at < size;) {
        int64_t data = seek_in_memory(tree, node, at, SEEK_DATA);
        if (whence == SEEK_DATA)
            return data < 0 ? data : (int64_t)MAX((uint64_t)data / page * page, offset);
        if (data < 0 || (uint64_t)data >= at + page)
            return (int64_t)MAX(at, offset);
        at = roundup((uint64_t)seek_in_memory(tree, node, (uint64_t)data, SEEK_HOLE), page);
    }
    return (int64_t)size;
}

/* grep asks this of every large file, and the disk would have to seek just to open it. */
static bool is_cold_and_cached(const Tree *tree, const Node *node)
{
    const Attachment *stick = working_stick(tree);
    const Inode *inode = &node->inode;
    return !node->handle && stick && inode->attr.blocks * 512 >= inode->attr.size &&
           blocks_have_stamp(stick->blocks, inode->id, stamp_hash(&inode->stamp)) &&
           blocks_file_bytes(stick->blocks, inode->id) >= inode->attr.size;
}

int64_t tree_seek(Tree *tree, const Caller *caller, Node *node, uint64_t offset, int whence)
{
    LOCK_FOR_SCOPE(tree);
    if (offset >= node->inode.attr.size)
        return -ENXIO;
    if (node->pending || disk_gate(tree->disk) != GATE_OPEN || is_cold_and_cached(tree, node))
        return seek_by_pages(tree, node, offset, whence);

    DiskPass pass = pass_begin(tree, PASS_PATHS, WAKE_METADATA, "lseek", caller, node);
    Handle *handle = NULL;
    int64_t r = open_for_reading(tree, &pass, node, &handle);
    if (r == 0)
        r = UNLOCKED(tree, has_pass(&pass), disk_seek(&pass, handle->fd, offset, whence));
    handle_put(tree, handle);
    pass_end(tree, &pass);
    return r;
}
