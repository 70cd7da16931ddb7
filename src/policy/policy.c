/* Hands each event to the parts that it concerns. */
#include "internal.h"

#include <assert.h>
#include <stdlib.h>

#define UNMEASURED_STICK_BYTES_PER_S (8 * MIB)

void policy_remodel(Policy *policy)
{
    Facts *facts = &policy->facts;
    Settings *settings = &facts->settings;
    settings->disk.model = policy->configured_model;
    settings->disk.model = settings_disk_model(settings, spinups_traits(&policy->spinups));
    facts->break_even_ms = profile_break_even_ms(&settings->disk.model);
    facts->wait_ms = settings->disk.linger_ms ? spinups_wait_ms(&policy->spinups, settings) : 0;
    facts->lead_ms = settings->disk.linger_ms ? spinups_lead_ms(&policy->spinups, settings) : 0;
    spindown_remodel(&policy->spindown);
}

Policy *policy_new(const Settings *settings, uint64_t now_ms)
{
    Policy *policy = xcalloc(1, sizeof(*policy));
    Facts *facts = &policy->facts;
    Store *store = &policy->store;
    facts->settings = *settings;
    policy->configured_model = settings->disk.model;
    facts->now_ms = policy->ledger.at_ms = now_ms;
    facts->power = POWER_BATTERY;

    history_init(&policy->history, facts);
    flush_timing_init(&policy->flush_timing, facts);
    spindown_init(&policy->spindown, facts);
    policy_remodel(policy);
    store_init(store, facts, &policy->spindown);
    prefetch_init(&policy->prefetch, store);
    admission_init(&policy->admission, &policy->prefetch, &policy->history);
    hoarding_init(&policy->hoard, store, &policy->history);
    return policy;
}

void policy_free(Policy *policy)
{
    if (!policy)
        return;
    policy_detach(policy, policy->facts.now_ms);
    hoarding_cleanup(&policy->hoard);
    admission_cleanup(&policy->admission);
    store_cleanup(&policy->store);
    history_clear(&policy->history);
    free(policy);
}

void policy_disk_is(Policy *policy, uint32_t rpm, DiskForm form)
{
    spinups_describe_drive(&policy->spinups, rpm, form);
    policy_remodel(policy);
}

void policy_spun_up(Policy *policy, uint64_t now_ms, uint64_t took_ms)
{
    policy_advance(policy, now_ms);
    spinups_add(&policy->spinups, took_ms);
    policy_remodel(policy);
}

static void set_capacity(Facts *facts, uint64_t capacity)
{
    facts->capacity = capacity;
    budget_init(&facts->stick_writes, facts->now_ms,
                (double)capacity * (double)facts->settings.wear.stick_cycles,
                facts->settings.wear.years);
}

void policy_attach(Policy *policy, uint64_t now_ms, uint64_t capacity, uint64_t write_bytes_per_s)
{
    policy_detach(policy, now_ms);
    set_capacity(&policy->facts, capacity);
    policy->facts.stick_bytes_per_s =
        (double)(write_bytes_per_s ? write_bytes_per_s : UNMEASURED_STICK_BYTES_PER_S);
    areas_attach(&policy->store);
    hoarding_refresh_soon(&policy->hoard);
}

void policy_resize(Policy *policy, uint64_t now_ms, uint64_t capacity)
{
    Facts *facts = &policy->facts;
    assert(facts->capacity > 0 && capacity > 0);
    policy_advance(policy, now_ms);
    uint64_t before = facts->capacity;
    double balance = budget_balance(&facts->stick_writes, facts->now_ms);
    set_capacity(facts, capacity);
    budget_restore(&facts->stick_writes, facts->now_ms, balance, facts->now_ms);

    /* A plan for more room would copy back what is evicted here. */
    if (capacity > before || hoarding_has_work(&policy->hoard))
        hoarding_refresh_soon(&policy->hoard);
    if (capacity < before)
        hoarding_interrupt(&policy->hoard);
    areas_attach(&policy->store);
    store_make_room(&policy->store, LIST_PIN, 0);
    prefetch_note_cuts(&policy->prefetch);
}

void policy_detach(Policy *policy, uint64_t now_ms)
{
    policy_advance(policy, now_ms);
    ledger_advance(policy, &policy->ledger, policy->facts.now_ms);
    streams_end_all(&policy->prefetch);
    hoarding_interrupt(&policy->hoard);
    wanted_clear(&policy->admission);
    neighbours_forget(&policy->admission);
    folders_forget(&policy->prefetch);
    store_clear(&policy->store);
    policy->facts.stick_writes = (Budget){0};
    policy->facts.capacity = 0;
    policy->facts.stick_bytes_per_s = 0;
}

