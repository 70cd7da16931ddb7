/*
 * The state of each mechanism, and what it offers the others. policy.c hands every event to the
 * mechanisms in turn; docs/policies.md says what each is for.
 */
#pragma once

#include "budget.h"
#include "drowse/map.h"
#include "experts.h"
#include "shelves.h"

#define SECOND_MS UINT64_C(1000)
#define MINUTE_MS (60 * SECOND_MS)
#define HOUR_MS (60 * MINUTE_MS)

/* ---- spindown.c: the idle clock and the time-out ---- */

typedef struct Spindown {
    Experts experts;
    Budget starts;
    uint64_t busy_ms; /* when the idle clock last restarted */
    uint64_t woke_ms; /* 0 until the first wake-up */
    uint64_t outside_ms, outside_until_ms;
    double write_backlog; /* bytes written beyond what the stick could have absorbed */
    uint64_t write_ms;
} Spindown;

void spindown_busy(Policy *policy);
void spindown_read(Policy *policy, bool hit);
void spindown_write(Policy *policy, uint64_t length);
void spindown_outside(Policy *policy);
uint64_t spindown_timeout_ms(const Policy *policy, uint64_t now_ms);
/* What a wake-up for a single request costs, its time-out included. */
double spindown_wake_joules(const Policy *policy);

/* ---- writeback.c: when to flush ---- */

#define SLEEPS_REMEMBERED 8

typedef struct Writeback {
    uint64_t pending;
    uint64_t pending_at_sleep;
    uint64_t absorbed[SLEEPS_REMEMBERED]; /* by each of the last sleeps, as a ring */
    size_t sleeps;
    bool overflowed; /* that is how the last sleep ended */
    bool owed;       /* docked in the middle of this sleep */
} Writeback;

void writeback_woke(Policy *policy, WakeCause cause);

/* ---- areas.c: sharing the stick, and making room ---- */

typedef enum Area {
    AREA_CACHE,
    AREA_PREFETCH,
    AREA_WRITEBACK,
    AREA_COUNT,
} Area;

#define GHOSTS 2048

typedef struct Ghost {
    uint64_t hash;
    uint64_t lost_bytes; /* Areas.lost_bytes when the cache let this block go */
} Ghost;

typedef struct Areas {
    uint64_t room[AREA_COUNT]; /* sums to the capacity */
    double gain[AREA_COUNT];   /* joules that one more step of room would have saved of late */
    Ghost ghosts[GHOSTS];
    uint64_t lost_bytes;
    PolicyBlock *evictions;
    size_t eviction_count;
} Areas;

void areas_attach(Policy *policy);
/* Takes rooms from an earlier mount, as far as they are allowed now. */
void areas_restore(Policy *policy, uint64_t prefetch_room, uint64_t writeback_room);
uint64_t areas_used(const Policy *policy, Area area);
/* What clean blocks of all kinds may take. */
uint64_t areas_clean_limit(const Policy *policy);
/* What the cache proper, without hoard and pins, may grow to. */
uint64_t areas_cache_limit(const Policy *policy);
uint64_t areas_prefetch_limit(const Policy *policy);
/* Evicts what is worth less than a block for `shelf` until it fits; false if it will not. */
bool areas_make_room(Policy *policy, unsigned shelf, uint32_t bytes);
void areas_evict(Policy *policy, Block *block);
/* The cache evicted or refused a block for want of room. */
void areas_lost(Policy *policy, const Block *block);
/* A wake-up that more room in this area would have put off. */
void areas_starved(Policy *policy, Area area);
void areas_missed(Policy *policy, PolicyBlock block);
void areas_rebalance(Policy *policy);

/* ---- scans.c: telling use from a pass at speed ---- */

typedef struct Burst {
    double level; /* new bytes ahead of cache.scan_rate */
    uint64_t drained_ms, fed_ms;
    double carried;      /* the level that earlier bursts left, as of drained_ms */
    uint64_t scanned_ms; /* when a scan was last under way */
    bool scanning;
    Map uses; /* place -> FileUse, held back until the burst proves harmless */
} Burst;

