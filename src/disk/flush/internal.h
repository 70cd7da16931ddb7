/* What the steps of a flush share. flush.h shows their order. */
#pragma once

#include "../internal.h"
#include "drowse/plan.h"
#include "flush.h"

#define PLAN_ATTRIBUTES_BUT_TIMES (PLAN_MODE | PLAN_OWNER | PLAN_XATTRS | PLAN_FLAGS)
#define PLAN_ATTRIBUTES (PLAN_ATTRIBUTES_BUT_TIMES | PLAN_TIMES)
#define BALLAST_NAME "ballast"
#define PARTIAL_SUFFIX ".partial"

/* The names on the disk before the flush, after it, or as plan_locate() found them half way. */
typedef enum Side {
    SIDE_OLD,
    SIDE_NEW,
    SIDE_NOW,
} Side;

/* ---- plan.c ---- */

const Place *node_place(const PlanNode *node, Side side);
char *place_path(const Plan *plan, const Place *place, Side side);
void place_set(Place *place, uint32_t folder, const char *name);
/* All nodes by their places on one side, each folder just before all that is below it. */
PlanName *sorted_nodes(const Plan *plan, Side side);
/* By their folders, in that same order. */
void sort_names(const Plan *plan, PlanName *names, size_t count, Side side);
/* Marks the node, and adds a sentence about the file at `place`. */
void plan_conflict(Plan *plan, uint32_t node, const Place *place, Side side, const char *what);
bool is_edited_in_place(const PlanNode *node);
/*
 * A file that loses its last name while a program has it open, and has other changes too. It waits
 * for those in the stage, where the next daemon can find it.
 */
bool is_edited_after_removal(const PlanNode *node);
/* The disk has it already, and without a name. Nobody else sees it, so it is written at once. */
bool is_edited_before_commit(const PlanNode *node);
/* It keeps a hard link, but none that the plan knows of. */
bool is_homeless(const Plan *plan, uint32_t index);
/* When the plan was made, for names: 2026-01-31-235959. */
ShortText plan_date(const Plan *plan);

/* Its home; for a copy of a file that has none, the place of that file. */
static inline const Place *place_of_birth(const PlanNode *node)
{
    return node->home.name ? &node->home : &node->old;
}

/* ---- walker.c ---- */

/* Opens the plan's folders, each from the one before. That is cheap in the order of a sort. */
typedef struct Walker {
    const DiskPass *pass;
    Plan *plan;
    Side side;
    int copy_fd; /* if not -1, the root of a copy of the tree, whose inodes are not the plan's */
    struct Step *way; /* from the root to the folder that was asked for last */
    size_t length;
    size_t opened; /* how many of those steps succeeded; `fd` is of the last that did */
    int fd;
    int error;  /* of the step after that */
    Map levels; /* index of a folder on the way: its place there */
} Walker;

Walker walker_start(const DiskPass *pass, Plan *plan, Side side);
void walker_cleanup(Walker *walker);
/*
 * The walker keeps the descriptor. -ESTALE if the folder is not there. Likewise if another owner
 * has closed the way to it, or a mount covers it: waiting for that would hold up all other changes.
 */
int walker_folder(Walker *walker, uint32_t folder);
/* Opens the node by its place on the walker's side. -ESTALE if it is not there. */
int walker_open(Walker *walker, uint32_t index, int flags);
/* Opens an entry that must be this node. `folder` may be an error, which is returned. */
int open_node_at(const DiskPass *pass, int folder, const char *name, const PlanNode *node,
                 int flags);

/* ---- build.c ---- */

/* For an extent that is no hole. */
int write_extent_at(int fd, const Extent *extent, uint64_t offset);
/* Applies the node's pending contents to a file that holds its old ones. */
int write_contents(int fd, const PlanNode *node);
/* Those of `which`, and those that writing them would undo. */
uint32_t attributes_to_write(const PlanNode *node, uint32_t which);
/* `which` is a set of PLAN_ATTRIBUTES, with PLAN_NEW for a node that was just made. */
int write_attributes(const DiskPass *pass, int fd, const PlanNode *node, uint32_t which);
/* Comes last, since nothing can be done to an immutable node. write_attributes() leaves it out. */
int write_flags(const DiskPass *pass, int fd, const PlanNode *node);
/* Its pending contents, unless it is new, and its attributes. `fd` may be O_PATH. */
int edit_node(const DiskPass *pass, int fd, const PlanNode *node);
/* Makes an empty node of that kind, which only the daemon's user can open. Returns a descriptor. */
int create_closed(const DiskPass *pass, const PlanNode *node, int folder, const char *name);
/*
 * Gives that node its owner, and unless it is a folder its contents and attributes. Old contents
 * come from the stick or from `base` (or -1); where neither has them, it sets PLAN_PARTIAL.
 */
int fill_node(const DiskPass *pass, const Plan *plan, PlanNode *node, int base, int fd);
/* The file at the node's old place, if it still has the node's old contents; else -1. */
int open_base(Walker *old, uint32_t index);

