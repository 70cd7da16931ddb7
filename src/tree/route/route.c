/* Timing reads and syncs, and choosing the device for a read. */
#include "internal.h"

/* A drive with a standby timer of its own may have stopped after this long, unknown to the gate. */
#define SURELY_SPINS_MS 10000

uint64_t route_clock_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

/*
 * Nobody must wait for a spin-up, or behind a flush, for bytes that the stick has. And a stick that
 * has shown damage goes on being read, since that is how a bad one is found out.
 */
static bool has_choice(const Tree *tree)
{
    return tree->stick->damaged_blocks == 0 && disk_is_prompt(tree->disk) &&
           tree->writeback->flush.state == FLUSH_IDLE &&
           (tree->shared->power == POWER_DOCKED || disk_unused_ms(tree->disk) < SURELY_SPINS_MS);
}

void route_read(Tree *tree, Read *read, Device device)
{
    assert_locked(tree->lock);
    read->began_us = route_clock_us();
    if (device == DEVICE_EITHER)
        device = has_choice(tree) ? read_times_sooner(&own(tree)->reads, read) : DEVICE_STICK;
    read->device = device;
    read->wakes = device == DEVICE_DISK && disk_gate(tree->disk) != GATE_OPEN;
    read_times_begin(&own(tree)->reads, read);
}

void route_read_done(Tree *tree, const Read *read)
{
    read_times_end(&own(tree)->reads, read, route_clock_us());
}

void route_note_change(Tree *tree, const Change *change)
{
    sync_times_changed(&own(tree)->syncs, change->kind == CHANGE_WRITE ? change->length : 0);
}

void route_note_sync(Tree *tree, Device device, uint64_t began_us)
{
    SyncTimes *syncs = &own(tree)->syncs;
    if (device == DEVICE_DISK)
        sync_times_on_disk(syncs, began_us, route_clock_us());
    else if (own(tree)->detour != DETOUR_NONE)
        sync_times_on_stick(syncs, began_us, route_clock_us());
    if (own(tree)->detour == DETOUR_NONE && sync_times_want_detour(syncs))
        keeper_alert(tree);
}
