/* What the files of fuse/ share. */
#pragma once

#define FUSE_USE_VERSION 314

#include "drowse/session.h"
#include "drowse/tree.h"
#include "in_flight.h"

#include <fuse_lowlevel.h>
#include <linux/fuse.h>
#include <sys/uio.h>

/*
 * A spliced reply and its header must fit in a pipe, which may have 1 MiB at most. A mount keeps
 * the value that it began with, so a later version that takes it over must have room for as much.
 */
#define MAX_REQUEST_BYTES (512 * KIB)

typedef struct Notifier Notifier;
typedef struct Opens Opens;
typedef struct Workers Workers;

struct Session {
    Tree *tree;
    struct fuse_session *fuse;
    char *mountpoint;
    dev_t device;
    InFlight *in_flight;
    int ended_fd;
    Workers *workers;
    Notifier *notifier;
    Opens *opens;
};

/* queries.c, changes.c */
void add_queries(struct fuse_lowlevel_ops *operations);
void add_changes(struct fuse_lowlevel_ops *operations);

/* request.c */
Tree *tree_of(fuse_req_t request);
Node *node_of(fuse_req_t request, fuse_ino_t ino);

Caller caller_of(fuse_req_t request);
struct fuse_entry_param entry_of(fuse_req_t request, const Found *found);
/* If the kernel does not take the reply, it will not forget the lookup either. */
void reply_entry(fuse_req_t request, const Found *found, struct fuse_file_info *created);
void reply_attr(fuse_req_t request, const Found *found);

/* dispatch.c: `header` is followed by the rest of the request. */
void dispatch(Session *session, Desk *desk, struct fuse_in_header *header);
/* Tells libfuse what an earlier daemon has agreed on with the kernel. */
void dispatch_init_again(Session *session);
/* Answers the lookups of "." and "..", which come only for file handles. False for other names. */
bool answer_handle_lookup(fuse_req_t request, fuse_ino_t ino, const char *name);

/* once.c: as tree_change(), unless an earlier daemon has made the change and died before replying.
 */
ssize_t change_once(fuse_req_t request, const Change *change, Found *found);

/* read.c */
void on_read(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset,
             struct fuse_file_info *file);

/* privileges.c */
/* False if the caller neither owns the file nor can have been let in to write it. */
bool caller_may_change(fuse_req_t request, Node *node);
/* The mode without the setuid and setgid bits that this caller's change takes away. */
uint32_t mode_without_privileges(fuse_req_t request, const Attr *attr);
bool caller_is_in_group(fuse_req_t request, uint32_t gid);

/* wire.c: what libfuse 3.14 does not pass on. */
int wire_start(struct fuse_session *fuse, int fd);
/* Call on the thread that is about to handle the request. */
void wire_receive(Desk *desk, const struct fuse_in_header *request);
Desk *wire_desk(void);
/* Whether the kernel says that this thread's request clears the setuid bits. */
bool wire_drops_privileges(void);
/* Answers a request with a negative errno, without libfuse. */
void wire_refuse(const Session *session, uint64_t unique, int error);

/* workers.c: they write to `ended_fd`, an eventfd, when the kernel ends the session. */
Workers *workers_start(Session *session);
/* Lets them answer what is queued, then waits for them. */
void workers_stop(Workers *workers);

/* notifier.c: a NULL name stands for the node itself. */
Notifier *notifier_start(Tree *tree, int fuse_fd);
void notifier_add(Notifier *notifier, fuse_ino_t ino, const char *name);
/* Has the kernel ask again before it next uses the name. */
void notifier_expire(Notifier *notifier, fuse_ino_t folder, const char *name);
/* Returns when all that was added so far is delivered, or the time is up. */
void notifier_wait(Notifier *notifier, uint64_t timeout_ms);
/* Delivers what is queued, which needs the workers. What is added later is dropped. */
void notifier_stop(Notifier *notifier);
void notifier_free(Notifier *notifier);

/* opens.c */
Opens *opens_start(Tree *tree, const char *mountpoint);
void opens_watch(Opens *opens, uint64_t folder, const char *path);
/* While paused, it does not touch the mount, which would make it busy. */
void opens_pause(Opens *opens, bool paused);
void opens_stop(Opens *opens);

/* apart.c: runs a call that uses our own mount, with no descriptor but `kept_fd` (or -1). */
void run_apart(void (*run)(void *context), void *context, int kept_fd);
