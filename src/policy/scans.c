/*
 * Keeps backups and bulk copies off the stick and out of the use history.
 *
 * New bytes pour into a bucket that drains at cache.scan_rate. What a burst brings is held back
 * until the bucket is empty or the burst pauses. If the bucket overflows first, the burst is a
 * scan: all it brought is forgotten, and so is what follows until it slows down. A pause does
 * not empty the bucket, so a backup that stops to upload is still a scan.
 */
#include "internal.h"

#include <math.h>

#define PAUSE_MS (2 * SECOND_MS)
#define SCAN_STALL_S 5.0 /* a scan survives a stall this long */

static double scan_size(const Policy *policy)
{
    if (policy->settings.cache.scan_size)
        return (double)policy->settings.cache.scan_size;
    uint64_t size = MAX(64 * MIB, MIN(policy->capacity / 16, 256 * MIB));
    return (double)(policy->capacity ? MIN(size, policy->capacity / 2) : size);
}

static double drained_since(const Policy *policy, uint64_t ms)
{
    return (double)policy->settings.cache.scan_bytes_per_s * (double)(policy->now_ms - ms) / 1000;
}

static double stall_bytes(const Policy *policy)
{
    return SCAN_STALL_S * (double)policy->settings.cache.scan_bytes_per_s;
}

static unsigned burst_shelf(Direction direction)
{
    return direction == READING ? SHELF_BURST_READ : SHELF_BURST_WRITE;
}

static void commit_use(Policy *policy, uint64_t at_ms, uint64_t place, FileUse use)
{
    history_use(policy, at_ms, place, use);
    if (use.missed)
        folders_missed(policy, use.folder);
}

static void end_burst(Policy *policy, Direction direction)
{
    Burst *burst = &policy->bursts[direction];
    for (Block *block; (block = shelves_first(&policy->shelves, burst_shelf(direction)));)
        wishes_accept(policy, block, direction);
    MAP_FOREACH (entry, &burst->uses)
        commit_use(policy, burst->fed_ms, entry.key, *(FileUse *)entry.value);
    map_cleanup(&burst->uses);
    burst->carried = fmax(
        (burst->scanning ? scan_size(policy) - stall_bytes(policy) : burst->carried) + burst->level,
        0);
    burst->level = 0;
    burst->scanning = false;
}

void scans_advance(Policy *policy, bool end_all)
{
    for (Direction direction = READING; direction <= WRITING; direction++) {
        Burst *burst = &policy->bursts[direction];
        if (burst->level <= 0 || (burst->drained_ms == policy->now_ms && !end_all))
            continue;
        burst->level -= drained_since(policy, burst->drained_ms);
        burst->drained_ms = policy->now_ms;
        bool paused = !burst->scanning && policy->now_ms - burst->fed_ms >= PAUSE_MS;
        if (end_all || paused || burst->level <= 0)
            end_burst(policy, direction);
    }
}

void scans_forget(Policy *policy)
{
    policy->bursts[READING].carried = policy->bursts[WRITING].carried = 0;
}

bool scans_feed(Policy *policy, Direction direction, uint64_t bytes)
{
    Burst *burst = &policy->bursts[direction];
    if (burst->level <= 0)
        burst->carried = fmax(burst->carried - drained_since(policy, burst->drained_ms), 0);
    burst->level += (double)MAX(bytes, 1);
    burst->drained_ms = burst->fed_ms = policy->now_ms;
    if (!burst->scanning && burst->carried + burst->level > scan_size(policy)) {
        burst->scanning = true;
        shelves_clear(&policy->shelves, burst_shelf(direction));
        map_cleanup(&burst->uses);
    }
    if (burst->scanning) {
        burst->level = fmin(burst->level, stall_bytes(policy));
        burst->scanned_ms = policy->now_ms;
    }
    return !burst->scanning;
}

bool scans_just_ended(const Policy *policy)
{
    const Burst *reads = &policy->bursts[READING];
    uint64_t scanned_ms = MAX(reads->scanned_ms, policy->bursts[WRITING].scanned_ms);
    return !reads->scanning && scanned_ms && policy->now_ms - scanned_ms < PAUSE_MS;
}

void scans_use(Policy *policy, Direction direction, const PolicyFile *file, FileUse use)
{
    Burst *burst = &policy->bursts[direction];
    use.folder = file->folder;
    if (burst->level <= 0) {
        commit_use(policy, policy->now_ms, file->place, use);
    } else if (!burst->scanning && burst->uses.count < HISTORY_MAX) {
        FileUse *held = map_put(&burst->uses, file->place);
        *held = (FileUse){use.folder, held->opens + use.opens, held->missed || use.missed};
    }
}
