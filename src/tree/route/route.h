/*
 * While the disk spins, sends each request to the device that will answer sooner. The estimates are
 * in read_times.h and sync_times.h; this part takes the measurements, and acts on them.
 *
 * A read that the stick could serve may go to either device. Changes normally go straight to the
 * disk. But when a program keeps syncing small ones, and the stick does that faster, they take a
 * "detour": they are pending in the journal, just as if the disk slept, and the flush is put off
 * until the program pauses.
 *
 *   NONE -> OPEN -> TAKEN -> NONE
 *             '--> NONE               (no change came)
 *
 * R1. The detour is OPEN only while the keeper has the turn, so the claim and the stick stay.
 * R2. A change takes an OPEN detour only if the disk has not changed since it was synced for that.
 */
#pragma once

#include "../writeback/writeback.h"
#include "read_times.h"
#include "sync_times.h"

typedef enum DetourState {
    DETOUR_NONE,
    DETOUR_OPEN,  /* the disk is synced and has its claim; the next change may be absorbed */
    DETOUR_TAKEN, /* one was, and so all that follow are */
} DetourState;

typedef struct Route {
    ReadTimes reads;
    SyncTimes syncs;
    DetourState detour;
    uint64_t opened_ms;
} Route;

/* The clock of the measurements: clock_running_ms(), in microseconds. */
uint64_t route_clock_us(void);

/* Sets the device of a read that begins now: the one given, or the sooner for DEVICE_EITHER. */
void route_read(Tree *tree, Read *read, Device device);
void route_read_done(Tree *tree, const Read *read);

/* Programs' changes, and their syncs, that succeeded. */
void route_note_change(Tree *tree, const Change *change);
void route_note_sync(Tree *tree, Device device, uint64_t began_us);

/* Whether a change may be absorbed although nothing is pending and the disk is awake. */
bool detour_is_open(const Tree *tree);
/* Whether this change should end the detour and go to the disk, since it is part of a large one. */
bool detour_is_outgrown(const Tree *tree, const Change *change);
/* Whether the pending changes are those of a detour, which detour_step() flushes when it ends. */
bool detour_is_taken(const Tree *tree);
/* When detour_step() has to run next, or NEVER. */
uint64_t detour_due_ms(const Tree *tree);
/* Begins or ends a detour if it is time, and says whether it was. Needs the turn, and waits. */
bool detour_step(Tree *tree);
