/* The gate's part of a Disk. Only gate.c uses its fields. */
#pragma once

#include "drowse/gate.h"
#include "drowse/spindle.h"

/* Under the lock given to disk_open(). */
typedef struct Gate {
    pthread_mutex_t *lock;
    pthread_cond_t changed;
    GateState state;
    pthread_t closer;
    size_t passes;
    size_t path_passes;
    size_t alone_waiting;
    bool alone;
    uint64_t pass_count;  /* of all that were ever given */
    uint64_t progress_ms; /* when a pass last came back, or the first went out */
    GateListener *listener;
    void *context;
    WakeupLog log;
    uint64_t wakeups;
    Waits waits;
    uint64_t waited_ms;  /* for the latest spin-up */
    bool spinup_to_take; /* disk_take_spinup() has yet to report it */

    pthread_mutex_t spindle_lock; /* for the rest; taken without the other */
    Spindle *spindle;
    uint64_t activity;
} Gate;

void gate_init(Gate *gate, pthread_mutex_t *lock);
