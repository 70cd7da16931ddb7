/*
 * The decisions: what to keep on the stick, what to fetch ahead, when to flush and when to spin
 * down. Events and a time go in, decisions come out. There is no I/O, clock, lock or thread here,
 * so the daemon and the simulator run the same objects.
 *
 * Times are milliseconds since 1970 and never go back. The caller serialises all calls. Events are
 * on the path of every read and write, so they take constant time, amortised.
 */
#pragma once

#include "drowse/bytes.h"
#include "drowse/settings.h"

typedef struct Policy Policy;

/* A regular file, as it is at the time of the event. */
typedef struct PolicyFile {
    uint64_t id;     /* its inode number in the mount */
    uint64_t folder; /* the id of a folder that holds it; 0 if none does */
    uint64_t place;  /* a hash of folder and name: survives a save by rename, which id does not */
    uint64_t size;
} PolicyFile;

typedef struct PolicyBlock {
    uint64_t file;
    uint64_t index; /* in units of BLOCK_BYTES */
} PolicyBlock;

typedef enum PowerState {
    POWER_DOCKED,   /* a laptop on AC: flush, hoard, write through, no spin-down */
    POWER_BATTERY,  /* save */
    POWER_CRITICAL, /* the battery is nearly empty: keep nothing pending */
    POWER_MAINS,    /* no battery at all: always save, hoard when the disk is awake anyway */
} PowerState;

typedef enum WakeCause {
    WAKE_READ,     /* contents that are not on the stick; policy_read() reported it just before */
    WAKE_METADATA, /* a folder that is not in the catalog */
    WAKE_OVERFLOW, /* pending changes outgrew their room, or outran the stick */
    WAKE_CHANGE,   /* a change whose outcome only the disk can tell */
    WAKE_COMMAND,  /* flush, eject, hoard, adopt, unmount */
    WAKE_POWER,    /* docked, or the battery is critical */
    WAKE_STICK,    /* the stick came, went or failed */
    WAKE_PREFETCH, /* a stream was about to run dry; nobody waits */
    WAKE_OUTSIDE,  /* I/O from outside the mount */
} WakeCause;

/* Why a block is on the stick. */
typedef enum FillKind {
    FILL_CACHE,
    FILL_PREFETCH,
    FILL_HOARD,
    FILL_PIN,
    FILL_UNKNOWN, /* counts as filler, unless policy_load() knows better */
} FillKind;

/*
 * The policy keeps this many blocks of each kind of filler in the order in which they are to go, at
 * 36 bytes each, and the rest in no order at about 5. If a stick has more blocks than this when it
 * is attached, report them as FILL_UNKNOWN, best by file and index, so that they take the 5 only.
 */
#define POLICY_ORDERED_BLOCKS 32768

/* The disk starts awake, with no stick. */
Policy *policy_new(const Settings *settings, uint64_t now_ms);
void policy_free(Policy *policy);

/* The share of a stick that is its `capacity`; the rest is for the catalog and for dead space. */
#define STICK_PLANNED_PERCENT 85

/* ---- Events ---- */

/* What the kernel says of the drive. `rpm` is 0 if it is unknown, or the device has no motor. */
void policy_disk_is(Policy *policy, uint32_t rpm, DiskForm form);
/* A start of the sleeping disk took this long. Report instant ones too. Follows policy_woke(). */
void policy_spun_up(Policy *policy, uint64_t now_ms, uint64_t took_ms);

/*
 * A stick with room for `capacity` bytes of clean blocks and journal together. Then come
 * policy_stored() for each block already on it, and policy_load() of its saved state.
 */
void policy_attach(Policy *policy, uint64_t now_ms, uint64_t capacity, uint64_t write_bytes_per_s);
/*
 * Finds the file's first run of blocks that are all hole and that ends after `from`: the blocks
 * from `first` up to `end`. It must not wait, nor call the policy.
 */
typedef bool HoleFinder(void *context, PolicyBlock from, uint64_t *first, uint64_t *end);
/* Such blocks are not asked for and take no room. This holds until the stick is detached. */
void policy_find_holes_with(Policy *policy, HoleFinder *finder, void *context);
/*
 * The attached stick's capacity has changed. Take the evictions that follow. The budget of writes
 * keeps its balance.
 */
void policy_resize(Policy *policy, uint64_t now_ms, uint64_t capacity);
/* The stick and all its blocks are gone. */
void policy_detach(Policy *policy, uint64_t now_ms);
void policy_power(Policy *policy, uint64_t now_ms, PowerState power);

/* Reported up to a second late, and perhaps not at all for an open that is followed by reads. */
void policy_open(Policy *policy, uint64_t now_ms, const PolicyFile *file);
/*
 * `hit`: the stick and pending changes hold all of it, even if a spinning disk is what serves it.
 */
void policy_read(Policy *policy, uint64_t now_ms, const PolicyFile *file, uint64_t offset,
                 uint64_t length, bool hit);
/*
 * `absorbed`: it went to the journal, not to the disk. The blocks it touches are dropped from the
 * stick at once if it went to the disk, and at the flush if it was absorbed.
 */
