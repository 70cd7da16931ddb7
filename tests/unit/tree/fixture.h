/*
 * A tree over a scratch folder, with no FUSE and no keeper, so that a test takes each step itself.
 * The source starts with the folder "d", the files "f" and "d/g", and "d/link", a hard link to "f".
 * The invariants are checked whenever the lock is let go.
 */
#pragma once

#include "tree/mount/mount.h"
#include "unit.h"

#define FILE_BYTES (3 * BLOCK_BYTES)

extern Tree *tree;

/* A suite of these tests, each with a fresh tree. The list ends with NULL. */
Suite *tree_suite(const char *name, const TTest *const *tests);

/* These take the lock themselves. A node that they return counts as known to the kernel. */
Node *look_up(Node *in, const char *name);
Node *make(Node *in, const char *name, uint32_t type);
ssize_t change(Change change);
void write_at(Node *node, uint64_t offset, const char *text);
/* The byte that a read gives, or a negative errno. */
int byte_at(Node *node, uint64_t offset);
/* Does background work until there is none. */
void work(void);
int attach(void);
/* Attaches the stick, copies everything to it, and puts the disk to sleep. */
void fall_asleep(void);
TreeStatus status(void);
/* Writes directly to a file of the source, which is made if need be. */
void write_outside(const char *path, const char *text);
bool source_has(const char *path);
