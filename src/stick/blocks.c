#include "drowse/blocks.h"

#include <assert.h>
#include <stdlib.h>

#define INDEX_MAX (INT64_MAX / BLOCK_BYTES)

void blocks_init(Blocks *blocks, BlockDropped *dropped, void *context)
{
    *blocks = (Blocks){.live = MAP_OF(uint64_t),
                       .surveyed = MAP_OF(uint64_t),
                       .dropped = dropped,
                       .context = context,
                       .found = xmalloc(sizeof(BlockPlace))};
}

void blocks_cleanup(Blocks *blocks)
{
    packed_cleanup(&blocks->stamps);
    packed_cleanup(&blocks->places);
    packed_cleanup(&blocks->holes);
    map_cleanup(&blocks->live);
    map_cleanup(&blocks->unsaved);
    map_cleanup(&blocks->surveyed);
    free(blocks->found);
}

/* Offsets are kept less this, so that blocks that were copied in order have one value. */
static uint32_t offset_in_order(uint64_t index)
{
    return (uint32_t)(index * (BLOCK_BYTES + SEAL_OVERHEAD));
}

static void put_place(Blocks *blocks, uint64_t file, uint64_t index, BlockPlace place)
{
    uint32_t offset = place.offset - offset_in_order(index);
    packed_put(&blocks->places,
               &(PackedRow){file, index, {place.segment, offset, place.length, place.check}});
}

static BlockPlace place_of(const PackedRow *row)
{
    return (BlockPlace){(uint32_t)row->values[0],
                        (uint32_t)row->values[1] + offset_in_order(row->index),
                        (uint32_t)row->values[2], (uint32_t)row->values[3]};
}

static void put_hole(Blocks *blocks, uint64_t file, Hole hole)
{
    uint64_t first = hole.offset / BLOCK_BYTES, last = (hole.end - 1) / BLOCK_BYTES;
    packed_put(&blocks->holes,
               &(PackedRow){file, last, {last - first, (last + 1) * BLOCK_BYTES - hole.end}});
}

static Hole hole_of(const PackedRow *row)
{
    return (Hole){(row->index - row->values[0]) * BLOCK_BYTES,
                  (row->index + 1) * BLOCK_BYTES - row->values[1]};
}

static bool get_stamp(const Blocks *blocks, uint64_t file, uint64_t *stamp)
{
    PackedRow row;
    if (!packed_get(&blocks->stamps, file, 0, &row))
        return false;
    *stamp = row.values[0];
    return true;
}

bool blocks_has_file(const Blocks *blocks, uint64_t file)
{
    return get_stamp(blocks, file, &(uint64_t){0});
}

bool blocks_have_stamp(const Blocks *blocks, uint64_t file, uint64_t stamp)
{
    uint64_t own;
    return get_stamp(blocks, file, &own) && own == stamp;
}

bool blocks_next_hole(const Blocks *blocks, uint64_t file, uint64_t index, Hole *hole)
{
    PackedRow row;
    if (!packed_seek(&blocks->holes, file, index, &row) || row.file != file)
        return false;
    *hole = hole_of(&row);
    return true;
}

const BlockPlace *blocks_find(const Blocks *blocks, uint64_t file, uint64_t stamp, uint64_t index)
{
    PackedRow row;
    Hole hole;
    if (!blocks_have_stamp(blocks, file, stamp))
        return NULL;
    if (packed_get(&blocks->places, file, index, &row))
        *blocks->found = place_of(&row);
    else if (blocks_next_hole(blocks, file, index, &hole) && hole.offset / BLOCK_BYTES <= index)
        *blocks->found = (BlockPlace){.segment = SEGMENT_OF_HOLES};
    else
        return NULL;
    return blocks->found;
}

bool blocks_next_file(const Blocks *blocks, bool begun, uint64_t *file)
{
    PackedRow row;
    if (!packed_seek(&blocks->stamps, *file, begun, &row))
        return false;
    *file = row.file;
    return true;
}

uint64_t blocks_file_bytes(const Blocks *blocks, uint64_t file)
{
    uint64_t bytes = 0;
    PACKED_FOREACH_OF_FILE (row, &blocks->places, file, 0)
        bytes += place_of(&row).length;
    PACKED_FOREACH_OF_FILE (row, &blocks->holes, file, 0)
        bytes += hole_of(&row).end - hole_of(&row).offset;
    return bytes;
}

