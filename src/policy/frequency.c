/*
 * Read frequencies for the LFU caches of NVCache and BEST. The papers keep a count for every block
 * ever read; a count-min sketch does that in fixed memory. Cached blocks lie on one shelf for each
 * frequency, so the least frequent is found at once.
 */
#include "internal.h"

#define SKETCH_SIZE (1U << 18)

static uint8_t *counter(const Policy *policy, uint64_t hash, unsigned which)
{
    return &policy->frequency.counts[(hash >> (32 * which)) % SKETCH_SIZE];
}

static unsigned estimate(const Policy *policy, uint64_t hash)
{
    return policy->frequency.counts ? MIN(*counter(policy, hash, 0), *counter(policy, hash, 1)) : 0;
}

/* BEST's ageing. */
static void halve(Policy *policy)
{
    uint8_t *counts = policy->frequency.counts;
    for (size_t i = 0; i < SKETCH_SIZE; i++)
        counts[i] /= 2;
    for (unsigned frequency = 1; frequency < FREQUENCIES; frequency++)
        shelves_move_all(&policy->shelves, SHELF_FREQUENT + frequency,
                         SHELF_FREQUENT + frequency / 2);
}

void frequency_raise(Policy *policy, PolicyBlock block, unsigned count)
{
    if (!policy->frequency.counts)
        policy->frequency.counts = xcalloc(SKETCH_SIZE, 1);
    for (unsigned which = 0; which < 2; which++) {
        uint8_t *known = counter(policy, block_hash(block), which);
        *known = (uint8_t)MAX(*known, count);
    }
}

void frequency_count(Policy *policy, PolicyBlock block)
{
    /* Small requests that work their way through a block are one use of it. */
    uint64_t hash = block_hash(block);
    bool repeated = hash == policy->frequency.last_hash &&
                    policy->now_ms - policy->frequency.last_ms < SECOND_MS;
    policy->frequency.last_hash = hash;
    policy->frequency.last_ms = policy->now_ms;
    if (repeated)
        return;

    frequency_raise(policy, block, MIN(estimate(policy, hash) + 1, FREQUENCIES - 1));
    if (++policy->frequency.uses == policy->settings.cache.ageing_uses) {
        policy->frequency.uses = 0;
        halve(policy);
    }
}

unsigned frequency_shelf(const Policy *policy, PolicyBlock block)
{
    return SHELF_FREQUENT + estimate(policy, block_hash(block));
}

Block *frequency_victim(const Policy *policy)
{
    Block *block = NULL;
    for (unsigned shelf = SHELF_FREQUENT; !block && shelf < SHELF_ENVELOPE; shelf++)
        block = shelves_first(&policy->shelves, shelf);
    return block;
}
