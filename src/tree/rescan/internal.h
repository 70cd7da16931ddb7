/* What the files of this folder share. Only they get a Rescan that can be written. */
#pragma once

#include "rescan.h"

static inline Rescan *own(const Tree *tree)
{
    return (Rescan *)tree->rescan;
}

void requests_cleanup(Requests *requests);
void request_defer(Tree *tree, const Request *request);
/* Compares a loaded folder with the disk. Waits. */
int folder_refresh(Tree *tree, Node *folder);
