/* What each request does. These run on a connection's own thread, so they may wait. */
#include "state.h"

#include <string.h>
#include <sys/eventfd.h>

/* Unmounts, but leaves the reply to the main thread, which has yet to close the tree. */
static int unmount_locked(Daemon *daemon, Call *call)
{
    if (daemon->is_stopping || daemon->unmounter.fd >= 0)
        return error_set(&call->error, -EALREADY, "The mount is being unmounted already.");

    int r = tree_flush(daemon->tree, &call->error);
    if (r < 0)
        return error_set(&call->error, r, "%s stays mounted. %s",
                         daemon->options->placement.mountpoint, call->error.message);
    r = session_unmount(daemon->session, &call->error);
    if (r == -EBUSY)
        return error_set(&call->error, r,
                         "%s is busy, so it stays mounted. Close the programs that use it ('fuser "
                         "-vm' on it lists them) and try again.",
                         daemon->options->placement.mountpoint);
    if (r < 0)
        return r;

    daemon->unmounter.fd = fd_take(&call->channel.fd);
    eventfd_write(daemon->stop_fd, 1);
    return 0;
}

static int serve_unmount(Daemon *daemon, Call *call)
{
    pthread_mutex_lock(&daemon->unmount_lock);
    int r = unmount_locked(daemon, call);
    pthread_mutex_unlock(&daemon->unmount_lock);
    return r;
}

static int serve_adopt(Daemon *daemon, Call *call)
{
    /* The path is only compared, never opened: a look-up in our own mount would deadlock. */
    const Placement *placement = &daemon->options->placement;
    const char *path = call->request.path;
    if (path_below(path, placement->mountpoint) || path_below(path, placement->source))
        return error_set(&call->error, -EINVAL,
                         "%s is inside the source or its mount. Name a folder on a USB stick that "
                         "is mounted elsewhere.",
                         path);

    int r = sticks_adopt(daemon->sticks, path, call->request.size, &call->error);
    describe_status(daemon, call->result);
    return r;
}

static int serve_wakeups(Daemon *daemon, Call *call)
{
    AUTO(wakeup_log) WakeupLog log = {0};
    tree_wakeups(daemon->tree, &log);
    uint64_t now_ms = clock_now_ms();
    describe_status(daemon, call->result);
    json_put_count(call->result, "started_ms", log.started_ms);
    json_put_count(call->result, "asleep_since_ms", log.asleep_since_ms);
    json_put_count(call->result, "now_ms", now_ms);

    int r = 0;
    for (size_t i = 0; r == 0 && i < log.count; i++)
        r = call_send_item(call, describe_wakeup(&log.wakeups[i], now_ms));
    return r;
}

/* Returns {"KIND": {}}, with the inner object in `body`. */
static json_object *new_item(const char *kind, json_object **body)
{
    json_object *item = json_object_new_object();
    *body = json_put_object(item, kind);
    return item;
}

typedef struct Hoarding {
    Daemon *daemon;
    Call *call;
    bool was_stopped;
} Hoarding;

/* Sending fails once `drowse hoard` has exited, as after Ctrl-C, and that stops the hoard. */
static bool send_progress(void *context, uint64_t done_bytes, uint64_t total_bytes)
{
    Hoarding *hoarding = context;
    json_object *progress, *item = new_item("progress", &progress);
    json_put_count(progress, "done_bytes", done_bytes);
    json_put_count(progress, "total_bytes", total_bytes);
    if (call_send_item(hoarding->call, item) < 0 || hoarding->daemon->is_stopping)
        hoarding->was_stopped = true;
    return !hoarding->was_stopped;
}

static int set_pins(Tree *tree, const PathList *list, bool pinned, Error *error)
{
    int r = 0;
    for (size_t i = 0; r >= 0 && i < list->count; i++)
        r = tree_pin(tree, list->paths[i], pinned, error);
    return r;
}

static int send_pins(Tree *tree, Call *call)
{
    AUTO(writer) Writer paths = {0};
    tree_pins(tree, &paths);
    int r = 0;
    for (size_t at = 0; r == 0 && at < paths.size;) {
        const char *path = (const char *)paths.data + at;
        json_object *pin, *item = new_item("pin", &pin);
        json_put_text(pin, "path", path);
        r = call_send_item(call, item);
        at += strlen(path) + 1;
    }
    return r;
}

static json_object *describe_choice(const HoardChoice *choice, uint64_t cached_bytes)
{
    json_object *file, *item = new_item("file", &file);
    json_put_text(file, "path", choice->path);
    json_put_count(file, "size_bytes", choice->file.size);
    json_put_count(file, "cached_bytes", cached_bytes);
    json_put_flag(file, "pinned", choice->pinned);
    json_put_text(file, "reason", choice->reason);
    return item;
}

static int send_plan(Tree *tree, const HoardPlan *plan, Call *call)
{
    uint64_t cached_bytes = 0;
    int r = send_pins(tree, call);
    for (size_t i = 0; r == 0 && i < plan->count; i++) {
        const HoardChoice *choice = &plan->choices[i];
        uint64_t cached = MIN(tree_cached_bytes(tree, choice->file.id), choice->file.size);
        cached_bytes += cached;
        if (call->request.plan_only)
            r = call_send_item(call, describe_choice(choice, cached));
    }
    json_put_count(call->result, "count", plan->count);
    json_put_count(call->result, "bytes", plan->bytes);
    json_put_count(call->result, "cached_bytes", cached_bytes);
    json_put_count(call->result, "pinned_bytes", plan->pinned_bytes);
    json_put_count(call->result, "room_bytes", plan->room);
    return r;
}

static int serve_hoard(Daemon *daemon, Call *call)
{
    int r = set_pins(daemon->tree, &call->request.unpins, false, &call->error);
    if (r < 0 || (r = set_pins(daemon->tree, &call->request.pins, true, &call->error)) < 0)
        return r;

    Hoarding hoarding = {daemon, call, false};
    HoardRequest request = {call->request.plan_only, send_progress, &hoarding};
    AUTO(hoard_plan) HoardPlan plan = {0};
    r = tree_hoard(daemon->tree, &request, &plan, &call->error);
    if (hoarding.was_stopped)
        return error_set(&call->error, -ECANCELED, "The hoard was stopped before it was complete.");

    /* The pins are listed even after a failure: the remedy may be to remove one. */
    int sent = send_plan(daemon->tree, &plan, call);
    return r < 0 ? r : sent;
}

int daemon_serve_call(void *context, Call *call)
{
    Daemon *daemon = context;
    log_debug("Serving %s.", request_name(&call->request));
    switch (call->request.kind) {
    case REQUEST_STATUS:
        describe_status(daemon, call->result);
        return 0;
    case REQUEST_FLUSH:
        return tree_flush(daemon->tree, &call->error);
    case REQUEST_SLEEP:
        return tree_sleep(daemon->tree, &call->error);
    case REQUEST_EJECT:
        return sticks_eject(daemon->sticks, &call->error);
    case REQUEST_UNMOUNT:
        return serve_unmount(daemon, call);
    case REQUEST_ADOPT:
        return serve_adopt(daemon, call);
    case REQUEST_HOARD:
        return serve_hoard(daemon, call);
    case REQUEST_WAKEUPS:
        return serve_wakeups(daemon, call);
    case REQUEST_RECORD:
        return serve_record(daemon, call);
    case REQUEST_RUN:
        return serve_run(daemon, call);
    }
    return -EINVAL;
}
