/*
 * Changes that the disk does not have yet, and the flush that takes them there.
 *
 * A change is absorbed: checked, recorded in the journal on the stick, and made in memory. Pending
 * changes are kept as their net effect. A flush copies that into a plan, carries the plan out while
 * programs go on writing, and subtracts it. Each plan ends an epoch of the journal.
 *
 *   MAKING_ROOM <-> IDLE <-> RUNNING <-> PREPARING
 *                               ^            |
 *                               |            v
 *                               '------- APPLYING <-> STUCK    (the disk refused; tried again)
 *
 * W1. A node whose names differ from those on the disk is pending.
 * W2. The list of pending nodes has exactly those nodes, and is empty if no change is pending.
 * W3. A plan exists in PREPARING, APPLYING and STUCK, and holds exactly the nodes that point to it.
 * W4. A file's pending extents are in order, apart, and within its size; so is its floor.
 * W5. While changes are pending, none goes straight to the disk, except in MAKING_ROOM.
 * W6. While changes are pending in a working stick's journal, the disk has a claim that names it.
 */
#pragma once

#include "../rescan/rescan.h"
#include "../usage/usage.h"

#include <stdio.h>

/* How a node differs from the disk. "Later" is since the running flush began. */
struct Pending {
    Link link;
    Node *node;
    uint64_t epoch; /* of its last change */
    uint32_t flags; /* PLAN_* */
    uint32_t later_flags;
    uint64_t floor; /* the smallest that it has been: the disk's contents count up to here */
    uint64_t later_floor;
    ExtentMap extents;
    ExtentMap reserved; /* by fallocate */
    Inode *before;      /* of a node on the disk: what the disk should still have */
    Node *birthplace;   /* held: the folder of a new file that was made without a name */
};

typedef enum FlushState {
    FLUSH_IDLE,
    FLUSH_RUNNING,     /* waiting for the disk, or between two plans */
    FLUSH_PREPARING,   /* staging a plan; the source is as it was, so the plan can be given up */
    FLUSH_APPLYING,    /* changing the source; the plan must be finished before another is made */
    FLUSH_STUCK,       /* the disk refused half way, and some nodes are not at their paths */
    FLUSH_MAKING_ROOM, /* a file is being removed from a full disk, ahead of the pending changes */
} FlushState;

typedef struct Flush {
    FlushState state;
    Plan *plan;
    Node **nodes;                /* held; parallel to the plan's nodes */
    _Atomic uint64_t done_bytes; /* of the plan's data */
    uint64_t total_bytes;
    uint64_t changes, reserved_bytes, edited_bytes,
        stored_bytes; /* how many of all pending ones the plan covers */
    bool due;         /* whatever the policy thinks */
    int refusal;      /* why the last flush failed */
    Error problem;    /* the same, for the user */
    uint64_t refused_ms, retry_after_ms;
} Flush;

typedef struct Writeback {
    Link nodes; /* of Pending */
    size_t node_count;
    uint64_t epoch;              /* that new changes belong to */
    uint64_t changes;            /* in all epochs; 0 means that changes go straight to the disk */
    uint64_t epoch_changes;      /* in the current one */
    _Atomic uint64_t data_bytes; /* in RAM */
    uint64_t stored_bytes; /* written for the journal alone to keep, whether or not still wanted */
    Link unsynced;         /* such writes, while they are not durable and so stay in RAM too */
    uint64_t
        reserved_bytes; /* promised to fallocate, less what has been written there in new files */
    uint64_t edited_bytes;     /* written to files that the disk has, whether or not still wanted */
    uint64_t pending_since_ms; /* when `changes` last rose from 0 */
    uint64_t next_id; /* the serial number of the next node that is created as a pending change */
    Flush flush;

    size_t changes_blocked;    /* threads that need the tree to stand still */
    size_t direct_changes;     /* on their way straight to the disk */
    uint64_t direct_change_ms; /* when the disk was last written to */
    uint32_t synced_period;    /* contents written before this Names.period have been synced */
    Map lost_writes;           /* id of a file: the errno that is owed to its next fsync */
    struct statvfs space;      /* of the disk, as last seen */
    Map quotas;                /* from disk_quotas() */

    uint64_t claim;        /* the generation of journal that the disk says may hold changes */
    bool claim_unresolved; /* it is from an earlier mount, and its stick has not come back */
} Writeback;

/* One change on its way through the tree. */
typedef struct Operation {
    Change change;
    Entry *entry;     /* what `name` leads to now, if anything */
    Entry *new_entry; /* and `new_name` */
    Node *result;     /* the node made, linked or changed, or a rename's whiteout; held */
    bool makes_room;  /* goes to a full disk ahead of pending changes */
    bool found_full;  /* the disk had no room for it, and it is being tried once more */
    int64_t time_ns;
    uint64_t id;    /* for the node that it makes */
    Buffer *buffer; /* a write's data, if it has been copied */
} Operation;

