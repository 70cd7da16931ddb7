/* Device events arrive in the event loop. Searches, which wait, run on a thread of their own. */
#include "watch.h"

#include "drowse/log.h"
#include "events/uevents.h"

#include <fcntl.h>
#include <stdlib.h>

struct Watch {
    WatchCallbacks callbacks;
    Uevents *uevents;
    int mount_table_fd;
    sd_event_source *mount_table;
    pthread_t thread;

    pthread_mutex_t lock;
    pthread_cond_t changed;
    uint64_t search_at_ms;
    bool stopping;
};

static void *search_when_due(void *context)
{
    Watch *watch = context;
    pthread_mutex_lock(&watch->lock);
    while (!watch->stopping) {
        if (clock_running_ms() < watch->search_at_ms) {
            cond_wait_until(&watch->changed, &watch->lock, watch->search_at_ms);
            continue;
        }
        watch->search_at_ms = NEVER;
        pthread_mutex_unlock(&watch->lock);
        uint64_t next_ms = watch->callbacks.search(watch->callbacks.context);
        pthread_mutex_lock(&watch->lock);
        watch->search_at_ms = MIN(watch->search_at_ms, next_ms);
    }
    pthread_mutex_unlock(&watch->lock);
    return NULL;
}

void watch_prompt(Watch *watch)
{
    pthread_mutex_lock(&watch->lock);
    watch->search_at_ms = 0;
    pthread_cond_signal(&watch->changed);
    pthread_mutex_unlock(&watch->lock);
}

static void on_change(void *context)
{
    Watch *watch = context;
    watch->callbacks.changed(watch->callbacks.context);
    watch_prompt(watch);
}

static int on_mount_table(sd_event_source *source, int fd, uint32_t events, void *watch)
{
    (void)source, (void)fd, (void)events;
    on_change(watch);
    return 0;
}

Watch *watch_start(sd_event *event, const WatchCallbacks *callbacks)
{
    Watch *watch = xmalloc(sizeof(*watch));
    *watch = (Watch){
        .callbacks = *callbacks,
        .uevents = uevents_new(event, "block", on_change, watch),
        .mount_table_fd = open("/proc/self/mountinfo", O_RDONLY | O_CLOEXEC),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .changed = PTHREAD_COND_INITIALIZER,
    };
    if (sd_event_add_io(event, &watch->mount_table, watch->mount_table_fd, EPOLLPRI, on_mount_table,
                        watch) < 0)
        log_warning("Cannot watch the mount table, so a stick may go unnoticed. Mount /proc.");
    watch->thread = thread_start("sticks", search_when_due, watch);
    return watch;
}

void watch_stop(Watch *watch)
{
    if (!watch || watch->stopping)
        return;
    uevents_free(watch->uevents);
    sd_event_source_disable_unref(watch->mount_table);
    fd_cleanup(&watch->mount_table_fd);

    pthread_mutex_lock(&watch->lock);
    watch->stopping = true;
    pthread_cond_signal(&watch->changed);
    pthread_mutex_unlock(&watch->lock);
    pthread_join(watch->thread, NULL);
}

void watch_free(Watch *watch)
{
    watch_stop(watch);
    free(watch);
}
