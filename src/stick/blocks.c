#include "drowse/blocks.h"

#include <stdlib.h>

typedef struct CachedFile {
    uint64_t stamp;
    Map places; /* block index: BlockPlace; never empty */
} CachedFile;

void blocks_init(Blocks *blocks, BlockDropped *dropped, void *context)
{
    *blocks = (Blocks){MAP_OF(CachedFile *), MAP_OF(uint64_t), {0}, dropped, context};
}

static CachedFile *find_file(const Blocks *blocks, uint64_t file)
{
    CachedFile **cached = map_get(&blocks->files, file);
    return cached ? *cached : NULL;
}

static void file_free(CachedFile *cached)
{
    map_cleanup(&cached->places);
    free(cached);
}

void blocks_cleanup(Blocks *blocks)
{
    MAP_FOREACH (each, &blocks->files)
        file_free(*(CachedFile **)each.value);
    map_cleanup(&blocks->files);
    map_cleanup(&blocks->live);
    map_cleanup(&blocks->unsaved);
}

static BlockPlace *find_place(const Blocks *blocks, uint64_t file, uint64_t index)
{
    const CachedFile *cached = find_file(blocks, file);
    return cached ? map_get(&cached->places, index) : NULL;
}

const BlockPlace *blocks_find(const Blocks *blocks, uint64_t file, uint64_t stamp, uint64_t index)
{
    const CachedFile *cached = find_file(blocks, file);
    return cached && cached->stamp == stamp ? map_get(&cached->places, index) : NULL;
}

bool blocks_has_file(const Blocks *blocks, uint64_t file)
{
    return find_file(blocks, file) != NULL;
}

bool blocks_next_file(const Blocks *blocks, uint64_t *cursor, uint64_t *file)
{
    MapCursor each = {.next = *cursor};
    bool found = map_next(&blocks->files, &each);
    *cursor = each.next;
    *file = each.key;
    return found;
}

uint64_t blocks_file_bytes(const Blocks *blocks, uint64_t file)
{
    const CachedFile *cached = find_file(blocks, file);
    uint64_t bytes = 0;
    if (cached)
        MAP_FOREACH (each, &cached->places)
            bytes += ((const BlockPlace *)each.value)->length;
    return bytes;
}

uint64_t blocks_live_bytes(const Blocks *blocks, uint32_t segment)
{
    const uint64_t *bytes = map_get(&blocks->live, segment);
    return bytes ? *bytes : 0;
}

void blocks_count_by_segment(const Blocks *blocks, uint64_t file, Map *bytes)
{
    MAP_FOREACH (each, &find_file(blocks, file)->places) {
        const BlockPlace *place = each.value;
        *(uint64_t *)map_put(bytes, place->segment) += place->length + SEAL_OVERHEAD;
    }
}

static int by_place(const void *left, const void *right)
{
    const BlockPlace *a = &((const CachedBlock *)left)->place;
    const BlockPlace *b = &((const CachedBlock *)right)->place;
    return a->segment != b->segment ? COMPARE(a->segment, b->segment)
                                    : COMPARE(a->offset, b->offset);
}

CachedBlock *blocks_list(const Blocks *blocks, uint32_t segment, size_t *count)
{
    CachedBlock *list = NULL;
    *count = 0;
    if (segment != 0 && blocks_live_bytes(blocks, segment) == 0)
        return NULL;
    MAP_FOREACH (file, &blocks->files) {
        MAP_FOREACH (block, &(*(CachedFile **)file.value)->places) {
            const BlockPlace *place = block.value;
            if (segment == 0 || place->segment == segment)
                ARRAY_PUSH(list, *count, (CachedBlock){file.key, block.key, *place});
        }
    }
    array_sort(list, *count, sizeof(*list), by_place);
    return list;
}

static void occupy(Blocks *blocks, uint64_t file, BlockPlace place)
{
    *(uint64_t *)map_put(&blocks->live, place.segment) += place.length + SEAL_OVERHEAD;
    map_put(&blocks->unsaved, file);
}

static void vacate(Blocks *blocks, uint64_t file, BlockPlace place)
{
    uint64_t *live = map_put(&blocks->live, place.segment);
    *live -= place.length + SEAL_OVERHEAD;
    if (*live == 0)
        map_remove(&blocks->live, place.segment);
    map_put(&blocks->unsaved, file);
}

