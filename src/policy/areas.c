/*
 * SmartSaver's three areas. Each has a room, and after every busy period one step of room moves
 * from the area that would have gained least by it to the one that would have gained most. With
 * lending, a room is only what an area can claim when the stick is full.
 */
#include "internal.h"

#define STEPS 16 /* in the capacity */
#define SLACK 16 /* one part in this many stays free, for dead blocks in segments */
#define GAIN_DECAY 0.5

static uint64_t step_bytes(const Policy *policy)
{
    return policy->capacity / STEPS;
}

static uint64_t writeback_ceiling(const Policy *policy)
{
    return MIN(policy->settings.writeback.limit, policy->capacity / 2);
}

static uint64_t less_slack(uint64_t bytes)
{
    return bytes - bytes / SLACK;
}

static uint64_t minus(uint64_t from, uint64_t amount)
{
    return from - MIN(from, amount);
}

static void set_rooms(Policy *policy, uint64_t prefetch, uint64_t writeback)
{
    uint64_t *room = policy->areas.room;
    room[AREA_WRITEBACK] = MIN(writeback, writeback_ceiling(policy));
    room[AREA_PREFETCH] = MIN(prefetch, policy->capacity - room[AREA_WRITEBACK]);
    room[AREA_CACHE] = policy->capacity - room[AREA_WRITEBACK] - room[AREA_PREFETCH];
}

void areas_attach(Policy *policy)
{
    uint64_t percent = policy->capacity / 100;
    set_rooms(policy, percent * policy->settings.areas.prefetch_percent,
              percent * policy->settings.areas.writeback_percent);
}

void areas_restore(Policy *policy, uint64_t prefetch_room, uint64_t writeback_room)
{
    if (policy->settings.areas.rebalance)
        set_rooms(policy, MAX(prefetch_room, step_bytes(policy)),
                  MAX(writeback_room, step_bytes(policy)));
}

uint64_t areas_used(const Policy *policy, Area area)
{
    const uint64_t *bytes = policy->shelves.rack_bytes;
    if (area == AREA_WRITEBACK)
        return policy->writeback.pending;
    if (area == AREA_PREFETCH)
        return bytes[RACK_SPARE] + bytes[RACK_AHEAD];
    return bytes[RACK_RECENT] + bytes[RACK_FREQUENT] + bytes[RACK_ENVELOPES] + bytes[RACK_HOARD] +
           bytes[RACK_PIN];
}

static uint64_t clean_used(const Policy *policy)
{
    return areas_used(policy, AREA_CACHE) + areas_used(policy, AREA_PREFETCH);
}

uint64_t areas_clean_limit(const Policy *policy)
{
    uint64_t journal = MAX(policy->areas.room[AREA_WRITEBACK], policy->writeback.pending);
    return less_slack(minus(policy->capacity, journal));
}

/* Away from the dock, what is being used now may take room from the end of a large hoard. */
static uint64_t hoard_kept(const Policy *policy)
{
    uint64_t bytes = policy->shelves.rack_bytes[RACK_HOARD];
    return policy->power == POWER_DOCKED ? bytes : MIN(bytes, areas_clean_limit(policy) / 4 * 3);
}

uint64_t areas_cache_limit(const Policy *policy)
{
    const uint64_t *bytes = policy->shelves.rack_bytes;
    uint64_t limit = less_slack(policy->areas.room[AREA_CACHE]);
    if (policy->settings.areas.lend)
        limit = minus(areas_clean_limit(policy),
                      MIN(bytes[RACK_AHEAD], less_slack(policy->areas.room[AREA_PREFETCH])));
    return minus(limit, hoard_kept(policy) + bytes[RACK_PIN]);
}

uint64_t areas_prefetch_limit(const Policy *policy)
{
    if (!policy->settings.areas.lend)
        return less_slack(policy->areas.room[AREA_PREFETCH]);
    uint64_t kept = MIN(areas_used(policy, AREA_CACHE), less_slack(policy->areas.room[AREA_CACHE]));
    return minus(areas_clean_limit(policy), MAX(kept, policy->shelves.rack_bytes[RACK_PIN]));
}

