/* drowse running a script. Background work happens only when the script makes time for it. */
#pragma once

#include "script.h"

#include <stdatomic.h>

typedef enum Activity {
    DOING_ATTACH,
    DOING_APPEND,
    DOING_FILL,
    DOING_CHECKPOINT,
    DOING_RECLAIM,
    DOING_FLUSH,
    DOING_DIRECT,
    DOING_RECOVERY,
    ACTIVITIES,
} Activity;

extern const char *const activity_names[ACTIVITIES];

typedef struct Machine {
    const Script *script;
    Tree *tree;
    Error error;
    bool stick_may_fail; /* so commands that need it may too */

    /* The observer reads these on any thread. The last three are numbers of actions. */
    _Atomic Activity activity;
    atomic_size_t begun;
    atomic_size_t synced;
    atomic_size_t flushed;

    pthread_t thread;
    size_t interruptions; /* actions still to be slipped into this flush */
    uint64_t random;
    Node *unnamed; /* for the next action that is_linked_later() */
} Machine;

/* Each returns what the tree does, and leaves its message in `error`. */
int machine_boot(Machine *machine);
int machine_attach(Machine *machine);
int machine_shut_down(Machine *machine);
int machine_flush(Machine *machine);

/* Carries out the next action. No program may see an error. */
void machine_step(Machine *machine);
/* Makes and syncs a change to one node that is not in the script. */
void machine_change(Machine *machine, const char *path, Change change);
/* Observers call this first. In a busy flush, it now and then carries out an action. */
void machine_interrupt(Machine *machine);
/* Does what the keeper would, until nothing is left. */
void machine_work(Machine *machine);
/* The tree as programs see it, read from the cache wherever that has it. */
char *machine_describe(Machine *machine);
uint64_t machine_cached_bytes(Machine *machine);
TreeStatus machine_status(Machine *machine);
/* The kind of work that a step on the file `name` belongs to. */
Activity machine_activity(const Machine *machine, Device device, const char *name);
/* Fails unless `found` is the state after the latest action, and frees it. */
void machine_expect(const Machine *machine, const char *what, char *found);
