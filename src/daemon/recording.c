/* Passes the tree's events to `drowse record`. The daemon itself writes no trace. */
#include "state.h"

#include <poll.h>
#include <sodium.h>
#include <sys/eventfd.h>

#define BATCH_BYTES (64 * KIB)
#define BATCH_MS 5000
/* A recording begins with one event for each range on the stick, all at once. */
#define BACKLOG_MAX_BYTES (64 * MIB)

typedef struct Recording {
    Tree *tree;
    uint64_t started_ms;
    int batch_fd; /* readable once a whole batch is waiting */
    pthread_mutex_t lock;
    Writer backlog;
    bool overflowed; /* a trace with a gap would mislead, so nothing more is added */
} Recording;

static void add_event(void *context, const Event *event)
{
    Recording *recording = context;
    pthread_mutex_lock(&recording->lock);
    size_t before = recording->backlog.size;
    recording->overflowed |= before > BACKLOG_MAX_BYTES;
    if (!recording->overflowed)
        event_encode(&recording->backlog, event);
    if (before < BATCH_BYTES && recording->backlog.size >= BATCH_BYTES)
        eventfd_write(recording->batch_fd, 1);
    pthread_mutex_unlock(&recording->lock);
}

/* Sends whole events from the front of `events`, about a batch of them. */
static int send_batch(const Recording *recording, Call *call, Reader *events)
{
    Reader batch = *events;
    for (Event event; batch.left - events->left < BATCH_BYTES && event_decode(events, &event);)
        continue;
    size_t size = batch.left - events->left;
    AUTO(memory) char *hex = xmalloc(2 * size + 1);

    json_object *item = json_object_new_object();
    json_put_flag(item, "asleep", daemon_disk_is_asleep(recording->tree));
    json_put_count(item, "started_ms", recording->started_ms);
    json_put_count(item, "now_ms", clock_now_ms());
    json_put_text(item, "events", sodium_bin2hex(hex, 2 * size + 1, batch.data, size));
    return call_send_item(call, item);
}

/* Always sends an item, which tells the client that the recording runs and how the disk is. */
static int send_backlog(Recording *recording, Call *call)
{
    pthread_mutex_lock(&recording->lock);
    AUTO(writer) Writer backlog = recording->backlog;
    recording->backlog = (Writer){0};
    bool overflowed = recording->overflowed;
    pthread_mutex_unlock(&recording->lock);

    Reader events = {.data = backlog.data, .left = backlog.size};
    int r;
    do
        r = send_batch(recording, call, &events);
    while (r == 0 && events.left > 0 && !events.failed);
    if (r == 0 && overflowed)
        return error_set(&call->error, -ENOBUFS,
                         "The recording fell too far behind, and ends here. Write the trace to a "
                         "faster device.");
    return r;
}

/* False once the client has shut its end, or the daemon is stopping. */
static bool wait_for_batch(const Call *call, const Recording *recording)
{
    struct pollfd fds[] = {
        {.fd = call->channel.fd, .events = POLLRDHUP},
        {.fd = call->channel.cancel_fd, .events = POLLIN},
        {.fd = recording->batch_fd, .events = POLLIN},
    };
    poll(fds, COUNT_OF(fds), BATCH_MS);
    eventfd_read(recording->batch_fd, &(eventfd_t){0});
    return !fds[0].revents && !fds[1].revents;
}

int serve_record(Daemon *daemon, Call *call)
{
    AUTO(fd) int batch_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (batch_fd < 0)
        return last_error();
    Recording recording = {
        .tree = daemon->tree,
        .started_ms = clock_now_ms(),
        .batch_fd = batch_fd,
        .lock = PTHREAD_MUTEX_INITIALIZER,
    };
    int r = tree_record(daemon->tree, add_event, &recording);
    if (r < 0)
        return error_set(&call->error, r,
                         "This mount is being recorded already. Stop that recording first.");

    do
        r = send_backlog(&recording, call);
    while (r == 0 && wait_for_batch(call, &recording));

    tree_record(daemon->tree, NULL, NULL);
    if (r == 0)
        r = send_backlog(&recording, call);
    writer_cleanup(&recording.backlog);
    return r;
}
