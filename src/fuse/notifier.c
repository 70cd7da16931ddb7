/*
 * Telling the kernel to forget things. That waits for locks which a program may hold while it waits
 * for us, so it has a thread of its own that nothing else waits for.
 */
#include "internal.h"

#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define EXPIRE_ONLY 1 /* from protocol 7.38; an older kernel drops the name instead */

typedef struct Notice {
    fuse_ino_t ino;
    char *name;
    uint32_t flags;
    bool unknown; /* to the kernel, as it has answered */
} Notice;

struct Notifier {
    Tree *tree;
    int fuse_fd;
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t wake, progress;
    uint64_t added, delivered;
    Notice *notices;
    size_t count;
    bool stopping;
};

typedef struct Batch {
    int fuse_fd;
    Notice *notices;
    size_t count;
} Batch;

static int send_notice(int fuse_fd, const Notice *notice)
{
    struct fuse_notify_inval_inode_out node = {.ino = notice->ino};
    size_t name_size = notice->name ? strlen(notice->name) + 1 : 0;
    struct fuse_notify_inval_entry_out entry = {notice->ino, (uint32_t)name_size - 1,
                                                notice->flags};
    struct iovec body =
        notice->name ? (struct iovec){&entry, sizeof(entry)} : (struct iovec){&node, sizeof(node)};
    struct fuse_out_header header = {.len = (uint32_t)(sizeof(header) + body.iov_len + name_size),
                                     .error = notice->name ? FUSE_NOTIFY_INVAL_ENTRY
                                                           : FUSE_NOTIFY_INVAL_INODE};
    struct iovec parts[] = {{&header, sizeof(header)}, body, {notice->name, name_size}};
    return syscall(SYS_writev, fuse_fd, parts, COUNT_OF(parts)) < 0 ? last_error() : 0;
}

static void send_batch(void *context)
{
    const Batch *batch = context;
    for (size_t i = 0; i < batch->count; i++)
        batch->notices[i].unknown = send_notice(batch->fuse_fd, &batch->notices[i]) == -ENOENT;
}

static void deliver(Notifier *notifier, Notice *notices, size_t count)
{
    run_apart(send_batch, &(Batch){notifier->fuse_fd, notices, count}, notifier->fuse_fd);
    for (size_t i = 0; i < count; i++) {
        if (notices[i].unknown && !notices[i].name)
            tree_forget_if_deleted(notifier->tree, notices[i].ino);
        free(notices[i].name);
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
        notifier->delivered += count;
        pthread_cond_broadcast(&notifier->progress);
    }
    pthread_mutex_unlock(&notifier->lock);
    return NULL;
}

Notifier *notifier_start(Tree *tree, int fuse_fd)
{
    Notifier *notifier = xmalloc(sizeof(*notifier));
    *notifier = (Notifier){.tree = tree,
                           .fuse_fd = fuse_fd,
                           .lock = PTHREAD_MUTEX_INITIALIZER,
                           .wake = PTHREAD_COND_INITIALIZER,
                           .progress = PTHREAD_COND_INITIALIZER};
    notifier->thread = thread_start("drowse-notify", notify, notifier);
    return notifier;
}

static void enqueue(Notifier *notifier, Notice notice)
{
    pthread_mutex_lock(&notifier->lock);
    ARRAY_PUSH(notifier->notices, notifier->count, notice);
    notifier->added++;
    pthread_cond_signal(&notifier->wake);
    pthread_mutex_unlock(&notifier->lock);
}

void notifier_add(Notifier *notifier, fuse_ino_t ino, const char *name)
{
    enqueue(notifier, (Notice){ino, .name = name ? xstrdup(name) : NULL});
}

void notifier_expire(Notifier *notifier, fuse_ino_t folder, const char *name)
{
    enqueue(notifier, (Notice){folder, xstrdup(name), .flags = EXPIRE_ONLY});
}

void notifier_wait(Notifier *notifier, uint64_t timeout_ms)
{
    uint64_t deadline_ms = clock_running_ms() + timeout_ms;
    pthread_mutex_lock(&notifier->lock);
    for (uint64_t added = notifier->added;
         notifier->delivered < added && !notifier->stopping && clock_running_ms() < deadline_ms;)
        cond_wait_until(&notifier->progress, &notifier->lock, deadline_ms);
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
}

void notifier_free(Notifier *notifier)
{
    for (size_t i = 0; notifier && i < notifier->count; i++)
        free(notifier->notices[i].name);
    if (notifier)
        free(notifier->notices);
    free(notifier);
}