typedef struct FileUse {
    uint64_t folder;
    uint32_t opens;
    bool missed;
} FileUse;

typedef enum Direction {
    READING,
    WRITING,
} Direction;

/* Counts new bytes. Returns false during a scan. */
bool scans_feed(Policy *policy, Direction direction, uint64_t bytes);
/* Whether an open may be a late report from a scan that has just ended. */
bool scans_just_ended(const Policy *policy);
void scans_use(Policy *policy, Direction direction, const PolicyFile *file, FileUse use);
/* The next burst starts afresh. */
void scans_forget(Policy *policy);
/* Ends the bursts that have died down, or all. */
void scans_advance(Policy *policy, bool end_all);

/* ---- wishes.c: blocks worth caching, from their use to their fill ---- */

typedef struct Wishes {
    Map files; /* id -> PolicyFile, for wanted blocks */
    size_t files_kept;
    uint64_t first_read_ms, last_read_ms; /* of the open envelope */
    uint64_t first_write_ms;
} Wishes;

/* Whether these blocks are on the stick, or only wait their turn and will be before it sleeps. */
bool wishes_cover(const Policy *policy, uint64_t file, uint64_t first, uint64_t last);
void wishes_read(Policy *policy, const PolicyFile *file, uint64_t first, uint64_t last);
void wishes_open(Policy *policy, const PolicyFile *file);
void wishes_write(Policy *policy, const PolicyFile *file, uint64_t offset, uint64_t length,
                  bool absorbed);
void wishes_reshape(Policy *policy, const PolicyFile *file, uint64_t offset, uint64_t length,
                    bool absorbed);
/* Moves a wanted block to the shelf on which it waits for admission. */
void wishes_accept(Policy *policy, Block *block, Direction direction);
void wishes_dropped(Policy *policy, Block *block);
void wishes_flushed(Policy *policy);
/* Asks for a whole file without admission. Returns how much of it is missing. */
uint64_t wishes_enqueue(Policy *policy, const PolicyFile *file, unsigned target);
/* Admits what has waited long enough, or all. */
void wishes_advance(Policy *policy, bool admit_all);
bool wishes_next_fill(Policy *policy, PolicyFill *fill);

/* ---- cache.c: the choice of cache policy, and LRU ---- */

/* Moves each block of SHELF_READ or SHELF_WRITTEN to the queue, or refuses it. */
void cache_admit(Policy *policy, unsigned shelf);
void cache_count(Policy *policy, PolicyBlock block, uint32_t bytes, Direction direction);
void cache_hit(Policy *policy, Block *block);
/* Settles a queued block's shelf just before its fill; false if it no longer deserves one. */
bool cache_place(Policy *policy, Block *block);
/* The next block to go in favour of one for `shelf`, or NULL. */
Block *cache_victim(Policy *policy, unsigned shelf);
bool cache_uses_shelf(const Policy *policy, unsigned shelf);
/* Where blocks of unknown worth go. */
unsigned cache_loose_shelf(const Policy *policy);

/* ---- envelopes.c: SmartSaver's cache ---- */

#define ENVELOPE_LOOSE SHELF_ENVELOPE        /* of unknown worth */
#define ENVELOPE_REUSED (SHELF_ENVELOPE + 1) /* came for another reason, and were then read */

typedef struct Envelope {
    double saving_rate; /* ESR, in joules per MiB */
    double value;       /* H */
} Envelope;

typedef struct Envelopes {
    Envelope of[ENVELOPES_MAX];
    double inflation; /* L */
    unsigned newest;
} Envelopes;

double envelopes_saving_rate(const Policy *policy, uint64_t busy_ms, uint64_t bytes);
/* Returns the new envelope's shelf, or 0 if it is refused. All together may take `limit`. */
unsigned envelopes_admit(Policy *policy, double saving_rate, uint64_t bytes, uint64_t limit);
void envelopes_hit(Policy *policy, Block *block);
Block *envelopes_victim(Policy *policy, unsigned spared_shelf);

