/*
 * SmartSaver's three areas. Each has a room, and after every busy period one step of room moves
 * from the area that would have gained least by it to the one that would have gained most. With
 * lending, a room is only what an area can claim when the stick is full.
 */
#include "internal.h"

#define STEPS 16 /* in the capacity */
#define GAIN_DECAY 0.5

static uint64_t step_bytes(const Store *store)
{
    return store->facts->capacity / STEPS;
}

/*
 * With flash.fixed, pending changes are not in RAM, and half of the whole device is theirs for
 * good.
 */
static bool is_fixed(const Store *store, Area area)
{
    return area == AREA_WRITEBACK && store->facts->settings.flash.fixed;
}

static uint64_t writeback_ceiling(const Store *store)
{
    if (is_fixed(store, AREA_WRITEBACK))
        return store->facts->capacity / STICK_PLANNED_PERCENT * 50;
    return MIN(store->facts->settings.writeback.limit, store->facts->capacity / 2);
}

static void set_rooms(Store *store, uint64_t prefetch, uint64_t writeback)
{
    uint64_t *room = store->areas.room;
    if (is_fixed(store, AREA_WRITEBACK)) {
        writeback = writeback_ceiling(store);
        prefetch = MIN(prefetch, (store->facts->capacity - writeback) / 2);
    }
    room[AREA_WRITEBACK] = MIN(writeback, writeback_ceiling(store));
    room[AREA_PREFETCH] = MIN(prefetch, store->facts->capacity - room[AREA_WRITEBACK]);
    room[AREA_CACHE] = store->facts->capacity - room[AREA_WRITEBACK] - room[AREA_PREFETCH];
}

void areas_attach(Store *store)
{
    uint64_t percent = store->facts->capacity / 100;
    set_rooms(store, percent * store->facts->settings.areas.prefetch_percent,
              percent * store->facts->settings.areas.writeback_percent);
}

void areas_restore(Store *store, uint64_t prefetch_room, uint64_t writeback_room)
{
    if (store->facts->settings.areas.rebalance)
        set_rooms(store, MAX(prefetch_room, step_bytes(store)),
                  MAX(writeback_room, step_bytes(store)));
}

uint64_t areas_used(const Store *store, Area area)
{
    const uint64_t *bytes = store->lists.group_bytes;
    if (area == AREA_WRITEBACK)
        return store->facts->pending;
    if (area == AREA_PREFETCH)
        return bytes[GROUP_SPARE] + bytes[GROUP_AHEAD];
    return bytes[GROUP_RECENT] + bytes[GROUP_FREQUENT] + bytes[GROUP_ENVELOPES] +
           bytes[GROUP_HOARD] + bytes[GROUP_PIN] + bytes[GROUP_FILLER];
}

uint64_t areas_clean_used(const Store *store)
{
    return areas_used(store, AREA_CACHE) + areas_used(store, AREA_PREFETCH);
}

uint64_t areas_clean_limit(const Store *store)
{
    uint64_t journal = MAX(store->areas.room[AREA_WRITEBACK], store->facts->pending);
    return less_slack(minus(store->facts->capacity, journal));
}

/* Away from the dock, what is being used now may take room from the end of a large hoard. */
uint64_t areas_hoard_kept(const Store *store)
{
    uint64_t bytes = store->lists.group_bytes[GROUP_HOARD];
    return store->facts->power == POWER_DOCKED ? bytes
                                               : MIN(bytes, areas_clean_limit(store) / 4 * 3);
}

uint64_t areas_cache_limit(const Store *store)
{
    const uint64_t *bytes = store->lists.group_bytes;
    uint64_t limit = less_slack(store->areas.room[AREA_CACHE]);
    if (store->facts->settings.areas.lend)
        limit = minus(areas_clean_limit(store),
                      MIN(bytes[GROUP_AHEAD], less_slack(store->areas.room[AREA_PREFETCH])));
    return minus(limit, areas_hoard_kept(store) + bytes[GROUP_PIN]);
}

/* It is less than a hoard leaves free, so a film costs others their starts only on a full stick. */
uint64_t areas_prefetch_beside_starts(const Store *store)
{
    return areas_clean_limit(store) / 12;
}

uint64_t areas_prefetch_limit(const Store *store)
{
    if (!store->facts->settings.areas.lend)
        return less_slack(store->areas.room[AREA_PREFETCH]);
    uint64_t kept = MIN(areas_used(store, AREA_CACHE), less_slack(store->areas.room[AREA_CACHE]));
    uint64_t limit =
        minus(areas_clean_limit(store), MAX(kept, store->lists.group_bytes[GROUP_PIN]));
    const BlockList *lists = store->lists.list;
    if (lists[LIST_FILLER_STARTS].count == 0)
        return limit;
    uint64_t yielded = lists[LIST_FILLER_REST].bytes + lists[LIST_FILLER_STALE].bytes;
    uint64_t spare = minus(areas_clean_limit(store), areas_used(store, AREA_CACHE) - yielded);
    return MIN(limit, MAX(spare, areas_prefetch_beside_starts(store)));
}

