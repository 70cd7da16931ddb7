/* What the files of this folder share. Only they get a Names that can be written. */
#pragma once

#include "names.h"

static inline Names *own(const Tree *tree)
{
    return (Names *)tree->names;
}

/* Frees the Folder and its entries, and collects their nodes. */
void folder_drop(Tree *tree, Node *node);

/* Nodes that the kernel does not know are kept up to this many: some 3 MB. */
#define SPARE_NODES 8192
bool has_too_many_spare(const Tree *tree);
