/* What the files of this folder offer each other. */
#pragma once

#include "store.h"

#define SLACK 16 /* one part in this many stays free, for dead blocks in segments */
/*
 * Two envelopes belong to no busy period. One holds blocks of unknown worth, as from an old hoard.
 */
#define ENVELOPE_LOOSE LIST_ENVELOPE
/* The other holds those, and prefetched blocks, once a program has read them. */
#define ENVELOPE_REUSED (LIST_ENVELOPE + 1)

static inline uint64_t less_slack(uint64_t bytes)
{
    return bytes - bytes / SLACK;
}

static inline uint64_t minus(uint64_t from, uint64_t amount)
{
    return from - MIN(from, amount);
}

/* Takes rooms from an earlier mount, as far as they are allowed now. */
void areas_restore(Store *store, uint64_t prefetch_room, uint64_t writeback_room);
uint64_t areas_clean_used(const Store *store);
/* Prefetched data takes room from the starts of files only until it holds this much. */
uint64_t areas_prefetch_beside_starts(const Store *store);
uint64_t areas_hoard_kept(const Store *store);
/* The cache evicted or refused a block for want of room. */
void areas_lost(Store *store, const Block *block);
/* Returns the area that may have grown. */
Area areas_rebalance(Store *store);

/* The next block to go in favour of one for `list`, or NULL. */
Block *replacement_victim(Store *store, unsigned list);
bool replacement_uses_list(const Store *store, unsigned list);
/* Where blocks of unknown worth go. */
unsigned replacement_loose_list(const Store *store);

double envelopes_saving_rate(const Store *store, uint64_t busy_ms, uint64_t bytes);
/* Returns the new envelope's list, or 0 if it is refused. All together may take `limit`. */
unsigned envelopes_admit(Store *store, double saving_rate, uint64_t bytes, uint64_t limit);
void envelopes_hit(Store *store, Block *block);
Block *envelopes_victim(Store *store, unsigned spared_list);

void frequency_count(Store *store, PolicyBlock block);
void frequency_raise(Store *store, PolicyBlock block, unsigned count);
unsigned frequency_list(const Store *store, PolicyBlock block);
Block *frequency_victim(const Store *store);
