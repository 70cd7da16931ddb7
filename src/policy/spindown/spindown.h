/*
 * When to spin down. The disk stops once none of these three costs speaks against it:
 *
 *   joules  experts.c   the time-out that would have used least energy on recent idle periods
 *   waits   linger.c    how long a program that needed the disk may take to come back
 *   wear    week.c      the starts of the last seven days; budget.c has those of a lifetime
 *
 * spindown.c keeps the idle clock, and puts the three together.
 */
#pragma once

#include "../facts.h"
#include "experts.h"
#include "linger.h"
#include "week.h"

typedef struct Spindown {
    const Facts *facts;
    Experts experts;
    Linger linger;
    Budget starts;
    Week week;
    uint64_t busy_ms; /* when the idle clock last restarted */
    bool settling;    /* the time-out has passed, and the last fills are under way */
    uint64_t outside_ms, outside_until_ms;
    double write_backlog; /* bytes written beyond what the stick could have absorbed */
    uint64_t write_ms;
} Spindown;

void spindown_init(Spindown *spindown, const Facts *facts);
/* The disk's model in the facts has changed. */
void spindown_remodel(Spindown *spindown);
/* Something needed the disk: ends the idle period, and learns from its length. */
void spindown_busy(Spindown *spindown);
/* The charger was plugged in or pulled. A new idle period begins, and nothing is learned. */
void spindown_dock(Spindown *spindown, bool expect_misses);
/* `streamed`: the read belongs to a stream that is prefetched. */
void spindown_read(Spindown *spindown, const PolicyFile *file, uint64_t offset, uint64_t length,
                   bool hit, bool streamed);
void spindown_write(Spindown *spindown, const PolicyFile *file, uint64_t offset, uint64_t length,
                    uint64_t journal_room);
void spindown_metadata(Spindown *spindown, bool miss);
/* Called while the facts still say that the disk sleeps. */
void spindown_woke(Spindown *spindown, WakeCause cause);
void spindown_outside(Spindown *spindown);
/* `forced`: the user asked for the sleep, which ends the sitting. */
void spindown_settle(Spindown *spindown, bool forced);
void spindown_slept(Spindown *spindown);
/* These leave out the bucket of starts, which comes first in the saved state. */
void spindown_save(const Spindown *spindown, Writer *writer);
void spindown_load(Spindown *spindown, uint64_t version, Reader *reader);

uint64_t spindown_timeout_ms(const Spindown *spindown, uint64_t now_ms);
/* When to spin down if nothing more happens, or NEVER. */
uint64_t spindown_due_ms(const Spindown *spindown);
/* What a wake-up for a single request costs, if the disk then spins for as long as it may. */
double spindown_wake_joules(const Spindown *spindown);
