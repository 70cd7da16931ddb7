/*
 * The daemon's part around the policy: which blocks are on the stick, the journal, the gate, and
 * the thread that fills and spins down. Segments and the catalog are not modelled.
 */
#include "models.h"
#include "pages.h"

#include <math.h>
#include <stdlib.h>

#define EPOCH_MS UINT64_C(1700000000000) /* the policy expects the times of a real clock */
#define TICK_MS 5000.0                   /* the daemon looks for work at least this often */
#define REST_MS 1000        /* and watches the disk's counters this long before it stops it */
#define RECORD_BYTES 96     /* of the journal, beside the data */
#define BACKLOG_MAX_MS 2500 /* of unwritten journal; beyond that, a writer has outrun the stick */

typedef struct Pending {
    PolicyBlock block;
    uint32_t pages;
} Pending;

/* The steps that the daemon takes on the way to sleep. */
typedef enum Phase {
    PHASE_BUSY,
    PHASE_SETTLED,
    PHASE_RESTING,
    PHASE_RESTED,
} Phase;

struct Mount {
    Policy *policy;
    Devices *devices;
    const Names *names;
    Map stored;  /* block key -> PolicyBlock */
    Map pending; /* block key -> Pending */
    uint64_t journal_bytes;
    double oldest_ms; /* when the first of those was absorbed */
    uint64_t preloaded_bytes;
    double journal_written_ms; /* when the stick will have all of it; fills give way */
    double worker_ms;          /* how far the background thread has come */
    double tick_ms;
    double rested_ms;
    Phase phase;
};

static uint64_t clock_of(double ms)
{
    return EPOCH_MS + (uint64_t)ms;
}

Mount *mount_new(Devices *devices, const Names *names)
{
    Mount *mount = xcalloc(1, sizeof(*mount));
    *mount = (Mount){
        .policy = policy_new(devices->settings, EPOCH_MS),
        .devices = devices,
        .names = names,
        .stored = MAP_OF(PolicyBlock),
        .pending = MAP_OF(Pending),
    };
    policy_attach(mount->policy, EPOCH_MS, devices->stick.size / 100 * STICK_PLANNED_PERCENT,
                  devices->stick.write_bytes_per_s);
    return mount;
}

void mount_free(Mount *mount)
{
    if (!mount)
        return;
    policy_free(mount->policy);
    map_cleanup(&mount->stored);
    map_cleanup(&mount->pending);
    free(mount);
}

static void use_stick(Mount *mount, double at_ms, uint64_t read_bytes, uint64_t written_bytes)
{
    devices_use_stick(mount->devices, at_ms, read_bytes, written_bytes);
    policy_stick_io(mount->policy, clock_of(at_ms), read_bytes, written_bytes);
}

static void store(Mount *mount, double at_ms, PolicyBlock block, uint64_t bytes, FillKind kind)
{
    *(PolicyBlock *)map_put(&mount->stored, sim_block_key(block)) = block;
    policy_stored(mount->policy, clock_of(at_ms), block, (uint32_t)bytes, kind);
}

static void evict(Mount *mount)
{
    for (PolicyBlock block; policy_next_eviction(mount->policy, &block);)
        map_remove(&mount->stored, sim_block_key(block));
}

static void drop(Mount *mount, PolicyBlock block)
{
    if (map_remove(&mount->stored, sim_block_key(block)))
        policy_dropped(mount->policy, block);
}

/* Pending changes come from RAM, and the kernel sorts them, so they cost one seek. */
static void flush(Mount *mount, double at_ms)
{
    uint64_t bytes = 0;
    MAP_FOREACH (entry, &mount->pending) {
        const Pending *pending = entry.value;
        bytes += page_bytes(pending->pages);
        drop(mount, pending->block);
    }
    map_cleanup(&mount->pending);
    devices_use_disk(mount->devices, at_ms, 0, 1, bytes);
    mount->journal_bytes = 0;
    policy_pending(mount->policy, clock_of(at_ms), 0);
    policy_flushed(mount->policy, clock_of(at_ms));
}

static void wake(Mount *mount, double at_ms, WakeCause cause)
{
    if (!mount->devices->asleep)
        return;
    devices_spin_up(mount->devices, at_ms);
    policy_woke(mount->policy, clock_of(at_ms), cause);
    mount->worker_ms = mount->devices->disk_free_ms;
}

static void flush_if_wanted(Mount *mount, double at_ms)
{
    if (mount->journal_bytes > 0 && policy_wants_flush(mount->policy, clock_of(at_ms))) {
        wake(mount, at_ms, WAKE_POWER);
        flush(mount, at_ms);
    }
}

static void refresh_hoard(Mount *mount, double at_ms)
{
    HoardRanking *ranking = policy_hoard_begin(mount->policy, clock_of(at_ms));
    MAP_FOREACH (folder, &mount->names->folders) {
        const Listing *listing = folder.value;
        for (size_t i = 0; i < listing->count; i++) {
            HoardCandidate candidate = {listing->entries[i].file, .path = listing->entries[i].name};
            policy_hoard_offer(mount->policy, ranking, &candidate);
        }
    }
    AUTO(hoard_plan) HoardPlan plan = {0};
    policy_hoard_end(mount->policy, ranking, &plan);
    policy_hoard_adopt(mount->policy, clock_of(at_ms), &plan);
}

