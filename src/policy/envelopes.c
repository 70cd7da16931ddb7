/*
 * SmartSaver's cache. The blocks of one busy period form an envelope, worth the energy that
 * avoiding that period would save, per byte (ESR). Replacement is GreedyDual-Size: an envelope's
 * value H is its ESR plus the inflation L at its last use, the lowest H goes first, and L rises to
 * that H.
 */
#include "internal.h"

#include <math.h>

#define FIRST_OWN (ENVELOPE_REUSED + 1)

static Envelope *envelope(Policy *policy, unsigned shelf)
{
    return &policy->envelopes.of[shelf - SHELF_ENVELOPE];
}

double envelopes_saving_rate(const Policy *policy, uint64_t busy_ms, uint64_t bytes)
{
    const DiskProfile *disk = &policy->settings.disk.model;
    double transfer_s = (double)bytes / (double)disk->bytes_per_s;
    double joules = spindown_wake_joules(policy) +
                    (double)busy_ms / 1000 * (disk->idle_watts - disk->standby_watts) +
                    transfer_s * (disk->active_watts - disk->idle_watts);
    return joules * MIB / (double)MAX(bytes, 1);
}

/* The envelope of lowest value from `first` on that has blocks, or 0. */
static unsigned lowest(Policy *policy, unsigned first, unsigned spared_shelf)
{
    unsigned found = 0;
    double value = INFINITY;
    for (unsigned shelf = first; shelf < SHELF_HOARD; shelf++) {
        if (policy->shelves.shelf[shelf].count > 0 && shelf != spared_shelf &&
            envelope(policy, shelf)->value < value) {
            found = shelf;
            value = envelope(policy, shelf)->value;
        }
    }
    return found;
}

/* Takes slots in turn, so as not to hand out one whose blocks are still queued. */
static unsigned free_shelf(Policy *policy)
{
    unsigned *newest = &policy->envelopes.newest;
    for (unsigned tries = FIRST_OWN; tries < SHELF_HOARD; tries++) {
        *newest = *newest < FIRST_OWN || *newest + 1 == SHELF_HOARD ? FIRST_OWN : *newest + 1;
        if (policy->shelves.shelf[*newest].count == 0)
            return *newest;
    }

    /* All are taken: the two that are next to go become one. */
    unsigned into = lowest(policy, FIRST_OWN, 0);
    unsigned from = lowest(policy, FIRST_OWN, into);
    double into_bytes = (double)policy->shelves.shelf[into].bytes;
    double from_bytes = (double)policy->shelves.shelf[from].bytes;
    Envelope *merged = envelope(policy, into);
    merged->saving_rate =
        (merged->saving_rate * into_bytes + envelope(policy, from)->saving_rate * from_bytes) /
        fmax(into_bytes + from_bytes, 1);
    shelves_move_all(&policy->shelves, from, into);
    return from;
}

unsigned envelopes_admit(Policy *policy, double saving_rate, uint64_t bytes, uint64_t limit)
{
    Envelopes *envelopes = &policy->envelopes;
    double value = saving_rate + envelopes->inflation;
    if (bytes > limit)
        return 0;

    uint64_t staying = policy->shelves.shelf[SHELF_QUEUE].bytes;
    for (unsigned shelf = SHELF_ENVELOPE; shelf < SHELF_HOARD; shelf++)
        if (envelope(policy, shelf)->value > value)
            staying += policy->shelves.shelf[shelf].bytes;
    if (staying + bytes > limit) {
        /* As if it had come in and been the first to go, but without the writes. */
        envelopes->inflation = value;
        return 0;
    }

    unsigned shelf = free_shelf(policy);
    *envelope(policy, shelf) = (Envelope){saving_rate, value};
    return shelf;
}

void envelopes_hit(Policy *policy, Block *block)
{
    unsigned shelf = block->shelf < FIRST_OWN ? ENVELOPE_REUSED : block->shelf;
    bool joins = shelf != block->shelf;
    shelves_move(&policy->shelves, block, shelf);
    Envelope *used = envelope(policy, shelf);
    if (joins)
        used->saving_rate = envelopes_saving_rate(policy, 0, policy->shelves.shelf[shelf].bytes);
    used->value = used->saving_rate + policy->envelopes.inflation;
}

Block *envelopes_victim(Policy *policy, unsigned spared_shelf)
{
    unsigned shelf = lowest(policy, SHELF_ENVELOPE, spared_shelf);
    if (!shelf)
        return NULL;
    if (policy->shelves.shelf[shelf].count == 1)
        policy->envelopes.inflation =
            fmax(policy->envelopes.inflation, envelope(policy, shelf)->value);
    return shelves_first(&policy->shelves, shelf);
}