/* As O_TMPFILE does. */
static inline bool creates_unnamed(const Change *change)
{
    return change->kind == CHANGE_CREATE && !change->name[0];
}

/* A whiteout is the character device 0:0, by which overlayfs marks a name as deleted. */
static inline bool leaves_whiteout(const Change *change)
{
    return change->kind == CHANGE_RENAME && change->flags & RENAME_WHITEOUT;
}

/* How much of the disk's contents still count. */
static inline uint64_t node_floor(const Node *node)
{
    return node->pending ? node->pending->floor : node->inode.attr.size;
}

/* Whether some thread is flushing, or keeps flushes out. */
static inline bool is_flushing(const Tree *tree)
{
    return tree->writeback->flush.state != FLUSH_IDLE &&
           tree->writeback->flush.state != FLUSH_STUCK;
}

void writeback_init(Tree *tree, const DiskState *state);
void writeback_cleanup(Tree *tree);
void writeback_start_epoch(Tree *tree, uint64_t epoch);
/* What was written to a node that is deleted and closed need never reach the disk. */
void writeback_forget_deleted(Tree *tree, Node *node);

/* ---- Making a change ---- */

/*
 * Loads the folders involved, finds the entries, and fails as the disk would. 1: nothing to do. A
 * replay has no caller.
 */
int change_check(Tree *tree, const Caller *caller, Operation *operation);
/* Whether its outcome is certain without the disk. */
bool change_is_foreseeable(const Tree *tree, const Operation *operation);
/* Records a checked change in the journal and makes it in memory. */
void change_absorb(Tree *tree, Operation *operation);
/* The namespace part of a checked change, pending or made on the disk. Its nodes must be held. */
void change_entries(Tree *tree, Operation *operation, bool on_disk);
/* Keeps new changes waiting, and waits for those that are on their way to the disk. */
void changes_block(Tree *tree);
void changes_unblock(Tree *tree);
void direct_change_begin(Tree *tree);
void direct_change_end(Tree *tree);

typedef enum Room {
    ROOM_NONE,
    ROOM_AFTER_SYNC, /* of the journal, which is behind */
    ROOM_NOW,
} Room;

/* Near the end of the free space or of a quota, only the disk can say whether a change fits. */
bool change_fits_disk(const Tree *tree, const Change *change);
/* Whether memory and the stick can take it as a pending change. */
Room room_for_change(const Tree *tree, const Change *change);
uint64_t pending_bytes(const Tree *tree);
/* With flash.fixed: frees the RAM of durable data, and the room of flushed data if it is needed. */
void release_durable_data(Tree *tree);
/*
 * Whether any pending data is on the stick alone. If so, `files` gets a list of some that have it.
 */
bool has_stored_data(const Tree *tree, Error *files);
bool flush_found_disk_full(const Tree *tree);
void space_refresh(Tree *tree, const DiskPass *pass);
/* Can write to the disk, so before it sleeps this goes ahead of the last sync. */
void quotas_refresh(Tree *tree, const DiskPass *pass);

/* ---- Making changes durable. All of these wait. ---- */

int sync_journal(Tree *tree);
/* On the stick, or else on the disk. */
int sync_pending(Tree *tree, const Caller *caller, const Node *node);
/* If it fails, so does the next fsync of each file whose writes may have been lost. */
int sync_disk(Tree *tree, const DiskPass *pass);
int take_lost_write(Tree *tree, const Node *node); /* does not wait */
/* Returns when nothing is pending, or the disk has refused. */
int flush_all(Tree *tree, WakeCause cause, const char *operation, const Caller *caller,
              const Node *node);
/* Flushes if it is time, and says whether it was. `disk_available`: using it costs no spin-up. */
bool flush_step(Tree *tree, bool disk_available);
/* Enters or leaves FLUSH_MAKING_ROOM. */
void flush_make_room(Tree *tree, bool making);

/* Says on the disk which journal may hold pending changes from now on; 0 for none. */
int claim_set(Tree *tree, const DiskPass *pass, uint64_t generation);
/*
 * Call before the disk is changed. If a missing stick may hold changes, they can no longer be
 * applied in place, and when it returns they are written to a folder of their own (exported)
 * instead.
 */
int claim_strand(Tree *tree, const DiskPass *pass);
/* The changes of the earlier mount are pending again, or have been exported. */
void claim_resolve(Tree *tree);

/* ---- Replaying a journal. A scratch tree is one that is made for this and thrown away. ---- */

typedef struct Replay {
    bool past_gaps;      /* take frames beyond a missing one too */
    uint64_t changes;    /* to nodes that had a name */
    uint64_t mismatches; /* records that did not fit the tree as it was */
    JournalScan scan;
} Replay;

int replay_journal(Tree *tree, Stick *stick, Claim claim, Replay *replay);
/* Returns the number of files, and the folder's name to be freed; NULL if nothing was pending. */
int replay_and_export(Tree *scratch, Stick *stick, Claim claim, const char *target, char **name);
/* Needs no lock. */
uint64_t count_changes(JournalFrame *frame);
