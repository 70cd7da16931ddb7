/* Hands each event to the mechanisms that it concerns, and takes fills from them by urgency. */
#include "internal.h"

#include <stdlib.h>

#define UNMEASURED_STICK_BYTES_PER_S (8 * MIB)

Policy *policy_new(const Settings *settings, uint64_t now_ms)
{
    Policy *policy = xcalloc(1, sizeof(*policy));
    policy->settings = *settings;
    policy->break_even_ms = profile_break_even_ms(&settings->disk.model);
    policy->now_ms = policy->ledger.at_ms = policy->spindown.busy_ms = now_ms;
    policy->power = POWER_BATTERY;
    policy->prefetch.time_ms = policy->break_even_ms;
    policy->bursts[READING].uses = policy->bursts[WRITING].uses = MAP_OF(FileUse);
    policy->wishes.files = MAP_OF(PolicyFile);
    policy->history.files = policy->history.folders = MAP_OF(Use);
    policy->hoard.projects = MAP_OF(double);
    experts_init(&policy->spindown.experts, &settings->disk.model);
    budget_init(&policy->spindown.starts, now_ms, (double)settings->wear.starts,
                settings->wear.years);
    return policy;
}

void policy_free(Policy *policy)
{
    if (!policy)
        return;
    policy_detach(policy, policy->now_ms);
    map_cleanup(&policy->bursts[READING].uses);
    map_cleanup(&policy->bursts[WRITING].uses);
    map_cleanup(&policy->history.files);
    map_cleanup(&policy->history.folders);
    map_cleanup(&policy->hoard.projects);
    free(policy->frequency.counts);
    free(policy);
}

void policy_advance(Policy *policy, uint64_t now_ms)
{
    policy->now_ms = MAX(policy->now_ms, now_ms);
    scans_advance(policy, false);
    wishes_advance(policy, false);
}

bool policy_stick_is_spent(const Policy *policy)
{
    return budget_level(&policy->stick_writes, policy->now_ms) <= 0;
}

void policy_attach(Policy *policy, uint64_t now_ms, uint64_t capacity, uint64_t write_bytes_per_s)
{
    const Settings *settings = &policy->settings;
    policy_detach(policy, now_ms);
    policy->capacity = capacity;
    policy->stick_bytes_per_s =
        (double)(write_bytes_per_s ? write_bytes_per_s : UNMEASURED_STICK_BYTES_PER_S);
    budget_init(&policy->stick_writes, policy->now_ms,
                (double)capacity * (double)settings->wear.flash_cycles, settings->wear.years);
    areas_attach(policy);
    policy->hoard.due = true;
}

void policy_detach(Policy *policy, uint64_t now_ms)
{
    policy_advance(policy, now_ms);
    ledger_advance(policy, &policy->ledger, policy->now_ms);
    for (size_t i = 0; i < STREAMS_MAX; i++)
        streams_end(policy, &policy->streams[i]);
    policy_hoard_interrupt(policy);
    map_cleanup(&policy->hoard.pinned);
    map_cleanup(&policy->wishes.files);
    shelves_cleanup(&policy->shelves);
    free(policy->areas.evictions);
    policy->areas = (Areas){0};
    policy->wishes = (Wishes){.files = policy->wishes.files};
    policy->envelopes = (Envelopes){0};
    policy->folders = (Folders){0};
    policy->filling = (Block){0};
    policy->stick_writes = (Budget){0};
    policy->capacity = 0;
    policy->stick_bytes_per_s = 0;
}

void policy_power(Policy *policy, uint64_t now_ms, PowerState power)
{
    policy_advance(policy, now_ms);
    bool docked = power == POWER_DOCKED;
    if (docked != (policy->power == POWER_DOCKED)) {
        policy->history.spell_over = policy->history.used_ms > 0;
        policy->writeback.owed = docked && policy->asleep;
        policy->hoard.due |= docked;
        policy->prefetch.due = true;
        policy->spindown.busy_ms = policy->now_ms;
        if (!docked)
            policy_hoard_interrupt(policy);
    }
    policy->power = power;
}

void policy_open(Policy *policy, uint64_t now_ms, const PolicyFile *file)
{
    policy_advance(policy, now_ms);
    if (scans_just_ended(policy))
        return;
    wishes_open(policy, file);
    scans_use(policy, READING, file, (FileUse){.opens = 1});
}