void policy_write(Policy *policy, uint64_t now_ms, const PolicyFile *file, uint64_t offset,
                  uint64_t length, bool absorbed);
/*
 * The range changed without being written: a new hole, or the block in which the file now ends.
 * `absorbed` is as for a write.
 */
void policy_reshape(Policy *policy, uint64_t now_ms, const PolicyFile *file, uint64_t offset,
                    uint64_t length, bool absorbed);
/* The file no longer exists. Its blocks are dropped separately. */
void policy_remove(Policy *policy, uint64_t now_ms, uint64_t file);
/* A program used the disk for something other than contents. `miss`: the stick could not serve. */
void policy_metadata(Policy *policy, uint64_t now_ms, bool miss);
/* drowse itself used the disk, to index or to rescan. No program waited. */
void policy_housekeeping(Policy *policy, uint64_t now_ms);
/* Someone outside the mount used the disk. */
void policy_outside_io(Policy *policy, uint64_t now_ms);

void policy_woke(Policy *policy, uint64_t now_ms, WakeCause cause);
void policy_slept(Policy *policy, uint64_t now_ms);
/* The journal now holds this many bytes. */
void policy_pending(Policy *policy, uint64_t now_ms, uint64_t journal_bytes);
/*
 * All writes absorbed before the flush began are on the disk. Follows the flush's policy_dropped().
 */
void policy_flushed(Policy *policy, uint64_t now_ms);

void policy_stored(Policy *policy, uint64_t now_ms, PolicyBlock block, uint32_t bytes,
                   FillKind kind);
/* The block left the stick for a reason other than policy_next_eviction(). */
void policy_dropped(Policy *policy, PolicyBlock block);
/* Traffic of any kind on the stick since the last report, for wear and energy. */
void policy_stick_io(Policy *policy, uint64_t now_ms, uint64_t read_bytes, uint64_t written_bytes);
/* The kernel kept the stick suspended for this long since the last report. */
void policy_stick_suspended(Policy *policy, uint64_t now_ms, uint64_t suspended_ms);

/* ---- Decisions ---- */

/* When to spin down if nothing more happens, or NEVER. */
uint64_t policy_sleep_at(Policy *policy, uint64_t now_ms);
/*
 * Whether to start the sleeping disk in the background, for WAKE_PREFETCH, because a stream is
 * about to run dry. Cheap. It can turn true at any policy_read(), and stays so until policy_woke().
 */
bool policy_wants_wake(const Policy *policy);
/* The disk is about to sleep: ends the busy period, which may ask for last fills. */
void policy_settle(Policy *policy, uint64_t now_ms);
/* Whether to flush now. Asked while changes are pending; true while asleep wakes the disk. */
bool policy_wants_flush(Policy *policy, uint64_t now_ms);
/* The most that the journal may hold. Clean blocks keep out of this much of the capacity. */
uint64_t policy_writeback_room(const Policy *policy);
/* Whether to refresh the hoard now. Asked while the disk is awake. */
bool policy_wants_hoard(Policy *policy, uint64_t now_ms);

typedef struct PolicyFill {
    PolicyFile file;
    uint64_t index;
    FillKind kind;
} PolicyFill;

/* Whether one of the policy_next_*() calls may have something. Cheap. */
bool policy_has_work(const Policy *policy);
/*
 * The next block to copy from the disk to the stick. Asked only while the disk is awake, one at a
 * time. The caller takes the evictions that make room for it, then reports policy_stored(), or
 * nothing if the block is gone or cannot be had. The disk does not sleep until this returns false.
 */
bool policy_next_fill(Policy *policy, uint64_t now_ms, PolicyFill *fill);
/* A block to take off the stick. The policy has already forgotten it. */
bool policy_next_eviction(Policy *policy, PolicyBlock *block);

typedef struct PolicyEntry {
    PolicyFile file;
    const char *name;
} PolicyEntry;

/* A folder whose regular files the policy wants to know. Answer with policy_folder(). */
bool policy_next_question(Policy *policy, uint64_t *folder);
/* `entries` are in no order and are not kept. A folder that is gone has none. */
void policy_folder(Policy *policy, uint64_t now_ms, uint64_t folder, const PolicyEntry *entries,
                   size_t count);

typedef struct SegmentUse {
    uint64_t bytes;
    uint64_t live_bytes;
    uint64_t pinned_bytes; /* live bytes that are copied forward in any case */
} SegmentUse;

/* Picks the segment to give up when the stick is full, and whether to copy its live blocks. */
size_t policy_reclaim(const Policy *policy, const SegmentUse *segments, size_t count, bool *copy);

/* ---- Hoarding ---- */

typedef struct HoardCandidate {
    PolicyFile file;
    const char *path; /* from the root of the mount, with no leading slash */
    uint64_t project; /* the outermost folder above that holds a mark, the root aside; or 0 */
    uint64_t mtime_ms;
    bool pinned;
    bool in_cache_folder; /* below a CACHEDIR.TAG */
} HoardCandidate;

