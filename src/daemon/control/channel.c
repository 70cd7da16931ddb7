/* Lines of JSON over a socket, with limits on their size and on every wait. */
#include "drowse/control.h"

#include <limits.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>

/* After a cancellation, a reader that keeps up still gets its last messages. */
#define PARTING_MS 1000

void channel_cleanup(Channel *channel)
{
    fd_cleanup(&channel->fd);
    writer_cleanup(&channel->input);
    *channel = CHANNEL_OF(-1);
}

static uint64_t deadline_after(uint64_t timeout_ms)
{
    uint64_t now_ms = clock_running_ms();
    return now_ms + MIN(timeout_ms, NEVER - now_ms);
}

static int wait_for(int fd, short events, int cancel_fd, uint64_t deadline_ms)
{
    for (;;) {
        uint64_t now_ms = clock_running_ms();
        uint64_t left_ms = deadline_ms > now_ms ? deadline_ms - now_ms : 0;
        struct pollfd fds[] = {{.fd = fd, .events = events}, {.fd = cancel_fd, .events = POLLIN}};
        int ready = poll(fds, COUNT_OF(fds), (int)MIN(left_ms, INT_MAX));
        if (ready < 0 && errno != EINTR)
            return last_error();
        if (ready > 0)
            return fds[1].revents ? -ECANCELED : 0;
        if (ready == 0 && left_ms <= INT_MAX)
            return -ETIMEDOUT;
    }
}

int channel_send(Channel *channel, json_object *message, uint64_t timeout_ms)
{
    int style = JSON_C_TO_STRING_PLAIN | JSON_C_TO_STRING_NOSLASHESCAPE;
    AUTO(memory) char *line = xasprintf("%s\n", json_object_to_json_string_ext(message, style));
    size_t size = strlen(line);
    if (size > MESSAGE_MAX_BYTES)
        return -EMSGSIZE;

    uint64_t deadline_ms = deadline_after(timeout_ms);
    for (size_t sent = 0; sent < size;) {
        ssize_t n = send(channel->fd, line + sent, size - sent, MSG_DONTWAIT | MSG_NOSIGNAL);
        if (n >= 0) {
            sent += (size_t)n;
            continue;
        }
        if (errno != EAGAIN)
            return last_error();
        int r = wait_for(channel->fd, POLLOUT, channel->cancel_fd, deadline_ms);
        if (r == -ECANCELED)
            r = wait_for(channel->fd, POLLOUT, -1, MIN(deadline_ms, deadline_after(PARTING_MS)));
        if (r < 0)
            return r;
    }
    return 0;
}

/* Drops what was handed out, and adds what the socket has. */
static int read_more(Channel *channel, uint64_t deadline_ms)
{
    Writer *input = &channel->input;
    if (channel->taken > 0) {
        input->size -= channel->taken;
        memmove(input->data, input->data + channel->taken, input->size);
        channel->taken = 0;
    }

    int r = wait_for(channel->fd, POLLIN, channel->cancel_fd, deadline_ms);
    if (r < 0)
        return r;
    char buffer[16 * KIB];
    ssize_t n = recv(channel->fd, buffer, sizeof(buffer), MSG_DONTWAIT);
    if (n < 0)
        return errno == EAGAIN ? 0 : last_error();
    if (n == 0)
        return -ECONNRESET;
    put_raw(input, buffer, (size_t)n);
    return 0;
}

int channel_receive(Channel *channel, uint64_t timeout_ms, Reader *line)
{
    uint64_t deadline_ms = deadline_after(timeout_ms);
    for (size_t searched = 0;;) {
        size_t size = MIN(channel->input.size - channel->taken, MESSAGE_MAX_BYTES);
        if (size > searched) {
            const uint8_t *start = channel->input.data + channel->taken;
            const uint8_t *end = memchr(start + searched, '\n', size - searched);
            if (end) {
                *line = (Reader){.data = start, .left = (size_t)(end - start)};
                channel->taken += line->left + 1;
                return 0;
            }
        }
        if (size == MESSAGE_MAX_BYTES)
            return -EMSGSIZE;
        searched = size;

        int r = read_more(channel, deadline_ms);
        if (r < 0)
            return r;
    }
}

bool channel_wait(Channel *channel, int other_fd, uint64_t timeout_ms)
{
    bool has_input = channel->input.size > channel->taken;
    int r = wait_for(channel->fd, POLLIN, other_fd, has_input ? 0 : deadline_after(timeout_ms));
    return r == 0 || (has_input && r == -ETIMEDOUT);
}
