/*
 * The threads that answer requests.
 *
 * Most requests take a few microseconds, far less than waking a thread. So one worker listens and
 * answers them itself, one after another, while a second stands by and looks every millisecond
 * whether requests are queueing behind it, as they do when it waits for the disk. If so it starts
 * listening too, and a third stands by. When no requests come, nobody looks at anything.
 */
#include "internal.h"

#include <fcntl.h>
#include <poll.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <unistd.h>

#define MAX_SPARE_WORKERS 4
#define MAX_SPARE_BUFFERS 2
#define STANDBY_MS 1
#define STANDBY_ROUNDS 20 /* quiet ones, before it sleeps until the next request */
#define SPIN_NS 100000
#define MAX_VAIN_SPINS 4
#define SPIN_PROBE_EVERY 16
#define REQUEST_BUFFER_BYTES (MAX_REQUEST_BYTES + 4 * KIB)
/* On stopping, what is queued is still answered, but a busy program is not served for ever. */
#define DRAIN_MS 500

struct Workers {
    Session *session;
    int fd;
    int ended_fd;
    int stop_fd;
    atomic_bool stopping;
    _Atomic uint64_t drain_until_ms;
    atomic_bool listening;      /* a worker is waiting for the next request */
    atomic_bool standby_asleep; /* and has to be told of the next request */
    atomic_ulong requests;
    unsigned vain_spins; /* in a row; belongs to the worker that is listening */

    pthread_mutex_t lock;
    pthread_cond_t standby_wake, spare_wake, all_gone;
    size_t count;
    size_t spare;
    bool has_standby;
    bool desk_taken[MAX_WORKERS];
    void *spare_buffers[MAX_SPARE_BUFFERS];
    size_t spare_buffer_count;
    /* Each that ends joins the one before, so that all pipes are freed before the session is. */
    pthread_t last_ended;
    bool any_ended;
};

static void *work(void *argument);

static uint64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * NS_PER_S + (uint64_t)now.tv_nsec;
}

static void wake_standby(Workers *workers)
{
    pthread_mutex_lock(&workers->lock);
    workers->standby_asleep = false;
    pthread_cond_signal(&workers->standby_wake);
    pthread_mutex_unlock(&workers->lock);
}

static void end_all(Workers *workers)
{
    pthread_mutex_lock(&workers->lock);
    workers->stopping = true;
    pthread_cond_broadcast(&workers->standby_wake);
    pthread_cond_broadcast(&workers->spare_wake);
    pthread_mutex_unlock(&workers->lock);
    eventfd_write(workers->stop_fd, 1);
}

/*
 * A program's next request usually follows at once, and waking up for it would double its cost. But
 * if the program needs this very core, spinning only holds it up, so spinning has to keep paying.
 */
static bool spin_pays(const Workers *workers)
{
    return workers->vain_spins < MAX_VAIN_SPINS || workers->vain_spins % SPIN_PROBE_EVERY == 0;
}

/* Returns false when there will be no more requests. */
static bool receive(Workers *workers, Desk *desk, struct fuse_in_header *request)
{
    struct iovec parts[] = {{&desk->header, sizeof(*request)},
                            {request + 1, REQUEST_BUFFER_BYTES - sizeof(*request)}};
    uint64_t spin_until_ns = spin_pays(workers) ? now_ns() + SPIN_NS : 0;
    bool spinning = false;
    while (!workers->stopping || clock_running_ms() < workers->drain_until_ms) {
        if (readv(workers->fd, parts, COUNT_OF(parts)) > 0) {
            *request = desk->header;
            if (spinning)
                workers->vain_spins = 0;
            return true;
        }
        if (errno != EAGAIN && errno != EINTR && errno != ENOENT) {
            eventfd_write(workers->ended_fd, 1);
            end_all(workers);
        }
        if (workers->stopping)
            return false;
        spinning = now_ns() < spin_until_ns;
        if (spinning)
            continue;
        workers->vain_spins++;
        struct pollfd fds[] = {{.fd = workers->fd, .events = POLLIN},
                               {.fd = workers->stop_fd, .events = POLLIN}};
        poll(fds, COUNT_OF(fds), -1);
    }
    return false;
}

/* Answers requests until another worker is found listening. */
static void serve(Workers *workers, Desk *desk, struct fuse_in_header *request)
{
    while (!atomic_exchange(&workers->listening, true)) {
        bool received = receive(workers, desk, request);
        workers->listening = false;
        if (!received)
            return;
        workers->requests++;
        if (workers->standby_asleep)
            wake_standby(workers);
        dispatch(workers->session, desk, request);
    }
}

static bool is_queueing(const Workers *workers)
{
    struct pollfd fd = {.fd = workers->fd, .events = POLLIN};
    return !workers->listening && poll(&fd, 1, 0) > 0;
}

