/* When to spin down: what restarts the idle clock, the time-out, and the budget of starts. */
#pragma once

#include "../facts.h"
#include "experts.h"
#include "week.h"

typedef struct Spindown {
    const Facts *facts;
    Experts experts;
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
/* Starts a new idle period without learning from the last. */
void spindown_restart_clock(Spindown *spindown);
void spindown_read(Spindown *spindown, bool hit);
void spindown_write(Spindown *spindown, uint64_t length, uint64_t journal_room);
void spindown_outside(Spindown *spindown);
void spindown_settle(Spindown *spindown);
void spindown_slept(Spindown *spindown);
/* All but the bucket of starts. */
void spindown_save(const Spindown *spindown, Writer *writer);
void spindown_load(Spindown *spindown, uint64_t version, Reader *reader);

uint64_t spindown_timeout_ms(const Spindown *spindown, uint64_t now_ms);
/* When to spin down if nothing more happens, or NEVER. */
uint64_t spindown_due_ms(const Spindown *spindown);
/* What a wake-up for a single request costs, its time-out included. */
double spindown_wake_joules(const Spindown *spindown);
