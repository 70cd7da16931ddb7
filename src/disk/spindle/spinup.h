/*
 * Starts all drives at once, and times them.
 *
 * Left to themselves, the members of an array start one after another, as requests reach them. So
 * each drive gets a thread, which sends it START if it needs that and then reads one block. Where
 * we may not open the drives, one thread watches their counters and times the first request
 * instead.
 */
#pragma once

#include "counters.h"
#include "motor.h"

#include "drowse/spindle.h"

#include <stdatomic.h>

typedef struct SpinUp SpinUp;

typedef struct Starter {
    SpinUp *spin_up;
    const Drive *drive;
    Motor *motor; /* NULL if the read is enough */
    pthread_t thread;
} Starter;

/* All zero is a spin-up that ended long ago. */
struct SpinUp {
    const Drives *drives;
    uint64_t done_before; /* the drives' counters */
    Starter *starters;
    size_t starter_count;
    atomic_size_t running;
    atomic_bool cancelled;
    atomic_bool is_blind;
    _Atomic uint64_t began_ms, ended_ms; /* as in SpinUpTimes */
};

/* Returns at once, unless one of the motors would fail requests until it spins. */
void spinup_begin(SpinUp *spin_up, const Drives *drives, Motor *motors, size_t motor_count);
/* Waits for the threads. Afterwards nothing more is sent to the drives. */
void spinup_finish(SpinUp *spin_up);
