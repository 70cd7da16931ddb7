/* The least of a daemon that the policy needs: a clock, a disk that sleeps, and a stick. */
#pragma once

#include "drowse/map.h"
#include "drowse/policy.h"
#include "unit.h"

#define SECOND UINT64_C(1000)
#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)
#define STICK_SPEED (8 * MIB)
#define AT_SPEED (64 * MIB)
#define ONLY_CACHE "prefetch.streams=off prefetch.neighbours=off areas.rebalance=off "

typedef struct World {
    Policy *policy;
    Settings settings;
    uint64_t now;
    uint64_t capacity;
    bool asleep;
    unsigned wakeups, evictions;
    unsigned waits;                /* the wake-ups for a read */
    uint64_t filled[FILL_PIN + 1]; /* bytes, by kind */
    uint64_t stored_bytes;
    Map stored;
    PolicyEntry *entries;
    size_t entry_count;
} World;

extern World world;

/* `assignments` are settings between spaces. */
void start(uint64_t capacity, const char *assignments);
void stop(void);
/* Saves, and starts a new policy on the same stick after a pause. */
void remount(uint64_t pause_ms);

PolicyFile new_file(uint64_t folder, const char *name, uint64_t size);
/* Fills, and spins down when the policy says so. */
void pass(uint64_t ms);
void fill_all(void);
void force_sleep(void);
void wake(WakeCause cause);

/* Returns whether it was a hit. */
bool read_at(const PolicyFile *file, uint64_t offset, uint64_t length);
/* In full windows at this rate. */
void play_part(const PolicyFile *file, uint64_t from, uint64_t to, uint64_t bytes_per_s);
void play(const PolicyFile *file, uint64_t bytes_per_s);
/* Reads a new file in one busy period of its own. */
PolicyFile use_for(uint64_t size, uint64_t seconds);
/* Reads new files of 64 KiB, a hundred to a folder. Returns the index of the first entry. */
size_t read_tree(uint64_t bytes);
void write_all(const PolicyFile *file);
void drop_block(const PolicyFile *file, uint64_t offset);
void drop_all(const PolicyFile *file);

bool has_block(const PolicyFile *file, uint64_t offset);
uint64_t stored_bytes(const PolicyFile *file);
bool is_stored(const PolicyFile *file);
PolicyFigures figures(void);
/* How long the disk has left to spin, or NEVER. */
uint64_t time_to_sleep(void);

Suite *world_suite(const char *name, const TTest *const *tests, size_t count);
