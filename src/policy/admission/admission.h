/*
 * What is offered to the cache: blocks that missed, files that were opened, the small files beside
 * a miss, and, as BEST's active write caching, blocks that were written. They wait, so that copying
 * them does not compete with the program that uses them, then face admission together, then queue
 * for their fill.
 *
 *   used -> held back, in case it is a scan -> waiting -> admitted and queued -> on the stick
 */
#pragma once

#include "../history.h"
#include "../prefetch/prefetch.h"

#define FILES_SLACK 4096 /* Admission.files may hold this many that no block needs */

/* A run of reads, or of writes, of new data. See scans.c. */
typedef struct Burst {
    double level; /* new bytes ahead of cache.scan_rate */
    uint64_t drained_ms, fed_ms;
    double carried;      /* the level that earlier bursts left, as of drained_ms */
    uint64_t scanned_ms; /* when a scan was last under way */
    bool scanning;
    Map uses; /* place -> FileUse, held back until the burst proves harmless */
} Burst;

typedef struct Neighbours {
    FolderSet missed;    /* the folders of this wake-up's misses */
    uint64_t bytes_left; /* of the allowance */
    uint64_t miss_ms, run_start_ms;
} Neighbours;

typedef struct Admission {
    const Facts *facts;
    Store *store;
    Prefetch *prefetch;
    History *history;
    Burst bursts[2]; /* by Direction */
    Map looks; /* id of a large file -> bytes that it may still miss and count as looked into */
    Neighbours neighbours;
    Map files;                            /* id -> PolicyFile, for wanted blocks */
    size_t files_kept;                    /* by the last pruning */
    uint64_t first_read_ms, last_read_ms; /* of the blocks on LIST_READ */
    uint64_t first_write_ms;
} Admission;

void admission_init(Admission *admission, Prefetch *prefetch, History *history);
void admission_cleanup(Admission *admission);
void admission_read(Admission *admission, const PolicyFile *file, uint64_t first, uint64_t last);
void admission_open(Admission *admission, const PolicyFile *file);
void admission_write(Admission *admission, const PolicyFile *file, uint64_t offset, uint64_t length,
                     bool absorbed);
void admission_reshape(Admission *admission, const PolicyFile *file, uint64_t offset,
                       uint64_t length, bool absorbed);
/* Admits what has waited long enough, or all. */
void admission_advance(Admission *admission, bool admit_all);
bool admission_next_fill(Admission *admission, PolicyFill *fill);

/* Counts bytes that are not on the stick towards a scan. Returns false if they are part of one. */
bool scans_feed(Admission *admission, Direction direction, uint64_t bytes);
/* Counts a block that a read missed. Returns whether the file has only been looked into so far. */
bool scans_look(Admission *admission, const PolicyFile *file, uint32_t bytes);
/* Whether an open may be a late report from a scan that has just ended. */
bool scans_just_ended(const Admission *admission);
void scans_use(Admission *admission, Direction direction, const PolicyFile *file, FileUse use);
/* Earlier bursts no longer count towards making the next one a scan. */
void scans_forget(Admission *admission);
/* Ends the bursts that have died down, or all. */
void scans_advance(Admission *admission, bool end_all);

/* Grants the bytes that neighbours may take during this wake-up. */
void neighbours_allow(Admission *admission);
void neighbours_missed(Admission *admission, uint64_t folder);
void neighbours_fetch(Admission *admission, uint64_t folder, const PolicyEntry *entries,
                      size_t count);
void neighbours_forget(Admission *admission);

/* Whether these blocks are on the stick, or only wait their turn and will be before it sleeps. */
bool wanted_cover(const Admission *admission, uint64_t file, uint64_t first, uint64_t last);
/* Moves a wanted block to the list on which it waits for admission. */
void wanted_accept(Admission *admission, Block *block, Direction direction);
/* Asks for a whole file without admission. Returns how much of it is missing. */
uint64_t wanted_enqueue(Admission *admission, const PolicyFile *file, unsigned target);
bool wanted_make_way(Admission *admission, Direction direction);
void wanted_dropped(Admission *admission, Block *block);
void wanted_flushed(Admission *admission);
void wanted_remember_file(Admission *admission, const PolicyFile *file);
void wanted_forget_file(Admission *admission, uint64_t file);
/* Forgets the files that no block needs any longer. */
void wanted_prune_files(Admission *admission);
void wanted_clear(Admission *admission);
