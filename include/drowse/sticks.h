/*
 * Finds a source's adopted stick wherever and whenever it turns up, mounts it if nobody else does,
 * and notices when it goes.
 *
 * A stick is known by a note: its file system's UUID and the folder within it. The search opens no
 * drive of the source, follows no path into a drowse mount and mounts no other stick.
 *
 * The order of calls is sticks_open(), sticks_watch(), sticks_stop(), sticks_free().
 */
#pragma once

#include "drowse/tree_control.h"

#include <systemd/sd-event.h>

typedef struct Sticks Sticks;

/* Each stands for the tree_*() function named. They are called from any thread. */
typedef struct StickCallbacks {
    void *context;
    int (*attach)(void *context, const AttachRequest *request, Error *error); /* tree_attach */
    int (*eject)(void *context, Error *error);                                /* tree_eject */
    void (*removed)(void *context);                                  /* tree_stick_removed */
    int (*save_note)(void *context, const char *note, Error *error); /* tree_set_stick_note */
    StickState (*state)(void *context);                              /* tree_status */
} StickCallbacks;

typedef struct StickSearch {
    const char *source; /* absolute; looked at once, in sticks_open() */
    const char *name;   /* tree_folder_name() */
    const char *note;   /* tree_stick_note() */
    const char *folder; /* from --flash, absolute, perhaps not there yet; or NULL */
    AutosuspendSetting autosuspend;
    double idle_watts; /* flash.idle_watts */
    bool fixed;        /* flash.fixed */
    bool takes_over;   /* the mount is in use, and was an earlier daemon's */
} StickSearch;

/*
 * Attaches the stick if it is present. Call it before mounting, and after forking. Fails only if
 * `search->folder` exists and is refused, and never in a takeover. Waits.
 */
int sticks_open(const StickSearch *search, const StickCallbacks *callbacks, Sticks **ret,
                Error *error);
/* From now on, follows devices and mounts as they come and go. Call it on the loop's thread. */
void sticks_watch(Sticks *sticks, sd_event *event);
/* Looks again, as after a resume. Returns at once. */
void sticks_refresh(Sticks *sticks);

/* Adopts a folder or a block device, given by absolute path. Any thread; waits. */
int sticks_adopt(Sticks *sticks, const char *path, uint64_t size, Error *error);
/* Ejects, and leaves the stick alone until it is plugged in anew or adopted. Any thread; waits. */
int sticks_eject(Sticks *sticks, Error *error);

/* Whether the kernel may suspend the stick while it is idle. */
typedef struct StickSuspension {
    bool enabled;
    uint64_t suspended_ms; /* by the kernel's count, for all sticks while they were in use */
    Error problem;         /* why not, and what that costs; "" if turned off, or not on USB */
} StickSuspension;

/* Any thread. Neither waits nor resumes the stick. */
StickSuspension sticks_suspension(Sticks *sticks);

/* Ends all callbacks. Call it on the loop's thread, before tree_close(). Accepts NULL. */
void sticks_stop(Sticks *sticks);
/* Unmounts what was mounted privately. Call it after tree_close(). Accepts NULL. */
void sticks_free(Sticks *sticks);