/* Answers the policy's questions and copies at most one block. */
static void work(Mount *mount)
{
    Devices *devices = mount->devices;
    double at_ms = mount->worker_ms;
    for (uint64_t folder; policy_next_question(mount->policy, &folder);) {
        Listing listing = names_list(mount->names, folder);
        policy_folder(mount->policy, clock_of(at_ms), folder, listing.entries, listing.count);
    }
    PolicyFill fill;
    bool wanted = policy_next_fill(mount->policy, clock_of(at_ms), &fill);
    evict(mount);
    if (!wanted)
        return;

    /* The disk is read while the stick writes the block before. */
    uint64_t offset = fill.index * BLOCK_BYTES;
    uint64_t bytes = read_length(&fill.file, offset, BLOCK_BYTES);
    double stick_free_ms = devices->stick_free_ms;
    devices_use_disk(devices, at_ms, fill.file.id, offset, bytes);
    use_stick(mount, at_ms, 0, bytes);
    store(mount, at_ms, (PolicyBlock){fill.file.id, fill.index}, bytes, fill.kind);
    mount->worker_ms = fmax(devices->disk_free_ms, stick_free_ms);
}

static void spin_down(Mount *mount)
{
    devices_spin_down(mount->devices, fmax(mount->worker_ms, mount->devices->disk_free_ms));
    policy_slept(mount->policy, clock_of(mount->worker_ms));
    mount->phase = PHASE_BUSY;
}

/* With no work left: waits for the next tick or the time-out, whichever comes before `now_ms`. */
static void wait_for_work(Mount *mount, double now_ms)
{
    uint64_t sleep_at = policy_sleep_at(mount->policy, clock_of(mount->worker_ms));
    if (policy_has_work(mount->policy))
        return;
    double sleep_ms = sleep_at == NEVER ? INFINITY : fmax((double)sleep_at - (double)EPOCH_MS, 0);

    if (sleep_ms > mount->worker_ms)
        mount->phase = PHASE_BUSY;
    if (mount->phase == PHASE_RESTING)
        sleep_ms = mount->rested_ms;
    sleep_ms = fmax(sleep_ms, mount->devices->disk_free_ms);

    if (sleep_ms > mount->worker_ms) {
        mount->worker_ms = fmin(fmin(sleep_ms, mount->worker_ms + TICK_MS), now_ms);
    } else if (mount->phase == PHASE_RESTED) {
        spin_down(mount);
    } else {
        policy_settle(mount->policy, clock_of(mount->worker_ms));
        mount->tick_ms = mount->worker_ms; /* settling can call for a hoard */
        mount->rested_ms = mount->worker_ms + REST_MS;
        mount->phase++;
    }
}

static void work_until(Mount *mount, double now_ms)
{
    while (!mount->devices->asleep && mount->worker_ms < now_ms) {
        if (mount->worker_ms >= mount->tick_ms) {
            mount->tick_ms = mount->worker_ms + TICK_MS;
            if (policy_wants_hoard(mount->policy, clock_of(mount->worker_ms)))
                refresh_hoard(mount, mount->worker_ms);
        }
        if (policy_has_work(mount->policy))
            work(mount);
        else
            wait_for_work(mount, now_ms);
    }
}

void mount_advance(Mount *mount, double now_ms)
{
    double overdue_ms = mount->oldest_ms + (double)mount->devices->settings->writeback.max_age_ms;
    if (mount->journal_bytes > 0 && overdue_ms < now_ms) {
        work_until(mount, overdue_ms);
        flush_if_wanted(mount, overdue_ms);
    }
    work_until(mount, now_ms);
}

static bool take_read(Mount *mount, double now_ms, const Event *event)
{
    uint64_t length = read_length(&event->file, event->offset, event->length);
    uint64_t from_stick = 0;
    bool hit = true;
    for (Piece piece = pieces(event->file.id, event->offset, length); hit && next_piece(&piece);) {
        const Pending *pending = map_get(&mount->pending, piece.key);
        uint32_t clean = pending ? piece.pages & ~pending->pages : piece.pages;
        hit = !clean || map_get(&mount->stored, piece.key);
        from_stick += page_bytes(clean);
    }

    policy_read(mount->policy, clock_of(now_ms), &event->file, event->offset, event->length, hit);
    if (hit && (mount->devices->asleep || !mount->devices->docked)) {
        use_stick(mount, now_ms, MIN(from_stick, length), 0);
        if (policy_wants_wake(mount->policy))
            wake(mount, now_ms, WAKE_PREFETCH);
        return true;
    }
    wake(mount, now_ms, WAKE_READ);
    devices_await_disk(mount->devices, now_ms);
    devices_use_disk(mount->devices, now_ms, event->file.id, event->offset, length);
    return hit;
}

