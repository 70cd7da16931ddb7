/*
 * Which blocks of which files are in the segments, and which are holes and so need no copy. This is
 * all in memory and does no I/O; the caller serialises calls. A file of one block costs about 22
 * bytes here, and each further block 5. block_rows.h keeps it in the catalog.
 *
 * A file's blocks and holes belong to one stamp, and are invisible under any other.
 */
#pragma once

#include "drowse/map.h"
#include "drowse/packed.h"
#include "drowse/segments.h"

/* Told of each block that leaves the index, other than by blocks_evict(). */
typedef void BlockDropped(void *context, uint64_t file, uint64_t index);

typedef struct Blocks {
    Packed stamps; /* a row for each file that has blocks or holes */
    Packed places; /* a row for each block */
    Packed holes;  /* a row for each run of blocks that are all hole, at the last of them */
    Map live;      /* segment number: bytes that are still wanted */
    Map unsaved;   /* ids whose row is out of date */
    Map surveyed;  /* id: the stamp under which the file was last searched for holes; not saved */
    BlockDropped *dropped;
    void *context;
    BlockPlace *found; /* what blocks_find() returns */
} Blocks;

typedef struct CachedBlock {
    uint64_t file;
    uint64_t index;
    BlockPlace place;
} CachedBlock;

/* In bytes. It begins where a block does, and ends where a block or the file does. */
typedef struct Hole {
    uint64_t offset;
    uint64_t end;
} Hole;

void blocks_init(Blocks *blocks, BlockDropped *dropped, void *context);
void blocks_cleanup(Blocks *blocks);

/* The result lasts until the next call. A block in a hole has a place in SEGMENT_OF_HOLES. */
const BlockPlace *blocks_find(const Blocks *blocks, uint64_t file, uint64_t stamp, uint64_t index);
bool blocks_has_file(const Blocks *blocks, uint64_t file);
bool blocks_have_stamp(const Blocks *blocks, uint64_t file, uint64_t stamp);
/* Visits the id of each file that has blocks or holes. */
#define BLOCKS_FOREACH_FILE(id, blocks)                                                            \
    for (uint64_t id = 0, begun_##id = 0; blocks_next_file((blocks), begun_##id++, &(id));)
bool blocks_next_file(const Blocks *blocks, bool begun, uint64_t *file);
/* How much of the file can be read from here, holes included. */
uint64_t blocks_file_bytes(const Blocks *blocks, uint64_t file);
/* The file's first hole that reaches to this block or lies beyond it, under whatever stamp. */
bool blocks_next_hole(const Blocks *blocks, uint64_t file, uint64_t index, Hole *hole);
uint64_t blocks_live_bytes(const Blocks *blocks, uint32_t segment);
/* Adds the room that the file's blocks take to `bytes`, a map of uint64_t by segment number. */
void blocks_count_by_segment(const Blocks *blocks, uint64_t file, Map *bytes);
size_t blocks_count(const Blocks *blocks);
/* The blocks in one segment, or with 0 in all, in the order of their places. Free the result. */
CachedBlock *blocks_list(const Blocks *blocks, uint32_t segment, size_t *count);
/* Moves on to the first block from that file and index on, for when a list would be too long. */
bool blocks_seek(const Blocks *blocks, CachedBlock *block);

void blocks_add(Blocks *blocks, const CachedBlock *block, uint64_t stamp);
/* Drops the copies of blocks that lie in it. */
void blocks_add_hole(Blocks *blocks, uint64_t file, Hole hole, uint64_t stamp);
/* Whether the block is still at that place. */
bool blocks_current(const Blocks *blocks, const CachedBlock *block);
void blocks_move(Blocks *blocks, const CachedBlock *block, BlockPlace to);
void blocks_evict(Blocks *blocks, uint64_t file, uint64_t index);
/* Drops the blocks, of data or of a hole, that hold any byte from `offset` up to `end`. */
void blocks_drop(Blocks *blocks, uint64_t file, uint64_t offset, uint64_t end);
/* Carries the file's blocks over to a new stamp if they belong to `from`, and drops them if not. */
void blocks_restamp(Blocks *blocks, uint64_t file, uint64_t from, uint64_t to);

/* Writes nothing for a file that has neither blocks nor holes. */
void blocks_encode(const Blocks *blocks, uint64_t file, Writer *row);
/*
 * Adds the blocks that the segments hold. -ENOENT: a segment is gone; -EBADMSG: one is too short.
 */
int blocks_decode(Blocks *blocks, uint64_t file, Reader row, Segments *segments);