static void read_block(Policy *policy, PolicyBlock key, uint64_t offset, uint64_t end,
                       bool streamed)
{
    cache_count(policy, key, (uint32_t)MIN(end - offset, BLOCK_BYTES), READING);
    Block *block = shelves_find(&policy->shelves, key);
    if (!block_is_stored(block))
        return;
    Rack rack = shelf_rack(block->shelf);
    if (rack == RACK_AHEAD || (rack == RACK_SPARE && streamed)) {
        if (end >= key.index * BLOCK_BYTES + block->bytes)
            shelves_move(&policy->shelves, block, SHELF_SPENT);
    } else {
        cache_hit(policy, block);
    }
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

    Stream *stream = policy->capacity && policy->settings.prefetch.streams
                         ? streams_read(policy, file, offset, length, hit)
                         : NULL;
    bool streamed = stream && prefetch_serves(policy, stream);
    policy->prefetch.due |= streamed;
    for (uint64_t index = first; index <= last; index++)
        read_block(policy, (PolicyBlock){file->id, index}, offset, offset + bytes, streamed);

    /* Or deferring a fill would keep the disk awake, and so put off the fill again. */
    bool as_good_as_hit = hit || (!policy->asleep && wishes_cover(policy, file->id, first, last));
    /* A stream that is prefetched is not cached too, unless the disk spins for it anyway. */
    if (!hit && (!streamed || policy->power == POWER_DOCKED))
        wishes_read(policy, file, first, last);
    scans_use(policy, READING, file, (FileUse){.missed = !hit});
    if (!hit) {
        policy->last_miss = (PolicyBlock){file->id, first};
        policy->last_miss_folder = file->folder;
        policy->prefetch.ran_dry = streamed;
    }
    spindown_read(policy, as_good_as_hit);
}

void policy_write(Policy *policy, uint64_t now_ms, const PolicyFile *file, uint64_t offset,
                  uint64_t length, bool absorbed)
{
    policy_advance(policy, now_ms);
    if (length == 0)
        return;
    policy->ledger.program_bytes += length;
    policy->ledger.disk_bytes += absorbed ? 0 : length;
    wishes_write(policy, file, offset, length, absorbed);
    scans_use(policy, WRITING, file, (FileUse){0});
    spindown_write(policy, length);
}

void policy_reshape(Policy *policy, uint64_t now_ms, const PolicyFile *file, uint64_t offset,
                    uint64_t length, bool absorbed)
{
    policy_advance(policy, now_ms);
    if (length > 0)
        wishes_reshape(policy, file, offset, length, absorbed);
}

void policy_remove(Policy *policy, uint64_t now_ms, uint64_t file)
{
    policy_advance(policy, now_ms);
    map_remove(&policy->wishes.files, file);
    map_remove(&policy->hoard.pinned, file);
    for (Stream *stream = policy->streams; stream < policy->streams + STREAMS_MAX; stream++)
        if (stream->files && stream->files[stream->current].id == file)
            streams_end(policy, stream);
}

void policy_metadata(Policy *policy, uint64_t now_ms, bool miss)
{
    policy_advance(policy, now_ms);
    if (miss || (!policy->asleep && policy->settings.disk.idle_from == IDLE_FROM_ACCESS))
        spindown_busy(policy);
}

void policy_outside_io(Policy *policy, uint64_t now_ms)
{
    policy_advance(policy, now_ms);
    spindown_outside(policy);
}

void policy_woke(Policy *policy, uint64_t now_ms, WakeCause cause)
{
    policy_advance(policy, now_ms);
    if (!policy->asleep)
        return;
    ledger_advance(policy, &policy->ledger, policy->now_ms);
    policy->asleep = false;
    policy->spindown.woke_ms = policy->now_ms;
    spindown_busy(policy);
    if (!policy->capacity)
        return;

    if (cause == WAKE_OVERFLOW)
        areas_starved(policy, AREA_WRITEBACK);
    if (cause == WAKE_READ && policy->power != POWER_DOCKED) {
        areas_missed(policy, policy->last_miss);
        folders_allow_neighbours(policy);
        /* A miss that was no part of a burst was reported before there was a wake-up to use. */
        if (policy->bursts[READING].level <= 0)
            folders_missed(policy, policy->last_miss_folder);
    }
    writeback_woke(policy, cause);
    prefetch_woke(policy, cause);
}

void policy_settle(Policy *policy, uint64_t now_ms)
{
    policy_advance(policy, now_ms);
    if (policy->capacity && !policy->settling)
        areas_rebalance(policy);
    scans_advance(policy, true);
    /* Before its time, this is the user's word that the work is over. */
    if (policy_sleep_at(policy, now_ms) > policy->now_ms)
        scans_forget(policy);
    wishes_advance(policy, true);
    policy->settling = policy->prefetch.due = true;
}

