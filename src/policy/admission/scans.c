/*
 * Keeps backups and bulk copies off the stick and out of the use history.
 *
 * New bytes pour into a bucket that drains at cache.scan_rate. What a burst brings is held back
 * until the bucket is empty or the burst pauses. If the bucket overflows first, the burst is a
 * scan: all it brought is forgotten, and so is what follows until it slows down. A pause does
 * not empty the bucket, so a backup that stops to upload is still a scan.
 *
 * A media server's scan is as fast, but it only looks into each file, and will look at the same
 * places again. So what a scan missed of a large file is kept if that is a small part of it.
 */
#include "admission.h"

#include <math.h>

#define PAUSE_MS (2 * SECOND_MS)
#define SCAN_STALL_S 5.0          /* a scan survives a stall this long */
#define LOOK_BYTES_MAX (64 * MIB) /* and a third of the file */
#define LOOKED_FILES_MAX HISTORY_MAX

static double scan_size(const Admission *admission)
{
    if (admission->facts->settings.cache.scan_size)
        return (double)admission->facts->settings.cache.scan_size;
    uint64_t size = MAX(64 * MIB, MIN(admission->facts->capacity / 16, 256 * MIB));
    return (double)(admission->facts->capacity ? MIN(size, admission->facts->capacity / 2) : size);
}

static double drained_since(const Admission *admission, uint64_t ms)
{
    return (double)admission->facts->settings.cache.scan_bytes_per_s *
           (double)(admission->facts->now_ms - ms) / 1000;
}

static double stall_bytes(const Admission *admission)
{
    return SCAN_STALL_S * (double)admission->facts->settings.cache.scan_bytes_per_s;
}

static unsigned burst_list(Direction direction)
{
    return direction == READING ? LIST_BURST_READ : LIST_BURST_WRITE;
}

static void commit_use(Admission *admission, uint64_t at_ms, uint64_t place, FileUse use)
{
    history_use(admission->history, at_ms, place, use);
    if (use.missed)
        neighbours_missed(admission, use.folder);
}

/* Of what a scan brought, leaves the blocks of files that it has only looked into. */
static void forget_scanned(Admission *admission, Direction direction)
{
    Lists *lists = &admission->store->lists;
    for (Block *block = lists_first(lists, burst_list(direction)), *next; block; block = next) {
        next = lists_next(lists, block);
        const uint64_t *left = map_get(&admission->looks, block->file);
        if (direction == WRITING || !left || *left == 0)
            lists_remove(lists, block);
    }
}

bool scans_look(Admission *admission, const PolicyFile *file, uint32_t bytes)
{
    if (!admission->facts->settings.hoard.fill || file->size <= FILLER_SMALL_MAX)
        return false;
    uint64_t *left = map_get(&admission->looks, file->id);
    if (!left && admission->looks.count >= LOOKED_FILES_MAX)
        return false;
    if (!left) {
        left = map_put(&admission->looks, file->id);
        *left = MIN(file->size / 3, LOOK_BYTES_MAX);
    }
    *left -= streams_consume_file(admission->prefetch, file) ? *left : MIN(bytes, *left);

    /* A backup must not pile up the first blocks of all its files until it ends. */
    Lists *lists = &admission->store->lists;
    for (Block *last; *left == 0 && admission->bursts[READING].scanning &&
                      (last = lists_last(lists, LIST_BURST_READ)) && last->file == file->id;)
        lists_remove(lists, last);
    return *left > 0;
}

static void end_burst(Admission *admission, Direction direction)
{
    Burst *burst = &admission->bursts[direction];
    if (burst->scanning)
        forget_scanned(admission, direction);
    for (Block *block; (block = lists_first(&admission->store->lists, burst_list(direction)));)
        wanted_accept(admission, block, direction);
    MAP_FOREACH (entry, &burst->uses)
        commit_use(admission, burst->fed_ms, entry.key, *(FileUse *)entry.value);
    map_cleanup(&burst->uses);
    burst->carried =
        fmax((burst->scanning ? scan_size(admission) - stall_bytes(admission) : burst->carried) +
                 burst->level,
             0);
    burst->level = 0;
    burst->scanning = false;
}

void scans_advance(Admission *admission, bool end_all)
{
    for (Direction direction = READING; direction <= WRITING; direction++) {
        Burst *burst = &admission->bursts[direction];
        if (burst->level <= 0 || (burst->drained_ms == admission->facts->now_ms && !end_all))
            continue;
        burst->level -= drained_since(admission, burst->drained_ms);
        burst->drained_ms = admission->facts->now_ms;
        bool paused = !burst->scanning && admission->facts->now_ms - burst->fed_ms >= PAUSE_MS;
        if (end_all || paused || burst->level <= 0)
            end_burst(admission, direction);
    }
}

void scans_forget(Admission *admission)
{
    admission->bursts[READING].carried = admission->bursts[WRITING].carried = 0;
}

bool scans_feed(Admission *admission, Direction direction, uint64_t bytes)
{
    Burst *burst = &admission->bursts[direction];
    if (burst->level <= 0)
        burst->carried = fmax(burst->carried - drained_since(admission, burst->drained_ms), 0);
    if (direction == READING && burst->level <= 0 && burst->carried <= 0)
        map_cleanup(&admission->looks);
    burst->level += (double)MAX(bytes, 1);
    burst->drained_ms = burst->fed_ms = admission->facts->now_ms;
    if (!burst->scanning && burst->carried + burst->level > scan_size(admission)) {
        burst->scanning = true;
        forget_scanned(admission, direction);
        map_cleanup(&burst->uses);
    }
    if (burst->scanning) {
        burst->level = fmin(burst->level, stall_bytes(admission));
        burst->scanned_ms = admission->facts->now_ms;
    }
    return !burst->scanning;
}

bool scans_just_ended(const Admission *admission)
{
    const Burst *reads = &admission->bursts[READING];
    uint64_t scanned_ms = MAX(reads->scanned_ms, admission->bursts[WRITING].scanned_ms);
    return !reads->scanning && scanned_ms && admission->facts->now_ms - scanned_ms < PAUSE_MS;
}

void scans_use(Admission *admission, Direction direction, const PolicyFile *file, FileUse use)
{
    Burst *burst = &admission->bursts[direction];
    use.folder = file->folder;
    if (burst->level <= 0) {
        commit_use(admission, admission->facts->now_ms, file->place, use);
    } else if (!burst->scanning && burst->uses.count < HISTORY_MAX) {
        FileUse *held = map_put(&burst->uses, file->place);
        *held = (FileUse){use.folder, held->opens + use.opens, held->missed || use.missed,
                          MAX(held->reach, use.reach)};
    }
}