typedef struct HoardChoice {
    PolicyFile file;
    char *path;
    const char *reason; /* a few words for the user, static */
    bool pinned;
} HoardChoice;

/* A file that nobody has used, of which all or both ends fill spare room. */
typedef struct HoardFiller {
    PolicyFile file;
    uint32_t mtime_s;
    uint16_t head_blocks, tail_blocks;
    bool whole;
    bool media; /* its name is a film's or a track's */
} HoardFiller;

typedef struct HoardPlan {
    HoardChoice *choices; /* best first */
    size_t count;
    uint64_t bytes;
    uint64_t pinned_bytes; /* of all pins, whether or not they fit */
    uint64_t room;         /* the most that pins can have */
    HoardFiller *filler;   /* the most recently changed first */
    size_t filler_count;
    uint64_t filler_bytes;           /* in addition to `bytes` */
    uint64_t whole_files;            /* choices and filler that will need no disk at all */
    uint64_t tree_files, tree_bytes; /* all that were offered */
} HoardPlan;

typedef struct HoardRanking HoardRanking;

/* Whether an entry of this name, such as ".git", makes its folder the top of a project. */
bool policy_marks_project(const char *name);
/*
 * Ending and adopting a plan of a million files takes seconds. Both call `pause` every few
 * milliseconds, during which the caller may report events, but not detach the stick, ask for fills
 * or touch the hoard.
 */
void policy_hoard_pause_with(Policy *policy, void (*pause)(void *context), void *context);
/* Offer every file of the tree once. Until the plan is freed, each takes about 50 bytes. */
HoardRanking *policy_hoard_begin(Policy *policy, uint64_t now_ms);
void policy_hoard_offer(Policy *policy, HoardRanking *ranking, const HoardCandidate *candidate);
/* Frees the ranking. */
void policy_hoard_end(Policy *policy, HoardRanking *ranking, HoardPlan *plan);
/* Makes the plan the hoard. Its missing blocks come from policy_next_fill(), after all others. */
void policy_hoard_adopt(Policy *policy, uint64_t now_ms, const HoardPlan *plan);
/* Stops asking for the hoard's missing blocks. */
void policy_hoard_interrupt(Policy *policy);
/* Bytes of the hoard that are still to be asked for. */
uint64_t policy_hoard_remaining(const Policy *policy);
/* True once for each adopted plan, when nothing of it is left to be asked for. */
bool policy_take_hoard_finished(Policy *policy);
/* For a file with blocks on the stick: a few words for the user on why, static. */
const char *policy_why_stored(const Policy *policy, uint64_t file);
bool policy_is_pinned(const Policy *policy, uint64_t file);
void hoard_plan_cleanup(HoardPlan *plan);

/* ---- What outlasts a mount ---- */

typedef enum PolicyState {
    POLICY_STATE_DISK,  /* the budget of starts, the time-out, timed starts: kept on the disk */
    POLICY_STATE_STICK, /* envelopes, use history, its wear: kept in the catalog */
} PolicyState;

void policy_save(const Policy *policy, uint64_t now_ms, PolicyState which, Writer *writer);
/* Safe on any bytes. Blocks that it names but that were not reported as stored are ignored. */
int policy_load(Policy *policy, uint64_t now_ms, PolicyState which, Reader reader);

/* ---- Figures. All joules are modelled from the device profile. ---- */

typedef struct PolicyArea {
    uint64_t used;
    uint64_t room;
} PolicyArea;

typedef struct PolicyFigures {
    const char *preset;
    const char *profile;
    const char *profile_description; /* where the draws come from; they are never measured */
    DiskTraits traits;               /* what is known of the drive; the rest is assumed */
    uint64_t timed_starts;           /* the recent ones, up to 5; instant if traits has no time */
    uint64_t spinup_ms;              /* in the model */
    uint64_t timeout_ms;             /* after a flush or a prefetch */
    uint64_t linger_ms;              /* after a program's miss, as things stand; 0 if none */
    uint64_t break_even_ms;
    uint64_t awake_ms;
    uint64_t asleep_ms;
    uint64_t read_hits;
    uint64_t read_misses;
    uint64_t streams;
    PolicyArea cache, prefetch, writeback;
    uint64_t hoarded_bytes;                         /* part of cache.used, pins included */
    uint64_t filler_bytes;                          /* another part of it */
    double starts_left;                             /* in the bucket */
    double starts_per_day;                          /* what refills it */
    uint64_t week_starts;                           /* in the last seven days */
    uint64_t week_starts_max;                       /* 0: unlimited */
    uint64_t stick_attached_ms, stick_suspended_ms; /* since policy_new() */
    uint64_t stick_left_bytes;
    uint64_t stick_bytes_per_day;
    uint64_t stick_written_bytes; /* since policy_new() */
    double idle_watts, standby_watts;
    double cycle_joules; /* one spin-down and spin-up */
    double always_on_joules, disk_joules, stick_joules;
} PolicyFigures;

void policy_figures(const Policy *policy, uint64_t now_ms, PolicyFigures *figures);
