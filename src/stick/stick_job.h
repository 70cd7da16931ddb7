/* Between stick.c, which runs jobs under a time-out, and stick_files.c, which says what they do. */
#pragma once

#include "drowse/stick.h"

#include <stdatomic.h>

typedef struct Job Job;

/* A job that is given up on outlives its caller, so it owns all that it points to. */
struct Job {
    int64_t (*run)(Job *job);
    int fd;
    int flags;
    char *name;
    uint64_t offset;
    size_t size;
    Writer data;     /* going to the stick or coming from it */
    bool opens;      /* the result is a descriptor */
    bool may_refuse; /* an error is an answer, and does not fail the stick */

    /* Under the stick's lock. */
    Job *next;
    int64_t result;
    bool done;
    bool abandoned;
    pthread_cond_t finished;
};

struct Stick {
    int outer_fd;
    struct stat outer_stat;
    int folder_fd;
    uint64_t timeout_ms;
    _Atomic uint64_t read_bytes, written_bytes, syncs;
    atomic_bool failed;

    pthread_mutex_t lock;
    pthread_cond_t work;
    pthread_cond_t worker_left;
    Job *queue;
    Job **awaited;
    size_t awaited_count;
    size_t workers, idle_workers;
    size_t references; /* the owner and each worker */
    bool closing;
    char failure[128];
    StickFailed *on_failure;
    void *context;
    /* Not closed until no job can hang on them, or a new file would get a number in use. */
    int *leftover_fds;
    size_t leftover_count;
};

/* Takes the job's name and data. On success `job->data` holds what came back. */
int64_t stick_run(Stick *stick, Job *job);
void stick_close_later(Stick *stick, int fd);
