/*
 * How long programs stayed away from the disk of late, and the time-out that would have served
 * those pauses best.
 */
#pragma once

#include "drowse/bytes.h"

#define PAUSE_MIN_MS 16000 /* shorter ones are not counted, since the disk always outlasts them */
#define PAUSE_BINS 40

/* Recent pauses count for more than old ones, so the counts are fractions. All zeros is empty. */
typedef struct Pauses {
    double counts[PAUSE_BINS]; /* by length, three bins to each doubling */
    double endless;            /* those that the longest time-out would not have outlasted */
} Pauses;

void pauses_add(Pauses *pauses, uint64_t pause_ms, uint64_t longest_ms);
/*
 * The time-out from `shortest_ms` to `longest_ms` that spins for the least time, if each pause that
 * only a longer one would have outlasted adds `price_ms`.
 */
uint64_t pauses_best_timeout_ms(const Pauses *pauses, uint64_t shortest_ms, uint64_t longest_ms,
                                double price_ms);
void pauses_save(const Pauses *pauses, Writer *writer);
void pauses_load(Pauses *pauses, Reader *reader);
