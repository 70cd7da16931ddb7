/*
 * The clairvoyant bound. It knows the whole future, so it needs no time-out, copies exactly the
 * pages that will be read, and ignores the wear budgets. The disk must still spin
 *
 * - for the first read in a folder, or, with no folders, of data that was never touched and does
 *   not follow data that was: no policy has any sign that points there;
 * - whenever more has been read and written since it last spun than the stick holds;
 * - until it has copied to the stick what will be read for the first time during the sleep, unless
 *   it had that much spinning time to spare before.
 *
 * Between two such moments it sleeps or spins, whichever costs less.
 */
#include "models.h"
#include "pages.h"

#include <math.h>
#include <stdlib.h>

typedef struct Touched {
    uint32_t ever;
    uint32_t lately; /* in gap number `gap` */
    uint64_t gap;
} Touched;

/* How much of a gap's fresh data had been read by then. */
typedef struct Progress {
    double ms;
    uint64_t fresh_bytes;
} Progress;

#define PROGRESS_EVERY_MS 100

struct Bound {
    Devices *devices;
    Map blocks;  /* block key -> Touched */
    Map folders; /* id -> uint64_t, the first gap in which there is a sign of it */
    uint64_t gap;
    double gap_start_ms;
    uint64_t held_bytes;  /* what the stick must hold for this gap */
    uint64_t fresh_bytes; /* read for the first time in it */
    uint64_t read_bytes, written_bytes;
    double spare_ms;
    Progress *progress; /* over the start of the gap, for as long as it takes to fill the stick */
    size_t progress_count;
};

Bound *bound_new(Devices *devices)
{
    Bound *bound = xcalloc(1, sizeof(*bound));
    bound->devices = devices;
    bound->blocks = MAP_OF(Touched);
    bound->folders = MAP_OF(uint64_t);
    return bound;
}

void bound_free(Bound *bound)
{
    if (!bound)
        return;
    map_cleanup(&bound->blocks);
    map_cleanup(&bound->folders);
    free(bound->progress);
    free(bound);
}

static double stick_write_ms(const Bound *bound, uint64_t bytes)
{
    return 1000 * (double)bytes / (double)bound->devices->stick.write_bytes_per_s;
}

static void note_progress(Bound *bound, double now_ms)
{
    Progress *last = bound->progress_count ? &bound->progress[bound->progress_count - 1] : NULL;
    if (last && now_ms < last->ms + PROGRESS_EVERY_MS)
        last->fresh_bytes = bound->fresh_bytes;
    else if (now_ms < bound->gap_start_ms + stick_write_ms(bound, bound->devices->stick.size))
        ARRAY_PUSH(bound->progress, bound->progress_count, (Progress){now_ms, bound->fresh_bytes});
}

/* When the disk can stop. What is read before then comes from the disk, and needs no copy. */
static double earliest_stop_ms(const Bound *bound, uint64_t *copied_bytes)
{
    double stop_ms = bound->gap_start_ms;
    *copied_bytes = bound->fresh_bytes;
    for (size_t i = 0;; i++) {
        stop_ms = fmax(stop_ms, bound->gap_start_ms + stick_write_ms(bound, *copied_bytes) -
                                    bound->spare_ms);
        if (i == bound->progress_count || bound->progress[i].ms > stop_ms)
            return stop_ms;
        stop_ms = bound->progress[i].ms;
        *copied_bytes = bound->fresh_bytes - bound->progress[i].fresh_bytes;
    }
}

