/*
 * The clairvoyant bound. It knows the whole future, so it needs no time-out, copies exactly the
 * pages that will be read, and ignores the wear budgets. The disk must still spin
 *
 * - for the first read in a folder, or, with no folders, of data that was never touched and does
 *   not follow data that was: no policy has any sign that points there;
 * - whenever more has been read and written since it last spun than the stick holds;
 * - for as long as it takes to copy to the stick what is read for the first time during a sleep,
 *   unless it had that much spinning time to spare before.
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

struct Bound {
    Devices *devices;
    Map blocks;  /* block key -> Touched */
    Map folders; /* with no values */
    uint64_t gap;
    double gap_start_ms;
    uint64_t held_bytes;  /* what the stick must hold for this gap */
    uint64_t fresh_bytes; /* read for the first time in it */
    uint64_t read_bytes, written_bytes;
    double spare_ms;
};

Bound *bound_new(Devices *devices)
{
    Bound *bound = xcalloc(1, sizeof(*bound));
    bound->devices = devices;
    bound->blocks = MAP_OF(Touched);
    return bound;
}

void bound_free(Bound *bound)
{
    if (!bound)
        return;
    map_cleanup(&bound->blocks);
    map_cleanup(&bound->folders);
    free(bound);
}

static void end_gap(Bound *bound, double end_ms, bool wakes)
{
    Devices *devices = bound->devices;
    const Settings *settings = devices->settings;
    const DiskProfile *disk = &settings->disk.model;
    double ms_per_byte = 1000 / (double)devices->stick.write_bytes_per_s;
    double copy_ms = (double)bound->fresh_bytes * ms_per_byte;
    double start_ms = bound->gap_start_ms + fmax(copy_ms - bound->spare_ms, 0);

    double stick_ms =
        copy_ms + ((double)bound->read_bytes / STICK_READ_SPEEDUP + (double)bound->written_bytes) *
                      ms_per_byte;
    double cost = profile_cycle_extra_joules(disk) *
                      (wakes ? 1 : disk->spindown_joules / profile_cycle_joules(disk)) +
                  stick_ms / 1000 * (settings->flash.active_watts - flash_idle_watts(settings));
    double saving = (end_ms - start_ms) / 1000 * (disk->idle_watts - disk->standby_watts);

    devices->disk_free_ms = devices->idle_since_ms = bound->gap_start_ms;
    if (!devices->docked && saving > cost) {
        devices->idle_since_ms = start_ms;
        devices_spin_down(devices, start_ms);
        devices_use_stick(devices, start_ms, bound->read_bytes,
                          bound->fresh_bytes + bound->written_bytes);
        devices->disk_free_ms = start_ms;
        if (wakes)
            devices_spin_up(devices, end_ms - (double)disk->spinup_ms);
        bound->spare_ms = fmax(bound->spare_ms - copy_ms, 0);
    } else {
        bound->spare_ms = fmin(bound->spare_ms + end_ms - bound->gap_start_ms,
                               (double)devices->stick.size * ms_per_byte);
    }
    /* Sequential and without a seek: the least that these bytes can cost. */
    if (wakes)
        devices_use_disk(devices, end_ms, devices->head_file, devices->head_offset,
                         bound->fresh_bytes);

    bound->gap++;
    bound->gap_start_ms = end_ms;
    bound->held_bytes = bound->fresh_bytes = bound->read_bytes = bound->written_bytes = 0;
}

static bool can_foresee(const Bound *bound, const Event *event)
{
    if (event->file.folder && map_get(&bound->folders, event->file.folder))
        return true;
    uint64_t key = sim_block_key((PolicyBlock){event->file.id, event->offset / BLOCK_BYTES});
    return map_get(&bound->blocks, key) || map_get(&bound->blocks, key - 1);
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
    if (event->kind == EVENT_READ)
        touch(bound, event, read_length(&event->file, event->offset, event->length));
    else if (event->kind == EVENT_WRITE || event->kind == EVENT_STORED)
        touch(bound, event, event->length);
    if (event->file.folder && event->kind != EVENT_FILE)
        map_put(&bound->folders, event->file.folder);

    if ((event->kind == EVENT_READ && !foreseen) || bound->held_bytes > bound->devices->stick.size)
        end_gap(bound, now_ms, true);
    return foreseen;
}

void bound_finish(Bound *bound, double end_ms)
{
    end_gap(bound, end_ms, false);
}
