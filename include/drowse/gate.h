/*
 * The one gate to the disk.
 *
 * Every function that makes a system call on the source takes a DiskPass, and the only way to get
 * one is disk_enter(), which wakes the disk and records why. The disk cannot be put to sleep while
 * a pass is out.
 *
 * The gate's functions are called with the lock given to disk_open() held, and release it while
 * they wait. Functions that take a pass are called without it.
 *
 *            disk_begin_closing      disk_end_closing       disk_spin_down
 *     OPEN <--------------------> CLOSING ---------> RESTING ------------> STOPPING
 *      ^                                              |   ^                   |
 *      |                 disk_enter                   |   | outside I/O       v
 *   STARTING <----------------------------------------+---+--------------- ASLEEP
 *
 * G1. Passes are out only while the gate is OPEN or CLOSING.
 * G2. The passes that hold paths, or wait to have them alone, are among those that are out.
 * G3. While a PASS_ALONE is out, no PASS_PATHS is.
 * G4. The log of wake-ups says that the disk is asleep exactly while the gate is ASLEEP.
 * G5. The log holds the latest wake-ups in order, and each but the last has ended in a sleep.
 */
#pragma once

#include "drowse/wakeup.h"

typedef struct Disk Disk;

typedef enum GateState {
    GATE_OPEN,
    GATE_CLOSING,  /* only the thread that is closing it gets in */
    GATE_RESTING,  /* closed and synced; the disk still spins */
    GATE_STOPPING, /* the spin-down command is on its way */
    GATE_ASLEEP,
    GATE_STARTING,
} GateState;

typedef enum PassKind {
    PASS_AWAKE, /* for work through descriptors */
    PASS_PATHS, /* also keeps every path where it is */
    PASS_ALONE, /* for moving or removing names: excludes PASS_PATHS and itself */
} PassKind;

typedef struct DiskPass {
    Disk *disk;
    PassKind kind;
} DiskPass;

typedef struct Reason {
    WakeCause cause;
    const char *operation;
    pid_t pid;          /* of the program that waits for the pass; 0 if none does */
    const char *path;   /* may be NULL; read only if the gate is not open */
    const char *remedy; /* as in Wakeup */
} Reason;

/* Told, under the lock, when the gate opens or the disk turns out to spin. `woke`: it had slept. */
typedef void GateListener(void *context, bool woke, WakeCause cause);
void disk_listen(Disk *disk, GateListener *listener, void *context);

GateState disk_gate(const Disk *disk);
/* The first of G1 to G5 that does not hold, in words; NULL if all do. */
const char *gate_broken_invariant(Disk *disk);

/* A thread may hold several passes, but only one that is not PASS_AWAKE. */
DiskPass disk_enter(Disk *disk, PassKind kind, const Reason *reason);
void disk_change_pass(DiskPass *pass, PassKind kind);
void disk_leave(DiskPass *pass);
/* How many passes were ever given. */
uint64_t disk_pass_count(const Disk *disk);
/* Whether the gate is open, the drive has started, and nobody seems to be waiting for it. */
bool disk_is_prompt(const Disk *disk);
/* For how long no pass has been out. */
uint64_t disk_unused_ms(const Disk *disk);

/* From GATE_OPEN: keeps newcomers out, and waits for all passes to come back. */
void disk_begin_closing(Disk *disk);
/* Ends GATE_CLOSING, in GATE_RESTING if `closed` and else in GATE_OPEN. */
void disk_end_closing(Disk *disk, bool closed);
/* From GATE_RESTING. */
void disk_spin_down(Disk *disk);
/* Whether the drive had requests since the last call, or since the gate closed. Notes a wake-up. */
bool disk_was_active(Disk *disk);

/* The rotation rate and size of the drives, as far as known. The spin-up is 0. */
DiskTraits disk_traits(const Disk *disk);
/* True once after each wake-up that the gate began, as soon as the drives have answered. */
bool disk_take_spinup(Disk *disk, uint64_t *took_ms);
Waits disk_waits(const Disk *disk);
uint64_t disk_wakeup_count(const Disk *disk);
void disk_wakeups(const Disk *disk, WakeupLog *log);
const char *disk_control_method(const Disk *disk);
