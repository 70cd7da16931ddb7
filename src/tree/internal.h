/*
 * What the files of tree/ share.
 *
 * One lock guards the whole tree, the policy and the gate. It is never held across I/O, so it is
 * only ever held for microseconds. Functions here are called with it held unless they say
 * otherwise; those that wait for the disk or the stick let go of it meanwhile.
 */
#pragma once

#include "drowse/blocks.h"
#include "drowse/catalog.h"
#include "drowse/journal.h"
#include "drowse/log.h"
#include "node.h"

#include <stdlib.h>
#include <string.h>

/* In the source's state folder. */
#define BUDGET_FILE "budget"
#define PINS_FILE "pins"
#define NOTE_FILE "stick"

/* Of the journals found on one stick. More than one takes a forger. */
#define MAX_GENERATIONS 16

/* Requests seldom end where blocks do, so the next one usually wants the same block again. */
#define RECENT_BLOCKS 8

typedef struct RecentBlock {
    CachedBlock block;
    Buffer *plain;
} RecentBlock;

/* The attached stick. */
typedef struct Attachment {
    Stick *io;
    Journal *journal;
    Catalog *catalog;
    Segments *segments;
    Blocks blocks;
    RecentBlock recent[RECENT_BLOCKS];
    size_t recent_count;
    Label label;
    char *folder;
    struct stat folder_stat;
    uint64_t generation;
    uint64_t segment_bytes;
    size_t users; /* threads that are using it without the lock */
    bool loaded;  /* `blocks` has been read from the catalog, and the policy told */
    bool indexed; /* the whole namespace has been compared with the catalog */
    bool removed; /* unplugged, as opposed to broken */
    unsigned damaged_blocks;
    StickTraffic reported; /* to the policy */
    uint64_t checkpoint_ms;
    uint64_t policy_saved_ms;
} Attachment;

/* Changes that the disk does not have, and the flush that is taking them there. */
typedef struct Writeback {
    Link nodes; /* of Pending */
    size_t node_count;
    uint64_t epoch;         /* that new changes belong to */
    uint64_t changes;       /* in all epochs; 0 means that changes go straight to the disk */
    uint64_t epoch_changes; /* in the current one */
    _Atomic uint64_t data_bytes;
    uint64_t reserved_bytes; /* promised to fallocate */
    uint64_t flushed_epoch;

    bool flushing;
    bool flush_due; /* whatever the policy thinks */
    Plan *plan;     /* outlasts a flush only if that is stuck half way */
    Node **planned; /* held; parallel to the plan's nodes */
    uint64_t planned_changes;
    uint64_t planned_reserved_bytes;
    int refusal; /* why the last flush failed */
    uint64_t refused_ms;
    uint64_t retry_after_ms;
} Writeback;

/* An entry to read from the disk again; with no name, the whole folder. */
typedef struct Request {
    uint64_t folder;
    char *name;
    bool contents; /* was written to, even if its stamp has not moved */
} Request;

typedef struct Requests {
    Request *items;
    size_t count;
} Requests;

typedef struct HoardWalk HoardWalk;

/* The thread that does what no program is waiting for. */
typedef struct Keeper {
    pthread_t thread;
    pthread_cond_t wake;
    bool running;
    bool stopping;
    bool nudged;
    bool napping; /* will look again in a moment without being woken */
    /* Background work and commands take turns, in order. */
    uint64_t next_ticket;
    uint64_t serving;

    uint64_t *unindexed; /* folders to read from the disk, with all below them */
    size_t unindexed_count;
    Node *index_cursor;
    Requests requests;
    Requests deferred;   /* until their pending changes are flushed */
    bool missed_changes; /* so many, or of such a kind, that the whole tree must be read again */
    HoardWalk *hoard;
    PowerState hoard_power; /* when that walk began */

    bool settled;       /* the policy knows that the disk is about to sleep */
    bool told_to_sleep; /* by the user, and nothing has needed the disk since */
    bool shares_disk;   /* others have been using the disk */
    bool just_docked;
    uint64_t closed_ms; /* when the gate last closed */
    uint64_t quiet_since_ms;
    uint64_t busy_since_ms;
    uint64_t sample_ms; /* when the disk's counters were last read */
    uint64_t sample_entries;
} Keeper;

struct Tree {
    pthread_mutex_t *lock;
    pthread_cond_t changed; /* any state that a thread may wait for */
    Settings settings;
    Keys keys;
    char folder_name[9];
    Disk *disk;
    Policy *policy;
    PowerState power;

    Node *root;
    Map nodes;    /* id: Node * */
    Map replaced; /* address: Node *, for those whose id has passed to another */
    Map known;    /* id of a folder: KnownFolder */
    Link folders;
    size_t looked_up; /* nodes that the kernel knows */
    size_t trim_mark;
    uint64_t next_id;
    bool forgot_since_trim;

    Link handles;
    size_t handle_count;
    int *closing; /* descriptors to close once the disk is awake */
    size_t closing_count;
    size_t closers; /* threads that are closing some */

