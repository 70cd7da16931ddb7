/*
 * Counting opens without being asked about them. A file that the kernel serves from its cache sends
 * no requests, yet its use should keep it on the stick. inotify, on the folders of our own mount in
 * which files were read or written, reports opens without making the program wait.
 */
#include "drowse/log.h"
#include "drowse/map.h"
#include "internal.h"

#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <unistd.h>

/* Watches come out of the user's allowance, which editors and file managers need too. */
#define MAX_WATCHES 4096
#define BATCH_MS 200

typedef struct Wanted {
    uint64_t folder;
    char *path;
    int watch;
} Wanted;

struct Opens {
    Tree *tree;
    const char *mountpoint;
    pthread_t thread;
    int inotify_fd;
    int wake_fd;
    Map folders; /* watch descriptor: id */
    int ring[MAX_WATCHES];
    size_t added;
    pthread_mutex_t touching; /* the mount */

    pthread_mutex_t lock;
    pthread_cond_t stop;
    Wanted *wanted;
    size_t wanted_count;
    bool paused;
    bool stopping;
};

static void forget_watch(Opens *opens, int watch)
{
    const uint64_t *folder = map_get(&opens->folders, (uint64_t)watch);
    if (folder)
        tree_opened(opens->tree, *folder, NULL);
    map_remove(&opens->folders, (uint64_t)watch);
}

typedef struct Batch {
    const Opens *opens;
    Wanted *wanted;
    size_t count;
} Batch;

static void ask_for_watches(void *context)
{
    const Batch *batch = context;
    for (size_t i = 0; i < batch->count; i++) {
        Wanted *wanted = &batch->wanted[i];
        AUTO(memory) char *path = xasprintf("%s/%s", batch->opens->mountpoint, wanted->path);
        wanted->watch = inotify_add_watch(batch->opens->inotify_fd, path,
                                          IN_OPEN | IN_ONLYDIR | IN_DONT_FOLLOW);
    }
}

static void keep_watch(Opens *opens, const Wanted *wanted)
{
    if (wanted->watch < 0 || map_get(&opens->folders, (uint64_t)wanted->watch))
        return;
    int *oldest = &opens->ring[opens->added++ % MAX_WATCHES];
    if (opens->added > MAX_WATCHES)
        inotify_rm_watch(opens->inotify_fd, *oldest);
    *oldest = wanted->watch;
    *(uint64_t *)map_put(&opens->folders, (uint64_t)wanted->watch) = wanted->folder;
}

static void add_watches(Opens *opens)
{
    pthread_mutex_lock(&opens->lock);
    Batch batch = {opens, opens->wanted, opens->wanted_count};
    opens->wanted = NULL;
    opens->wanted_count = 0;
    pthread_mutex_unlock(&opens->lock);

    pthread_mutex_lock(&opens->touching);
    if (batch.count > 0 && !opens->paused)
        run_apart(ask_for_watches, &batch, opens->inotify_fd);
    pthread_mutex_unlock(&opens->touching);
    for (size_t i = 0; i < batch.count; i++) {
        keep_watch(opens, &batch.wanted[i]);
        free(batch.wanted[i].path);
    }
    free(batch.wanted);
}

static void read_events(Opens *opens)
{
    _Alignas(struct inotify_event) char buffer[16 * KIB];
    for (ssize_t size; (size = read(opens->inotify_fd, buffer, sizeof(buffer))) > 0;) {
        const struct inotify_event *event;
        for (size_t at = 0; at < (size_t)size; at += sizeof(*event) + event->len) {
            event = (const void *)(buffer + at);
            const uint64_t *folder = map_get(&opens->folders, (uint64_t)event->wd);
            if (event->mask & IN_IGNORED)
                forget_watch(opens, event->wd);
            else if (folder && event->len > 0 && !(event->mask & IN_ISDIR))
                tree_opened(opens->tree, *folder, event->name);
        }
    }
}

static void *listen_for_opens(void *argument)
{
    Opens *opens = argument;
    for (bool stopping = false; !stopping;) {
        struct pollfd fds[] = {{.fd = opens->wake_fd, .events = POLLIN},
                               {.fd = opens->inotify_fd, .events = POLLIN}};
        poll(fds, COUNT_OF(fds), -1);
        eventfd_read(opens->wake_fd, &(eventfd_t){0});
        add_watches(opens);
        read_events(opens);

        /* In batches, so that a program's open never has a thread to wake. */
        pthread_mutex_lock(&opens->lock);
        if (!opens->stopping)
            cond_wait_until(&opens->stop, &opens->lock, clock_running_ms() + BATCH_MS);
        stopping = opens->stopping;
        pthread_mutex_unlock(&opens->lock);
    }
    read_events(opens);
    return NULL;
}

Opens *opens_start(Tree *tree, const char *mountpoint)
{
    AUTO(fd) int inotify_fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
    AUTO(fd) int wake_fd = inotify_fd < 0 ? -1 : eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (wake_fd < 0) {
        log_warning("Cannot use inotify: %s. Opens of files in the kernel's cache are not counted.",
                    strerror(errno));
        return NULL;
    }
    Opens *opens = xcalloc(1, sizeof(*opens));
    opens->tree = tree;
    opens->mountpoint = mountpoint;
    opens->inotify_fd = fd_take(&inotify_fd);
    opens->wake_fd = fd_take(&wake_fd);
    opens->folders = MAP_OF(uint64_t);
    pthread_mutex_init(&opens->touching, NULL);
    pthread_mutex_init(&opens->lock, NULL);
    pthread_cond_init(&opens->stop, NULL);
    opens->thread = thread_start("drowse-opens", listen_for_opens, opens);
    return opens;
}

void opens_watch(Opens *opens, uint64_t folder, const char *path)
{
    if (!opens)
        return;
    pthread_mutex_lock(&opens->lock);
    if (opens->wanted_count == 0)
        eventfd_write(opens->wake_fd, 1);
    if (opens->wanted_count < MAX_WATCHES)
        ARRAY_PUSH(opens->wanted, opens->wanted_count, (Wanted){folder, xstrdup(path), -1});
    pthread_mutex_unlock(&opens->lock);
}

void opens_pause(Opens *opens, bool paused)
{
    if (!opens)
        return;
    pthread_mutex_lock(&opens->touching);
    opens->paused = paused;
    pthread_mutex_unlock(&opens->touching);
}

void opens_stop(Opens *opens)
{
    if (!opens)
        return;
    pthread_mutex_lock(&opens->lock);
    opens->stopping = true;
    pthread_cond_signal(&opens->stop);
    pthread_mutex_unlock(&opens->lock);
    eventfd_write(opens->wake_fd, 1);
    pthread_join(opens->thread, NULL);

    for (size_t i = 0; i < opens->wanted_count; i++)
        free(opens->wanted[i].path);
    free(opens->wanted);
    map_cleanup(&opens->folders);
    fd_cleanup(&opens->inotify_fd);
    fd_cleanup(&opens->wake_fd);
    free(opens);
}