/* Puts a change into the journal if it belongs there, and fits. */
static bool absorb(Mount *mount, double now_ms, uint64_t length)
{
    if (!mount->devices->asleep && now_ms >= mount->devices->up_ms && mount->journal_bytes == 0)
        return false;
    uint64_t bytes = length + RECORD_BYTES;
    double written_ms = fmax(mount->journal_written_ms, now_ms) +
                        1000 * (double)bytes / (double)mount->devices->stick.write_bytes_per_s;
    if (mount->journal_bytes + bytes > policy_writeback_room(mount->policy) ||
        written_ms > now_ms + BACKLOG_MAX_MS) {
        wake(mount, now_ms, WAKE_OVERFLOW);
        devices_await_disk(mount->devices, now_ms);
        flush(mount, now_ms);
        return false;
    }
    if (mount->journal_bytes == 0)
        mount->oldest_ms = now_ms;
    mount->journal_bytes += bytes;
    mount->journal_written_ms = written_ms;
    use_stick(mount, now_ms, 0, bytes);
    policy_pending(mount->policy, clock_of(now_ms), mount->journal_bytes);
    evict(mount);
    return true;
}

static void take_write(Mount *mount, double now_ms, const Event *event)
{
    bool absorbed = absorb(mount, now_ms, event->length);
    policy_write(mount->policy, clock_of(now_ms), &event->file, event->offset, event->length,
                 absorbed);
    for (Piece piece = pieces(event->file.id, event->offset, event->length); next_piece(&piece);) {
        if (absorbed) {
            Pending *pending = map_put(&mount->pending, piece.key);
            *pending = (Pending){piece.block, pending->pages | piece.pages};
        } else {
            drop(mount, piece.block);
        }
    }
    if (!absorbed)
        devices_use_disk(mount->devices, now_ms, event->file.id, event->offset, event->length);
}

static void take_change(Mount *mount, double now_ms)
{
    if (!absorb(mount, now_ms, 0))
        policy_metadata(mount->policy, clock_of(now_ms), false);
}

static void take_remove(Mount *mount, double now_ms, const PolicyFile *file)
{
    take_change(mount, now_ms);
    policy_remove(mount->policy, clock_of(now_ms), file->id);
    /* A larger file's blocks are left to be evicted: the walk must not depend on a claimed size. */
    uint64_t length = MIN(file->size, 64 * GIB);
    for (Piece piece = pieces(file->id, 0, length); next_piece(&piece);) {
        map_remove(&mount->pending, piece.key);
        drop(mount, piece.block);
    }
}

/* What was on the recorded stick, as far as this one has room. */
static void take_stored(Mount *mount, double now_ms, const Event *event)
{
    uint64_t room = mount->devices->stick.size / 3 * 2;
    for (Piece piece = pieces(event->file.id, event->offset, event->length);
         mount->preloaded_bytes < room && next_piece(&piece);) {
        mount->preloaded_bytes += page_bytes(piece.pages);
        store(mount, now_ms, piece.block, page_bytes(piece.pages), FILL_CACHE);
    }
}

static void take_sleep(Mount *mount, double now_ms)
{
    if (mount->devices->asleep)
        return;
    if (mount->journal_bytes > 0)
        flush(mount, now_ms);
    mount->worker_ms = now_ms;
    policy_settle(mount->policy, clock_of(now_ms));
    /* The recording says when the sleep began, so the fills before it take no further time. */
    while (policy_has_work(mount->policy)) {
        work(mount);
        mount->worker_ms = mount->devices->disk_free_ms = mount->devices->stick_free_ms = now_ms;
    }
    spin_down(mount);
}

bool mount_take(Mount *mount, const Event *event)
{
    double now_ms = (double)event->time_ms;
    bool hit = false;
    mount_advance(mount, now_ms);
    switch (event->kind) {
    case EVENT_FILE:
        break;
    case EVENT_STORED:
        take_stored(mount, now_ms, event);
        break;
    case EVENT_OPEN:
        policy_open(mount->policy, clock_of(now_ms), &event->file);
        break;
    case EVENT_READ:
        hit = take_read(mount, now_ms, event);
        break;
    case EVENT_WRITE:
        take_write(mount, now_ms, event);
        break;
    case EVENT_SYNC: /* the journal's last page is written again by the next append */
        if (mount->journal_bytes > 0)
            use_stick(mount, now_ms, 0, PAGE_BYTES);
        break;
    case EVENT_REMOVE:
        take_remove(mount, now_ms, &event->file);
        break;
    case EVENT_CHANGE:
        take_change(mount, now_ms);
        break;
    case EVENT_POWER:
        devices_dock(mount->devices, now_ms, event->power == POWER_DOCKED);
        policy_power(mount->policy, clock_of(now_ms), event->power);
        if (event->power == POWER_DOCKED)
            wake(mount, now_ms, WAKE_POWER);
        break;
    case EVENT_SLEEP:
        take_sleep(mount, now_ms);
        break;
    }
    flush_if_wanted(mount, now_ms);
    return hit;
}
