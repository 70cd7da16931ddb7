/*
 * Descriptors that must outlive the daemon, as those of deleted files that programs have open.
 *
 * They wait in the queue of a pair of sockets that another process also holds and never reads. A
 * queue gives up only its oldest messages, so to drop some descriptors the others are sent again.
 * The store has a copy of each in this process too. Hence dropping one from the queue is never its
 * last close, which could write to a disk. The caller provides the lock.
 */
#pragma once

#include "drowse/map.h"

#define FDS_PER_MESSAGE 253 /* the kernel's limit */

typedef struct FdStore {
    int ends[2];     /* to send on and to receive from; not the store's to close */
    Map fds;         /* key: int */
    size_t messages; /* in the queue */
    bool outdated;   /* the queue has descriptors that were taken out */
} FdStore;

/* Makes the pair of sockets. */
int fd_store_create(int ends[2]);
/* Takes up what an earlier store left in the queue. */
int fd_store_open(FdStore *store, const int ends[2]);
/* Keeps a copy of `fd`, unless the key has one. -EMFILE at a quarter of the process's limit. */
int fd_store_add(FdStore *store, uint64_t key, int fd);
/* Returns the copy, to be closed after the next fd_store_tidy(); or -1. */
int fd_store_take(FdStore *store, uint64_t key);
void fd_store_tidy(FdStore *store);
/* Closes the copies, and leaves the queue as it is. */
void fd_store_cleanup(FdStore *store);

/* One message with descriptors, on any Unix socket. Neither waits. */
int send_with_fds(int socket, const void *data, size_t size, const int *fds, size_t count);
/* Returns the size. `fds` has room for FDS_PER_MESSAGE. `flags` are as for recvmsg(). */
ssize_t receive_with_fds(int socket, void *data, size_t size, int *fds, size_t *count, int flags);