/* Called with the lock held. Returns when this worker is needed. */
static void stand_by(Workers *workers)
{
    unsigned long seen = workers->requests;
    for (unsigned quiet = 0; !workers->stopping && !is_queueing(workers);) {
        /* One that is stuck in a long request is not polled for: the kernel says when more come. */
        if (seen == workers->requests && !workers->listening && quiet > 0)
            return;
        quiet = seen == workers->requests ? quiet + 1 : 0;
        seen = workers->requests;
        workers->standby_asleep = quiet >= STANDBY_ROUNDS;
        if (workers->standby_asleep && workers->listening && seen == workers->requests)
            pthread_cond_wait(&workers->standby_wake, &workers->lock);
        else
            cond_wait_until(&workers->standby_wake, &workers->lock,
                            clock_running_ms() + 1 + STANDBY_MS);
    }
}

static void add_worker(Workers *workers)
{
    workers->count++;
    thread_start("drowse-fuse", work, workers);
}

/* Called with the lock held. Returns false if this worker is to end instead. */
static bool await_turn(Workers *workers)
{
    while (workers->has_standby && !workers->stopping) {
        if (workers->spare >= MAX_SPARE_WORKERS)
            return false;
        workers->spare++;
        pthread_cond_wait(&workers->spare_wake, &workers->lock);
        workers->spare--;
    }
    workers->has_standby = true;
    stand_by(workers);
    workers->has_standby = false;
    if (workers->stopping)
        return false;
    if (workers->spare > 0)
        pthread_cond_signal(&workers->spare_wake);
    else if (workers->count < MAX_WORKERS)
        add_worker(workers);
    return true;
}

/*
 * Its pages are made at once. If the kernel had to make one while handing over a request, and the
 * daemon were killed just then, that request would fail and not be sent again.
 */
static void *buffer_map(void)
{
    void *buffer = mmap(NULL, REQUEST_BUFFER_BYTES, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
    if (buffer == MAP_FAILED)
        abort(); /* out of memory */
    return buffer;
}

/* Called with the lock held, which it lets go of meanwhile. */
static void serve_at_a_desk(Workers *workers)
{
    size_t desk = 0;
    while (workers->desk_taken[desk])
        desk++;
    workers->desk_taken[desk] = true;
    void *buffer =
        workers->spare_buffer_count ? workers->spare_buffers[--workers->spare_buffer_count] : NULL;
    pthread_mutex_unlock(&workers->lock);

    buffer = buffer ? buffer : buffer_map();
    serve(workers, &workers->session->in_flight->desks[desk], buffer);

    pthread_mutex_lock(&workers->lock);
    workers->desk_taken[desk] = false;
    if (workers->spare_buffer_count < MAX_SPARE_BUFFERS)
        workers->spare_buffers[workers->spare_buffer_count++] = buffer;
    else
        munmap(buffer, REQUEST_BUFFER_BYTES);
}

static void *work(void *argument)
{
    Workers *workers = argument;
    pthread_mutex_lock(&workers->lock);
    while (await_turn(workers))
        serve_at_a_desk(workers);
    pthread_t previous = workers->last_ended;
    bool joins = workers->any_ended;
    workers->last_ended = pthread_self();
    workers->any_ended = true;
    if (--workers->count == 0)
        pthread_cond_signal(&workers->all_gone);
    pthread_mutex_unlock(&workers->lock);
    if (joins)
        pthread_join(previous, NULL);
    return NULL;
}

Workers *workers_start(Session *session)
{
    Workers *workers = xmalloc(sizeof(*workers));
    *workers = (Workers){
        .session = session,
        .fd = fuse_session_fd(session->fuse),
        .ended_fd = session->ended_fd,
        .stop_fd = eventfd(0, EFD_CLOEXEC),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .standby_wake = PTHREAD_COND_INITIALIZER,
        .spare_wake = PTHREAD_COND_INITIALIZER,
        .all_gone = PTHREAD_COND_INITIALIZER,
    };
    fcntl(workers->fd, F_SETFL, fcntl(workers->fd, F_GETFL) | O_NONBLOCK);
    pthread_mutex_lock(&workers->lock);
    add_worker(workers);
    pthread_mutex_unlock(&workers->lock);
    return workers;
}

void workers_stop(Workers *workers)
{
    if (!workers)
        return;
    workers->drain_until_ms = clock_running_ms() + DRAIN_MS;
    end_all(workers);
    pthread_mutex_lock(&workers->lock);
    while (workers->count > 0)
        pthread_cond_wait(&workers->all_gone, &workers->lock);
    pthread_mutex_unlock(&workers->lock);
    pthread_join(workers->last_ended, NULL);
    while (workers->spare_buffer_count > 0)
        munmap(workers->spare_buffers[--workers->spare_buffer_count], REQUEST_BUFFER_BYTES);
    fd_cleanup(&workers->stop_fd);
    free(workers);
}
