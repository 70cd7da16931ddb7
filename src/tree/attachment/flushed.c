/*
 * Data that the disk has, and that the journal's retired files have too. Reading it there spares
 * the stick a second copy. As with cached blocks, it belongs to one stamp of its file, and whatever
 * changes the file on the disk drops that range.
 */
#include "internal.h"

typedef struct FlushedFile {
    uint64_t stamp; /* its hash */
    ExtentMap extents;
} FlushedFile;

void flushed_drop(Tree *tree, uint64_t file, uint64_t offset, uint64_t end)
{
    FlushedFile *flushed = map_get(&own(tree)->flushed, file);
    if (!flushed)
        return;
    extent_map_erase(&flushed->extents, offset, end);
    if (flushed->extents.count == 0) {
        extent_map_cleanup(&flushed->extents);
        map_remove(&own(tree)->flushed, file);
    }
}

void flushed_restamp(Tree *tree, const Inode *file, const Stamp *now)
{
    FlushedFile *flushed = map_get(&own(tree)->flushed, file->id);
    if (flushed && flushed->stamp == stamp_hash(&file->stamp))
        flushed->stamp = stamp_hash(now);
    else if (flushed)
        flushed_drop(tree, file->id, 0, UINT64_MAX);
}

void flushed_add(Tree *tree, const Inode *file, Extent extent)
{
    assert(extent.buffer->store);
    Attachment *stick = own(tree);
    flushed_restamp(tree, file, &file->stamp);
    stick->flushed.value_size = sizeof(FlushedFile);
    FlushedFile *flushed = map_put(&stick->flushed, file->id);
    flushed->stamp = stamp_hash(&file->stamp);
    extent_map_put(&flushed->extents, extent);
    buffer_charge(extent.buffer, NULL);
    stick->flushed_extents++;
}

Extents flushed_slice(const Tree *tree, const Inode *file, uint64_t offset, uint64_t end)
{
    const FlushedFile *flushed = map_get(&own(tree)->flushed, file->id);
    if (!flushed || flushed->stamp != stamp_hash(&file->stamp) || offset >= end)
        return (Extents){0};
    return extent_map_slice(&flushed->extents, offset, end);
}

void flushed_release(Tree *tree)
{
    Attachment *stick = own(tree);
    MAP_FOREACH (each, &stick->flushed)
        extent_map_cleanup(&((FlushedFile *)each.value)->extents);
    map_cleanup(&stick->flushed);
    stick->flushed_extents = 0;
    if (stick->journal)
        journal_release(stick->journal);
}
