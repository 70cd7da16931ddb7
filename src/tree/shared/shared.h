/*
 * What all parts of the tree share: the Tree itself, its lock, the turn, and notices for the user.
 *
 * The parts, each of which calls only those listed below it:
 *
 *   mount       opens and closes, attaches the stick, puts the disk to sleep, runs the keeper
 *   operations  what programs ask for
 *   cache       reads, fills and hoard walks
 *   route       which device serves a request while the disk spins
 *   writeback   pending changes, their journal records, replay and the flush
 *   rescan      the index of the source, and changes made to it from outside the mount
 *   usage       tells the policy what programs do
 *   names       nodes, entries and folders in memory, and their descriptors
 *   attachment  the stick that is in use
 *
 * One lock guards all parts, the policy and the gate. Functions are called with it held unless they
 * say otherwise. It is never held across I/O: a function marked "waits" lets go of it meanwhile.
 *
 * The keeper is the thread that does what no program is waiting for. It and the user's commands
 * take turns, so whoever has the turn knows that no stick comes or goes and that the disk is not
 * stopped.
 */
#pragma once

#include "drowse/log.h"
#include "drowse/seal.h"
#include "drowse/tree.h"

#include <stdlib.h>
#include <string.h>

/* Returned in place of an errno: the lock was let go, so start over. No errno is this low. */
#define START_OVER (-4096)

typedef struct Shared {
    PowerState power;
    Error notice;
    uint64_t conflicts;

    uint64_t next_ticket, serving; /* turns are given in the order in which they were asked for */
    pthread_t turn_owner;

    pthread_cond_t keeper_wake;
    bool keeper_runs;
    bool nudged;  /* there may be work that came since the keeper last began to wait */
    bool napping; /* the keeper will look again in a moment without being woken */
} Shared;

/*
 * Nothing in here changes after the mount. Any part may read the structs of those below it, but
 * only the part itself can write to one: in each folder, own(tree) gives its struct without the
 * const.
 */
struct Tree {
    pthread_mutex_t *lock;
    pthread_cond_t changed; /* of any state that a thread may wait for */
    Settings settings;
    Keys *keys;
    char folder_name[9]; /* of this source's own folder on a stick */
    Disk *disk;
    Policy *policy;
    struct JournalStore *journal_store;
    Node *root;
    /* If set, called whenever the lock is let go. Returns the invariant that is broken, or NULL. */
    const char *(*check)(Tree *tree);

    const Shared *shared;
    const struct Attachment *stick;
    const struct Names *names;
    const struct Usage *usage;
    const struct Rescan *rescan;
    const struct Writeback *writeback;
    const struct Route *route;
    const struct Cache *cache;
    const struct Mount *mount;
};

Tree *tree_lock(Tree *tree);
Tree *tree_unlock(Tree *tree);
void tree_wait(Tree *tree);
void tree_broadcast(Tree *tree);
/* Lets the threads in that are waiting for the lock. */
void tree_yield(Tree *tree);

/* Holds the lock until the scope ends. */
#define LOCK_FOR_SCOPE(tree) AUTO(locked) Tree *locked = tree_lock(tree)
void locked_cleanup(Tree **tree);

/*
 * The one way to wait for a device:
 *
 *     uint32_t version = node->version;
 *     int r = UNLOCKED(tree, has_pass(&pass) && is_held(node), read_block(...));
 *     if (r == 0 && STILL(node->version == version))
 *
 * The second argument is asserted, and says what the caller holds across the gap. All else may have
 * changed when the call returns, and STILL marks each thing that is therefore checked again.
 */
#define UNLOCKED(tree, held, call)                                                                 \
    __extension__({                                                                                \
        assert(held);                                                                              \
        AUTO(unlocked) Tree *unlocked = tree_unlock(tree);                                         \
        (call);                                                                                    \
    })
#define STILL(condition) (condition)
#define NOTHING true /* is held: the call uses nothing that the lock guards */
void unlocked_cleanup(Tree **tree);

/* A pass keeps the disk awake. Unless it is PASS_AWAKE, it also keeps renames and removals out. */
static inline bool has_pass(const DiskPass *pass)
{
    return pass->disk != NULL;
}

void turn_take(Tree *tree); /* waits */
void turn_end(Tree *tree);
bool has_turn(const Tree *tree);
/* Holds the lock and the turn until the scope ends, as each of the user's commands does. */
#define TURN_FOR_SCOPE(tree) AUTO(command) Tree *commanded = command_begin(tree)
Tree *command_begin(Tree *tree);
void command_cleanup(Tree **tree);

/* There may be work for the keeper, which can wait a moment. Cheap enough for every request. */
void keeper_nudge(Tree *tree);
/* There is work that should not wait. */
void keeper_alert(Tree *tree);
void keeper_set_running(Tree *tree, bool running);
void keeper_wait(Tree *tree, uint64_t until_ms);

/* Logs it, shows it in the status, and adds to the count of conflicts there. */
void tree_notify(Tree *tree, uint64_t conflicts, const char *format, ...) PRINTF(3, 4);
void tree_clear_notice(Tree *tree);
void tree_note_power(Tree *tree, PowerState power);
