/*
 * Noticing changes to the source that are not ours, through fanotify. Unlike inotify it says who
 * made a change, and since Linux 5.13 an ordinary user may use it too. Root marks the whole file
 * system, anyone else each folder. Events name a folder by its file handle.
 */
#include "../internal.h"
#include "drowse/log.h"

#include <poll.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/fanotify.h>
#include <unistd.h>

#define WRITTEN (FAN_MODIFY | FAN_CLOSE_WRITE)
#define EVENTS                                                                                     \
    (WRITTEN | FAN_ATTRIB | FAN_CREATE | FAN_DELETE | FAN_MOVE | FAN_DELETE_SELF | FAN_ONDIR)
/* While we are changing the source ourselves, events are read in batches rather than one by one. */
#define OWN_EVENTS_PAUSE_MS 20

void watch_init(Watch *watch)
{
    *watch = (Watch){
        .fd = -1,
        .stop_fd = -1,
        .read_lock = PTHREAD_MUTEX_INITIALIZER,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .folders = MAP_OF(uint64_t),
    };
}

static uint64_t hash_handle(const struct file_handle *handle)
{
    uint64_t hash = (uint64_t)handle->handle_type;
    for (size_t at = 0; at < handle->handle_bytes; at += sizeof(uint64_t)) {
        uint64_t word = 0;
        memcpy(&word, handle->f_handle + at, MIN(sizeof(word), handle->handle_bytes - at));
        hash = hash_mix(hash) + word;
    }
    return hash;
}

static void give_up(Watch *watch, int r)
{
    if (atomic_exchange(&watch->works, false))
        log_warning("Cannot watch all of the source for outside changes: %s. It is read again "
                    "after any disk activity that is not drowse's own.",
                    strerror(-r));
}

static int learn_handle(Watch *watch, int fd, const char *name, uint64_t id)
{
    _Alignas(struct file_handle) char room[sizeof(struct file_handle) + MAX_HANDLE_SZ];
    struct file_handle *handle = (struct file_handle *)(void *)room;
    handle->handle_bytes = MAX_HANDLE_SZ;
    int mount_id;
    if (name_to_handle_at(fd, name, handle, &mount_id, AT_EMPTY_PATH) < 0)
        return last_error();
    pthread_mutex_lock(&watch->lock);
    *(uint64_t *)map_put(&watch->folders, hash_handle(handle)) = id;
    pthread_mutex_unlock(&watch->lock);
    return 0;
}

static int mark(const Watch *watch, int fd, const char *name)
{
    int r = fanotify_mark(watch->fd, FAN_MARK_ADD | FAN_MARK_DONT_FOLLOW | FAN_MARK_ONLYDIR,
                          EVENTS | FAN_EVENT_ON_CHILD, fd, name[0] ? name : ".");
    return r < 0 ? last_error() : 0;
}

/* A mark holds its folder in the kernel's memory, where it would stay unlocked without its key. */
static bool is_encrypted(Disk *disk, int fd, const char *name)
{
    Inode found;
    return stamp_at(disk, fd, name, &found) == 0 && found.encrypted;
}

int watch_folder_at(Disk *disk, int fd, const char *name, uint64_t id)
{
    Watch *watch = &disk->watch;
    if (watch->fd < 0)
        return 0;

    int r = learn_handle(watch, fd, name, id);
    if (r == 0 && !watch->whole && !is_encrypted(disk, fd, name))
        r = mark(watch, fd, name);
    if (r == -EACCES && name[0])
        return r;
    if (r == -EACCES) {
        AUTO(grant) Grant grant = grant_take(disk, fd, S_IRUSR | S_IXUSR);
        r = mark(watch, fd, name);
    }
    /* Another owner's folder that we may not read is not served from memory either. */
    if (r < 0 && r != -EACCES && r != -ENOENT && r != -ENOTDIR)
        give_up(watch, r);
    return 0;
}

void disk_watch_folder(const DiskPass *pass, int fd, uint64_t id)
{
    watch_folder_at(pass->disk, fd, "", id);
}

