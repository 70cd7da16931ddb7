/*
 * A flush: the net effect of pending changes, and its way onto the disk. The tree fills a Plan in;
 * it refers to nothing in the tree, so programs can go on changing that. docs/format.md has the
 * steps, each of which can be repeated after a crash.
 *
 * Where the disk has changed under the plan, the disk keeps its name and ours gets another.
 */
#pragma once

#include "drowse/disk.h"
#include "drowse/extents.h"

/* These values are stored. */
enum {
    PLAN_NEW = 1 << 0,
    PLAN_CONTENTS = 1 << 1,
    PLAN_MODE = 1 << 2,
    PLAN_OWNER = 1 << 3,
    PLAN_TIMES = 1 << 4,
    PLAN_XATTRS = 1 << 5,
    PLAN_TOUCHED = 1 << 6, /* anything changed, if only its ctime; else it is just on a path */
    PLAN_HOLD = 1 << 7,    /* loses its last known name while in use: the tree wants a descriptor */
    PLAN_LOOSEN = 1 << 8,  /* an ordinary user needs its owner's permissions for a while */
    PLAN_CONFLICT = 1 << 9,   /* the disk does not end up as the tree expects */
    PLAN_GONE = 1 << 10,      /* not found, so left alone */
    PLAN_SUBVOLUME = 1 << 11, /* the root of a btrfs subvolume, which no rename can leave */
    PLAN_PARTIAL = 1 << 12,   /* a copy with holes where its old contents could not be had */
    PLAN_LINKABLE = 1 << 13,  /* new, and has never had a name, so it can still be given one */
    PLAN_FLAGS = 1 << 14,     /* those of chattr */
};

/* With its number, the name in an export of a node whose place is not known. */
#define PLACELESS_PREFIX "inode-"

#define PLAN_ROOT 0

typedef struct Place {
    uint32_t folder; /* an index into the plan's nodes */
    char *name;      /* NULL: no place, as for the root */
} Place;

typedef struct PlanNode {
    Inode inode; /* as it is to be; the stamp is what the disk should have now */
    uint32_t flags;
    uint64_t floor; /* the disk's contents count up to here */
    Extents extents;
    Extents reserved;
    Place old;       /* one of its names on the disk */
    Place home;      /* one of its names afterwards */
    Attr on_disk;    /* its mtime, mode and owner when the flush began */
    Writer old_sums; /* checksums of the bytes that are to be overwritten in place */

    /* Not stored. */
    int fd;              /* given for a node that has no name on the disk; returned for PLAN_HOLD */
    uint32_t birthplace; /* the folder that a PLAN_LINKABLE file was made in */
    Inode *before; /* of a node on the disk: as it was before its pending changes; only its xattrs
                      are stored */
    bool base_changed; /* the file at its old place no longer has the contents that it builds on */
    _Atomic uint64_t *progress; /* counts the bytes of its extents as they are written; or NULL */
    Inode found;                /* attributes and stamp after the flush */
    Place now;         /* where it is while a flush is stuck half way; no name if unknown */
    bool noted;        /* the user is told of a collision */
    bool changed_late; /* long after an interrupted flush, so not by that */
} PlanNode;

typedef struct PlanName {
    uint32_t node;
    Place place;
    uint32_t rank; /* for sorting */
} PlanName;

/* The file in which a prepared plan keeps what it is to write in place. */
typedef struct PlanData {
    BufferStore base;
    const Disk *disk;
} PlanData;

typedef struct Plan {
    uint64_t epoch;
    uint64_t next_id;
    int64_t time_ns;
    PlanNode *nodes;
    size_t node_count;
    PlanName *leaving;
    size_t leaving_count;
    PlanName *arriving;
    size_t arriving_count;

    /* Not stored. */
    PlanData data;
    char **notes; /* sentences for the user, about collisions */
    size_t note_count;
    Map note_hashes;
    bool begun; /* applying has been tried, so the disk may show part of the plan */
    /* Reads a block of a node's contents as they were before an outside change, if it can. */
    bool (*read_old_block)(void *context, const PlanNode *node, uint64_t index, uint8_t *block);
    void *context;
} Plan;

#define PLAN_STOPPED 1

/* Called with a pass, since it may close descriptors. */
void plan_free(Plan *plan);

/*
 * Compares the plan with the disk and stages it. The tree on the disk stays as it is. With
 * `stop_at_conflict`, it stages nothing if there will be one, and returns PLAN_STOPPED.
 */
int plan_prepare(const DiskPass *pass, Plan *plan, bool stop_at_conflict);
/*
 * Carries out a prepared plan, under PASS_ALONE. After a failure there is no way back: call it
 * again, and meanwhile find nodes by their `now`.
 */
int plan_apply(const DiskPass *pass, Plan *plan);
/* The path of a node that has a `now`. Free it. */
char *plan_path_now(const Plan *plan, uint32_t index);

/*
 * Writes the files that the plan creates or changes below another folder, with a list of all else
 * that it does. With `target` NULL that is a new drowse-recovered-DATE in the source. Returns the
 * number of files, and the folder's name to be freed.
 */
int plan_export(const DiskPass *pass, Plan *plan, const char *target, char **name);
