/*
 * Every state that the two devices went through and every sync, from which follows what a power cut
 * at any point could leave.
 *
 * The disk is a journalling file system: names and attributes are lost only from the end. The stick
 * promises less, as FAT does: each name and each size is kept or lost on its own. On both, each
 * sector that is not synced may hold any version that it has had since, or none.
 */
#pragma once

#include "drowse/io.h"
#include "machine.h"

/* With this seed, and every fourth from it, a recorded flush takes minutes. */
#define SLOW_SEED 3

typedef struct Sync {
    uint64_t ino;    /* 0: the whole file system */
    size_t snapshot; /* the state that it made durable */
    bool data_only;
} Sync;

typedef struct Timeline {
    Snapshot *snapshots; /* one before each step, and one at the end */
    size_t count;
    Sync *syncs;
    size_t sync_count;
} Timeline;

/* The moment before a step. */
typedef struct Point {
    Activity activity;
    size_t snapshots[DEVICES]; /* the latest state of each */
    size_t syncs[DEVICES];     /* how many had returned */
    Range with_stick, without_stick;
    bool direct; /* a program's own change may be on its way to the disk */
} Point;

typedef struct History {
    Timeline devices[DEVICES];
    Point *points;
    size_t count;
} History;

/* Whether a sync is to have no effect. */
typedef bool Deafness(Device device, const IoStep *step, const char *name);

/* `deaf` may be NULL. An empty history starts with all that is there as durable. */
void history_record(History *history, Machine *machine, Deafness *deaf);
void history_stop(void);
void history_cleanup(History *history);
/* The history up to a point at which only the daemon is killed, to be recorded on. */
History history_until(const History *history, const Point *point);

typedef enum Loss {
    LOSE_NOTHING,
    LOSE_ALL,
    LOSE_SOME,
} Loss;

/* Puts on the devices what a power cut leaves. */
void history_cut(const History *history, const Point *point, Loss loss, uint64_t *random);
