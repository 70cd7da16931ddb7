/* What the steps of a flush share. */
#pragma once

#include "drowse/plan.h"
#include "drowse/text.h"
#include "internal.h"

#define PLAN_ATTRIBUTES (PLAN_MODE | PLAN_OWNER | PLAN_TIMES | PLAN_XATTRS)
#define BALLAST_NAME "ballast"

/* The names on the disk before the flush, or after it. */
typedef enum Side {
    SIDE_OLD,
    SIDE_NEW,
} Side;

/*
 * Opens the plan's folders, and keeps the last one: names are sorted so that it is asked for again.
 */
typedef struct Walker {
    const DiskPass *pass;
    Plan *plan;
    Side side;
    uint32_t folder;
    int fd;
} Walker;

/* plan.c */
Walker walker_start(const DiskPass *pass, Plan *plan, Side side);
void walker_cleanup(Walker *walker);
/*
 * The walker keeps the descriptor. -ESTALE if the folder is not there, and likewise if another
 * owner has closed the way to it: waiting for that to end would hold up every other change.
 */
int walker_folder(Walker *walker, uint32_t folder);
/* Opens the node by its place on the walker's side. -ESTALE if it is not there. */
int walker_open(Walker *walker, uint32_t index, int flags);
/* Opens an entry that must be this node. */
int open_node_at(const DiskPass *pass, int folder, const char *name, const PlanNode *node,
                 int flags);

const Place *node_place(const PlanNode *node, Side side);
char *place_path(const Plan *plan, const Place *place, Side side);
void place_set(Place *place, uint32_t folder, const char *name);
/* Shallowest first. */
void sort_names(const Plan *plan, PlanName *names, size_t count, Side side);
/* All nodes by their places on one side, shallowest first. The names are not copies. */
PlanName *sorted_nodes(const Plan *plan, Side side);
/* Marks the node, and adds a sentence about the file at `place`. */
void plan_conflict(Plan *plan, uint32_t node, const Place *place, Side side, const char *what);
/* When the plan was made, for names: 2026-01-31-235959. */
ShortText plan_date(const Plan *plan);

ShortText stage_name(size_t node);
void stage_clear(const Disk *disk);

/* plan_merge.c */
/* Takes what was changed outside into the attributes that are planned for the folder at `fd`. */
int merge_folder(const DiskPass *pass, Plan *plan, uint32_t index, int fd);

/* plan_node.c */
/* Applies the node's pending contents to a file that holds its old ones. */
int write_contents(const DiskPass *pass, int fd, const PlanNode *node);
/* `which` is a set of PLAN_ATTRIBUTES, with PLAN_NEW for a node that was just made. */
int write_attributes(const DiskPass *pass, int fd, const PlanNode *node, uint32_t which);
/*
 * Makes the node under a new name, with contents up to its floor from `base` (or -1). A folder
 * gets no attributes yet. Returns a descriptor.
 */
int build_node(const DiskPass *pass, const Plan *plan, const PlanNode *node, int base, int folder,
               const char *name);
/* The file at the node's old place, if it is safe to take old contents from; else -1. */
int open_base(Walker *old, const PlanNode *node);

/* plan_store.c */
bool is_edited_in_place(const PlanNode *node);
int plan_write(const Disk *disk, const Plan *plan);
int plan_read(const Disk *disk, Plan **ret);
