/*
 * Reads the source so that the tree agrees with it: all of it into the catalog when a stick is
 * attached (the index), and again whatever is changed from outside the mount. The disk wins.
 *
 * An entry with pending changes is never overwritten. Its request is deferred until the flush,
 * which finds the collision and keeps both sides.
 */
#pragma once

#include "../names/names.h"
#include "drowse/preread.h"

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

/* How far the preread is ahead of the index. It belongs to whoever has the turn. */
typedef struct Ahead {
    Preread *preread;     /* NULL when the index has to do without */
    uint64_t began_ms;    /* this round */
    size_t entries;       /* listed in this round */
    size_t postponed;     /* this many at the start of `unindexed` wait for the next round */
    uint64_t passes;      /* disk_pass_count() when last seen; any more are someone else's */
    uint64_t quiet_at_ms; /* when the disk counts as free again */
} Ahead;

typedef struct Rescan {
    Requests requests;
    Requests deferred;   /* until their pending changes are flushed */
    bool missed_changes; /* so many, or of such a kind, that the whole tree must be read again */
    uint64_t *unindexed; /* folders to read from the disk, with all below them */
    size_t unindexed_count;
    Node *index_cursor; /* held, so that the folders above it stay loaded for its neighbours */
    Ahead ahead;
} Rescan;

/* These only ask for it. `contents`: it was written to, even if its stamp has not moved. */
void rescan_entry(Tree *tree, uint64_t folder, const char *name, bool contents);
void rescan_node(Tree *tree, const Node *node, bool contents);
void rescan_missed_changes(Tree *tree);
OutsideListener rescan_listen; /* called without the lock */
void index_below(Tree *tree, uint64_t folder);
/* Trusts nothing that is not in memory, and reads the whole tree again. Needs the turn. */
void index_again(Tree *tree);

bool rescan_is_requested(const Tree *tree);
/* Requests again what was deferred. */
void rescan_resume(Tree *tree);
/* Reads the entries that were asked for. Waits. */
void rescan_requested(Tree *tree);
/* The same, and starts the index again if changes were missed. Needs the turn. */
void rescan_step(Tree *tree);
/* Indexes one folder, or reads ahead for that. False if there is none. Needs the turn. Waits. */
bool index_step(Tree *tree);
void rescan_cleanup(Tree *tree);