/* ---- frequency.c: the LFU caches of NVCache and BEST ---- */

typedef struct Frequency {
    uint8_t *counts; /* a count-min sketch, made on first use */
    uint64_t uses;   /* since the last halving */
    uint64_t last_hash, last_ms;
    double hurry; /* bytes used ahead of cache.scan_rate */
    uint64_t hurry_ms;
} Frequency;

void frequency_count(Policy *policy, PolicyBlock block);
void frequency_raise(Policy *policy, PolicyBlock block, unsigned count);
unsigned frequency_shelf(const Policy *policy, PolicyBlock block);
Block *frequency_victim(const Policy *policy);

/* ---- streams.c: finding streams and their rates ---- */

#define FULL_WINDOW (128 * KIB)

typedef struct Mark {
    uint64_t ms;
    uint64_t position;
} Mark;

/* Positions count bytes across all the files of the stream. */
typedef struct Stream {
    PolicyFile *files; /* in playing order; NULL if the slot is free */
    size_t count, current;
    uint64_t start; /* the position at which the current file starts */
    uint64_t head;  /* the furthest offset read in it */
    uint64_t last_offset;
    uint64_t entered_ms, read_ms;
    uint64_t previous_file;
    unsigned collapses; /* reads in a row that were no part of a full window */
    bool full;          /* the kernel's window has been at its full size */
    bool in_order;      /* it has done more than jump about */
    bool missed;        /* the last read did */
    bool listed;        /* `files` holds what follows in the folder */

    uint64_t warm_up_ms; /* reads before this say nothing about the rate */
    bool spinning_up;    /* nor does the gap before the first one after it */
    Mark older, newer;
    double bytes_per_s; /* 0 until measured */

    size_t next_file; /* the next block to prefetch */
    uint64_t next_index, next_start;
    bool cut_short; /* the cache took room back, so there is a gap before that block */
} Stream;

/* Returns the stream that the read belongs to, or NULL. */
Stream *streams_read(Policy *policy, const PolicyFile *file, uint64_t offset, uint64_t length,
                     bool hit);
void streams_end(Policy *policy, Stream *stream);
bool stream_is_idle(const Stream *stream, uint64_t now_ms);
bool stream_is_played_out(const Stream *stream);
void streams_expire(Policy *policy);
/* Until when the disk should wait to learn a rate. */
uint64_t streams_hold_until(const Policy *policy);
unsigned stream_shelf(const Policy *policy, const Stream *stream);

/* ---- prefetch.c: how far ahead to fetch ---- */

typedef struct Prefetch {
    uint64_t time_ms;
    uint64_t hole_ms; /* the last one */
    bool ran_dry;     /* the last miss was a prefetched stream's */
    bool cramped;     /* the last refill stopped for want of room */
    bool due;
} Prefetch;

bool prefetch_serves(const Policy *policy, const Stream *stream);
bool prefetch_serves_file(const Policy *policy, uint64_t file);
void prefetch_rewind(Stream *stream);
void prefetch_woke(Policy *policy, WakeCause cause);
/* The furthest block of the stream that holds most, or NULL. */
Block *prefetch_victim(Policy *policy);
bool prefetch_next_fill(Policy *policy, PolicyFill *fill);

/* ---- folders.c: next files and neighbours ---- */

#define QUESTIONS_MAX 64

typedef struct Folders {
    uint64_t questions[QUESTIONS_MAX];
    size_t question_count;
    uint64_t missed[QUESTIONS_MAX]; /* folders of this wake-up's misses */
    size_t missed_count;
    uint64_t neighbour_bytes_left;
    uint64_t miss_ms, run_start_ms;
} Folders;

