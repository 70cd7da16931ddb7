/*
 * Telling the kernel to forget things. That waits for locks which a program may hold while it waits
 * for us, so it has a thread of its own that nothing else waits for.
 */
#include "internal.h"

#include <stdlib.h>
#include <string.h>

typedef struct Notice {
    fuse_ino_t ino;
    char *name;
} Notice;

struct Notifier {
    struct fuse_session *fuse;
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t wake;
    Notice *notices;
    size_t count;
    bool stopping;
};

static void deliver(Notifier *notifier, Notice *notices, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const Notice *notice = &notices[i];
        if (notice->name)
            fuse_lowlevel_notify_inval_entry(notifier->fuse, notice->ino, notice->name,
                                             strlen(notice->name));
        else
            fuse_lowlevel_notify_inval_inode(notifier->fuse, notice->ino, 0, 0);
        free(notice->name);
    }
    free(notices);
}

static void *notify(void *argument)
{
    Notifier *notifier = argument;
    pthread_mutex_lock(&notifier->lock);
    while (notifier->count > 0 || !notifier->stopping) {
        Notice *notices = notifier->notices;
        size_t count = notifier->count;
        if (count == 0) {
            pthread_cond_wait(&notifier->wake, &notifier->lock);
            continue;
        }
        notifier->notices = NULL;
        notifier->count = 0;
        pthread_mutex_unlock(&notifier->lock);
        deliver(notifier, notices, count);
        pthread_mutex_lock(&notifier->lock);
    }
    pthread_mutex_unlock(&notifier->lock);
    return NULL;
}

Notifier *notifier_start(struct fuse_session *fuse)
{
    Notifier *notifier = xmalloc(sizeof(*notifier));
    *notifier = (Notifier){
        .fuse = fuse, .lock = PTHREAD_MUTEX_INITIALIZER, .wake = PTHREAD_COND_INITIALIZER};
    notifier->thread = thread_start("drowse-notify", notify, notifier);
    return notifier;
}

void notifier_add(Notifier *notifier, fuse_ino_t ino, const char *name)
{
    pthread_mutex_lock(&notifier->lock);
    ARRAY_PUSH(notifier->notices, notifier->count, (Notice){ino, name ? xstrdup(name) : NULL});
    pthread_cond_signal(&notifier->wake);
    pthread_mutex_unlock(&notifier->lock);
}

void notifier_stop(Notifier *notifier)
{
    if (!notifier)
        return;
    pthread_mutex_lock(&notifier->lock);
    notifier->stopping = true;
    pthread_cond_signal(&notifier->wake);
    pthread_mutex_unlock(&notifier->lock);
    pthread_join(notifier->thread, NULL);
    free(notifier);
}