    Writeback writeback;
    size_t changes_blocked;
    size_t direct_changes; /* under way */
    size_t disk_reads;     /* under way for programs */
    uint64_t direct_change_ms;
    uint32_t checkpoints; /* counts checkpoints; see sync_on_disk() */
    int lost_write;       /* an error from syncing the disk, owed to the next fsync */
    struct statvfs space;
    Map quotas; /* from disk_quotas() */

    Attachment *stick;
    uint64_t claim;        /* the generation that the disk says may hold pending changes */
    bool claim_unresolved; /* it is from an earlier mount, and its stick has not come back */
    bool attaching;
    bool stick_failed;

    Keeper keeper;
    Writer pins;
    char *stick_note;
    uint64_t conflicts;
    Error flush_problem, stick_problem, notice;

    TreeListener listener;
    Recorder *recorder;
    void *recorder_context;
    Map recorded_folders;
};

static inline void tree_lock(Tree *tree)
{
    pthread_mutex_lock(tree->lock);
}

static inline void tree_unlock(Tree *tree)
{
    pthread_mutex_unlock(tree->lock);
}

static inline void tree_wait(Tree *tree)
{
    pthread_cond_wait(&tree->changed, tree->lock);
}

static inline void tree_broadcast(Tree *tree)
{
    pthread_cond_broadcast(&tree->changed);
}

/* Runs a call that may wait for a device, without the lock. */
#define UNLOCKED(tree, call)                                                                       \
    __extension__({                                                                                \
        tree_unlock(tree);                                                                         \
        __auto_type unlocked_result = (call);                                                      \
        tree_lock(tree);                                                                           \
        unlocked_result;                                                                           \
    })

/* volume.c */
/* An empty namespace over `disk`, with no stick and no threads. */
int tree_new(Disk *disk, pthread_mutex_t *lock, const Settings *settings, Tree **ret);
void tree_free(Tree *tree);
/* Logs it, and shows it in the status. */
void tree_notify(Tree *tree, const char *format, ...) PRINTF(2, 3);

/* query.c */
/* Fails as ext4 does for a name in no namespace that it knows. */
int xattr_check_name(const char *name);
bool xattr_is_acl(const char *name);

/* room.c */
typedef enum Room {
    ROOM_NONE,
    ROOM_AFTER_SYNC, /* of the journal, which is behind */
    ROOM_NOW,
} Room;

uint64_t pending_bytes(const Tree *tree);
bool flush_found_disk_full(const Tree *tree);
Room room_for_change(const Tree *tree, const Change *change);
void space_refresh(Tree *tree, const DiskPass *pass);
/* Can write to the disk, so before it sleeps this goes ahead of the last sync. */
void quotas_refresh(Tree *tree, const DiskPass *pass);

/* change.c and its parts: change_check.c, change_direct.c, change_pending.c */
typedef struct Operation {
    Change change;
    Entry *entry;      /* what `name` leads to now, if anything */
    Entry *new_entry;  /* and `new_name` */
    Node *result;      /* the node made, linked or changed; held */
    bool out_of_turn;  /* goes to the disk ahead of pending changes */
    bool found_full;   /* and has been tried again */
    uint64_t old_size; /* of the change's node */
    int64_t time_ns;
    uint64_t id;    /* for a create */
    Buffer *buffer; /* a write's data, if it has been copied */
} Operation;

/* Loads the folders involved, finds the entries, and fails as the disk would. 1: nothing to do. */
int change_check(Tree *tree, const Caller *caller, Operation *operation);
/* Whether its outcome is certain without the disk. */
bool change_is_foreseeable(const Tree *tree, const Operation *operation);
/* -EAGAIN: things changed while it waited for the disk. */
ssize_t change_directly(Tree *tree, const Caller *caller, Operation *operation, WakeCause cause);
/* Makes it pending, in memory only. */
void change_in_memory(Tree *tree, Operation *operation);
/* The inode that a create makes, as the disk would make it. */
Inode inode_for_creation(const Change *change);
/* The namespace part of a checked change, for both ways. Its nodes must be held. */
void change_entries(Tree *tree, Operation *operation, bool on_disk);
const char *change_name(const Change *change);
void changes_block(Tree *tree);
void changes_unblock(Tree *tree);
/* Makes pending changes durable, on the stick or else on the disk. */
int sync_pending(Tree *tree, const Caller *caller, const Node *node);

/* record.c */
#define RECORD_BIND 1

typedef struct Record {
    uint32_t kind; /* RECORD_BIND or a ChangeKind */
    int64_t time_ns;
    uint64_t node, folder, new_folder; /* ids; the change's own pointers are NULL */
    Change change;
} Record;

void record_operation(Tree *tree, const Operation *operation);
/* Needs no lock. The record points into the frame. */
int record_decode(JournalFrame *frame, Record *record);

/* replay.c */
typedef struct Replay {
    bool past_gaps; /* take frames beyond a missing one too */
    uint64_t changes;
    uint64_t mismatches; /* records that the tree had to be bent to take */
    JournalScan scan;
} Replay;

