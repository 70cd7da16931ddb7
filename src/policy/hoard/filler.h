/*
 * What fills the room that the hoard leaves: files that nobody has used yet, in the order of how
 * many waits a byte of them is likely to spare.
 *
 *   1. small files, smallest first
 *   2. the first and last blocks of the others, which is where a scanner or a thumbnailer looks
 *   3. the same share of every film and track, so that it can play while the disk starts
 *   4. whole files, the most recently changed first
 *
 * The first three are the "starts" of the files. They leave up to a third of the room for the whole
 * of files other than films. The plan depends on nothing but the files and the room, so planning
 * again copies nothing again.
 */
#pragma once

#include "../store/store.h"

#define TRACK_MAX (64 * MIB) /* a larger film or track is a film */

/* Calls `pause`, if there is one, after every so many steps of work. */
typedef struct Pacer {
    void (*pause)(void *context);
    void *context;
    unsigned steps;
} Pacer;

typedef struct FillerFiles {
    HoardFiller *items;
    size_t count;
} FillerFiles;

/* Whether its name and size are a film's. */
bool filler_is_film(const HoardCandidate *candidate);
/* Keeps about `max_files` of those that are offered, films and tracks first, then the smallest. */
void filler_offer(FillerFiles *files, const HoardCandidate *candidate, size_t max_files);
/*
 * Adds the filler to a plan whose choices are made, and takes over `files`. Choices and filler
 * together get `room` bytes.
 */
void filler_plan(FillerFiles *files, const Store *store, uint64_t room, HoardPlan *plan,
                 Pacer *pacer);

/* The part of a plan's filler that is still to be copied. */
typedef struct Filling {
    FillerFiles files; /* by id, which is roughly the order on the disk */
    bool starts_done;  /* the first pass over them copies their starts, and the second the rest */
    size_t next_file;
    uint64_t next_index;
} Filling;

/* Claims the blocks that are on the stick, and returns how many bytes are not. */
uint64_t filling_adopt(Filling *filling, Store *store, const HoardPlan *plan, Pacer *pacer);
bool filling_next_fill(Filling *filling, Store *store, PolicyFill *fill);
void filling_stop(Filling *filling);
