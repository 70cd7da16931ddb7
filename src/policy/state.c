/*
 * What outlasts a mount. Both kinds start with a version and the time of saving.
 *
 * On the disk: the balance of spin-ups, then the experts' weights.
 * On the stick: the balance of flash writes, the rooms of the areas, the inflation, the shelves of
 * cache, hoard and pins with their blocks in order, then the use history.
 */
#include "internal.h"

#include <math.h>

#define VERSION 1
#define WEIGHT_SCALE 4e9
#define VALUE_MAX 1e18

static void save_shelves(const Policy *policy, Writer *writer)
{
    const Shelves *shelves = &policy->shelves;
    put_double(writer, policy->envelopes.inflation);
    for (unsigned shelf = SHELF_RECENT; shelf < SHELF_COUNT; shelf++) {
        if (shelves->shelf[shelf].count == 0)
            continue;
        put_number(writer, shelf - SHELF_RECENT + 1);
        if (shelf_rack(shelf) == RACK_ENVELOPES) {
            put_double(writer, policy->envelopes.of[shelf - SHELF_ENVELOPE].saving_rate);
            put_double(writer, policy->envelopes.of[shelf - SHELF_ENVELOPE].value);
        }
        put_number(writer, shelves->shelf[shelf].count);
        for (const Block *block = shelves_first(shelves, shelf); block;
             block = shelves_next(shelves, block)) {
            put_number(writer, block->file);
            put_number(writer, block->index);
        }
    }
    put_number(writer, 0);
}

void policy_save(const Policy *policy, uint64_t now_ms, PolicyState which, Writer *writer)
{
    const Budget *budget =
        which == POLICY_STATE_DISK ? &policy->spindown.starts : &policy->stick_writes;
    put_number(writer, VERSION);
    put_number(writer, now_ms);
    put_number(writer, budget->per_ms > 0);
    put_double(writer, budget_balance(budget, now_ms));

    if (which == POLICY_STATE_DISK) {
        for (size_t i = 0; i < EXPERT_COUNT; i++)
            put_u32(writer, (uint32_t)(policy->spindown.experts.weights[i] * WEIGHT_SCALE));
        return;
    }
    put_number(writer, policy->settings.policy.preset);
    put_number(writer, policy->capacity);
    put_number(writer, policy->areas.room[AREA_PREFETCH]);
    put_number(writer, policy->areas.room[AREA_WRITEBACK]);
    save_shelves(policy, writer);
    history_save(policy, writer);
}

static double get_value(Reader *reader)
{
    return fmin(fmax(get_double(reader), 0), VALUE_MAX);
}

static void restore_block(Policy *policy, PolicyBlock key, unsigned shelf)
{
    Block *block = shelves_find(&policy->shelves, key);
    /* The stick may last have been used with another cache policy. */
    if (!block_is_stored(block) || block->shelf == SHELF_PIN ||
        (shelf < SHELF_HOARD && !cache_uses_shelf(policy, shelf)))
        return;
    shelves_move(&policy->shelves, block, shelf);
    if (shelf == SHELF_PIN)
        map_put(&policy->hoard.pinned, key.file);
    if (shelf_rack(shelf) == RACK_FREQUENT)
        frequency_raise(policy, key, shelf - SHELF_FREQUENT);
}

static void load_shelves(Policy *policy, Reader *reader)
{
    policy->envelopes.inflation = get_value(reader);
    for (uint64_t number; (number = get_number(reader)) != 0;) {
        if (number > SHELF_COUNT - SHELF_RECENT) {
            reader->failed = true;
            return;
        }
        unsigned shelf = SHELF_RECENT + (unsigned)number - 1;
        if (shelf_rack(shelf) == RACK_ENVELOPES) {
            policy->envelopes.of[shelf - SHELF_ENVELOPE].saving_rate = get_value(reader);
            policy->envelopes.of[shelf - SHELF_ENVELOPE].value = get_value(reader);
        }
        for (uint64_t count = get_number(reader); count > 0 && !reader->failed; count--) {
            PolicyBlock key = {.file = get_number(reader)};
            key.index = get_number(reader);
            restore_block(policy, key, shelf);
        }
    }
}

static void load_stick(Policy *policy, Reader *reader)
{
    bool same = get_number(reader) == policy->settings.policy.preset;
    same &= get_number(reader) == policy->capacity;
    uint64_t prefetch_room = get_number(reader);
    uint64_t writeback_room = get_number(reader);
    if (same && !reader->failed)
        areas_restore(policy, prefetch_room, writeback_room);
    load_shelves(policy, reader);
    if (!reader->failed)
        history_load(policy, reader);
}

static void load_experts(Experts *experts, Reader *reader)
{
    Experts loaded = *experts;
    for (size_t i = 0; i < EXPERT_COUNT; i++)
        loaded.weights[i] = get_u32(reader) + 1.0;
    experts_normalise(&loaded);
    if (!reader->failed)
        *experts = loaded;
}

int policy_load(Policy *policy, uint64_t now_ms, PolicyState which, Reader reader)
{
    policy_advance(policy, now_ms);
    uint64_t version = get_number(&reader);
    if (version != VERSION)
        return version > VERSION ? -EPROTONOSUPPORT : -EBADMSG;
    uint64_t saved_ms = get_number(&reader);
    bool limited = get_number(&reader);
    double balance = get_double(&reader);
    if (reader.failed)
        return -EBADMSG;

    Budget *budget = which == POLICY_STATE_DISK ? &policy->spindown.starts : &policy->stick_writes;
    if (limited && budget->per_ms > 0)
        budget_restore(budget, policy->now_ms, balance, saved_ms);
    if (which == POLICY_STATE_DISK)
        load_experts(&policy->spindown.experts, &reader);
    else
        load_stick(policy, &reader);
    return reader.failed ? -EBADMSG : 0;
}