void policy_slept(Policy *policy, uint64_t now_ms)
{
    policy_advance(policy, now_ms);
    if (policy->asleep)
        return;
    ledger_advance(policy, &policy->ledger, policy->now_ms);
    policy->ledger.cycles++;
    policy->asleep = true;
    policy->settling = false;
    policy->writeback.pending_at_sleep = policy->writeback.pending;
    policy->folders = (Folders){0};
    budget_spend(&policy->spindown.starts, policy->now_ms, 1);
}

void policy_pending(Policy *policy, uint64_t now_ms, uint64_t journal_bytes)
{
    policy_advance(policy, now_ms);
    if (journal_bytes < policy->writeback.pending)
        policy->ledger.disk_bytes += policy->writeback.pending - journal_bytes;
    policy->writeback.pending = journal_bytes;
}

void policy_flushed(Policy *policy, uint64_t now_ms)
{
    policy_advance(policy, now_ms);
    wishes_flushed(policy);
    wishes_advance(policy, policy->settling);
}

static unsigned shelf_for(const Policy *policy, FillKind kind)
{
    return kind == FILL_PIN        ? SHELF_PIN
           : kind == FILL_HOARD    ? SHELF_HOARD
           : kind == FILL_PREFETCH ? SHELF_SPENT
                                   : cache_loose_shelf(policy);
}

void policy_stored(Policy *policy, uint64_t now_ms, PolicyBlock block, uint32_t bytes,
                   FillKind kind)
{
    policy_advance(policy, now_ms);
    if (!policy->capacity || block.index > UINT32_MAX)
        return;
    const Block *filling = &policy->filling;
    bool asked = filling->target && filling->file == block.file && filling->index == block.index;
    unsigned shelf = asked ? filling->target : shelf_for(policy, kind);
    if (shelf_rack(shelf) == RACK_AHEAD && !policy->streams[shelf - SHELF_STREAM].files)
        shelf = SHELF_SPENT;
    if (shelf == SHELF_PIN && !asked)
        map_put(&policy->hoard.pinned, block.file);

    Block *old = shelves_find(&policy->shelves, block);
    bool absorbed = (asked && filling->absorbed) || (old && old->absorbed);
    if (old)
        shelves_remove(&policy->shelves, old);
    shelves_add(&policy->shelves, block, MIN(bytes, BLOCK_BYTES), shelf)->absorbed = absorbed;
    policy->ledger.disk_bytes += asked ? bytes : 0;
    policy->filling.target = 0;
}

void policy_dropped(Policy *policy, PolicyBlock block)
{
    Block *found = shelves_find(&policy->shelves, block);
    if (block_is_stored(found))
        wishes_dropped(policy, found);
}

void policy_stick_io(Policy *policy, uint64_t now_ms, uint64_t read_bytes, uint64_t written_bytes)
{
    policy_advance(policy, now_ms);
    policy->ledger.stick_written_bytes += written_bytes;
    if (!policy->capacity)
        return;
    policy->ledger.stick_busy_s +=
        ((double)read_bytes / STICK_READ_SPEEDUP + (double)written_bytes) /
        policy->stick_bytes_per_s;
    budget_spend(&policy->stick_writes, policy->now_ms, (double)written_bytes);
}

bool policy_has_work(const Policy *policy)
{
    if (policy->areas.eviction_count > 0)
        return true;
    return policy->capacity && !policy->asleep &&
           (policy->prefetch.due || policy->folders.question_count > 0 ||
            policy->shelves.shelf[SHELF_QUEUE].count > 0 || policy->hoard.count > 0);
}

void policy_start_fill(Policy *policy, const PolicyFile *file, uint64_t index, unsigned shelf,
                       PolicyFill *fill)
{
    FillKind kind = shelf == SHELF_PIN     ? FILL_PIN
                    : shelf == SHELF_HOARD ? FILL_HOARD
                    : shelf < SHELF_RECENT ? FILL_PREFETCH
                                           : FILL_CACHE;
    *fill = (PolicyFill){*file, index, kind};
    policy->filling =
        (Block){.file = file->id, .index = (uint32_t)index, .target = (uint16_t)shelf};
}

bool policy_next_fill(Policy *policy, uint64_t now_ms, PolicyFill *fill)
{
    policy_advance(policy, now_ms);
    return policy->capacity && !policy->asleep &&
           (prefetch_next_fill(policy, fill) || wishes_next_fill(policy, fill) ||
            hoard_next_fill(policy, fill));
}