uint64_t blocks_live_bytes(const Blocks *blocks, uint32_t segment)
{
    const uint64_t *bytes = map_get(&blocks->live, segment);
    return bytes ? *bytes : 0;
}

void blocks_count_by_segment(const Blocks *blocks, uint64_t file, Map *bytes)
{
    PACKED_FOREACH_OF_FILE (row, &blocks->places, file, 0) {
        BlockPlace place = place_of(&row);
        *(uint64_t *)map_put(bytes, place.segment) += place.length + SEAL_OVERHEAD;
    }
}

size_t blocks_count(const Blocks *blocks)
{
    return blocks->places.count;
}

bool blocks_seek(const Blocks *blocks, CachedBlock *block)
{
    PackedRow row;
    if (!packed_seek(&blocks->places, block->file, block->index, &row))
        return false;
    *block = (CachedBlock){row.file, row.index, place_of(&row)};
    return true;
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
    for (CachedBlock block = {0}; blocks_seek(blocks, &block); block.index++)
        if (segment == 0 || block.place.segment == segment)
            ARRAY_PUSH(list, *count, block);
    array_sort(list, *count, sizeof(*list), by_place);
    return list;
}

static void occupy(Blocks *blocks, uint64_t file, uint64_t index, BlockPlace place)
{
    put_place(blocks, file, index, place);
    *(uint64_t *)map_put(&blocks->live, place.segment) += place.length + SEAL_OVERHEAD;
}

static void vacate(Blocks *blocks, uint64_t file, uint64_t index)
{
    PackedRow row;
    if (!packed_get(&blocks->places, file, index, &row))
        return;
    BlockPlace place = place_of(&row);
    uint64_t *live = map_put(&blocks->live, place.segment);
    *live -= place.length + SEAL_OVERHEAD;
    if (*live == 0)
        map_remove(&blocks->live, place.segment);
    packed_remove(&blocks->places, file, index);
    map_put(&blocks->unsaved, file);
}

/* Takes the blocks from `first` to `last` out of the file's holes. */
static void cut_holes(Blocks *blocks, uint64_t file, uint64_t first, uint64_t last)
{
    PACKED_FOREACH_OF_FILE (row, &blocks->holes, file, first) {
        Hole hole = hole_of(&row);
        if (hole.offset / BLOCK_BYTES > last)
            break;
        packed_remove(&blocks->holes, file, row.index);
        if (hole.offset / BLOCK_BYTES < first)
            put_hole(blocks, file, (Hole){hole.offset, first * BLOCK_BYTES});
        if (row.index > last)
            put_hole(blocks, file, (Hole){(last + 1) * BLOCK_BYTES, hole.end});
        map_put(&blocks->unsaved, file);
    }
}

static void forget_if_empty(Blocks *blocks, uint64_t file)
{
    PackedRow row;
    if (!(packed_seek(&blocks->places, file, 0, &row) && row.file == file) &&
        !blocks_next_hole(blocks, file, 0, &(Hole){0}))
        packed_remove(&blocks->stamps, file, 0);
}

void blocks_evict(Blocks *blocks, uint64_t file, uint64_t index)
{
    vacate(blocks, file, index);
    forget_if_empty(blocks, file);
}

static void drop_range(Blocks *blocks, uint64_t file, uint64_t offset, uint64_t end)
{
    if (offset >= end || !blocks_has_file(blocks, file))
        return;
    uint64_t first = offset / BLOCK_BYTES, last = (end - 1) / BLOCK_BYTES;
    cut_holes(blocks, file, first, last);
    PACKED_FOREACH_OF_FILE (row, &blocks->places, file, first) {
        if (row.index > last)
            break;
        vacate(blocks, file, row.index);
        if (blocks->dropped)
            blocks->dropped(blocks->context, file, row.index);
    }
    forget_if_empty(blocks, file);
}

void blocks_drop(Blocks *blocks, uint64_t file, uint64_t offset, uint64_t end)
{
    drop_range(blocks, file, offset, end);
    if (offset == 0 && end == UINT64_MAX)
        map_remove(&blocks->surveyed, file);
}

static void put_stamp(Blocks *blocks, uint64_t file, uint64_t stamp)
{
    packed_put(&blocks->stamps, &(PackedRow){file, .values = {stamp}});
    map_put(&blocks->unsaved, file);
}