/* ---- stage.c ---- */

typedef struct Stages {
    const DiskPass *pass;
    Plan *plan;
    uint32_t *roots; /* for each node, the root of its subvolume, or PLAN_ROOT */
    Map open;        /* index of such a root: Stage */
} Stages;

/* Where a node waits. The stages keep the descriptor, which may be an error. */
typedef struct Slot {
    int folder;
    char name[24];
} Slot;

Stages stages_start(const DiskPass *pass, Plan *plan);
void stages_cleanup(Stages *stages);
/* Call before the first stage is made, so that stages_clear() finds it. */
int stages_announce(const Stages *stages);
/* `side` says where the root of its subvolume is by now. -ESTALE if the stage is not there. */
Slot stages_slot(Stages *stages, Side side, uint32_t index, bool make_stage);
/* The place of that slot, with a name to be freed that may be a path. */
Place stages_place(const Stages *stages, uint32_t index);
/* -ESTALE if the node is not in its slot. */
int stages_open_node(Stages *stages, Side side, uint32_t index);
/* As create_closed() in a folder that hands down `inheritance`, but it ends up in its slot. */
int stages_create(Stages *stages, Side side, uint32_t index, const Inheritance *inheritance);
/* `folder` may be -ESTALE, which hands down nothing. */
int read_folder_inheritance(const DiskPass *pass, int folder, Inheritance *inheritance);
/* From now on the stages hold the user's nodes, which stages_clear() must not look for. */
int stages_commit(const Stages *stages);
/* Removes the stages in subvolumes, once all that could has arrived. */
void stages_finish(Stages *stages);
/* Empties the stages of a flush that has ended or was never committed. */
void stages_clear(Disk *disk);

/* ---- store.c ---- */

/* From then on, the plan needs no stick for what it writes in place. */
int plan_write(const Disk *disk, Plan *plan);
int plan_read(const Disk *disk, Plan **ret);

/* In a source that is or meanwhile was locked, every name would seem to be gone. */
static inline int check_unlocked(const DiskPass *pass, uint64_t key_changes)
{
    FolderLocks locks = disk_locks(pass->disk);
    bool changed = pass->disk->facts.encrypted && locks.changes != key_changes;
    return locks.source_locked || changed ? -ENOKEY : 0;
}

/* ---- compare.c, merge.c ---- */

/* Also sorts the names. */
int plan_compare(const DiskPass *pass, Plan *plan);
/* After the comparison: whether it found a conflict, or a new name has been taken outside. */
bool plan_foresees_conflict(const DiskPass *pass, Plan *plan);
/* Takes what was changed outside into the attributes that are planned for the folder at `fd`. */
int merge_folder(const DiskPass *pass, Plan *plan, uint32_t index, int fd, const Attr *found);
/* The same for any node's extended attributes, just before they are written. */
int merge_xattrs(const DiskPass *pass, Plan *plan, uint32_t index, int fd);

/* ---- interference.c ---- */

typedef enum Interference {
    INTERFERENCE_NONE,
    INTERFERENCE_ATTRIBUTES, /* but the contents are as the flush found or left them */
    INTERFERENCE_CONTENTS,
    INTERFERENCE_AFTERWARDS, /* the file has all that the flush was to write */
} Interference;

/* Fills in the node's `old_sums`. */
int sum_old_contents(Walker *old, uint32_t index);
/*
 * What someone else has done to a node since the comparison. `repeated`: an earlier attempt may
 * have changed it too. Returns an Interference or an error.
 */
int find_interference(const DiskPass *pass, const PlanNode *node, int fd, const Inode *found,
                      bool repeated);

/* ---- locate.c ---- */

/* Sets each node's `now`. */
void plan_locate(const DiskPass *pass, Plan *plan);

/* ---- leave.c, arrive.c, update.c: the steps after the commit ---- */

typedef struct Run {
    const DiskPass *pass;
    Plan *plan;
    Stages stages;
    uint32_t *arrivals;   /* for each node, how many are still to come */
    int64_t since_ns;     /* is stored as the time of the last progress; 0 means now */
    uint64_t key_changes; /* of disk_locks(), at the start */
    bool repeated;
} Run;

/* A file that changed this long after a flush last noted its progress was not changed by it. */
#define OWN_WRITES_NS (60 * NS_PER_S)

/*
 * Call before each step. Else, after a crash, a slow flush's steps would pass for someone else's.
 */
static inline int note_progress(const Run *run)
{
    Disk *disk = run->pass->disk;
    bool due = run->since_ns == 0 && time_now_ns() > disk->state.phase_ns + OWN_WRITES_NS / 3;
    return due ? state_set_phase(disk, disk->state.phase, 0) : 0;
}

/* Whether the node waits in the stage: for a new name, or to be changed for want of any. */
bool passes_through_stage(const Run *run, uint32_t index);
int leave_all(Run *run);
int arrive(Run *run, Walker *homes, const PlanName *name);
int arrive_all(Run *run);
int update_all(Run *run);
