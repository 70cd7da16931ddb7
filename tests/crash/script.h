/*
 * A seeded workload, and the states that it goes through. The states come from making each change
 * with plain system calls in a plain folder, so they owe nothing to drowse.
 */
#pragma once

#include "snapshot.h"

typedef enum Command {
    DO_CHANGE,
    DO_FSYNC,
    DO_SLEEP,
    DO_FLUSH,
    DO_BUSY_FLUSH, /* the next few actions happen in the middle of it */
    DO_HOARD,
    DO_RECLAIM,
    DO_REATTACH,
} Command;

typedef struct Action {
    Command command;
    Change change; /* without nodes and names */
    char *path;    /* of the node or the name */
    char *new_path;
    Buffer *data;
    char *state; /* after it, as snapshot_describe() has it */
} Action;

/* Such a file is made without a name, and is linked once it has its data. */
static inline bool is_linked_later(const Action *action)
{
    return action->change.kind == CHANGE_CREATE && action->data;
}

/* The first action does nothing, and has the state to start from. */
typedef struct Script {
    uint64_t seed;
    Snapshot start;
    Action *actions;
    size_t count;
} Script;

/*
 * `outline` has a letter for each action: c for any change, o for an overwrite, and y, s, f, b, h,
 * r and a for the other commands in their order. An fsync may follow any change.
 */
Script script_make(uint64_t seed, const char *outline);
void script_cleanup(Script *script);
/* Puts the first state on the disk, and empties the stick. */
void script_set_stage(const Script *script);

/* The states that are right at some moment, as numbers of actions. */
typedef struct Range {
    size_t first, last;
} Range;

/* The last action in the range that leads to this state; if none, SIZE_MAX. */
size_t script_find(const Script *script, Range range, const char *state);