int replay_journal(Tree *tree, Stick *stick, Claim claim, Replay *replay);

/* recover.c */
/* Deals with whatever journal the stick has, and says where a new one is to start. */
int recover_journal(Tree *tree, Attachment *stick, const uint64_t *generations, size_t count,
                    JournalEnd *end, Error *error);
/* Returns the number of files, and the folder's name to be freed; NULL if nothing was pending. */
int recover_export(Tree *tree, Stick *stick, Claim claim, const char *target, char **name);
/* To be called before the disk is first changed without the stick that has the claim. */
int claim_strand(Tree *tree, const DiskPass *pass);
int claim_set(Tree *tree, const DiskPass *pass, uint64_t generation);

/* flush.c, flush_plan.c */
/* Returns when nothing is pending, or the disk has refused. */
int flush_all(Tree *tree, WakeCause cause, const char *operation, const Caller *caller,
              const Node *node);
bool flush_step(Tree *tree);
void plan_begin(Tree *tree);
/* Brings the tree up to date with the plan if it was applied, and frees it. Needs a pass. */
void plan_end(Tree *tree, bool applied);

/* outside.c, index.c */
OutsideListener rescan_listen; /* called without the lock */
void rescan_entry(Tree *tree, uint64_t folder, const char *name, bool contents);
void rescan_node(Tree *tree, const Node *node, bool contents);
void rescan_resume(Tree *tree);
void rescan_requested(Tree *tree);
void requests_cleanup(Requests *requests);
bool outside_step(Tree *tree);
/* Compares a loaded folder with the disk. */
int folder_refresh(Tree *tree, Node *folder);
/* The node is now as the disk has it, by someone else's doing. */
void node_take_outside_change(Tree *tree, Node *node, Inode *taken);
void tell_node_stale(Tree *tree, const Node *node);
void tell_entry_stale(Tree *tree, const Node *folder, const char *name);
void index_below(Tree *tree, uint64_t folder);
/* Trusts nothing that is not in memory, and reads the whole tree again. */
void index_again(Tree *tree);
bool index_step(Tree *tree);

/* attach.c */
/* The stick, if one is attached and works. */
Attachment *working_stick(const Tree *tree);
/* The same, kept from being freed until attachment_release(). */
Attachment *attachment_hold(Tree *tree);
void attachment_release(Tree *tree, Attachment *stick);
/* `why` completes "the stick ...". The caller is a user of it, or has the turn. */
void attachment_fail(Tree *tree, Attachment *stick, const char *why);
bool stick_failure_step(Tree *tree);
int eject_stick(Tree *tree, Error *error);
void detach_stick(Tree *tree);
/* Opens the source's folder on a stick for reading. Needs no lock. */
int open_stick(const Tree *tree, const char *folder, Stick **ret, Error *error);

/* cached.c, fill.c, checkpoint.c */
/* A reference, or NULL after dropping a damaged block. Past its length a block is zeros. */
Buffer *attachment_read_block(Tree *tree, Attachment *stick, CachedBlock block);
void attachment_drop_block(Attachment *stick, const CachedBlock *block);
/* The node's contents on the disk changed from `offset` to `end` by our doing. */
void node_contents_changed(Tree *tree, Node *node, uint64_t offset, uint64_t end);
void node_restamp(Tree *tree, const Node *node, const Stamp *now);
uint64_t journal_room(const Tree *tree);
bool fill_step(Tree *tree);
bool blocks_load_step(Tree *tree);
bool checkpoint_step(Tree *tree);
void checkpoint(Tree *tree, bool final);
void budget_save(Tree *tree, const DiskPass *pass);
/* Syncs the disk. The kernel reports a failed write only once, so the next fsync is told too. */
int disk_sync_noted(Tree *tree, const DiskPass *pass);

/* usage.c */
PolicyFile policy_file_at(const Entry *entry);
/* Tells the recorder of the folder's files, once. */
void note_folder(Tree *tree, const Node *folder);
void note_read(Tree *tree, Node *node, uint64_t offset, uint64_t length, bool hit);
void note_change(Tree *tree, const Operation *operation, bool absorbed);
void note_removal(Tree *tree, Node *node);
void note_event(Tree *tree, EventKind kind, const Node *node);
void attachment_report_traffic(Tree *tree);

/* hoard.c */
bool hoard_step(Tree *tree);
void hoard_abandon(Tree *tree);

/* keeper.c, sleep.c */
void keeper_start(Tree *tree);
void keeper_stop(Tree *tree);
/* There may be work. Cheap enough for every request. */
void keeper_nudge(Tree *tree);
void turn_take(Tree *tree);
void turn_end(Tree *tree);
/* One piece of background work, during the caller's turn. Returns whether there was any. */
bool work_step(Tree *tree);
/* Whether background work may use the disk now. */
bool disk_is_available(const Tree *tree);
GateListener sleep_listen;
/* Returns when to call it again: at once if it did something. */
uint64_t sleep_step(Tree *tree);
