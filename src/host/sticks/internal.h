/*
 * The state behind sticks.h. sticks.c has the commands, search.c looks for the stick whenever the
 * watch says so, and both take it and let go of it through presence.c.
 */
#pragma once

#include "drowse/sticks.h"

#include "place.h"
#include "suspension.h"
#include "watch.h"

typedef enum Presence {
    PRESENCE_NONE,
    PRESENCE_IN_USE,  /* attached, though the tree may have given up on it since */
    PRESENCE_DROPPED, /* unmounted under us, or refused: taken again if mounted or plugged in anew
                       */
    PRESENCE_EJECTED, /* taken again only if plugged in anew */
} Presence;

struct Sticks {
    StickCallbacks callbacks;
    char *name;
    Drives source_drives;
    Watch *watch;

    /* Held through a search, an adoption or an ejection, all of which wait. Taken before `lock`. */
    pthread_mutex_t operation;
    Note note;
    char *folder;       /* --flash; NULL once another folder was adopted */
    bool adopts_folder; /* no stick has been there yet, so the first to appear is meant */
    Place mounted;      /* holds our private mount, if there is one */
    Suspension suspension;
    /* The stick is plugged in, and the desktop has until `awaited_until_ms` to mount it. */
    Insertion awaited;
    uint64_t awaited_until_ms;

    /* Never held while waiting, so that a removal is reported at once. */
    pthread_mutex_t lock;
    Presence presence;
    Place place; /* of the stick that `presence` describes */
};

/* presence.c */
Presence presence_get(Sticks *sticks);
/* With a NULL `place`, the place stays as it was. */
void presence_set(Sticks *sticks, Presence presence, const Place *place);
/* Reports the stick's removal if it has gone. Does not wait. */
void presence_check(Sticks *sticks);
/*
 * Whether the stick at `place`, which need not be mounted, was ejected or dropped and not renewed.
 */
bool presence_refuses(Sticks *sticks, const Place *place);
/* Offers the place to the tree, and takes over its private mount if it has one. Waits. */
int presence_attach(Sticks *sticks, Place *place, bool adopt, uint64_t size, Error *error);
/* Decides, if that is due, whether the stick in use may be suspended. Waits. */
void presence_review_power(Sticks *sticks);
/* The tree has given up on the stick, which is still plugged in. */
void presence_failed(Sticks *sticks);
/* Undoes what was done to the stick: its private mount and its power settings. */
void presence_release(Sticks *sticks);

/* search.c. Both wait, and return when to search again unprompted, or NEVER. */
/* `patient` gives the desktop some time to mount the stick first. Needs `operation` held. */
uint64_t search_once(Sticks *sticks, bool patient);
/* Searches if no stick is in use, and otherwise looks after the one that is. */
uint64_t search_step(Sticks *sticks);