/* The most that neighbours may take, in one wake-up and from the cache. */
uint64_t folders_neighbour_room(const Policy *policy);
void folders_ask(Policy *policy, uint64_t folder);
void folders_allow_neighbours(Policy *policy);
void folders_missed(Policy *policy, uint64_t folder);

/* ---- history.c: which files are used ---- */

#define SPELLS_MAX 16
#define MOMENTS 1024
#define HISTORY_MAX 26000 /* just fits a Map of 32768 slots */

typedef struct Use {
    uint8_t counts[SPELLS_MAX]; /* [0] is for `spell`, [1] for the one before */
    uint32_t spell;
    uint32_t moment;
    uint32_t used_s;
} Use;

typedef struct History {
    Map files, folders; /* place or id -> Use */
    uint32_t spell;
    bool spell_over;
    uint64_t used_ms;
    /* A moment is a few seconds of activity. Its leader is the best file used in it. */
    uint32_t moment;
    uint64_t moment_ms;
    double leader_score;
    uint64_t leaders[MOMENTS];
} History;

/* `at_ms` is earlier than now for a use that a burst held back. */
void history_use(Policy *policy, uint64_t at_ms, uint64_t place, FileUse use);
/* 0 if the key is unknown, or was not used in the spells that count. */
double history_score(const Policy *policy, const Map *map, uint64_t key);
/* The score of the best other file that was used together with this one. */
double history_companion_score(const Policy *policy, uint64_t place);
void history_save(const Policy *policy, Writer *writer);
void history_load(Policy *policy, Reader *reader);

/* ---- hoard.c: when to refresh the hoard, and filling it; ranking.c chooses the files ---- */

typedef struct HoardFile {
    PolicyFile file;
    bool pinned;
} HoardFile;

typedef struct Hoard {
    HoardFile *files; /* those of the plan with blocks missing */
    size_t count, next_file;
    uint64_t next_index;
    uint64_t remaining;
    Map pinned;   /* of file ids, with no values */
    Map projects; /* id -> double: those that the last ranking found in use */
    uint64_t refreshed_ms;
    bool due;
} Hoard;

bool hoard_next_fill(Policy *policy, PolicyFill *fill);

/* ---- figures.c ---- */

typedef struct Ledger {
    uint64_t at_ms;
    uint64_t awake_ms, asleep_ms, attached_ms;
    uint64_t cycles;
    uint64_t hits, misses;
    uint64_t disk_bytes;    /* what the disk moved */
    uint64_t program_bytes; /* what it would have moved without drowse */
    uint64_t stick_written_bytes;
    double stick_busy_s;
} Ledger;

/* Books the time since the last call. Call before the disk or the stick changes state. */
void ledger_advance(const Policy *policy, Ledger *ledger, uint64_t now_ms);

/* ---- policy.c ---- */

struct Policy {
    Settings settings;
    uint64_t break_even_ms;
    uint64_t now_ms; /* of the call in progress */
    PowerState power;
    bool asleep;
    bool settling; /* about to sleep */

    uint64_t capacity; /* 0 with no stick */
    double stick_bytes_per_s;
    Budget stick_writes;

    PolicyBlock last_miss;
    uint64_t last_miss_folder;
    Block filling; /* what policy_next_fill() last asked for, and its target */

    Shelves shelves;
    Spindown spindown;
    Writeback writeback;
    Areas areas;
    Burst bursts[2];
    Wishes wishes;
    Envelopes envelopes;
    Frequency frequency;
    Stream streams[STREAMS_MAX];
    Prefetch prefetch;
    Folders folders;
    History history;
    Hoard hoard;
    Ledger ledger;
};

/* Every call that is given a time starts with this. */
void policy_advance(Policy *policy, uint64_t now_ms);
/* Describes a fill to the caller and remembers where its block belongs. */
void policy_start_fill(Policy *policy, const PolicyFile *file, uint64_t index, unsigned shelf,
                       PolicyFill *fill);
bool policy_stick_is_spent(const Policy *policy);
