/* Hands the cache's questions to the policy that cache.policy names. LRU needs no more than this.
 */
#include "internal.h"

#define WRITTEN_WORTH 0.25 /* a write shows less need to read a block again than a read does */

static bool is_combined(const Policy *policy)
{
    return policy->settings.cache.policy == CACHE_POLICY_COMBINED;
}

static bool counts_frequency(const Policy *policy)
{
    return is_combined(policy) || policy->settings.cache.policy == CACHE_POLICY_LFU;
}

unsigned cache_loose_shelf(const Policy *policy)
{
    switch (policy->settings.cache.policy) {
    case CACHE_POLICY_ENVELOPE:
        return ENVELOPE_LOOSE;
    case CACHE_POLICY_LFU:
        return SHELF_FREQUENT;
    default:
        return SHELF_RECENT;
    }
}

static unsigned admit_envelope(Policy *policy, unsigned shelf)
{
    const Wishes *wishes = &policy->wishes;
    uint64_t bytes = policy->shelves.shelf[shelf].bytes;
    if (shelf == SHELF_WRITTEN)
        return envelopes_admit(policy, WRITTEN_WORTH * envelopes_saving_rate(policy, 0, bytes),
                               bytes);
    uint64_t busy_ms = wishes->first_read_ms ? wishes->last_read_ms - wishes->first_read_ms : 0;
    return envelopes_admit(policy, envelopes_saving_rate(policy, busy_ms, bytes), bytes);
}

void cache_admit(Policy *policy, unsigned shelf)
{
    CachePolicy kind = policy->settings.cache.policy;
    unsigned target = kind == CACHE_POLICY_NONE       ? 0
                      : kind == CACHE_POLICY_ENVELOPE ? admit_envelope(policy, shelf)
                                                      : SHELF_RECENT;
    for (Block *block; (block = shelves_first(&policy->shelves, shelf));) {
        if (target) {
            block->target = (uint16_t)target;
            shelves_move(&policy->shelves, block, SHELF_QUEUE);
        } else {
            areas_lost(policy, block);
            shelves_remove(&policy->shelves, block);
        }
    }
}

/* NVCache gives each policy half of a combined cache. */
static bool half_is_full(const Policy *policy, Rack rack, uint32_t bytes)
{
    uint64_t limit = areas_cache_limit(policy) / (is_combined(policy) ? 2 : 1);
    return policy->shelves.rack_bytes[rack] + bytes > limit;
}

/* A full LFU cache takes only what is more frequent than the least frequent that it holds. */
static bool frequent_enough(const Policy *policy, const Block *block)
{
    if (!half_is_full(policy, RACK_FREQUENT, block->bytes))
        return true;
    const Block *victim = frequency_victim(policy);
    return victim && victim->shelf < frequency_shelf(policy, block_key(block));
}

bool cache_place(Policy *policy, Block *block)
{
    if (block->target != SHELF_RECENT || !counts_frequency(policy))
        return true;
    if (frequent_enough(policy, block))
        block->target = (uint16_t)frequency_shelf(policy, block_key(block));
    return block->target != SHELF_RECENT || is_combined(policy);
}

void cache_hit(Policy *policy, Block *block)
{
    if (block->shelf >= SHELF_HOARD || policy->settings.cache.policy == CACHE_POLICY_NONE)
        return;
    /* Without lending, a prefetched block would take its bytes into an area that has no room. */
    if (block->shelf < SHELF_RECENT && !policy->settings.areas.lend)
        return;

    if (policy->settings.cache.policy == CACHE_POLICY_ENVELOPE)
        envelopes_hit(policy, block);
    else if (counts_frequency(policy) && (shelf_rack(block->shelf) == RACK_FREQUENT ||
                                          !is_combined(policy) || frequent_enough(policy, block)))
        shelves_move(&policy->shelves, block, frequency_shelf(policy, block_key(block)));
    else
        shelves_move(&policy->shelves, block, SHELF_RECENT);
}

Block *cache_victim(Policy *policy, unsigned shelf)
{
    if (policy->settings.cache.policy == CACHE_POLICY_ENVELOPE)
        return envelopes_victim(policy, shelf);

    Block *oldest = shelves_first(&policy->shelves, SHELF_RECENT);
    Block *rarest = frequency_victim(policy);
    if (!oldest || !rarest)
        return oldest ? oldest : rarest;
    uint32_t coming = shelf_rack(shelf) == RACK_FREQUENT ? BLOCK_BYTES : 0;
    return half_is_full(policy, RACK_FREQUENT, coming) ? rarest : oldest;
}
