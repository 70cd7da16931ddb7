/* What leaves the stick when something else needs its room. */
#include "internal.h"

static bool is_prefetch(unsigned list)
{
    return list >= LIST_SPENT && list < LIST_RECENT;
}

static bool too_many_blocks(const Store *store)
{
    return store->lists.stored_count >=
           store->facts->capacity / BLOCK_BYTES + store_max_files(store);
}

static bool area_is_full(const Store *store, unsigned list, uint32_t bytes)
{
    Area area = is_prefetch(list) ? AREA_PREFETCH : AREA_CACHE;
    return !store->facts->settings.areas.lend && list != LIST_PIN &&
           areas_used(store, area) + bytes > less_slack(store->areas.room[area]);
}

static Block *first_of(const Store *store, unsigned list, unsigned otherwise)
{
    Block *block = lists_first(&store->lists, list);
    return block ? block : lists_first(&store->lists, otherwise);
}

/* Filler displaces nothing that was used, or it would be copied back and forth with that. */
static Block *filler_victim(const Store *store, unsigned list)
{
    if (list == LIST_FILLER_REST)
        return lists_first(&store->lists, LIST_FILLER_STALE);
    return first_of(store, LIST_FILLER_STALE, LIST_FILLER_REST);
}

static Block *spare_victim(const Store *store)
{
    return first_of(store, LIST_SPENT, LIST_NEIGHBOURS);
}

/* The worst files of the hoard go before the cache, if the hoard leaves the cache too little. */
static Block *cache_area_victim(Store *store, unsigned list)
{
    Block *filler = filler_victim(store, list);
    if (filler || list_group(list) == GROUP_FILLER)
        return filler;
    filler = lists_first(&store->lists, LIST_FILLER_STARTS);
    if (filler)
        return filler;

    Block *hoarded = list == LIST_HOARD ? NULL : lists_last(&store->lists, LIST_HOARD);
    if (hoarded && store->lists.group_bytes[GROUP_HOARD] > areas_hoard_kept(store))
        return hoarded;
    Block *cached = replacement_victim(store, list);
    return cached ? cached : hoarded;
}

/* The furthest block of the stream that holds most, or NULL. */
static Block *prefetch_victim(Store *store)
{
    const BlockList *lists = &store->lists.list[LIST_STREAM];
    unsigned largest = 0;
    for (unsigned i = 1; i < STREAMS_MAX; i++)
        if (lists[i].bytes > lists[largest].bytes)
            largest = i;
    store->cut_streams |= 1U << largest;
    return lists_last(&store->lists, LIST_STREAM + largest);
}

/* For a stick that is full as a whole: what is spare goes first, then what an area has borrowed. */
static Block *any_victim(Store *store, unsigned list)
{
    const Lists *lists = &store->lists;
    const uint64_t *room = store->areas.room;
    /* What has been played goes before filler, which the next hoard would copy again. */
    Block *played = list == LIST_FILLER_REST ? NULL : lists_first(lists, LIST_SPENT);
    Block *block = played ? played : filler_victim(store, list);
    if (block || list_group(list) == GROUP_FILLER)
        return block;

    if (list == LIST_NEIGHBOURS &&
        lists->list[LIST_NEIGHBOURS].bytes < areas_neighbour_limit(store))
        return replacement_victim(store, list);
    block = spare_victim(store);
    if (block || list_group(list) == GROUP_SPARE)
        return block;

    if (is_prefetch(list)) {
        bool borrowed = areas_used(store, AREA_CACHE) > less_slack(room[AREA_CACHE]);
        if (lists->list[LIST_FILLER_STARTS].count > 0 &&
            lists->group_bytes[GROUP_AHEAD] >= areas_prefetch_beside_starts(store))
            return NULL;
        return borrowed || too_many_blocks(store) ? cache_area_victim(store, list) : NULL;
    }
    if (lists->group_bytes[GROUP_AHEAD] > less_slack(room[AREA_PREFETCH]) + BLOCK_BYTES)
        return prefetch_victim(store);
    block = cache_area_victim(store, list);
    return block || list != LIST_PIN ? block : prefetch_victim(store);
}

bool store_make_room(Store *store, unsigned list, uint32_t bytes)
{
    for (;;) {
        Block *victim;
        if (area_is_full(store, list, bytes))
            victim = is_prefetch(list) ? spare_victim(store) : cache_area_victim(store, list);
        else if (areas_clean_used(store) + bytes > areas_clean_limit(store) ||
                 too_many_blocks(store))
            victim = any_victim(store, list);
        else
            return true;
        if (!victim)
            return false;
        store_evict(store, victim);
    }
}

void store_evict(Store *store, Block *block)
{
    if (!is_prefetch(block->list) && !block_is_filler(block))
        areas_lost(store, block);
    ARRAY_PUSH(store->evictions, store->eviction_count, block_key(block));
    lists_remove(&store->lists, block);
}

bool store_next_eviction(Store *store, PolicyBlock *block)
{
    if (store->eviction_count == 0)
        return false;
    *block = store->evictions[--store->eviction_count];
    return true;
}

unsigned store_take_cut_streams(Store *store)
{
    unsigned cut = store->cut_streams;
    store->cut_streams = 0;
    return cut;
}

void store_rebalance(Store *store)
{
    if (areas_rebalance(store) == AREA_WRITEBACK)
        store_make_room(store, LIST_PIN, 0);
}

/* BEST's rule: copy a mostly dead segment forward; failing that, drop the one that holds least. */
size_t store_reclaim(const Store *store, const SegmentUse *segments, size_t count, bool *copy)
{
    size_t best = 0;
    double best_live = 3;
    for (size_t i = 0; i < count; i++) {
        double bytes = (double)MAX(segments[i].bytes, 1);
        /* Pins are copied even out of a dropped segment, so they weigh twice. */
        double live = (double)(segments[i].live_bytes + segments[i].pinned_bytes) / bytes;
        if (live < best_live) {
            best = i;
            best_live = live;
        }
    }
    *copy = count > 0 && minus(segments[best].bytes, segments[best].live_bytes) * 100 >
                             segments[best].bytes * store->facts->settings.flash.reclaim_percent;
    return best;
}
