#include "sticks-private.h"
#include "uevents.h"

#include <fcntl.h>
#include <stdlib.h>

struct Watch {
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
    Sticks *sticks = context;
    Watch *watch = sticks->watch;
    pthread_mutex_lock(&watch->lock);
    while (!watch->stopping) {
        if (clock_running_ms() < watch->search_at_ms) {
            cond_wait_until(&watch->changed, &watch->lock, watch->search_at_ms);
            continue;
        }
        watch->search_at_ms = NEVER;
        pthread_mutex_unlock(&watch->lock);
        uint64_t next_ms = sticks_search(sticks);
        pthread_mutex_lock(&watch->lock);
        watch->search_at_ms = MIN(watch->search_at_ms, next_ms);
    }
    pthread_mutex_unlock(&watch->lock);
    return NULL;
}

void sticks_refresh(Sticks *sticks)
{
    sticks_check_presence(sticks);
    Watch *watch = sticks->watch;
    if (!watch)
        return;
    pthread_mutex_lock(&watch->lock);
    watch->search_at_ms = 0;
    pthread_cond_signal(&watch->changed);
    pthread_mutex_unlock(&watch->lock);
}

static void on_uevent(void *sticks)
{
    sticks_refresh(sticks);
}

static int on_mount_table(sd_event_source *source, int fd, uint32_t events, void *sticks)
{
    (void)source, (void)fd, (void)events;
    sticks_refresh(sticks);
    return 0;
}

void sticks_watch(Sticks *sticks, sd_event *event)
{
    Watch *watch = xmalloc(sizeof(*watch));
    *watch = (Watch){
        .uevents = uevents_new(event, "block", on_uevent, sticks),
        .mount_table_fd = open("/proc/self/mountinfo", O_RDONLY | O_CLOEXEC),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .changed = PTHREAD_COND_INITIALIZER,
    };
    if (sd_event_add_io(event, &watch->mount_table, watch->mount_table_fd, EPOLLPRI, on_mount_table,
                        sticks) < 0)
        log_warning("Cannot watch the mount table, so a stick may go unnoticed. Mount /proc.");
    sticks->watch = watch;
    watch->thread = thread_start("sticks", search_when_due, sticks);
}

void sticks_stop(Sticks *sticks)
{
    Watch *watch = sticks ? sticks->watch : NULL;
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
