/*
 * Serves `drowse run`. The reply tells the client to execute its command, which closes the socket.
 * From then on the daemon watches the client's process, and holds the disk awake until that ends.
 */
#include "state.h"

#include <poll.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define RECHECK_MS 500

/* Whether the client has hung up or the daemon is stopping, now or within the time. */
static bool is_called_off(const Call *call, uint64_t timeout_ms)
{
    struct pollfd fds[] = {
        {.fd = call->channel.fd, .events = POLLRDHUP},
        {.fd = call->channel.cancel_fd, .events = POLLIN},
    };
    return poll(fds, COUNT_OF(fds), (int)timeout_ms) > 0;
}

/* Returns a descriptor that is readable once the client's process has ended. */
static int watch_client(Call *call)
{
    pid_t pid = 0;
    control_peer_is(call->channel.fd, geteuid(), &pid);
    int fd = (int)syscall(SYS_pidfd_open, pid, 0);
    if (fd < 0)
        return error_set(&call->error, last_error(),
                         "The daemon cannot watch this process: %m. Run the command in the "
                         "daemon's PID namespace.");
    return fd;
}

/* The caller's hold keeps a disk awake once it has woken, so no wake-up slips between two looks. */
static int wait_until_awake_or_due(Daemon *daemon, Call *call)
{
    uint64_t within_ms = call->request.within_ms, began_ms = clock_now_ms();
    if (within_ms > 0 && daemon_disk_is_asleep(daemon->tree)) {
        json_object *item = json_object_new_object();
        json_put_flag(item, "waiting", true);
        call_send_item(call, item);
    }
    for (;;) {
        uint64_t left_ms = within_ms - MIN(within_ms, clock_now_ms() - began_ms);
        bool is_ready = left_ms == 0 || !daemon_disk_is_asleep(daemon->tree);
        /* That the client is still there also shows that watch_client() got no reused PID. */
        if (is_called_off(call, is_ready ? 0 : MIN(left_ms, RECHECK_MS)))
            return error_set(&call->error, -ECANCELED, "The mount is being unmounted.");
        if (is_ready)
            return 0;
    }
}

static void reply_and_wait_for_exit(Call *call, int process_fd)
{
    struct pollfd fds[] = {
        {.fd = process_fd, .events = POLLIN},
        {.fd = call->channel.cancel_fd, .events = POLLIN},
    };
    channel_reply(&call->channel, 0, NULL, NULL);
    channel_cleanup(&call->channel);
    while (poll(fds, COUNT_OF(fds), -1) < 0 && errno == EINTR)
        continue;
}

int serve_run(Daemon *daemon, Call *call)
{
    AUTO(fd) int process_fd = watch_client(call);
    if (process_fd < 0)
        return process_fd;

    tree_hold_awake(daemon->tree, true);
    int r = wait_until_awake_or_due(daemon, call);
    if (r == 0 && (r = tree_wake_and_flush(daemon->tree, &call->error)) == 0)
        reply_and_wait_for_exit(call, process_fd);
    tree_hold_awake(daemon->tree, false);
    return r;
}
