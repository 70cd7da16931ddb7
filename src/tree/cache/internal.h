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
