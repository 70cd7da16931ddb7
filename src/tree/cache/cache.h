/*
 * Copies of the disk's contents on the stick: reading from them, filling in the blocks that the
 * policy asks for, making room, and walking the tree for the hoard. A checkpoint saves the index of
 * those blocks in the catalog, so that the cache outlasts the mount.
 *
 * Nothing here is the only copy of anything. Apart from reading, all of it needs the turn and
 * waits.
 */
#pragma once

#include "../writeback/writeback.h"

/* Files in the source's state folder. */
#define BUDGET_FILE "budget"
#define PINS_FILE "pins"

typedef struct HoardWalk HoardWalk;
typedef struct CoverageWalk CoverageWalk;

typedef struct Cache {
    size_t disk_reads;      /* under way for programs; fills give way to them */
    Writer pins;            /* paths, each ending in a NUL */
    HoardWalk *hoard;       /* the keeper's walk */
    PowerState hoard_power; /* when that began */
    CoverageWalk *counting; /* the keeper's, after a hoard */
    Coverage coverage;      /* of the whole tree, when it was last counted */
    uint64_t checkpoint_ms, policy_saved_ms;
} Cache;

/* The part of a request that is not beyond what the disk has. */
typedef struct Span {
    uint64_t offset;
    uint64_t end;
    uint64_t asked; /* the length of the whole request, which shows the kernel's readahead */
    const Extents *overlay; /* what will be laid over it anyway */
    Extents *pieces;        /* gets the bytes that are read */
    Shortcut *shortcut;     /* if set, takes bytes from the disk's file in place of `pieces` */
} Span;

/* From the stick if it has all of the span, and else from the disk. */
int cache_read(Tree *tree, const Caller *caller, Node *node, const Span *span);
/* The first hole that is known to end after `offset`, in what the disk has of the file. */
bool holes_next(const Tree *tree, const Node *node, uint64_t offset, Hole *hole);
/* Gets a handle, and then keeps only the disk awake, so that a slow read holds up no rename. */
int open_for_reading(Tree *tree, DiskPass *pass, Node *node, Handle **handle);

/* Each does a small piece of work and says whether there was any. */
bool blocks_load_step(Tree *tree);
bool fill_step(Tree *tree, bool disk_available);
bool hoard_step(Tree *tree, bool disk_available);
bool coverage_step(Tree *tree, bool disk_available);
bool checkpoint_step(Tree *tree);

/* `final`: with the policy's memory, which is otherwise saved only now and then. */
void checkpoint(Tree *tree, bool final);
/* Stores on the disk how many spin-ups are left to it, and what was learned about them. */
void budget_save(Tree *tree, const DiskPass *pass);
void cache_take_pins(Tree *tree, Writer *pins);

/* A walk offers every file of the tree to the policy's ranking, a folder at each step. */
HoardWalk *walk_begin(Tree *tree, bool may_wake);
bool walk_on(Tree *tree, HoardWalk *walk);
void walk_end(Tree *tree, HoardWalk *walk, HoardPlan *plan);
int check_pins(const HoardPlan *plan, Error *error);
/* Gives up the keeper's walk. */
void hoard_abandon(Tree *tree);

/* Another walk counts what can be read without the disk, a folder at each step. */
int coverage_begin(Tree *tree, const char *path, CoverageListener *listener, void *context,
                   CoverageWalk **ret);
bool coverage_walk_on(Tree *tree, CoverageWalk *walk);
Coverage coverage_end(Tree *tree, CoverageWalk *walk);
/* Gives up the keeper's count. */
void coverage_abandon(Tree *tree);
