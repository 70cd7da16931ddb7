/*
 * The descriptors that outlive a daemon. The supervisor holds them, and each daemon inherits them.
 * They pass to the supervisor's own successor, after an exec or from systemd's store, by systemd's
 * protocol: numbered from 3 up, and named in the environment.
 */
#pragma once

#include "drowse/base.h"

typedef enum KeptFd {
    KEPT_LAUNCH, /* see launch.h */
    KEPT_LOG,
    KEPT_SOURCE,
    KEPT_ROSTER,
    KEPT_NUMBERING,
    KEPT_STORE_IN,
    KEPT_STORE_OUT,
    KEPT_IN_FLIGHT,
    KEPT_FUSE, /* this and the next are -1 until the first daemon has mounted */
    KEPT_CONTROL,
    KEPT_COUNT,
} KeptFd;

typedef struct Kept {
    int fds[KEPT_COUNT];
} Kept;

static inline bool kept_has_mount(const Kept *kept)
{
    return kept->fds[KEPT_FUSE] >= 0;
}

/* Makes those that a first daemon needs, except the log. */
int kept_create(Kept *kept, const char *source, Error *error);
/* Takes those that this process was started with. False, with none, unless all are there. */
bool kept_inherit(Kept *kept);
/* Sets up the descriptors and the environment for an exec. `kept` stays valid if that fails. */
int kept_pass_on(Kept *kept);
/* Neither does anything without systemd. */
void kept_give_to_systemd(const Kept *kept);
void kept_take_from_systemd(void);
void kept_cleanup(Kept *kept);
