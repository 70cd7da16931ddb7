/*
 * Most of the source is watched, and the kernel may keep what it was told until the tree says
 * otherwise. These are the folders for which that is not enough, so that each use checks again:
 *
 * - encrypted ones, which can be locked at any moment;
 * - those that ignore case, where a change of one name is a change of all its spellings;
 * - those of a source that others can change unseen, such as NFS.
 *
 * The caller holds the nodes, and the folders are loaded. All that return an int may wait.
 */
#pragma once

#include "rescan.h"

/* For how long the kernel may keep what it learns of the node, or of a name in the folder. */
Trust trust_in(const Tree *tree, const Node *node);
/* Call before a folder's entries are listed. */
int recheck_folder(Tree *tree, const Caller *caller, Node *folder);
/* Sets `*ret` to the entry that the name leads to, or NULL. It may be spelled otherwise. */
int recheck_name(Tree *tree, const Caller *caller, Node *folder, const char *name, Entry **ret);
/* Call before a node's attributes are shown. */
int recheck_node(Tree *tree, Node *node);
/* Follows the keys of encrypted folders. Returns when to call it again. */
uint64_t recheck_fscrypt(Tree *tree);

/* Returned in place of an errno: pending changes are in the way, so it waits for their flush. */
#define DEFERRED (START_OVER - 1)

/* In compare.c. With no name, the whole folder is compared with the disk; "." is only itself. */
int entry_refresh(Tree *tree, Node *folder, const char *name);
