/*
 * Read frequencies for the LFU caches of NVCache and BEST. The papers keep a count for every block
 * ever read; a count-min sketch does that in fixed memory. Cached blocks lie on one list for each
 * frequency, so the least frequent is found at once.
 */
#include "internal.h"

#define SKETCH_SIZE (1U << 18)

static uint8_t *counter(const Store *store, uint64_t hash, unsigned which)
{
    return &store->frequency.counts[(hash >> (32 * which)) % SKETCH_SIZE];
}

static unsigned estimate(const Store *store, uint64_t hash)
{
    return store->frequency.counts ? MIN(*counter(store, hash, 0), *counter(store, hash, 1)) : 0;
}

/* BEST's ageing. */
static void halve(Store *store)
{
    uint8_t *counts = store->frequency.counts;
    for (size_t i = 0; i < SKETCH_SIZE; i++)
        counts[i] /= 2;
    for (unsigned frequency = 1; frequency < FREQUENCIES; frequency++)
        lists_move_all(&store->lists, LIST_FREQUENT + frequency, LIST_FREQUENT + frequency / 2);
}

void frequency_raise(Store *store, PolicyBlock block, unsigned count)
{
    if (!store->frequency.counts)
        store->frequency.counts = xcalloc(SKETCH_SIZE, 1);
    for (unsigned which = 0; which < 2; which++) {
        uint8_t *known = counter(store, block_hash(block), which);
        *known = (uint8_t)MAX(*known, count);
    }
}

void frequency_count(Store *store, PolicyBlock block)
{
    /* Small requests that work their way through a block are one use of it. */
    uint64_t hash = block_hash(block);
    bool repeated = hash == store->frequency.last_hash &&
                    store->facts->now_ms - store->frequency.last_ms < SECOND_MS;
    store->frequency.last_hash = hash;
    store->frequency.last_ms = store->facts->now_ms;
    if (repeated)
        return;

    frequency_raise(store, block, MIN(estimate(store, hash) + 1, FREQUENCIES - 1));
    if (++store->frequency.uses == store->facts->settings.cache.ageing_uses) {
        store->frequency.uses = 0;
        halve(store);
    }
}

unsigned frequency_list(const Store *store, PolicyBlock block)
{
    return LIST_FREQUENT + estimate(store, block_hash(block));
}

Block *frequency_victim(const Store *store)
{
    Block *block = NULL;
    for (unsigned list = LIST_FREQUENT; !block && list < LIST_ENVELOPE; list++)
        block = lists_first(&store->lists, list);
    return block;
}
