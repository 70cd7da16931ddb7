/* A source and its stick with nothing mounted, as check and recover need them. */
#pragma once

#include "cli.h"

#include "drowse/daemon.h"
#include "drowse/sticks.h"

typedef struct Offline {
    Placement placement; /* `stick_folder` is NULL if no stick was named or found */
    char name[9];        /* of the source's folder on a stick */
    Sticks *sticks;      /* may hold a private mount of the stick */
} Offline;

/* With `stick_folder` NULL, looks for the stick that was last adopted. Returns an exit status. */
int offline_open(Offline *offline, const char *source, const char *stick_folder);
void offline_cleanup(Offline *offline);