void policy_power(Policy *policy, uint64_t now_ms, PowerState power)
{
    policy_advance(policy, now_ms);
    bool docked = power == POWER_DOCKED;
    if (docked != (policy->facts.power == POWER_DOCKED)) {
        history_end_session(&policy->history);
        flush_timing_dock(&policy->flush_timing, docked);
        prefetch_look_again(&policy->prefetch);
        spindown_dock(&policy->spindown, policy->hoard.lacks_used_files);
        if (docked)
            hoarding_refresh_soon(&policy->hoard);
        else
            hoarding_interrupt(&policy->hoard);
    }
    policy->facts.power = power;
}

/*
 * A scanner or a thumbnailer that looks into every file has not used them. If it counted, they
 * would be hoarded whole, in the room that their starts need.
 */
static bool is_glance(const Policy *policy, const PolicyFile *file)
{
    return store_has_start(&policy->store, file) && !streams_consume_file(&policy->prefetch, file);
}

/*
 * A new library is scanned before it has any starts, so there the place of a read has to tell.
 * Programs that do use a part of a large file, such as databases, soon read its middle too.
 */
static Reach reach_of_read(const Policy *policy, const PolicyFile *file, uint64_t offset,
                           uint64_t end)
{
    bool at_an_end = offset < file->size / 3 || end > file->size - file->size / 6;
    return at_an_end && file->size > FILLER_SMALL_MAX && policy->facts.settings.hoard.fill &&
                   !streams_consume_file(&policy->prefetch, file)
               ? REACH_ENDS
               : REACH_INSIDE;
}

void policy_open(Policy *policy, uint64_t now_ms, const PolicyFile *file)
{
    policy_advance(policy, now_ms);
    if (scans_just_ended(&policy->admission) || is_glance(policy, file))
        return;
    admission_open(&policy->admission, file);
    scans_use(&policy->admission, READING, file, (FileUse){.opens = 1});
}

void policy_read(Policy *policy, uint64_t now_ms, const PolicyFile *file, uint64_t offset,
                 uint64_t length, bool hit)
{
    policy_advance(policy, now_ms);
    if (length == 0 || offset >= file->size)
        return;
    uint64_t bytes = MIN(length, file->size - offset);
    uint64_t first = offset / BLOCK_BYTES;
    uint64_t last = (offset + bytes - 1) / BLOCK_BYTES;
    ++*(hit ? &policy->ledger.hits : &policy->ledger.misses);
    policy->ledger.program_bytes += bytes;
    policy->ledger.disk_bytes += hit ? 0 : bytes;

    bool streamed = prefetch_read(&policy->prefetch, file, offset, length, hit);
    for (uint64_t index = first; index <= last; index++)
        store_read(&policy->store, (PolicyBlock){file->id, index}, offset, offset + bytes,
                   streamed);

    /*
     * A block that only waits for its fill counts as a hit. As a miss it would restart the idle
     * clock, and so put off its own fill.
     */
    bool as_good_as_hit =
        hit || (!policy->facts.asleep && wanted_cover(&policy->admission, file->id, first, last));
    /* A stream that is prefetched is not cached too, unless the disk spins for it anyway. */
    if (!hit && (!streamed || policy->facts.power == POWER_DOCKED))
        admission_read(&policy->admission, file, first, last);
    if (!is_glance(policy, file))
        scans_use(&policy->admission, READING, file,
                  (FileUse){.missed = !hit,
                            .reach = reach_of_read(policy, file, offset, offset + bytes)});
    if (!hit) {
        policy->last_miss = (PolicyBlock){file->id, first};
        policy->last_miss_folder = file->folder;
    }
    spindown_read(&policy->spindown, file, offset, bytes, as_good_as_hit, streamed);
}

void policy_write(Policy *policy, uint64_t now_ms, const PolicyFile *file, uint64_t offset,
                  uint64_t length, bool absorbed)
{
    policy_advance(policy, now_ms);
    if (length == 0)
        return;
    policy->ledger.program_bytes += length;
    policy->ledger.disk_bytes += absorbed ? 0 : length;
    store_write(&policy->store, file);
    hoarding_write(&policy->hoard, file);
    admission_write(&policy->admission, file, offset, length, absorbed);
    scans_use(&policy->admission, WRITING, file, (FileUse){.reach = REACH_INSIDE});
    spindown_write(&policy->spindown, file, offset, length, areas_journal_room(&policy->store));
}

void policy_reshape(Policy *policy, uint64_t now_ms, const PolicyFile *file, uint64_t offset,
                    uint64_t length, bool absorbed)
{
    policy_advance(policy, now_ms);
    if (length > 0)
        admission_reshape(&policy->admission, file, offset, length, absorbed);
}

void policy_remove(Policy *policy, uint64_t now_ms, uint64_t file)
{
    policy_advance(policy, now_ms);
    wanted_forget_file(&policy->admission, file);
    store_pin(&policy->store, file, false);
    streams_end_file(&policy->prefetch, file);
}