void blocks_evict(Blocks *blocks, uint64_t file, uint64_t index)
{
    CachedFile *cached = find_file(blocks, file);
    const BlockPlace *place = cached ? map_get(&cached->places, index) : NULL;
    if (!place)
        return;
    vacate(blocks, file, *place);
    map_remove(&cached->places, index);
    if (cached->places.count == 0) {
        file_free(cached);
        map_remove(&blocks->files, file);
    }
}

void blocks_drop(Blocks *blocks, uint64_t file, uint64_t offset, uint64_t end)
{
    const CachedFile *cached = find_file(blocks, file);
    if (!cached || offset >= end)
        return;

    /* Whichever is shorter is gone through: the range, or what is cached. */
    uint64_t first = offset / BLOCK_BYTES, last = (end - 1) / BLOCK_BYTES;
    AUTO(memory) uint64_t *doomed = NULL;
    size_t count = 0;
    if (last - first < cached->places.count) {
        for (uint64_t index = first; index <= last; index++)
            if (map_get(&cached->places, index))
                ARRAY_PUSH(doomed, count, index);
    } else {
        MAP_FOREACH (each, &cached->places)
            if (each.key >= first && each.key <= last)
                ARRAY_PUSH(doomed, count, each.key);
    }
    for (size_t i = 0; i < count; i++) {
        blocks_evict(blocks, file, doomed[i]);
        if (blocks->dropped)
            blocks->dropped(blocks->context, file, doomed[i]);
    }
}

void blocks_restamp(Blocks *blocks, uint64_t file, uint64_t from, uint64_t to)
{
    CachedFile *cached = find_file(blocks, file);
    if (!cached || cached->stamp == to)
        return;
    if (cached->stamp != from) {
        blocks_drop(blocks, file, 0, UINT64_MAX);
        return;
    }
    cached->stamp = to;
    map_put(&blocks->unsaved, file);
}

void blocks_add(Blocks *blocks, const CachedBlock *block, uint64_t stamp)
{
    blocks_restamp(blocks, block->file, stamp, stamp);
    blocks_evict(blocks, block->file, block->index);
    CachedFile **cached = map_put(&blocks->files, block->file);
    if (!*cached)
        *cached = xmemdup(&(CachedFile){stamp, MAP_OF(BlockPlace)}, sizeof(CachedFile));
    *(BlockPlace *)map_put(&(*cached)->places, block->index) = block->place;
    occupy(blocks, block->file, block->place);
}

bool blocks_current(const Blocks *blocks, const CachedBlock *block)
{
    const BlockPlace *place = find_place(blocks, block->file, block->index);
    return place && place->segment == block->place.segment && place->offset == block->place.offset;
}

void blocks_move(Blocks *blocks, const CachedBlock *block, BlockPlace to)
{
    if (!blocks_current(blocks, block))
        return;
    vacate(blocks, block->file, block->place);
    *find_place(blocks, block->file, block->index) = to;
    occupy(blocks, block->file, to);
}

void blocks_encode(const Blocks *blocks, uint64_t file, Writer *row)
{
    const CachedFile *cached = find_file(blocks, file);
    if (!cached)
        return;
    put_u64(row, cached->stamp);
    MAP_FOREACH (each, &cached->places) {
        const BlockPlace *place = each.value;
        put_number(row, each.key);
        put_number(row, place->segment);
        put_number(row, place->offset);
        put_number(row, place->length);
        put_u32(row, place->check);
    }
}

int blocks_decode(Blocks *blocks, uint64_t file, Reader row, Segments *segments)
{
    uint64_t stamp = get_u64(&row);
    bool whole = true, cut_short = false;
    while (row.left > 0 && !row.failed) {
        CachedBlock block = {.file = file, .index = get_number(&row)};
        block.place.segment = get_number32(&row);
        block.place.offset = get_number32(&row);
        block.place.length = get_number32(&row);
        block.place.check = get_u32(&row);
        row.failed |= block.place.length > BLOCK_BYTES || block.index > INT64_MAX / BLOCK_BYTES;
        if (!row.failed && segments_hold(segments, block.place)) {
            blocks_add(blocks, &block, stamp);
            continue;
        }
        whole = false;
        cut_short |= segments_hold(segments, (BlockPlace){.segment = block.place.segment});
    }
    if (whole)
        map_remove(&blocks->unsaved, file);
    else
        map_put(&blocks->unsaved, file);
    return row.failed || cut_short ? -EBADMSG : whole ? 0 : -ENOENT;
}
