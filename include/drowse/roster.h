/*
 * The nodes that the kernel knows, in memory that outlives the daemon. The kernel cannot be asked
 * for them, so this is how the next daemon learns what programs have open.
 *
 * The daemon may be killed between any two instructions. A row counts only while `lookups` is not
 * 0, so that is written last. The caller provides the lock.
 */
#pragma once

#include "drowse/base.h"

typedef struct RosterRow {
    uint64_t number; /* by which the kernel names it */
    uint64_t id;
    uint64_t folder; /* the id of a folder that has a name of it; 0 if none is known */
    _Atomic uint64_t lookups;
} RosterRow;

typedef struct Roster Roster;

/* `fd` is a memfd, empty or as an earlier roster left it, and stays the caller's. */
int roster_open(int fd, Roster **ret);
void roster_free(Roster *roster); /* accepts NULL */
/* Rows are counted from 1 up to this. */
uint32_t roster_size(const Roster *roster);
/* Valid until the next roster_add(). */
RosterRow *roster_row(const Roster *roster, uint32_t row);
/* Returns the row, or 0 if there is no room for one. */
uint32_t roster_add(Roster *roster, uint64_t number, uint64_t id, uint64_t folder,
                    uint64_t lookups);
void roster_remove(Roster *roster, uint32_t row);
