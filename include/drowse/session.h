/* The FUSE mount: takes the kernel's requests to the tree, on threads of its own. */
#pragma once

#include "drowse/tree_control.h"

typedef struct Session Session;

/*
 * Mounts with type "fuse.drowse" and `source` as the device name, and starts serving. Both paths
 * are absolute. Root's mount serves all users. The error says what to do about /dev/fuse.
 */
int session_start(Tree *tree, const char *source, const char *mountpoint, Session **ret,
                  Error *error);
/* Becomes readable when the kernel has ended the session, as after a plain umount. */
int session_ended_fd(const Session *session);
/* Unmounts, or fails with -EBUSY while programs use the mount. Waits. */
int session_unmount(Session *session, Error *error);
/*
 * Detaches the mount if it is still there, after the kernel has handed over its dirty pages; stops
 * the threads and frees the session. Programs that still use it get ENOTCONN. Accepts NULL.
 */
void session_stop(Session *session);
/* Removes the mount that a dead daemon left at `mountpoint`. Never touches the source. */
int session_remove_dead(const char *mountpoint, Error *error);
