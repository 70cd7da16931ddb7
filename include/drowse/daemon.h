/* The process behind a mount: it wires the parts together and serves the control socket. */
#pragma once

#include "drowse/settings.h"

/* Absolute and resolved once placement_prepare() has run. The struct owns the strings. */
typedef struct Placement {
    char *source;
    char *mountpoint;
    char *stick_folder;  /* may be NULL, or not exist yet */
    dev_t source_device; /* as in the mount table */
} Placement;

/*
 * Resolves the paths, clears what a dead daemon left on the source or the mount point, and refuses
 * an arrangement that cannot work. With `mountpoint` NULL, the mount goes over the source.
 */
int placement_prepare(Placement *placement, const char *source, const char *mountpoint,
                      const char *stick_folder, Error *error);
/* The same for a command that works on a source that is not mounted. */
int placement_prepare_unmounted(Placement *placement, const char *source, const char *stick_folder,
                                Error *error);
void placement_cleanup(Placement *placement);

/*
 * Creates a stick's folder if its parent is on a device that could be a stick. Returns 1 if it did,
 * and 0 if the folder is there already or has no such parent.
 */
int placement_create_stick_folder(const char *folder, dev_t source_device, Error *error);

typedef struct DaemonOptions {
    Placement placement;
    Settings settings;
    const char *log_file; /* may be NULL */
    bool foreground;
} DaemonOptions;

/*
 * Mounts and serves until unmounted. In the background, it also returns in the calling process,
 * once the mount is usable or has failed. Call it before any thread starts. It prints its own
 * errors and returns false after them.
 */
bool daemon_run(DaemonOptions *options);
