/* The stick's worker threads, its time-out and its failure. */
#include "stick_job.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAX_WORKERS 8
#define WAIT_SLICE_MS 500
#define FAILED_CLOSE_WAIT_MS 200

static void job_free(Job *job)
{
    if (job->abandoned && job->opens && job->result >= 0)
        close((int)job->result);
    writer_cleanup(&job->data);
    free(job->name);
    pthread_cond_destroy(&job->finished);
    free(job);
}

static void drop_reference_and_unlock(Stick *stick)
{
    bool last = --stick->references == 0;
    pthread_mutex_unlock(&stick->lock);
    if (!last)
        return;
    free(stick->leftover_fds);
    free(stick->awaited);
    free(stick);
}

static void run_next(Stick *stick)
{
    Job *job = stick->queue;
    stick->queue = job->next;
    int64_t result = -ENODEV;
    if (!stick->failed) {
        pthread_mutex_unlock(&stick->lock);
        result = job->run(job);
        pthread_mutex_lock(&stick->lock);
    }
    job->result = result;
    job->done = true;
    if (job->abandoned)
        job_free(job);
    else
        pthread_cond_signal(&job->finished);
}

/* Closing can hang like anything else, so it is the last worker's job. */
static void close_leftovers(Stick *stick)
{
    pthread_mutex_unlock(&stick->lock);
    for (size_t i = 0; i < stick->leftover_count; i++)
        fd_cleanup(&stick->leftover_fds[i]);
    fd_cleanup(&stick->folder_fd);
    fd_cleanup(&stick->outer_fd);
    pthread_mutex_lock(&stick->lock);
}

static void *work(void *argument)
{
    Stick *stick = argument;
    pthread_mutex_lock(&stick->lock);
    while (stick->queue || !stick->closing) {
        if (stick->queue) {
            run_next(stick);
            continue;
        }
        stick->idle_workers++;
        pthread_cond_wait(&stick->work, &stick->lock);
        stick->idle_workers--;
    }
    if (stick->workers == 1)
        close_leftovers(stick);
    stick->workers--;
    pthread_cond_broadcast(&stick->worker_left);
    drop_reference_and_unlock(stick);
    return NULL;
}

static void enqueue(Stick *stick, Job *job)
{
    size_t waiting = 1;
    Job **end = &stick->queue;
    for (; *end; end = &(*end)->next)
        waiting++;
    *end = job;
    ARRAY_PUSH(stick->awaited, stick->awaited_count, job);

    if (waiting > stick->idle_workers && stick->workers < MAX_WORKERS) {
        stick->workers++;
        stick->references++;
        pthread_detach(thread_start("drowse-stick", work, stick));
    }
    pthread_cond_signal(&stick->work);
}

/* Returns false if the job was abandoned, and then no longer belongs to the caller. */
static bool await(Stick *stick, Job *job)
{
    pthread_mutex_lock(&stick->lock);
    enqueue(stick, job);
    /* In slices, so that time for which we were frozen, as around a suspend, is not the stick's. */
    for (uint64_t left_ms = stick->timeout_ms; !job->done && !stick->failed && left_ms > 0;) {
        uint64_t start_ms = clock_running_ms(), slice_ms = MIN(left_ms, WAIT_SLICE_MS);
        cond_wait_until(&job->finished, &stick->lock, start_ms + slice_ms);
        left_ms -= MIN(clock_running_ms() - start_ms, slice_ms);
    }

    for (size_t i = 0; i < stick->awaited_count; i++)
        if (stick->awaited[i] == job)
            stick->awaited[i] = stick->awaited[--stick->awaited_count];
    bool done = job->done;
    job->abandoned = !done;
    pthread_mutex_unlock(&stick->lock);
    return done;
}

int64_t stick_run(Stick *stick, Job *job)
{
    Job *own = xmemdup(job, sizeof(*job));
    pthread_cond_init(&own->finished, NULL);
    job->data = (Writer){0};
    if (stick->failed) {
        job_free(own);
        return -ENODEV;
    }
    if (!await(stick, own)) {
        stick_fail(stick, "stopped answering");
        return -ENODEV;
    }

    int64_t result = own->result;
    if (result >= 0) {
        job->data = own->data;
        own->data = (Writer){0};
    }
    bool is_answer = result >= 0 || own->may_refuse;
    job_free(own);
    if (is_answer)
        return result;

    AUTO(memory) char *why = xasprintf("failed (%s)", strerror((int)-result));
    stick_fail(stick, why);
    return -ENODEV;
}

void stick_fail(Stick *stick, const char *why)
{
    pthread_mutex_lock(&stick->lock);
    StickFailed *tell = stick->failed ? NULL : stick->on_failure;
    void *context = stick->context;
    if (!stick->failed)
        snprintf(stick->failure, sizeof(stick->failure), "%s", why);
    stick->failed = true;
    for (size_t i = 0; i < stick->awaited_count; i++)
        pthread_cond_signal(&stick->awaited[i]->finished);
    pthread_mutex_unlock(&stick->lock);
    if (tell)
        tell(context);
}

const char *stick_failure(Stick *stick)
{
    return stick->failed ? stick->failure : NULL;
}

void stick_on_failure(Stick *stick, StickFailed *failed, void *context)
{
    pthread_mutex_lock(&stick->lock);
    stick->on_failure = failed;
    stick->context = context;
    pthread_mutex_unlock(&stick->lock);
}

void stick_close_later(Stick *stick, int fd)
{
    pthread_mutex_lock(&stick->lock);
    ARRAY_PUSH(stick->leftover_fds, stick->leftover_count, fd);
    pthread_mutex_unlock(&stick->lock);
}

static int64_t open_folder(Job *job)
{
    AUTO(fd) int fd = open(job->name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    struct stat st;
    if (fd < 0 || fstat(fd, &st) < 0)
        return last_error();
    put_raw(&job->data, &st, sizeof(st));
    return fd_take(&fd);
}

int stick_open(const char *folder, uint64_t timeout_ms, Stick **ret)
{
    Stick *stick = xmalloc(sizeof(*stick));
    *stick = (Stick){
        .outer_fd = -1,
        .folder_fd = -1,
        .timeout_ms = timeout_ms,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .work = PTHREAD_COND_INITIALIZER,
        .worker_left = PTHREAD_COND_INITIALIZER,
        .references = 1,
    };
    Job job = {.run = open_folder, .name = xstrdup(folder), .opens = true, .may_refuse = true};
    int fd = (int)stick_run(stick, &job);
    if (fd < 0) {
        stick_free(stick);
        return fd;
    }
    stick->outer_fd = fd;
    memcpy(&stick->outer_stat, job.data.data, sizeof(stick->outer_stat));
    writer_cleanup(&job.data);
    *ret = stick;
    return 0;
}

void stick_free(Stick *stick)
{
    if (!stick)
        return;
    pthread_mutex_lock(&stick->lock);
    stick->closing = true;
    pthread_cond_broadcast(&stick->work);
    uint64_t deadline_ms =
        clock_running_ms() + (stick->failed ? FAILED_CLOSE_WAIT_MS : stick->timeout_ms);
    while (stick->workers > 0 && clock_running_ms() < deadline_ms)
        cond_wait_until(&stick->worker_left, &stick->lock, deadline_ms);
    drop_reference_and_unlock(stick);
}

int stick_outer_fd(const Stick *stick)
{
    return stick->outer_fd;
}

struct stat stick_outer_stat(const Stick *stick)
{
    return stick->outer_stat;
}

StickTraffic stick_traffic(Stick *stick)
{
    return (StickTraffic){stick->read_bytes, stick->written_bytes, stick->syncs};
}