/* What is lent to the journal always leaves clean blocks room to grow, which takes it back. */
uint64_t policy_writeback_room(const Policy *policy)
{
    uint64_t room = policy->areas.room[AREA_WRITEBACK];
    if (!policy->settings.areas.lend)
        return room;
    uint64_t clean = clean_used(policy);
    uint64_t spare = minus(policy->capacity, clean + clean / 8 + policy->capacity / 8);
    return MIN(MAX(MAX(room, spare), policy->writeback.pending), writeback_ceiling(policy));
}

static bool is_prefetch(unsigned shelf)
{
    return shelf >= SHELF_SPENT && shelf < SHELF_RECENT;
}

static bool too_many_blocks(const Policy *policy)
{
    return policy->shelves.stored_count >=
           policy->capacity / BLOCK_BYTES + policy->settings.cache.max_files;
}

static bool area_is_full(const Policy *policy, unsigned shelf, uint32_t bytes)
{
    Area area = is_prefetch(shelf) ? AREA_PREFETCH : AREA_CACHE;
    return !policy->settings.areas.lend && shelf != SHELF_PIN &&
           areas_used(policy, area) + bytes > less_slack(policy->areas.room[area]);
}

static Block *spare_victim(const Policy *policy)
{
    Block *block = shelves_first(&policy->shelves, SHELF_SPENT);
    return block ? block : shelves_first(&policy->shelves, SHELF_NEIGHBOURS);
}

/* The hoard lies best first. It goes before the cache only where it leaves the cache little. */
static Block *cache_area_victim(Policy *policy, unsigned shelf)
{
    Block *hoarded = shelf == SHELF_HOARD ? NULL : shelves_last(&policy->shelves, SHELF_HOARD);
    if (hoarded && policy->shelves.rack_bytes[RACK_HOARD] > hoard_kept(policy))
        return hoarded;
    Block *cached = cache_victim(policy, shelf);
    return cached ? cached : hoarded;
}

/* For a stick that is full as a whole: what is spare goes first, then what is on loan. */
static Block *any_victim(Policy *policy, unsigned shelf)
{
    const Shelves *shelves = &policy->shelves;
    const uint64_t *room = policy->areas.room;
    if (shelf == SHELF_NEIGHBOURS && !shelves_first(shelves, SHELF_SPENT) &&
        shelves->shelf[SHELF_NEIGHBOURS].bytes < folders_neighbour_room(policy))
        return cache_victim(policy, shelf);
    Block *block = spare_victim(policy);
    if (block || shelf_rack(shelf) == RACK_SPARE)
        return block;

    if (is_prefetch(shelf)) {
        bool on_loan = areas_used(policy, AREA_CACHE) > less_slack(room[AREA_CACHE]);
        return on_loan || too_many_blocks(policy) ? cache_area_victim(policy, shelf) : NULL;
    }
    if (shelves->rack_bytes[RACK_AHEAD] > less_slack(room[AREA_PREFETCH]) + BLOCK_BYTES)
        return prefetch_victim(policy);
    block = cache_area_victim(policy, shelf);
    return block || shelf != SHELF_PIN ? block : prefetch_victim(policy);
}

bool areas_make_room(Policy *policy, unsigned shelf, uint32_t bytes)
{
    for (;;) {
        Block *victim;
        if (area_is_full(policy, shelf, bytes))
            victim = is_prefetch(shelf) ? spare_victim(policy) : cache_area_victim(policy, shelf);
        else if (clean_used(policy) + bytes > areas_clean_limit(policy) || too_many_blocks(policy))
            victim = any_victim(policy, shelf);
        else
            return true;
        if (!victim)
            return false;
        areas_evict(policy, victim);
    }
}