void blocks_restamp(Blocks *blocks, uint64_t file, uint64_t from, uint64_t to)
{
    uint64_t stamp;
    if (!get_stamp(blocks, file, &stamp) || stamp == to)
        return;
    if (stamp == from)
        put_stamp(blocks, file, to);
    else
        blocks_drop(blocks, file, 0, UINT64_MAX);
}

void blocks_add(Blocks *blocks, const CachedBlock *block, uint64_t stamp)
{
    blocks_restamp(blocks, block->file, stamp, stamp);
    cut_holes(blocks, block->file, block->index, block->index);
    vacate(blocks, block->file, block->index);
    occupy(blocks, block->file, block->index, block->place);
    put_stamp(blocks, block->file, stamp);
}

void blocks_add_hole(Blocks *blocks, uint64_t file, Hole hole, uint64_t stamp)
{
    assert(hole.offset % BLOCK_BYTES == 0 && hole.offset < hole.end && hole.end <= INT64_MAX);
    blocks_restamp(blocks, file, stamp, stamp);
    Hole known;
    if (blocks_next_hole(blocks, file, hole.offset / BLOCK_BYTES, &known) &&
        known.offset <= hole.offset && known.end >= hole.end)
        return;
    drop_range(blocks, file, hole.offset, hole.end);
    put_hole(blocks, file, hole);
    put_stamp(blocks, file, stamp);
}

bool blocks_current(const Blocks *blocks, const CachedBlock *block)
{
    PackedRow row;
    return packed_get(&blocks->places, block->file, block->index, &row) &&
           place_of(&row).segment == block->place.segment &&
           place_of(&row).offset == block->place.offset;
}

void blocks_move(Blocks *blocks, const CachedBlock *block, BlockPlace to)
{
    if (!blocks_current(blocks, block))
        return;
    vacate(blocks, block->file, block->index);
    occupy(blocks, block->file, block->index, to);
}

void blocks_encode(const Blocks *blocks, uint64_t file, Writer *row)
{
    uint64_t stamp;
    if (!get_stamp(blocks, file, &stamp))
        return;
    put_u64(row, stamp);
    PACKED_FOREACH_OF_FILE (each, &blocks->places, file, 0) {
        BlockPlace place = place_of(&each);
        put_number(row, each.index);
        put_number(row, place.segment);
        put_number(row, place.offset);
        put_number(row, place.length);
        put_u32(row, place.check);
    }
    PACKED_FOREACH_OF_FILE (each, &blocks->holes, file, 0) {
        Hole hole = hole_of(&each);
        put_number(row, hole.offset / BLOCK_BYTES);
        put_number(row, SEGMENT_OF_HOLES);
        put_number(row, hole.end - hole.offset);
    }
}

static void decode_hole(Blocks *blocks, const CachedBlock *first, Reader *row, uint64_t stamp)
{
    uint64_t offset = first->index * BLOCK_BYTES, length = get_number(row);
    row->failed |= length == 0 || length > INT64_MAX - offset;
    if (!row->failed)
        blocks_add_hole(blocks, first->file, (Hole){offset, offset + length}, stamp);
}

int blocks_decode(Blocks *blocks, uint64_t file, Reader row, Segments *segments)
{
    uint64_t stamp = get_u64(&row);
    bool whole = true, cut_short = false;
    while (row.left > 0 && !row.failed) {
        CachedBlock block = {.file = file, .index = get_number(&row)};
        block.place.segment = get_number32(&row);
        row.failed |= block.index > INDEX_MAX;
        if (block.place.segment == SEGMENT_OF_HOLES) {
            decode_hole(blocks, &block, &row, stamp);
            continue;
        }
        block.place.offset = get_number32(&row);
        block.place.length = get_number32(&row);
        block.place.check = get_u32(&row);
        row.failed |= block.place.length > BLOCK_BYTES;
        if (!row.failed && segments_hold(segments, block.place)) {
            blocks_add(blocks, &block, stamp);
            continue;
        }
        whole = false;
        cut_short |= segments_hold(segments, (BlockPlace){.segment = block.place.segment});
    }
    if (whole && !row.failed)
        map_remove(&blocks->unsaved, file);
    else
        map_put(&blocks->unsaved, file);
    return row.failed || cut_short ? -EBADMSG : whole ? 0 : -ENOENT;
}
