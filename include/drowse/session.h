/* The FUSE mount: takes the kernel's requests to the tree, on threads of its own. */
#pragma once

#include "drowse/tree_control.h"

typedef struct Session Session;

/* What a session keeps outside its process, so that the next daemon can serve the same mount. */
typedef struct KeptSession {
    int fuse_fd;      /* -1 until there is a mount */
    int in_flight_fd; /* a memfd, which starts empty */
} KeptSession;

/*
 * Mounts with type "fuse.drowse" and `source` as the device name, or takes over the kept mount,
 * and starts serving. Both paths are absolute, and the descriptors stay the caller's. Root's mount
 * serves all users. The error says what to do about /dev/fuse.
 */
int session_start(Tree *tree, const char *source, const char *mountpoint, const KeptSession *kept,
                  Session **ret, Error *error);
int session_fd(const Session *session);
/* Becomes readable when the kernel has ended the session, as after a plain umount. */
int session_ended_fd(const Session *session);
/* Unmounts, or fails with -EBUSY while programs use the mount. Waits. */
int session_unmount(Session *session, Error *error);
/*
 * Detaches the mount if it is still there, after the kernel has handed over its dirty pages; stops
 * the threads and frees the session. Programs that still use it get ENOTCONN. With
 * `leaves_mount` they wait for the next daemon instead. Accepts NULL.
 */
void session_stop(Session *session, bool leaves_mount);
/* Fails all requests to a kept mount, even if a thread of a dead daemon still has it open. */
void session_abort(int in_flight_fd);
/* Removes the mount that a dead daemon left at `mountpoint`. Never touches the source. */
int session_remove_dead(const char *mountpoint, Error *error);
