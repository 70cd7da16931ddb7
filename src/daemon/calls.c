/* What each request does. These run on a connection's own thread, so they may wait. */
#include "state.h"

#include <sys/eventfd.h>

static int unmount(Daemon *daemon, Call *call)
{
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
    return r;
}

/* Flushing now, while programs are still served, keeps their pause short. */
static int prepare_reload(Daemon *daemon, Call *call)
{
    Error error;
    int r = reload_prepare(daemon, &error);
    if (r < 0 || (r = tree_flush(daemon->tree, &error)) < 0)
        return error_set(&call->error, r, "%s goes on as it was. %s",
                         daemon->options->placement.mountpoint, error.message);
    daemon->is_reloading = true;
    return 0;
}

/* Leaves the reply to the main thread, which has yet to close the tree. */
static int serve_stop(Daemon *daemon, Call *call, int (*prepare)(Daemon *, Call *))
{
    pthread_mutex_lock(&daemon->unmount_lock);
    int r = daemon->is_stopping || daemon->unmounter.fd >= 0
                ? error_set(&call->error, -EALREADY, "The mount is being %s already.",
                            daemon->is_reloading ? "reloaded" : "unmounted")
                : prepare(daemon, call);
    if (r == 0) {
        daemon->unmounter.fd = fd_take(&call->channel.fd);
        eventfd_write(daemon->stop_fd, 1);
    }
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
        return serve_stop(daemon, call, unmount);
    case REQUEST_RELOAD:
        return serve_stop(daemon, call, prepare_reload);
    case REQUEST_ADOPT:
        return serve_adopt(daemon, call);
    case REQUEST_HOARD:
        return serve_hoard(daemon, call);
    case REQUEST_COVERAGE:
        return serve_coverage(daemon, call);
    case REQUEST_WAKEUPS:
        return serve_wakeups(daemon, call);
    case REQUEST_RECORD:
        return serve_record(daemon, call);
    case REQUEST_RUN:
        return serve_run(daemon, call);
    }
    return -EINVAL;
}
