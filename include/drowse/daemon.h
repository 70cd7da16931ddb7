/* The processes behind a mount: the daemon, which serves it, and the daemon's supervisor. */
#pragma once

#include "drowse/bytes.h"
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

/* Each list is of "section.key=value", written with put_string(). */
typedef struct DaemonOptions {
    Placement placement;
    char *config;       /* absolute; NULL for the default files */
    Writer overrides;   /* from the command line */
    Writer assignments; /* all that `settings` was made from: the files', and then those */
    Settings settings;
    const char *log_file; /* may be NULL */
    bool foreground;
} DaemonOptions;

void daemon_options_cleanup(DaemonOptions *options);

#define EXIT_KEEPS_CRASHING 70 /* the service's unit names it, so as not to be restarted */

/*
 * Mounts and serves until unmounted, and returns the exit status. In the background, it also
 * returns in the calling process, once the mount is usable or has failed. Call it before any thread
 * starts. It prints its own errors. `words` is the command line after the program, up to a NULL.
 */
int daemon_run(DaemonOptions *options, char *const *words);
/* The same for a mount that this process was handed at its start. False if it was handed none. */
bool daemon_resume(char *const *words, int *status);

/* A daemon runs the installed program with this argument before it hands its mount over to it. */
#define PREPARE_RELOAD "--prepare-reload"
/* Makes `settings` and `assignments` anew from `config` and `overrides`. */
typedef int SettingsLoader(DaemonOptions *options, Error *error);
int daemon_prepare_reload(SettingsLoader *load, Error *error);
