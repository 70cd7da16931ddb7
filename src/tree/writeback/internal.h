/* What the files of this folder share. Only they get a Writeback that can be written. */
#pragma once

#include "writeback.h"

static inline Writeback *own(const Tree *tree)
{
    return (Writeback *)tree->writeback;
}

/* Makes the node pending if it is not. */
Pending *node_pending(Tree *tree, Node *node);
void node_end_pending(Tree *tree, Node *node);
/* Call once a file that was made without a name has got one, or has reached the disk. */
void forget_birthplace(Tree *tree, Node *node);
/* Makes a checked change pending, in memory only. */
void change_in_memory(Tree *tree, Operation *operation);
/*
 * Of a node that a replay is about to create, and that is there already: whether it is only what
 * the last daemon staged for an open file without a name, in a flush that it never committed.
 */
static inline bool is_unfinished_copy(const Node *node)
{
    return node->anchored && node->inode.attr.nlink == 0 && !node->pending;
}

static inline bool makes_node(const Change *change)
{
    return change->kind == CHANGE_CREATE || leaves_whiteout(change);
}

/* The id for the next node that is created as a pending change. */
uint64_t next_own_id(const Tree *tree);
/* The inode that a create or a rename with a whiteout makes, as the disk would make it. */
Inode inode_for_creation(const Change *change);

/* A record that says which node a name leads to, so that later records can refer to it by id. */
#define RECORD_BIND 1
/* A record of a folder's attributes, and its packed xattrs as the data, before they are changed. */
#define RECORD_FOLDER 10
/* A rename that leaves a whiteout, with the id and owner of that. */
#define RECORD_WHITEOUT 11
/* Added to the stored kind of a change to a node that has no name, and so may not outlast a crash.
 */
#define RECORD_NAMELESS 0x40U
/* A bind has no range, and keeps the hash of its file's stamp there; 0 if that says nothing. */
#define BIND_STAMP(record) ((record)->change.offset)

typedef struct Record {
    uint32_t kind; /* one of those, or a ChangeKind */
    bool nameless;
    int64_t time_ns;
    uint64_t node, folder, new_folder; /* ids; the change's own pointers are NULL */
    Change change;
} Record;

/* `stored` is as for journal_append_stored(), or NULL. */
void record_operation(Tree *tree, const Operation *operation, Buffer *stored);
/* For a write that has just been recorded with `stored`, whose reference this takes. */
void store_when_durable(Tree *tree, const Operation *operation, Buffer *stored);
/* Call as the node's data of this epoch and earlier ones has reached the disk. */
void keep_flushed_data(Tree *tree, const Node *node, uint64_t epoch);
uint64_t pending_ram_bytes(const Tree *tree);
/* Needs no lock. The record points into the frame. */
int record_decode(JournalFrame *frame, Record *record);

/* How the stick knows the contents that a file had before it was changed outside. */
typedef struct Original {
    uint64_t id;
    uint64_t stamp; /* its hash */
    bool intact;    /* the disk still has them too */
} Original;

/* As replay_journal(). `originals` gets an Original for such files, by their ids in the tree. */
int replay_with_originals(Tree *tree, Stick *stick, Claim claim, Replay *replay, Map *originals);

void plan_begin(Tree *tree);
/* Call before a prepared plan is applied, after which some open files have no name on the disk. */
void plan_protect_nameless(Tree *tree);
/* Brings the tree up to date with the plan if it was applied, and frees it. Needs a pass. */
void plan_end(Tree *tree, bool applied);
/* Fills a block with the plain bytes, and zeros after them. */
void pad_block(uint8_t *block, const uint8_t *plain, size_t size);
/* Whether a flush will be allowed to change the node, and the journal has a name to call it by. */
bool can_be_flushed(const Tree *tree, const Node *node);
