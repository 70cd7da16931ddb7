/* What the files of this folder share. Only they get a Cache that can be written. */
#pragma once

#include "cache.h"

static inline Cache *own(const Tree *tree)
{
    return (Cache *)tree->cache;
}

/* Returns whether the stick now has room for that many more bytes of blocks. */
bool make_room(Tree *tree, uint64_t bytes);
const char *find_pin(const Writer *pins, const char *path);
/* `path` counts from the root. Returns the node held. Waits. */
int find_path(Tree *tree, const char *path, Node **ret);

/* Whether the file looks sparse, and has not been searched for holes since it last changed. */
bool holes_are_unknown(const Tree *tree, const Node *node);
/* These two ask the disk, and need the turn and a held node. They wait. */
void holes_survey(Tree *tree, Node *node);
bool holes_contain(Tree *tree, Node *node, uint64_t index);
/* Its context is the Blocks. */
HoleFinder holes_tell_policy;
