/*
 * Every block that is on the stick or wanted there. Each is on exactly one list, in the order of
 * arrival, and the list says why it is there. Finding and moving take constant time, and
 * a block costs 36 bytes.
 *
 * Filler can be millions of blocks, and needs an order only among those that go next. So once a
 * list of filler has POLICY_ORDERED_BLOCKS, later arrivals are "packed": they follow those, by file
 * and index, and cost about 5 bytes. A pointer to a packed block leads to a copy, which can be read
 * and handed to the functions here, but not written to.
 */
#pragma once

#include "drowse/packed.h"
#include "drowse/policy.h"

#define STREAMS_MAX 16
#define FREQUENCIES 32
#define ENVELOPES_MAX 256

typedef enum ListId {
    /* Wanted, but not on the stick. */
    LIST_BURST_READ,  /* may yet turn out to be part of a scan */
    LIST_BURST_WRITE, /* the same */
    LIST_ABSORBED,    /* not on the disk until the next flush */
    LIST_READ,        /* missed in this busy period, and not yet admitted */
    LIST_WRITTEN,
    LIST_QUEUE, /* admitted; each goes to its `target` */
    /* The prefetch area. */
    LIST_SPENT,      /* prefetched, and read since */
    LIST_NEIGHBOURS, /* small files beside a miss */
    LIST_STREAM,     /* one for each stream: what it has yet to read */
    /* The cache area. */
    LIST_RECENT = LIST_STREAM + STREAMS_MAX,
    LIST_FREQUENT,
    LIST_ENVELOPE = LIST_FREQUENT + FREQUENCIES,
    LIST_HOARD = LIST_ENVELOPE + ENVELOPES_MAX,
    LIST_PIN,
    LIST_FILLER_STARTS, /* never used: small files, and both ends of large ones */
    LIST_FILLER_REST,   /* never used either */
    LIST_FILLER_STALE,  /* filler of an earlier plan */
    LIST_COUNT,
} ListId;

/* Runs of lists whose bytes are summed. */
typedef enum ListGroup {
    GROUP_WANTED,
    GROUP_SPARE, /* spent and neighbours: the first to go */
    GROUP_AHEAD, /* of the streams */
    GROUP_RECENT,
    GROUP_FREQUENT,
    GROUP_ENVELOPES,
    GROUP_HOARD,
    GROUP_PIN,
    GROUP_FILLER,
    GROUP_COUNT,
} ListGroup;

typedef struct Block {
    uint64_t file;
    uint32_t index;
    unsigned bytes : 31;
    unsigned absorbed : 1; /* written while asleep: wanted again once a flush has dropped it */
    uint32_t previous, next, chain; /* places in the pool; 0 is none */
    uint16_t list;                  /* LIST_COUNT while the place is free */
    uint16_t target;
} Block;

typedef struct BlockList {
    uint32_t first, last;
    uint32_t count;
    uint32_t packed_count; /* those of `count` that do not lie between `first` and `last` */
    uint64_t bytes;
} BlockList;

/*
 * All zeros is empty. A pointer to a block lasts until a block is added or unpacked, or until it is
 * moved to a list of filler. One to a packed block lasts until the next packed block is found.
 */
typedef struct Lists {
    Block *pool;
    uint32_t *buckets;
    uint32_t pool_size, pool_used, first_free;
    uint32_t wanted_count, stored_count;
    uint64_t group_bytes[GROUP_COUNT];
    BlockList list[LIST_COUNT];
    Packed packed;
    struct PackedView *view; /* made when the first block is packed */
} Lists;

void lists_cleanup(Lists *lists);
Block *lists_find(const Lists *lists, PolicyBlock key);
/* The block must be new, and its index fit 32 bits. */
Block *lists_add(Lists *lists, PolicyBlock key, uint32_t bytes, unsigned list);
void lists_remove(Lists *lists, Block *block);
/* To the end of a list, which may be its own. */
void lists_move(Lists *lists, Block *block, unsigned list);
/* Moves it to a list of filler, and packs it however short that list is. */
void lists_pack(Lists *lists, Block *block, unsigned list);
/* Returns the block itself if this is a copy, so that it can be written to. Accepts NULL. */
Block *lists_unpack(Lists *lists, Block *block);
void lists_resize(Lists *lists, Block *block, uint32_t bytes);
void lists_move_all(Lists *lists, unsigned from, unsigned to);

/* These return NULL at the end. */
Block *lists_first(const Lists *lists, unsigned list);
/* The first packed block of any list from `key` on, by file and index. */
Block *lists_seek_packed(const Lists *lists, PolicyBlock key);
/* These two leave out packed blocks. */
Block *lists_last(const Lists *lists, unsigned list);
Block *lists_next(const Lists *lists, const Block *block);

ListGroup list_group(unsigned list);
uint64_t block_hash(PolicyBlock key);

static inline PolicyBlock block_key(const Block *block)
{
    return (PolicyBlock){block->file, block->index};
}

static inline bool block_is_stored(const Block *block)
{
    return block && block->list > LIST_QUEUE;
}

static inline bool block_is_filler(const Block *block)
{
    return block && block->list >= LIST_FILLER_STARTS;
}

/* How much of the file falls into that block; 0 past its end, or past what can be cached. */
static inline uint32_t block_size(const PolicyFile *file, uint64_t index)
{
    if (index > UINT32_MAX || index * BLOCK_BYTES >= file->size)
        return 0;
    return (uint32_t)MIN(BLOCK_BYTES, file->size - index * BLOCK_BYTES);
}
