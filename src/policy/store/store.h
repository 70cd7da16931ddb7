/*
 * What is on the stick, and what leaves it.
 *
 *   lists.c        every block, on a list that says why it is there
 *   areas.c        how cache, prefetch and journal share the room
 *   replacement.c  what the cache keeps, by envelopes.c, frequency.c or recency
 *   eviction.c     what goes when the stick is full
 */
#pragma once

#include "../spindown/spindown.h"
#include "lists.h"

#define GHOSTS 2048
#define FILLER_SMALL_MAX                                                                           \
    (2 * BLOCK_BYTES) /* filler up to this size is taken whole or not at all                       \
                       */

typedef enum Direction {
    READING,
    WRITING,
} Direction;

typedef enum Area {
    AREA_CACHE,
    AREA_PREFETCH,
    AREA_WRITEBACK,
    AREA_COUNT,
} Area;

/* A block that the cache let go. A miss on it shows that more room would have helped. */
typedef struct Ghost {
    uint64_t hash;
    uint64_t lost_bytes; /* Areas.lost_bytes when the cache let this block go */
} Ghost;

typedef struct Areas {
    uint64_t room[AREA_COUNT]; /* sums to the capacity */
    double gain[AREA_COUNT];   /* joules that one more step of room would have saved of late */
    Ghost ghosts[GHOSTS];
    uint64_t lost_bytes;
} Areas;

typedef struct Envelope {
    double saving_rate; /* ESR, in joules per MiB */
    double value;       /* H */
} Envelope;

typedef struct Envelopes {
    Envelope of[ENVELOPES_MAX];
    double inflation; /* L */
    unsigned newest;
} Envelopes;

typedef struct Frequency {
    uint8_t *counts; /* a count-min sketch, made on first use */
    uint64_t uses;   /* since the last halving */
    uint64_t last_hash, last_ms;
    double hurry; /* bytes used ahead of cache.scan_rate */
    uint64_t hurry_ms;
} Frequency;

typedef struct Store {
    const Facts *facts;
    const Spindown *spindown; /* says what a wake-up costs */
    Lists lists;
    Areas areas;
    Envelopes envelopes;
    Frequency frequency;
    Map pinned;    /* of file ids, with no values */
    Block filling; /* the block last asked for, and its target */
    PolicyBlock *evictions;
    size_t eviction_count;
    uint64_t written_file, written_second; /* of the last store_write() that did its work */
    unsigned cut_streams;                  /* a bit for each stream that lost blocks to the cache */
    HoleFinder *find_hole;                 /* NULL if no holes are known */
    void *hole_context;
} Store;

void store_init(Store *store, const Facts *facts, const Spindown *spindown);
void store_cleanup(Store *store);
/* Forgets all but the frequencies, which belong to the files and not to a stick. */
void store_clear(Store *store);
/* Describes a fill to the caller, and remembers the list that its block is for. */
void store_start_fill(Store *store, const PolicyFile *file, uint64_t index, unsigned list,
                      bool absorbed, PolicyFill *fill);
/* `live_streams` has a bit for each stream that exists. Returns whether this ends that fill. */
bool store_add(Store *store, PolicyBlock block, uint32_t bytes, FillKind kind,
               unsigned live_streams);
/* One block of a read that goes from `offset` to `end` in its file. */
void store_read(Store *store, PolicyBlock key, uint64_t offset, uint64_t end, bool streamed);
/* A file that is written to is in use, so what the stick has of it is filler no longer. */
void store_write(Store *store, const PolicyFile *file);
/* Whether this is a large file whose start is on the stick as filler. */
bool store_has_start(const Store *store, const PolicyFile *file);
void store_find_holes_with(Store *store, HoleFinder *finder, void *context);
/* The file's first block from `index` on that is not known to be a hole. */
uint64_t store_next_data(const Store *store, uint64_t file, uint64_t index);
/* The room that all of the file takes. */
uint64_t store_data_bytes(const Store *store, const PolicyFile *file);
/* Whether the block can be read without the disk. */
bool store_has(const Store *store, PolicyBlock key);
/* Goes by the first block of the file that holds data. */
const char *store_why(const Store *store, uint64_t file);
/* cache.max_files, or as many as the stick could keep track of. */
uint64_t store_max_files(const Store *store);
void store_pin(Store *store, uint64_t file, bool pinned);
bool store_is_pinned(const Store *store, uint64_t file);
/* Hands the blocks of the hoard, pins included, to the cache. */
void store_release_hoard(Store *store);
void store_save(const Store *store, Writer *writer);
void store_load(Store *store, Reader *reader);

/* Evicts what is worth less than a block for `list` until it fits; false if it will not. */
bool store_make_room(Store *store, unsigned list, uint32_t bytes);
void store_evict(Store *store, Block *block);
bool store_next_eviction(Store *store, PolicyBlock *block);
unsigned store_take_cut_streams(Store *store);
/* Moves room between the areas. Called at the end of a busy period. */
void store_rebalance(Store *store);
size_t store_reclaim(const Store *store, const SegmentUse *segments, size_t count, bool *copy);

void areas_attach(Store *store);
uint64_t areas_used(const Store *store, Area area);
/* What clean blocks of all kinds may take. */
uint64_t areas_clean_limit(const Store *store);
/* What the cache proper, without hoard and pins, may grow to. */
uint64_t areas_cache_limit(const Store *store);
uint64_t areas_prefetch_limit(const Store *store);
/* The most that neighbours may take, in one wake-up and from the cache. */
uint64_t areas_neighbour_limit(const Store *store);
uint64_t areas_journal_room(const Store *store);
/* Gives a journal that is half full more room, if filler can yield it. Returns whether it did. */
bool areas_follow_journal(Store *store);
/* A wake-up that more room in this area would have put off. */
void areas_starved(Store *store, Area area);
/* A miss on this block woke the disk. */
void areas_missed(Store *store, PolicyBlock block);

/* Queues or refuses each block of LIST_READ or LIST_WRITTEN. Reading them took `busy_ms`. */
void replacement_admit(Store *store, unsigned list, uint64_t busy_ms);
void replacement_count(Store *store, PolicyBlock block, uint32_t bytes, Direction direction);
void replacement_hit(Store *store, Block *block);
/* Settles a queued block's list just before its fill; false if it no longer deserves one. */
bool replacement_place(Store *store, Block *block);
