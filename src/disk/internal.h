/*
 * What the parts of disk/ share. Each calls only those below it:
 *
 *   source.c        opens a source
 *   flush/          takes a plan of pending changes to the disk
 *   access/         reads, changes and watches the user's files
 *   state/          drowse's own files in the state folder
 *   file_system.c   what each type of file system can be trusted with
 *   path.c          opens paths without being led out of the source
 *
 * gate.c and spindle/ decide when all of that may happen.
 */
#pragma once

#include "access/access.h"
#include "drowse/io.h"
#include "gate_state.h"
#include "state/state.h"

#include <fcntl.h>

#define STAGE_FOLDER "stage"

struct Disk {
    int root_fd;
    int state_fd;
    int stage_fd;
    int pool_fd; /* the root of the mergerfs pool that the source lies in, or -1 */
    uint64_t root_ino;
    DiskFacts facts;
    Gate gate;
    StateFile state;
    Identities identities;
    Watch watch;
    Domains domains;
    Numbering numbering;
    Encryption encryption;
    pthread_rwlock_t grant_lock; /* a grant has it alone; calls that read or set a mode share it */
    _Atomic int64_t flush_ns;    /* the time of the plan whose stages listings leave out */
};

/* path.c */
typedef struct ProcPath {
    char text[32 + NAME_MAX];
} ProcPath;

/* A path to a descriptor's inode, or to an entry in it, for calls that take no descriptor. */
ProcPath proc_path(int fd, const char *name);
/* Follows no link and enters no other mount. The path may have any length; "" is the folder. */
int open_beneath(int folder, const char *path, int flags);
/* Another descriptor for the same inode. */
int reopen(int fd, int flags);
/* The folder above, or -EXDEV at the root of a mount. */
int open_parent(int folder);
/* The names in a folder, each ending in a NUL. */
int read_names(int folder, Writer *names);
/* The first of them after NULL, and NULL after the last. */
const char *names_next(const Writer *names, const char *previous);

/* file_system.c */
const SourceType *source_type_at(int fd);
/* Sets the type among the facts. Needs only the root. */
void file_system_identify(Disk *disk);
/* Sets the facts that must be tried out in the state folder. */
void file_system_probe(Disk *disk);
