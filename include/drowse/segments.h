/*
 * Clean blocks on the stick, in large files that are only appended to and are deleted whole: cheap
 * sticks manage few random writes, and FAT has no holes.
 *
 * Any thread may read. One thread at a time may do the rest. blocks.h says what is where.
 */
#pragma once

#include "drowse/stick.h"

typedef struct Segments Segments;

/* No file has this number. It is the place of a block that is all hole, and reads as no bytes. */
#define SEGMENT_OF_HOLES 0

typedef struct BlockPlace {
    uint32_t segment;
    uint32_t offset;
    uint32_t length; /* of the plain bytes */
    uint32_t check;  /* the start of the nonce: tells this copy of the block from any other */
} BlockPlace;

/* -EPROTO if the segments are of a newer format. Only reads. */
int segments_check_version(Stick *stick);
/* `chunk_bytes` are written and synced at a time, which bounds how long an fsync can queue. */
int segments_open(Stick *stick, const Keys *keys, uint64_t segment_bytes, uint64_t chunk_bytes,
                  Segments **ret);
void segments_free(Segments *segments);

/*
 * Points `plain` into `*memory`, which is to be freed. -ENOENT if the segment was deleted,
 * -EBADMSG if the bytes are not this block's.
 */
int segments_read(Segments *segments, uint64_t file, uint64_t index, BlockPlace place,
                  uint8_t **memory, Reader *plain);
int segments_append(Segments *segments, uint64_t file, uint64_t index, Reader plain,
                    BlockPlace *place);
/* Makes all that was appended durable. */
int segments_sync(Segments *segments);
int segments_remove(Segments *segments, uint32_t number);

/* These three never wait for the stick. */
uint64_t segments_bytes(Segments *segments);
bool segments_hold(Segments *segments, BlockPlace place);
/* All but the one being appended to. Free the result. */
StickFile *segments_list(Segments *segments, size_t *count);
