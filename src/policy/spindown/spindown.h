/* When to spin down: what restarts the idle clock, the time-out, and the budget of starts. */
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
/* The charger was plugged in or pulled: starts a new idle period, and learns nothing from the last.
 */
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
/* All but the bucket of starts. */
void spindown_save(const Spindown *spindown, Writer *writer);
void spindown_load(Spindown *spindown, uint64_t version, Reader *reader);

uint64_t spindown_timeout_ms(const Spindown *spindown, uint64_t now_ms);
/* When to spin down if nothing more happens, or NEVER. */
uint64_t spindown_due_ms(const Spindown *spindown);
/* What a wake-up for a single request costs, if the disk then spins for as long as it may. */
double spindown_wake_joules(const Spindown *spindown);
