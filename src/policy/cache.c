/*
 * Hands the cache's questions to the policy that cache.policy names. Each policy has up to two
 * parts:
 *
 *                 by frequency    the rest
 *     envelope    -               envelopes
 *     lru         -               by recency
 *     lfu         all             -
 *     combined    half            by recency
 *     mixed       up to 3/4       envelopes
 *
 * Envelopes judge data seen once, but a hot block that is rewritten would be judged again with
 * whatever was written beside it. So mixed keeps what was used more than once block by block.
 */
#include "internal.h"

#include <math.h>

#define WRITTEN_WORTH 0.25 /* a write shows less need to read a block again than a read does */
#define HURRY_S 2.0
#define PROVEN (SHELF_FREQUENT + 2)

static bool is(const Policy *policy, CachePolicy kind)
{
    return policy->settings.cache.policy == kind;
}

static bool has_envelopes(const Policy *policy)
{
    return is(policy, CACHE_POLICY_ENVELOPE) || is(policy, CACHE_POLICY_MIXED);
}

static unsigned frequent_quarters(const Policy *policy)
{
    return is(policy, CACHE_POLICY_LFU)        ? 4
           : is(policy, CACHE_POLICY_MIXED)    ? 3
           : is(policy, CACHE_POLICY_COMBINED) ? 2
                                               : 0;
}

static uint64_t frequent_limit(const Policy *policy)
{
    return areas_cache_limit(policy) / 4 * frequent_quarters(policy);
}

unsigned cache_loose_shelf(const Policy *policy)
{
    return has_envelopes(policy)          ? ENVELOPE_LOOSE
           : is(policy, CACHE_POLICY_LFU) ? SHELF_FREQUENT
                                          : SHELF_RECENT;
}

bool cache_uses_shelf(const Policy *policy, unsigned shelf)
{
    Rack rack = shelf_rack(shelf);
    return rack == shelf_rack(cache_loose_shelf(policy)) ||
           (rack == RACK_FREQUENT && frequent_quarters(policy) > 0);
}

/* What is read at speed wakes the disk once for many blocks, and an envelope values that better. */
static bool is_hurried(Policy *policy, uint32_t bytes)
{
    Frequency *frequency = &policy->frequency;
    double rate = (double)policy->settings.cache.scan_bytes_per_s;
    double drained = rate * (double)(policy->now_ms - frequency->hurry_ms) / 1000;
    frequency->hurry = fmin(fmax(frequency->hurry - drained, 0) + bytes, (HURRY_S + 1) * rate);
    frequency->hurry_ms = policy->now_ms;
    return frequency->hurry > HURRY_S * rate;
}

void cache_count(Policy *policy, PolicyBlock block, uint32_t bytes, Direction direction)
{
    bool counts = is(policy, CACHE_POLICY_MIXED)
                      ? !is_hurried(policy, bytes)
                      : direction == READING && frequent_quarters(policy);
    /* A log is written often and never read. */
    if (direction == WRITING)
        counts = counts && frequency_shelf(policy, block) > SHELF_FREQUENT;
    if (counts)
        frequency_count(policy, block);
}

/* The block's shelf by frequency, or 0: once full, that part takes only what beats its rarest. */
static unsigned earned_shelf(const Policy *policy, const Block *block)
{
    if (frequent_quarters(policy) == 0)
        return 0;
    unsigned shelf = frequency_shelf(policy, block_key(block));
    if (shelf_rack(block->shelf) == RACK_FREQUENT)
        return shelf;
    if (is(policy, CACHE_POLICY_MIXED) && shelf < PROVEN)
        return 0;
    if (policy->shelves.rack_bytes[RACK_FREQUENT] + block->bytes <= frequent_limit(policy))
        return shelf;
    const Block *rarest = frequency_victim(policy);
    return rarest && rarest->shelf < shelf ? shelf : 0;
}

static void enqueue(Policy *policy, Block *block, unsigned target)
{
    block->target = (uint16_t)target;
    shelves_move(&policy->shelves, block, SHELF_QUEUE);
}

static unsigned admit_envelope(Policy *policy, unsigned shelf)
{
    const Wishes *wishes = &policy->wishes;
    const Shelves *shelves = &policy->shelves;
    uint64_t busy_ms = wishes->first_read_ms ? wishes->last_read_ms - wishes->first_read_ms : 0;
    double saving_rate =
        shelf == SHELF_READ
            ? envelopes_saving_rate(policy, busy_ms, shelves->shelf[shelf].bytes)
            : WRITTEN_WORTH * envelopes_saving_rate(policy, 0, shelves->shelf[shelf].bytes);

    for (Block *block = shelves_first(shelves, shelf), *next; block; block = next) {
        next = shelves_next(shelves, block);
        unsigned earned = earned_shelf(policy, block);
        if (earned)
            enqueue(policy, block, earned);
    }
    if (shelves->shelf[shelf].count == 0)
        return 0;
    uint64_t proven = shelves->rack_bytes[RACK_FREQUENT] - shelves->shelf[SHELF_FREQUENT].bytes;
    return envelopes_admit(policy, saving_rate, shelves->shelf[shelf].bytes,
                           areas_cache_limit(policy) - MIN(proven, frequent_limit(policy)));
}

void cache_admit(Policy *policy, unsigned shelf)
{
    unsigned target = is(policy, CACHE_POLICY_NONE) ? 0
                      : has_envelopes(policy)       ? admit_envelope(policy, shelf)
                                                    : SHELF_RECENT;
    for (Block *block; (block = shelves_first(&policy->shelves, shelf));) {
        if (target) {
            enqueue(policy, block, target);
        } else {
            areas_lost(policy, block);
            shelves_remove(&policy->shelves, block);
        }
    }
}

bool cache_place(Policy *policy, Block *block)
{
    if (block->target != SHELF_RECENT)
        return true;
    unsigned earned = earned_shelf(policy, block);
    if (earned)
        block->target = (uint16_t)earned;
    return earned || !is(policy, CACHE_POLICY_LFU);
}

void cache_hit(Policy *policy, Block *block)
{
    if (block->shelf >= SHELF_HOARD || is(policy, CACHE_POLICY_NONE))
        return;
    /* Without lending, a prefetched block would take its bytes into an area that has no room. */
    if (block->shelf < SHELF_RECENT && !policy->settings.areas.lend)
        return;

    if (has_envelopes(policy) && shelf_rack(block->shelf) != RACK_FREQUENT)
        envelopes_hit(policy, block);
    unsigned earned = earned_shelf(policy, block);
    if (earned || !has_envelopes(policy))
        shelves_move(&policy->shelves, block, earned ? earned : cache_loose_shelf(policy));
}

Block *cache_victim(Policy *policy, unsigned shelf)
{
    Block *rarest = frequency_victim(policy);
    uint32_t coming = shelf_rack(shelf) == RACK_FREQUENT ? BLOCK_BYTES : 0;
    if (rarest && policy->shelves.rack_bytes[RACK_FREQUENT] + coming > frequent_limit(policy))
        return rarest;
    /* Ageing has taken all that this block had earned. */
    if (rarest && rarest->shelf == SHELF_FREQUENT && is(policy, CACHE_POLICY_MIXED))
        return rarest;
    Block *other = has_envelopes(policy) ? envelopes_victim(policy, shelf)
                                         : shelves_first(&policy->shelves, SHELF_RECENT);
    return other ? other : rarest;
}
