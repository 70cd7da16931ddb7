/*
 * SmartSaver's cache. The blocks of one busy period form an envelope, worth the energy that
 * avoiding that period would save, per byte (ESR). Replacement is GreedyDual-Size: an envelope's
 * value H is its ESR plus the inflation L at its last use, the lowest H goes first, and L rises to
 * that H.
 */
#include "internal.h"

#include <math.h>

#define FIRST_OWN (ENVELOPE_REUSED + 1)

static Envelope *envelope(Store *store, unsigned list)
{
    return &store->envelopes.of[list - LIST_ENVELOPE];
}

double envelopes_saving_rate(const Store *store, uint64_t busy_ms, uint64_t bytes)
{
    const DiskProfile *disk = &store->facts->settings.disk.model;
    double transfer_s = (double)bytes / (double)disk->bytes_per_s;
    double joules = spindown_wake_joules(store->spindown) +
                    (double)busy_ms / 1000 * (disk->idle_watts - disk->standby_watts) +
                    transfer_s * (disk->active_watts - disk->idle_watts);
    return joules * MIB / (double)MAX(bytes, 1);
}

/* The envelope of lowest value from `first` on that has blocks, or 0. */
static unsigned lowest(Store *store, unsigned first, unsigned spared_list)
{
    unsigned found = 0;
    double value = INFINITY;
    for (unsigned list = first; list < LIST_HOARD; list++) {
        if (store->lists.list[list].count > 0 && list != spared_list &&
            envelope(store, list)->value < value) {
            found = list;
            value = envelope(store, list)->value;
        }
    }
    return found;
}

/* Takes slots in turn, so as not to hand out one whose blocks are still queued. */
static unsigned free_list(Store *store)
{
    unsigned *newest = &store->envelopes.newest;
    for (unsigned tries = FIRST_OWN; tries < LIST_HOARD; tries++) {
        *newest = *newest < FIRST_OWN || *newest + 1 == LIST_HOARD ? FIRST_OWN : *newest + 1;
        if (store->lists.list[*newest].count == 0)
            return *newest;
    }

    /* All are taken: the two that are next to go become one. */
    unsigned into = lowest(store, FIRST_OWN, 0);
    unsigned from = lowest(store, FIRST_OWN, into);
    double into_bytes = (double)store->lists.list[into].bytes;
    double from_bytes = (double)store->lists.list[from].bytes;
    Envelope *merged = envelope(store, into);
    merged->saving_rate =
        (merged->saving_rate * into_bytes + envelope(store, from)->saving_rate * from_bytes) /
        fmax(into_bytes + from_bytes, 1);
    lists_move_all(&store->lists, from, into);
    return from;
}

unsigned envelopes_admit(Store *store, double saving_rate, uint64_t bytes, uint64_t limit)
{
    Envelopes *envelopes = &store->envelopes;
    double value = saving_rate + envelopes->inflation;
    if (bytes > limit)
        return 0;

    uint64_t staying = store->lists.list[LIST_QUEUE].bytes;
    for (unsigned list = LIST_ENVELOPE; list < LIST_HOARD; list++)
        if (envelope(store, list)->value > value)
            staying += store->lists.list[list].bytes;
    if (staying + bytes > limit) {
        /* It would be evicted first, so skip the copy and raise L as its eviction would. */
        envelopes->inflation = value;
        return 0;
    }

    unsigned list = free_list(store);
    *envelope(store, list) = (Envelope){saving_rate, value};
    return list;
}

void envelopes_hit(Store *store, Block *block)
{
    unsigned list = block->list < FIRST_OWN ? ENVELOPE_REUSED : block->list;
    bool joins = list != block->list;
    lists_move(&store->lists, block, list);
    Envelope *used = envelope(store, list);
    if (joins)
        used->saving_rate = envelopes_saving_rate(store, 0, store->lists.list[list].bytes);
    used->value = used->saving_rate + store->envelopes.inflation;
}

Block *envelopes_victim(Store *store, unsigned spared_list)
{
    unsigned list = lowest(store, LIST_ENVELOPE, spared_list);
    if (!list)
        return NULL;
    if (store->lists.list[list].count == 1)
        store->envelopes.inflation = fmax(store->envelopes.inflation, envelope(store, list)->value);
    return lists_first(&store->lists, list);
}
