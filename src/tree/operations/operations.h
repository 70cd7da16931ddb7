/*
 * What programs ask for: the functions of drowse/tree.h. This part has no state of its own. It
 * decides whether memory, the stick or the disk serves a request, and the parts below do the rest.
 */
#pragma once

#include "../cache/cache.h"

/* Makes a checked change on the disk. START_OVER if the tree changed while it waited for that. */
ssize_t change_directly(Tree *tree, const Caller *caller, Operation *operation, WakeCause cause);
/* The system call's name, for the record of wake-ups. */
const char *change_name(const Change *change);
