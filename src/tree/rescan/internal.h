/* What the files of this folder share. Only they get a Rescan that can be written. */
#pragma once

#include "rescan.h"

static inline Rescan *own(const Tree *tree)
{
    return (Rescan *)tree->rescan;
}

void requests_cleanup(Requests *requests);
void request_defer(Tree *tree, const Request *request);
void ahead_begin(Tree *tree);
/* Reads ahead a little, or returns false: the last of `unindexed` can be indexed now. Waits. */
bool ahead_step(Tree *tree);
void ahead_end(Tree *tree);
/* Compares a loaded folder with the disk. Waits. */
int folder_refresh(Tree *tree, Node *folder);