uint64_t areas_neighbour_limit(const Store *store)
{
    return MIN(store->facts->settings.prefetch.neighbours_size, store->facts->capacity / 16);
}

/* The journal borrows only part of the free room, and gives it back as clean blocks arrive. */
uint64_t areas_journal_room(const Store *store)
{
    uint64_t room = store->areas.room[AREA_WRITEBACK];
    if (!store->facts->settings.areas.lend)
        return room;
    uint64_t clean = areas_clean_used(store);
    uint64_t spare = minus(store->facts->capacity, clean + clean / 8 + store->facts->capacity / 8);
    return MIN(MAX(MAX(room, spare), store->facts->pending), writeback_ceiling(store));
}

bool areas_follow_journal(Store *store)
{
    const BlockList *lists = store->lists.list;
    uint64_t *room = store->areas.room;
    uint64_t journal_room = areas_journal_room(store);
    uint64_t step = MIN(step_bytes(store), writeback_ceiling(store) - journal_room);
    uint64_t moved = journal_room + step - room[AREA_WRITEBACK];
    if (store->facts->pending <= journal_room / 2 || step == 0 ||
        !store->facts->settings.areas.lend ||
        lists[LIST_FILLER_REST].bytes + lists[LIST_FILLER_STALE].bytes < moved)
        return false;
    set_rooms(store, room[AREA_PREFETCH] - MIN(moved / 2, room[AREA_PREFETCH]),
              journal_room + step);
    return true;
}

void areas_lost(Store *store, const Block *block)
{
    Areas *areas = &store->areas;
    uint64_t hash = block_hash(block_key(block));
    areas->ghosts[hash % GHOSTS] = (Ghost){hash, areas->lost_bytes};
    areas->lost_bytes += block->bytes;
}

/* One more step of room would have kept the blocks that were lost within the last step. */
void areas_missed(Store *store, PolicyBlock block)
{
    Areas *areas = &store->areas;
    uint64_t hash = block_hash(block);
    const Ghost *ghost = &areas->ghosts[hash % GHOSTS];
    if (ghost->hash != hash || !areas->lost_bytes)
        return;
    double steps_away = (double)(areas->lost_bytes - ghost->lost_bytes) / (double)step_bytes(store);
    areas->gain[AREA_CACHE] += spindown_wake_joules(store->spindown) / MAX(steps_away, 1);
}

/* An area that wakes the disk once per roomful does so less often by step / (room + step). */
void areas_starved(Store *store, Area area)
{
    Areas *areas = &store->areas;
    if (area == AREA_WRITEBACK && areas_journal_room(store) >= writeback_ceiling(store))
        return;
    double step = (double)step_bytes(store);
    areas->gain[area] +=
        spindown_wake_joules(store->spindown) * step / ((double)areas->room[area] + step);
}

/*
 * The cache shows a gain only once it has lost blocks that were needed. So that it need not lose
 * them first, it keeps the room that it uses, up to a quarter of the stick.
 */
static bool can_give(const Store *store, Area area)
{
    uint64_t used = area == AREA_CACHE ? areas_used(store, area) : 0;
    uint64_t kept =
        MAX(step_bytes(store), MIN(used + used / (SLACK - 1), store->facts->capacity / 4));
    return !is_fixed(store, area) && store->areas.room[area] >= kept + step_bytes(store);
}

/* Of two that would gain the same, the one with more unused room gives. */
static bool needs_less(const Store *store, Area a, Area b)
{
    const Areas *areas = &store->areas;
    if (areas->gain[a] != areas->gain[b])
        return areas->gain[a] < areas->gain[b];
    return minus(areas->room[a], areas_used(store, a)) >
           minus(areas->room[b], areas_used(store, b));
}

Area areas_rebalance(Store *store)
{
    Areas *areas = &store->areas;
    uint64_t step = step_bytes(store);
    if (!store->facts->settings.areas.rebalance)
        return AREA_CACHE;

    Area best = AREA_CACHE;
    for (Area area = 0; area < AREA_COUNT; area++)
        if (areas->gain[area] > areas->gain[best])
            best = area;
    Area worst = best;
    for (Area area = 0; area < AREA_COUNT; area++)
        if (areas->gain[area] < areas->gain[best] && can_give(store, area) &&
            needs_less(store, area, worst))
            worst = area;

    if (best == AREA_WRITEBACK)
        step = MIN(step, writeback_ceiling(store) - areas->room[best]);
    areas->room[worst] -= step;
    areas->room[best] += step;

    /* The area that grew has had its gain. The others' fade, so that recent wake-ups count most. */
    for (Area area = 0; area < AREA_COUNT; area++)
        areas->gain[area] *= area == best ? 0 : GAIN_DECAY;
    return best;
}