void policy_metadata(Policy *policy, uint64_t now_ms, bool miss)
{
    policy_advance(policy, now_ms);
    spindown_metadata(&policy->spindown, miss);
}

void policy_housekeeping(Policy *policy, uint64_t now_ms)
{
    policy_advance(policy, now_ms);
    spindown_busy(&policy->spindown);
}

void policy_outside_io(Policy *policy, uint64_t now_ms)
{
    policy_advance(policy, now_ms);
    spindown_outside(&policy->spindown);
}

void policy_woke(Policy *policy, uint64_t now_ms, WakeCause cause)
{
    policy_advance(policy, now_ms);
    if (!policy->facts.asleep)
        return;
    /* A flush for writeback.max_age shows no lack of room, and nobody is coming back for more. */
    if (cause == WAKE_OVERFLOW && flush_timing_is_too_old(&policy->flush_timing))
        cause = WAKE_COMMAND;
    ledger_advance(policy, &policy->ledger, policy->facts.now_ms);
    spindown_woke(&policy->spindown, cause);
    policy->facts.asleep = false;
    policy->facts.woke_ms = policy->facts.now_ms;
    if (!policy->facts.capacity)
        return;

    if (cause == WAKE_OVERFLOW)
        areas_starved(&policy->store, AREA_WRITEBACK);
    if (cause == WAKE_READ && policy->facts.power != POWER_DOCKED) {
        areas_missed(&policy->store, policy->last_miss);
        neighbours_allow(&policy->admission);
        /*
         * The read that woke the disk was reported before there was an allowance for its
         * neighbours. If it is still held back as a possible scan, scans.c reports it later.
         */
        if (policy->admission.bursts[READING].level <= 0)
            neighbours_missed(&policy->admission, policy->last_miss_folder);
    }
    flush_timing_woke(&policy->flush_timing, cause);
    prefetch_woke(&policy->prefetch, cause);
}

void policy_slept(Policy *policy, uint64_t now_ms)
{
    policy_advance(policy, now_ms);
    if (policy->facts.asleep)
        return;
    ledger_advance(policy, &policy->ledger, policy->facts.now_ms);
    policy->ledger.cycles++;
    policy->facts.asleep = true;
    flush_timing_slept(&policy->flush_timing);
    neighbours_forget(&policy->admission);
    folders_forget(&policy->prefetch);
    spindown_slept(&policy->spindown);
}

void policy_pending(Policy *policy, uint64_t now_ms, uint64_t journal_bytes)
{
    policy_advance(policy, now_ms);
    if (journal_bytes < policy->facts.pending)
        policy->ledger.disk_bytes += policy->facts.pending - journal_bytes;
    bool grows = journal_bytes > policy->facts.pending;
    policy->facts.pending = journal_bytes;
    if (grows && areas_follow_journal(&policy->store))
        store_make_room(&policy->store, LIST_FILLER_STARTS, 0);
}

void policy_flushed(Policy *policy, uint64_t now_ms)
{
    policy_advance(policy, now_ms);
    flush_timing_flushed(&policy->flush_timing);
    wanted_flushed(&policy->admission);
    admission_advance(&policy->admission, policy->spindown.settling);
}

void policy_stored(Policy *policy, uint64_t now_ms, PolicyBlock block, uint32_t bytes,
                   FillKind kind)
{
    policy_advance(policy, now_ms);
    if (policy->facts.capacity && block.index <= UINT32_MAX &&
        store_add(&policy->store, block, bytes, kind, streams_live(&policy->prefetch)))
        policy->ledger.disk_bytes += bytes;
}

void policy_dropped(Policy *policy, PolicyBlock block)
{
    Block *found = lists_find(&policy->store.lists, block);
    if (block_is_stored(found))
        wanted_dropped(&policy->admission, found);
}

void policy_stick_io(Policy *policy, uint64_t now_ms, uint64_t read_bytes, uint64_t written_bytes)
{
    policy_advance(policy, now_ms);
    policy->ledger.stick_written_bytes += written_bytes;
    if (!policy->facts.capacity)
        return;
    policy->ledger.stick_busy_s +=
        ((double)read_bytes / STICK_READ_SPEEDUP + (double)written_bytes) /
        policy->facts.stick_bytes_per_s;
    budget_spend(&policy->facts.stick_writes, policy->facts.now_ms, (double)written_bytes);
}

void policy_stick_suspended(Policy *policy, uint64_t now_ms, uint64_t suspended_ms)
{
    policy_advance(policy, now_ms);
    Ledger *ledger = &policy->ledger;
    ledger_advance(policy, ledger, policy->facts.now_ms);
    ledger->suspended_ms += MIN(suspended_ms, ledger->attached_ms - ledger->suspended_ms);
}
