/*
 * How long the disk goes on spinning after a program needed it, in case the program comes back.
 * The experts' time-out weighs joules alone; this weighs the waits.
 *
 * A visit is one need of the disk: a file that is read through, or a moment of other misses.
 * Visits that are less than disk.linger apart form a sitting, which also ends when the file that
 * it plays has been played out.
 *
 *         visit             another visit               a visit after the disk has stopped
 *   NONE -------> SINGLE ------------------> REPEATED ------------------------------------> DELAYED
 *                   | its file is prefetched    ^         (from SINGLE and PLAYING too)
 *                   v                           | a skip or a seek
 *                PLAYING -----------------------+
 *
 * The measure is a disk that always lingers for all of disk.linger. Every five waits that it would
 * have caused too earn the credit for one that it would have spared. With credit, the disk lingers
 * for as long as suited the pauses after such sittings before; without, for all of disk.linger.
 * There are two exceptions:
 *
 * - In DELAYED someone has waited twice already, so the disk lingers in full whatever the credit.
 * - Until a program has shown otherwise, one that read a single file to its end, or that plays one,
 *   is trusted not to come back, and the disk lingers only briefly.
 */
#pragma once

#include "../facts.h"
#include "pauses.h"

typedef enum Sitting {
    SITTING_SINGLE,
    SITTING_PLAYING,
    SITTING_REPEATED,
    SITTING_DELAYED,
    SITTING_NONE,
} Sitting;

#define SITTINGS_LEARNED SITTING_DELAYED /* the kinds before this one */

typedef struct Linger {
    const Facts *facts;
    Sitting sitting;
    uint64_t needed_ms, visit_ms; /* the last need, and the beginning of its visit */
    PolicyFile file;              /* of that need; its id is 0 if the need was for no file */
    uint64_t offset;              /* how far that file has been read */
    uint64_t undocked_ms;

    Pauses pauses[SITTINGS_LEARNED];
    uint64_t credit; /* in fifths of a wait */
    bool came_back;  /* some sitting has had a second visit */
    bool skipped;    /* some sitting has had one while it was PLAYING */
} Linger;

/* A source that was just mounted is about to be used, so this begins by expecting visits. */
void linger_init(Linger *linger, const Facts *facts);
/* Ends the sitting, and learns nothing from it. If visits are expected, begins one in REPEATED. */
void linger_restart(Linger *linger, bool expecting);
/* The same, when the charger is pulled. */
void linger_undock(Linger *linger, bool expecting);
/* A program needed the disk for this range of a file or, if `file` is NULL, for something else. */
void linger_need(Linger *linger, const PolicyFile *file, uint64_t offset, uint64_t length);
/* The last need started the disk, so its program only goes on at `up_ms`. */
void linger_started(Linger *linger, uint64_t up_ms);
/* Any read. `streamed`: it belongs to a stream that is prefetched. */
void linger_read(Linger *linger, const PolicyFile *file, uint64_t offset, uint64_t length, bool hit,
                 bool streamed);

/* How long the disk would linger in such a sitting, trust aside. 0 if waits are not weighed. */
uint64_t linger_ms(const Linger *linger, Sitting sitting);
/* Until when it lingers in the present one, or 0. */
uint64_t linger_until_ms(const Linger *linger);
void linger_save(const Linger *linger, Writer *writer);
void linger_load(Linger *linger, Reader *reader);
