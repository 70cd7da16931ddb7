/*
 * The stick that is in use: its journal, catalog and cached blocks, and how far attaching has come.
 *
 *   DETACHED -> OPENING -> LOADING -> INDEXING -> READY
 *       ^          |          |          |          |
 *       '------ CLOSING <-----'----------'----------'     (refused, ejected or failed)
 *
 * A stick can fail in any state and on any thread. That changes no state here: working_stick()
 * turns NULL at once, and the keeper then flushes from RAM and closes it.
 *
 * A1. From LOADING to READY, the journal, catalog, segments and index of blocks are all open.
 * A2. Nobody holds the stick while it is DETACHED or OPENING.
 */
#pragma once

#include "../shared/shared.h"
#include "drowse/blocks.h"
#include "drowse/catalog.h"
#include "drowse/journal.h"
#include "share.h"

typedef enum AttachState {
    ATTACH_DETACHED,
    ATTACH_OPENING,  /* being checked and set up, and its journal recovered; not yet in use */
    ATTACH_LOADING,  /* the index of its blocks is yet to be read from the catalog */
    ATTACH_INDEXING, /* the source's folders are being read into the catalog */
    ATTACH_READY,    /* the disk may sleep */
    ATTACH_CLOSING,  /* no longer in use; waiting for the threads that still hold it */
} AttachState;

/* Requests seldom end where blocks do, so the next one usually wants the same block again. */
#define RECENT_BLOCKS 8

typedef struct RecentBlock {
    CachedBlock block;
    Buffer *plain;
} RecentBlock;

typedef struct Attachment {
    AttachState state;
    size_t holds;  /* by threads that use it without the lock */
    Error problem; /* why the last stick was given up */
    bool removed;  /* it was unplugged, as opposed to broken */

    char *folder;
    Stick *io;
    Label label;         /* its size is the one in force, which follows the room unless reserved */
    uint64_t most_bytes; /* the size in the label on the stick */
    Share share;
    uint64_t looked_ms; /* when the room was last looked at */
    uint64_t segment_bytes;
    Journal *journal;
    uint64_t generation; /* of the journal */
    Catalog *catalog;
    Segments *segments;
    Blocks *blocks;

    Map flushed;            /* by the ids of files */
    size_t flushed_extents; /* added since the last release */

    RecentBlock recent[RECENT_BLOCKS];
    size_t recent_count;
    unsigned damaged_blocks;
    StickTraffic reported; /* to the policy */
} Attachment;

/* drowse leaves one journal on a stick, so only a stick that was tampered with has more. */
#define MAX_GENERATIONS 16

typedef struct Generations {
    uint64_t items[MAX_GENERATIONS];
    size_t count;
} Generations;

/* The stick in LOADING, INDEXING or READY, even if it has failed. Otherwise NULL. */
const Attachment *attached_stick(const Tree *tree);
/* The attached stick, unless it has failed. */
const Attachment *working_stick(const Tree *tree);
/* The attached stick, once the policy has been told of its blocks. */
const Attachment *loaded_stick(const Tree *tree);
/* The working stick or NULL, kept open until it is released. Releasing accepts NULL. */
const Attachment *attachment_hold(Tree *tree);
void attachment_release(Tree *tree, const Attachment *stick);
/* What UNLOCKED needs to use the stick. */
bool holds_stick(const Tree *tree);

/* These need the turn. Opening takes `io` and goes to OPENING; close it if that fails. */
void attachment_set_state(Tree *tree, AttachState state);
int attachment_open(Tree *tree, Stick *io, const AttachRequest *request, Generations *journals,
                    Error *error);
int attachment_start_journal(Tree *tree, const JournalEnd *end, Error *error);
/* Waits. The journal's files are deleted if it holds no changes. */
void attachment_close(Tree *tree, bool nothing_pending);

/* `why` completes "the stick ...". Waits. */
void attachment_fail(Tree *tree, const char *why);
void attachment_note_removal(Tree *tree);
/* Notes why the stick has failed, for the status. NULL forgets it. */
void attachment_note_problem(Tree *tree, const char *why);
/* Opens a folder on a stick and writes nothing. Needs no lock. */
int open_stick(const Tree *tree, const char *folder, Stick **ret, Error *error);

/* A reference, or NULL after dropping a damaged block. Past its length a block is zeros. Waits. */
Buffer *attachment_read_block(Tree *tree, CachedBlock block);
void attachment_drop_block(Tree *tree, const CachedBlock *block);

/*
 * With flash.fixed, data that has been flushed is still read from the journal while that has room.
 */
void flushed_add(Tree *tree, const Inode *file, Extent extent);
/* The part of the file that is there. */
Extents flushed_slice(const Tree *tree, const Inode *file, uint64_t offset, uint64_t end);
void flushed_drop(Tree *tree, uint64_t file, uint64_t offset, uint64_t end);
/* As blocks_restamp(). */
void flushed_restamp(Tree *tree, const Inode *file, const Stamp *now);
/* Forgets all of it, and lets the journal delete those files. */
void flushed_release(Tree *tree);

/* Resizes a loaded stick if its owner or other mounts have taken or left room. Waits. */
void attachment_follow_room(Tree *tree);
uint64_t bytes_beside_journal(const Attachment *stick);
uint64_t journal_room(const Tree *tree);
void attachment_report_traffic(Tree *tree);