static void end_gap(Bound *bound, double end_ms, bool wakes)
{
    Devices *devices = bound->devices;
    const Settings *settings = devices->settings;
    const DiskProfile *disk = &settings->disk.model;
    uint64_t copied_bytes;
    double start_ms = earliest_stop_ms(bound, &copied_bytes);
    double copy_ms = stick_write_ms(bound, copied_bytes);
    uint64_t read_bytes = bound->read_bytes - (bound->fresh_bytes - copied_bytes);

    double stick_ms = copy_ms + stick_write_ms(bound, read_bytes) / STICK_READ_SPEEDUP +
                      stick_write_ms(bound, bound->written_bytes);
    double cost = profile_cycle_extra_joules(disk) *
                      (wakes ? 1 : disk->spindown_joules / profile_cycle_joules(disk)) +
                  stick_ms / 1000 * (settings->flash.active_watts - settings->flash.idle_watts);
    double saving = (end_ms - start_ms) / 1000 * (disk->idle_watts - disk->standby_watts);

    devices->disk_free_ms = devices->idle_since_ms = bound->gap_start_ms;
    if (!devices->docked && saving > cost) {
        devices->idle_since_ms = start_ms;
        devices_spin_down(devices, start_ms);
        devices_use_stick(devices, start_ms, read_bytes, copied_bytes + bound->written_bytes);
        devices->disk_free_ms = start_ms;
        if (wakes)
            devices_spin_up(devices, end_ms - (double)disk->spinup_ms);
        bound->spare_ms = fmax(bound->spare_ms - copy_ms, 0);
    } else {
        bound->spare_ms = fmin(bound->spare_ms + end_ms - bound->gap_start_ms,
                               stick_write_ms(bound, devices->stick.size));
    }
    /* Sequential and without a seek: the least that these bytes can cost. */
    if (wakes)
        devices_use_disk(devices, end_ms, devices->head_file, devices->head_offset,
                         bound->fresh_bytes);

    bound->gap++;
    bound->progress_count = 0;
    bound->gap_start_ms = end_ms;
    bound->held_bytes = bound->fresh_bytes = bound->read_bytes = bound->written_bytes = 0;
}

static bool can_foresee(const Bound *bound, const Event *event)
{
    const uint64_t *known_from = map_get(&bound->folders, event->file.folder);
    if (known_from && *known_from <= bound->gap)
        return true;
    uint64_t key = sim_block_key((PolicyBlock){event->file.id, event->offset / BLOCK_BYTES});
    return map_get(&bound->blocks, key) || map_get(&bound->blocks, key - 1);
}

/* Every read follows an open, so an open is a sign only once the disk has spun after it. */
static void note_folder(Bound *bound, const Event *event)
{
    if (event->kind != EVENT_OPEN)
        *(uint64_t *)map_put(&bound->folders, event->file.folder) = 0;
    else if (!map_get(&bound->folders, event->file.folder))
        *(uint64_t *)map_put(&bound->folders, event->file.folder) = bound->gap + 1;
}

static void touch(Bound *bound, const Event *event, uint64_t length)
{
    uint64_t held = 0;
    uint64_t fresh = 0;
    for (Piece piece = pieces(event->file.id, event->offset, length); next_piece(&piece);) {
        Touched *touched = map_put(&bound->blocks, piece.key);
        uint32_t lately = touched->gap == bound->gap ? touched->lately : 0;
        held += page_bytes(piece.pages & ~lately);
        fresh += page_bytes(piece.pages & ~touched->ever);
        if (event->kind != EVENT_STORED)
            lately |= piece.pages;
        *touched = (Touched){touched->ever | piece.pages, lately, bound->gap};
    }
    if (event->kind == EVENT_STORED)
        return;
    bound->held_bytes += MIN(held, length);
    if (event->kind == EVENT_WRITE) {
        bound->written_bytes += length;
    } else {
        bound->fresh_bytes += MIN(fresh, length);
        bound->read_bytes += MIN(held, length);
        note_progress(bound, (double)event->time_ms);
    }
}

bool bound_take(Bound *bound, const Event *event)
{
    double now_ms = (double)event->time_ms;
    bool foreseen = event->kind == EVENT_READ && can_foresee(bound, event);
    if (event->kind == EVENT_POWER && (event->power == POWER_DOCKED) != bound->devices->docked) {
        end_gap(bound, now_ms, bound->devices->docked);
        devices_dock(bound->devices, now_ms, event->power == POWER_DOCKED);
        bound->devices->asleep = false;
    }
    if (event->kind == EVENT_READ && !foreseen)
        end_gap(bound, now_ms, true);
    if (event->kind == EVENT_READ)
        touch(bound, event, read_length(&event->file, event->offset, event->length));
    else if (event->kind == EVENT_WRITE || event->kind == EVENT_STORED)
        touch(bound, event, event->length);
    if (event->file.folder && event->kind != EVENT_FILE)
        note_folder(bound, event);

    if (bound->held_bytes > bound->devices->stick.size)
        end_gap(bound, now_ms, true);
    return foreseen;
}

void bound_finish(Bound *bound, double end_ms)
{
    end_gap(bound, end_ms, false);
}
