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
#define HURRY_S 2.0        /* reads this far ahead of cache.scan_rate do not count as uses */
#define PROVEN (LIST_FREQUENT + 2) /* the list of blocks that were used twice */

static bool is(const Store *store, CachePolicy kind)
{
    return store->facts->settings.cache.policy == kind;
}

static bool has_envelopes(const Store *store)
{
    return is(store, CACHE_POLICY_ENVELOPE) || is(store, CACHE_POLICY_MIXED);
}

static unsigned frequent_quarters(const Store *store)
{
    return is(store, CACHE_POLICY_LFU)        ? 4
           : is(store, CACHE_POLICY_MIXED)    ? 3
           : is(store, CACHE_POLICY_COMBINED) ? 2
                                              : 0;
}

static uint64_t frequent_limit(const Store *store)
{
    return areas_cache_limit(store) / 4 * frequent_quarters(store);
}

unsigned replacement_loose_list(const Store *store)
{
    return has_envelopes(store)          ? ENVELOPE_LOOSE
           : is(store, CACHE_POLICY_LFU) ? LIST_FREQUENT
                                         : LIST_RECENT;
}

bool replacement_uses_list(const Store *store, unsigned list)
{
    ListGroup group = list_group(list);
    return group == list_group(replacement_loose_list(store)) ||
           (group == GROUP_FREQUENT && frequent_quarters(store) > 0);
}

/* What is read at speed wakes the disk once for many blocks, and an envelope values that better. */
static bool is_hurried(Store *store, uint32_t bytes)
{
    Frequency *frequency = &store->frequency;
    double rate = (double)store->facts->settings.cache.scan_bytes_per_s;
    double drained = rate * (double)(store->facts->now_ms - frequency->hurry_ms) / 1000;
    frequency->hurry = fmin(fmax(frequency->hurry - drained, 0) + bytes, (HURRY_S + 1) * rate);
    frequency->hurry_ms = store->facts->now_ms;
    return frequency->hurry > HURRY_S * rate;
}

void replacement_count(Store *store, PolicyBlock block, uint32_t bytes, Direction direction)
{
    bool counts = is(store, CACHE_POLICY_MIXED) ? !is_hurried(store, bytes)
                                                : direction == READING && frequent_quarters(store);
    /* Writes count only for a block that has been read, or every log would look popular. */
    if (direction == WRITING)
        counts = counts && frequency_list(store, block) > LIST_FREQUENT;
    if (counts)
        frequency_count(store, block);
}

/* The block's list by frequency, or 0: once full, that part takes only what beats its rarest. */
static unsigned earned_list(const Store *store, const Block *block)
{
    if (frequent_quarters(store) == 0)
        return 0;
    unsigned list = frequency_list(store, block_key(block));
    if (list_group(block->list) == GROUP_FREQUENT)
        return list;
    if (is(store, CACHE_POLICY_MIXED) && list < PROVEN)
        return 0;
    if (store->lists.group_bytes[GROUP_FREQUENT] + block->bytes <= frequent_limit(store))
        return list;
    const Block *rarest = frequency_victim(store);
    return rarest && rarest->list < list ? list : 0;
}

static void enqueue(Store *store, Block *block, unsigned target)
{
    block->target = (uint16_t)target;
    lists_move(&store->lists, block, LIST_QUEUE);
}

static unsigned admit_envelope(Store *store, unsigned list, uint64_t busy_ms)
{
    const Lists *lists = &store->lists;
    double saving_rate =
        list == LIST_READ
            ? envelopes_saving_rate(store, busy_ms, lists->list[list].bytes)
            : WRITTEN_WORTH * envelopes_saving_rate(store, 0, lists->list[list].bytes);

    for (Block *block = lists_first(lists, list), *next; block; block = next) {
        next = lists_next(lists, block);
        unsigned earned = earned_list(store, block);
        if (earned)
            enqueue(store, block, earned);
    }
    if (lists->list[list].count == 0)
        return 0;
    uint64_t proven = lists->group_bytes[GROUP_FREQUENT] - lists->list[LIST_FREQUENT].bytes;
    return envelopes_admit(store, saving_rate, lists->list[list].bytes,
                           areas_cache_limit(store) - MIN(proven, frequent_limit(store)));
}

void replacement_admit(Store *store, unsigned list, uint64_t busy_ms)
{
    unsigned target = is(store, CACHE_POLICY_NONE) ? 0
                      : has_envelopes(store)       ? admit_envelope(store, list, busy_ms)
                                                   : LIST_RECENT;
    for (Block *block; (block = lists_first(&store->lists, list));) {
        if (target) {
            enqueue(store, block, target);
        } else {
            areas_lost(store, block);
            lists_remove(&store->lists, block);
        }
    }
}

bool replacement_place(Store *store, Block *block)
{
    if (block->target != LIST_RECENT)
        return true;
    unsigned earned = earned_list(store, block);
    if (earned)
        block->target = (uint16_t)earned;
    return earned || !is(store, CACHE_POLICY_LFU);
}

void replacement_hit(Store *store, Block *block)
{
    if (block->list >= LIST_HOARD || is(store, CACHE_POLICY_NONE))
        return;
    /* Without lending, a prefetched block would take its bytes into an area that has no room. */
    if (block->list < LIST_RECENT && !store->facts->settings.areas.lend)
        return;

    if (has_envelopes(store) && list_group(block->list) != GROUP_FREQUENT)
        envelopes_hit(store, block);
    unsigned earned = earned_list(store, block);
    if (earned || !has_envelopes(store))
        lists_move(&store->lists, block, earned ? earned : replacement_loose_list(store));
}

Block *replacement_victim(Store *store, unsigned list)
{
    Block *rarest = frequency_victim(store);
    uint32_t coming = list_group(list) == GROUP_FREQUENT ? BLOCK_BYTES : 0;
    if (rarest && store->lists.group_bytes[GROUP_FREQUENT] + coming > frequent_limit(store))
        return rarest;
    /* Ageing has halved this block's frequency down to 0. */
    if (rarest && rarest->list == LIST_FREQUENT && is(store, CACHE_POLICY_MIXED))
        return rarest;
    Block *other = has_envelopes(store) ? envelopes_victim(store, list)
                                        : lists_first(&store->lists, LIST_RECENT);
    return other ? other : rarest;
}