static void take_event(Watch *watch, const struct fanotify_event_metadata *event,
                       const char *details, bool own)
{
    if (event->mask & FAN_Q_OVERFLOW) {
        watch->listener(watch->context, 0, ".", false);
        return;
    }
    if (event->event_len <= event->metadata_len || (own && !(event->mask & FAN_DELETE_SELF)))
        return;

    const struct fanotify_event_info_fid *info = (const void *)details;
    const struct file_handle *handle = (const void *)info->handle;
    const char *name = ".";
    if (info->hdr.info_type == FAN_EVENT_INFO_TYPE_DFID_NAME)
        name = (const char *)handle->f_handle + handle->handle_bytes;

    uint64_t key = hash_handle(handle);
    bool deleted = event->mask & FAN_DELETE_SELF && strcmp(name, ".") == 0;
    pthread_mutex_lock(&watch->lock);
    const uint64_t *known = map_get(&watch->folders, key);
    uint64_t folder = known ? *known : 0;
    if (deleted)
        map_remove(&watch->folders, key);
    pthread_mutex_unlock(&watch->lock);

    if (folder != 0 && !own && !deleted)
        watch->listener(watch->context, folder, name, event->mask & WRITTEN);
}

/* Returns whether any event was our own. */
static bool read_events(Watch *watch)
{
    _Alignas(uint64_t) char buffer[16 * KIB];
    pid_t self = getpid();
    bool any_own = false;
    pthread_mutex_lock(&watch->read_lock);
    for (ssize_t size; (size = read(watch->fd, buffer, sizeof(buffer))) > 0;) {
        struct fanotify_event_metadata event; /* copied out: records are aligned to 4 bytes only */
        for (size_t at = 0; at + sizeof(event) <= (size_t)size; at += event.event_len) {
            memcpy(&event, buffer + at, sizeof(event));
            any_own |= event.pid == self;
            take_event(watch, &event, buffer + at + event.metadata_len, event.pid == self);
        }
    }
    pthread_mutex_unlock(&watch->read_lock);
    return any_own;
}

static void *watch_in_background(void *argument)
{
    Watch *watch = argument;
    struct pollfd fds[] = {{.fd = watch->stop_fd, .events = POLLIN},
                           {.fd = watch->fd, .events = POLLIN}};
    while (poll(fds, 2, -1) < 0 || !fds[0].revents)
        if (read_events(watch))
            poll(fds, 1, OWN_EVENTS_PAUSE_MS);
    return NULL;
}

void disk_watch(Disk *disk, OutsideListener *listener, void *context)
{
    Watch *watch = &disk->watch;
    if (disk->facts.type->shared) /* the tree asks again at each use instead */
        return;
    watch->listener = listener;
    watch->context = context;
    watch->works = true;

    unsigned flags = FAN_CLASS_NOTIF | FAN_CLOEXEC | FAN_NONBLOCK | FAN_REPORT_DFID_NAME;
    watch->fd = fanotify_init(flags | FAN_UNLIMITED_QUEUE | FAN_UNLIMITED_MARKS, O_RDONLY);
    if (watch->fd < 0)
        watch->fd = fanotify_init(flags, O_RDONLY);
    if (watch->fd >= 0)
        watch->stop_fd = eventfd(0, EFD_CLOEXEC);
    if (watch->stop_fd < 0) {
        give_up(watch, last_error());
        fd_cleanup(&watch->fd);
        return;
    }
    watch->whole = fanotify_mark(watch->fd, FAN_MARK_ADD | FAN_MARK_FILESYSTEM, EVENTS,
                                 disk->state_fd, NULL) == 0;
    watch->thread = thread_start("drowse-watch", watch_in_background, watch);
}

void disk_stop_watching(Disk *disk)
{
    Watch *watch = &disk->watch;
    if (watch->fd < 0)
        return;
    eventfd_write(watch->stop_fd, 1);
    pthread_join(watch->thread, NULL);
    fd_cleanup(&watch->stop_fd);
    fd_cleanup(&watch->fd);
    map_cleanup(&watch->folders);
}

void disk_drain_watch(Disk *disk)
{
    if (disk->watch.fd >= 0)
        read_events(&disk->watch);
}

bool disk_is_watched(const Disk *disk)
{
    return disk->watch.works;
}
