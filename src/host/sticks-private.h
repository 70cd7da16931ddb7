/*
 * The state shared by the two halves of sticks.h. sticks.c decides which stick to take and when to
 * let go; sticks-watch.c tells it when to look, from the event loop and a thread of its own.
 */
#pragma once

#include "drowse/sticks.h"

#include "autosuspend.h"
#include "place.h"

typedef enum Hold {
    HOLD_NONE,
    HOLD_IN_USE,  /* attached, though the core may have given up on it since */
    HOLD_DROPPED, /* unmounted under us, or refused: taken again if mounted or plugged in anew */
    HOLD_EJECTED, /* taken again only if plugged in anew */
} Hold;

typedef struct Watch Watch;

struct Sticks {
    StickCallbacks callbacks;
    char *name;
    Drives source_drives;
    bool wants_autosuspend;
    Watch *watch;

    /* Held through a search, an adoption or an ejection, all of which wait. Taken before `lock`. */
    pthread_mutex_t operation;
    Note note;
    char *folder;       /* --flash; NULL once another folder was adopted */
    bool adopts_folder; /* no stick has been there yet, so the first to appear is meant */
    Place mounted;      /* holds our private mount, if there is one */
    Autosuspend autosuspend;
    Insertion
        awaited; /* the stick is in, and the desktop has until `awaited_until_ms` to mount it */
    uint64_t awaited_until_ms;

    /* Never held while waiting, so that a removal is reported at once. */
    pthread_mutex_t lock;
    Hold hold;
    Place place; /* what `hold` is about */
};

/* Reports the stick's removal if it has gone. Does not wait. */
void sticks_check_presence(Sticks *sticks);
/* Attaches the stick if it is there. Returns when to do so again unprompted, or NEVER. Waits. */
uint64_t sticks_search(Sticks *sticks);