void areas_evict(Policy *policy, Block *block)
{
    if (!is_prefetch(block->shelf))
        areas_lost(policy, block);
    ARRAY_PUSH(policy->areas.evictions, policy->areas.eviction_count, block_key(block));
    shelves_remove(&policy->shelves, block);
}

bool policy_next_eviction(Policy *policy, PolicyBlock *block)
{
    if (policy->areas.eviction_count == 0)
        return false;
    *block = policy->areas.evictions[--policy->areas.eviction_count];
    return true;
}

void areas_lost(Policy *policy, const Block *block)
{
    Areas *areas = &policy->areas;
    uint64_t hash = block_hash(block_key(block));
    areas->ghosts[hash % GHOSTS] = (Ghost){hash, areas->lost_bytes};
    areas->lost_bytes += block->bytes;
}

/* One more step of room would have kept the blocks that were lost within the last step. */
void areas_missed(Policy *policy, PolicyBlock block)
{
    Areas *areas = &policy->areas;
    uint64_t hash = block_hash(block);
    const Ghost *ghost = &areas->ghosts[hash % GHOSTS];
    if (ghost->hash != hash || !areas->lost_bytes)
        return;
    double steps_away =
        (double)(areas->lost_bytes - ghost->lost_bytes) / (double)step_bytes(policy);
    areas->gain[AREA_CACHE] += spindown_wake_joules(policy) / MAX(steps_away, 1);
}

/* An area that wakes the disk once per roomful does so less often by step / (room + step). */
void areas_starved(Policy *policy, Area area)
{
    Areas *areas = &policy->areas;
    if (area == AREA_WRITEBACK && policy_writeback_room(policy) >= writeback_ceiling(policy))
        return;
    double step = (double)step_bytes(policy);
    areas->gain[area] += spindown_wake_joules(policy) * step / ((double)areas->room[area] + step);
}

/* Gains show only after a loss, so a working set that fits a quarter of the stick is spared. */
static bool can_give(const Policy *policy, Area area)
{
    uint64_t used = area == AREA_CACHE ? areas_used(policy, area) : 0;
    uint64_t kept = MAX(step_bytes(policy), MIN(used + used / (SLACK - 1), policy->capacity / 4));
    return policy->areas.room[area] >= kept + step_bytes(policy);
}

/* Of two that would gain the same, the one with more unused room gives. */
static bool needs_less(const Policy *policy, Area a, Area b)
{
    const Areas *areas = &policy->areas;
    if (areas->gain[a] != areas->gain[b])
        return areas->gain[a] < areas->gain[b];
    return minus(areas->room[a], areas_used(policy, a)) >
           minus(areas->room[b], areas_used(policy, b));
}

void areas_rebalance(Policy *policy)
{
    Areas *areas = &policy->areas;
    uint64_t step = step_bytes(policy);
    if (!policy->settings.areas.rebalance)
        return;

    Area best = AREA_CACHE;
    for (Area area = 0; area < AREA_COUNT; area++)
        if (areas->gain[area] > areas->gain[best])
            best = area;
    Area worst = best;
    for (Area area = 0; area < AREA_COUNT; area++)
        if (areas->gain[area] < areas->gain[best] && can_give(policy, area) &&
            needs_less(policy, area, worst))
            worst = area;

    if (best == AREA_WRITEBACK)
        step = MIN(step, writeback_ceiling(policy) - areas->room[best]);
    areas->room[worst] -= step;
    areas->room[best] += step;

    /* A gain is spent by the step that it wins. The others fade. */
    for (Area area = 0; area < AREA_COUNT; area++)
        areas->gain[area] *= area == best ? 0 : GAIN_DECAY;
    if (best == AREA_WRITEBACK)
        areas_make_room(policy, SHELF_PIN, 0);
}

/* BEST's rule: copy a mostly dead segment forward; failing that, drop the one that holds least. */
size_t policy_reclaim(const Policy *policy, const SegmentUse *segments, size_t count, bool *copy)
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
                             segments[best].bytes * policy->settings.flash.reclaim_percent;
    return best;
}
