/*
 * Which blocks of which files are in the segments. This is all in memory and does no I/O; the
 * caller serialises calls, and keeps it in the catalog as one row per file.
 *
 * A file's blocks belong to one stamp, and are invisible under any other.
 */
#pragma once

#include "drowse/map.h"
#include "drowse/segments.h"

/* Told of each block that leaves the index, other than by blocks_evict(). */
typedef void BlockDropped(void *context, uint64_t file, uint64_t index);

typedef struct Blocks {
    Map files;   /* id: CachedFile */
    Map live;    /* segment number: bytes that are still wanted */
    Map unsaved; /* ids whose row is out of date */
    BlockDropped *dropped;
    void *context;
} Blocks;

typedef struct CachedBlock {
    uint64_t file;
    uint64_t index;
    BlockPlace place;
} CachedBlock;

void blocks_init(Blocks *blocks, BlockDropped *dropped, void *context);
void blocks_cleanup(Blocks *blocks);

const BlockPlace *blocks_find(const Blocks *blocks, uint64_t file, uint64_t stamp, uint64_t index);
bool blocks_has_file(const Blocks *blocks, uint64_t file);
/* Visits the id of each file that has blocks. No file may be added or removed meanwhile. */
#define BLOCKS_FOREACH_FILE(file, blocks)                                                          \
    for (uint64_t file, next_##file = 0; blocks_next_file((blocks), &next_##file, &(file));)
bool blocks_next_file(const Blocks *blocks, uint64_t *cursor, uint64_t *file);
uint64_t blocks_file_bytes(const Blocks *blocks, uint64_t file);
uint64_t blocks_live_bytes(const Blocks *blocks, uint32_t segment);
/* Adds the room that the file's blocks take to `bytes`, a map of uint64_t by segment number. */
void blocks_count_by_segment(const Blocks *blocks, uint64_t file, Map *bytes);
/* The blocks in one segment, or with 0 in all, in the order of their places. Free the result. */
CachedBlock *blocks_list(const Blocks *blocks, uint32_t segment, size_t *count);

void blocks_add(Blocks *blocks, const CachedBlock *block, uint64_t stamp);
/* Whether the block is still at that place. */
bool blocks_current(const Blocks *blocks, const CachedBlock *block);
void blocks_move(Blocks *blocks, const CachedBlock *block, BlockPlace to);
void blocks_evict(Blocks *blocks, uint64_t file, uint64_t index);
/* Drops the blocks that hold any byte from `offset` up to `end`. */
void blocks_drop(Blocks *blocks, uint64_t file, uint64_t offset, uint64_t end);
/* Carries the file's blocks over to a new stamp if they belong to `from`, and drops them if not. */
void blocks_restamp(Blocks *blocks, uint64_t file, uint64_t from, uint64_t to);

/* Writes nothing for a file that has no blocks. */
void blocks_encode(const Blocks *blocks, uint64_t file, Writer *row);
/*
 * Adds the blocks that the segments hold. -ENOENT: a segment is gone; -EBADMSG: one is too short.
 */
int blocks_decode(Blocks *blocks, uint64_t file, Reader row, Segments *segments);
