/*
 * The life of a mounted tree: the functions of drowse/tree_control.h. This part opens and closes
 * the tree, attaches a stick and gives it up, puts the disk to sleep, and runs the keeper, which
 * only schedules the steps of the other parts. The policy says when the disk should sleep; sleep.c
 * does it:
 *
 *   AWAKE <-> SETTLING -> CLOSING -> RESTING <-> ASLEEP
 *     ^                      |          |          |
 *     '----------------------'----------'----------'      (something needs the disk)
 *
 * `drowse sleep` goes from AWAKE straight to CLOSING. ASLEEP goes back to RESTING when someone
 * outside the mount has woken the disk.
 *
 * S1. The gate is open only in AWAKE and SETTLING, and the disk is stopped only in ASLEEP.
 * S2. In RESTING and ASLEEP, no flush has a plan and no closable descriptor is kept.
 */
#pragma once

#include "../cache/cache.h"

typedef enum SleepState {
    SLEEP_AWAKE,
    SLEEP_SETTLING, /* the policy knows that the disk is about to sleep, and asks for last fills */
    SLEEP_CLOSING,  /* newcomers wait at the gate while the disk is synced */
    SLEEP_RESTING,  /* it still spins, and any request in its counters is someone else's */
    SLEEP_ASLEEP,
} SleepState;

/* Times are those of clock_running_ms(). */
typedef struct Sleep {
    SleepState state;
    bool commanded;     /* by the user, and nothing has needed the disk since */
    bool shares_disk;   /* others have used it since it last slept, so it rests for longer */
    size_t holds;       /* of `drowse run`, each of which keeps a spinning disk from sleeping */
    uint64_t closed_ms; /* when the gate last closed */
    uint64_t quiet_since_ms; /* the later of that and the last use by others */
    uint64_t busy_since_ms;  /* the first use by others since the gate closed, or 0 */
    uint64_t sample_ms;      /* when the disk's counters were last read; 0 before tree_start() */
    uint64_t sample_entries; /* disk_pass_count() at that time */
} Sleep;

typedef struct Mount {
    pthread_t keeper;
    Sleep sleep;
    bool just_docked; /* the disk is to be woken, to flush and to hoard */
    char *stick_note;
    uint64_t stick_suspended_ms; /* as last reported */
} Mount;

/* An empty namespace over `disk`, with no stick and no threads. */
int tree_new(Disk *disk, pthread_mutex_t *lock, const Settings *settings, Tree **ret);
void tree_free(Tree *tree);
/* One piece of background work, during the caller's turn. Returns whether there was any. */
bool work_step(Tree *tree);
void sleep_start(Tree *tree);
/* Tells the policy how long the last spin-up took, if it does not know yet. */
void report_spinup(Tree *tree);
/* The first invariant of any part, the journal or the gate that does not hold, or NULL. */
const char *tree_broken_invariant(Tree *tree);
