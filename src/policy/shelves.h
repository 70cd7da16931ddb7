/*
 * Every block that is on the stick or wanted there. Each lies on exactly one shelf, a list in the
 * order of arrival, and the shelf says why it is there. Finding and moving take constant time, and
 * a block costs 36 bytes.
 */
#pragma once

#include "drowse/policy.h"

#define STREAMS_MAX 16
#define FREQUENCIES 32
#define ENVELOPES_MAX 256

typedef enum ShelfId {
    /* Wanted, but not on the stick. */
    SHELF_BURST_READ,  /* may yet turn out to be part of a scan */
    SHELF_BURST_WRITE, /* the same */
    SHELF_ABSORBED,    /* not on the disk until the next flush */
    SHELF_READ,        /* the open envelope */
    SHELF_WRITTEN,
    SHELF_QUEUE, /* admitted; each goes to its `target` */
    /* The prefetch area. */
    SHELF_SPENT,
    SHELF_NEIGHBOURS,
    SHELF_STREAM,
    /* The cache area. */
    SHELF_RECENT = SHELF_STREAM + STREAMS_MAX,
    SHELF_FREQUENT,
    SHELF_ENVELOPE = SHELF_FREQUENT + FREQUENCIES,
    SHELF_HOARD = SHELF_ENVELOPE + ENVELOPES_MAX,
    SHELF_PIN,
    SHELF_COUNT,
} ShelfId;

/* Runs of shelves whose bytes are summed. */
typedef enum Rack {
    RACK_WANTED,
    RACK_SPARE, /* spent and neighbours: the first to go */
    RACK_AHEAD,
    RACK_RECENT,
    RACK_FREQUENT,
    RACK_ENVELOPES,
    RACK_HOARD,
    RACK_PIN,
    RACK_COUNT,
} Rack;

typedef struct Block {
    uint64_t file;
    uint32_t index;
    unsigned bytes : 31;
    unsigned absorbed : 1; /* written while asleep: wanted again once a flush has dropped it */
    uint32_t previous, next, chain; /* places in the pool; 0 is none */
    uint16_t shelf;                 /* SHELF_COUNT while the place is free */
    uint16_t target;
} Block;

typedef struct Shelf {
    uint32_t first, last;
    uint32_t count;
    uint64_t bytes;
} Shelf;

/* All zeros is empty. A pointer to a block lasts until the next shelves_add(). */
typedef struct Shelves {
    Block *pool;
    uint32_t *buckets;
    uint32_t pool_size, pool_used, first_free;
    uint32_t wanted_count, stored_count;
    uint64_t rack_bytes[RACK_COUNT];
    Shelf shelf[SHELF_COUNT];
} Shelves;

void shelves_cleanup(Shelves *shelves);
Block *shelves_find(const Shelves *shelves, PolicyBlock key);
/* The block must be new, and its index fit 32 bits. */
Block *shelves_add(Shelves *shelves, PolicyBlock key, uint32_t bytes, unsigned shelf);
void shelves_remove(Shelves *shelves, Block *block);
/* To the end of a shelf, which may be its own. */
void shelves_move(Shelves *shelves, Block *block, unsigned shelf);
void shelves_resize(Shelves *shelves, Block *block, uint32_t bytes);
void shelves_move_all(Shelves *shelves, unsigned from, unsigned to);
void shelves_clear(Shelves *shelves, unsigned shelf);

/* These return NULL at the end. */
Block *shelves_first(const Shelves *shelves, unsigned shelf);
Block *shelves_last(const Shelves *shelves, unsigned shelf);
Block *shelves_next(const Shelves *shelves, const Block *block);

Rack shelf_rack(unsigned shelf);
uint64_t block_hash(PolicyBlock key);

static inline PolicyBlock block_key(const Block *block)
{
    return (PolicyBlock){block->file, block->index};
}

static inline bool block_is_stored(const Block *block)
{
    return block && block->shelf > SHELF_QUEUE;
}

/* How much of the file falls into that block; 0 past its end, or past what can be cached. */
static inline uint32_t block_size(const PolicyFile *file, uint64_t index)
{
    if (index > UINT32_MAX || index * BLOCK_BYTES >= file->size)
        return 0;
    return (uint32_t)MIN(BLOCK_BYTES, file->size - index * BLOCK_BYTES);
}
