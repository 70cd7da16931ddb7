#include "server.h"

#include "drowse/log.h"

#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#define CONNECTIONS_MAX 128
#define REQUEST_TIMEOUT_MS 5000
#define SEND_TIMEOUT_MS 60000
#define ACCEPT_PAUSE_US 5000000

struct Server {
    CallHandler *handler;
    void *context;
    int listen_fd;
    int cancel_fd;
    sd_event_source *listening;
    sd_event_source *pause;

    pthread_mutex_t lock;
    pthread_cond_t left;
    size_t connections;
};

typedef struct Connection {
    Server *server;
    int fd;
} Connection;

int call_send_item(Call *call, json_object *item)
{
    AUTO(json) json_object *message = json_object_new_object();
    json_object_object_add(message, "item", item);
    int r = channel_send(&call->channel, message, SEND_TIMEOUT_MS);
    if (r == 0)
        return 0;
    /* Half of the line may have been sent, so the client could not parse anything after it. */
    shutdown(call->channel.fd, SHUT_RDWR);
    return error_set(&call->error, r, "The command stopped listening.");
}

static void reply_within(Channel *channel, int r, json_object *result, const Error *error,
                         uint64_t timeout_ms)
{
    AUTO(json) json_object *message = json_object_new_object();
    if (r < 0)
        json_put_text(message, "error", error->message);
    else if (result)
        json_object_object_add(message, "result", json_object_get(result));
    else
        json_put_object(message, "result");
    channel_send(channel, message, timeout_ms);
}

void channel_reply(Channel *channel, int r, json_object *result, const Error *error)
{
    reply_within(channel, r, result, error, SEND_TIMEOUT_MS);
}

static int receive_request(Call *call)
{
    Reader line;
    int r = channel_receive(&call->channel, REQUEST_TIMEOUT_MS, &line);
    if (r == -EMSGSIZE)
        return error_set(&call->error, r, REQUEST_TOO_LONG);
    if (r == -ECANCELED)
        return error_set(&call->error, r, "The mount is being unmounted.");
    if (r < 0)
        return error_set(&call->error, r, "No complete request arrived.");
    return request_parse(line.data, line.left, &call->request, &call->error);
}

static void *serve(void *argument)
{
    Connection connection = *(Connection *)argument;
    Server *server = connection.server;
    free(argument);

    Call call = {
        .channel = {.fd = connection.fd, .cancel_fd = server->cancel_fd},
        .result = json_object_new_object(),
    };
    int r = receive_request(&call);
    if (r == 0)
        r = server->handler(server->context, &call);
    if (r < 0 && !call.error.message[0]) {
        errno = -r;
        error_format(&call.error, "The request failed: %m.");
    }
    if (call.channel.fd >= 0)
        channel_reply(&call.channel, r, call.result, &call.error);
    json_object_put(call.result);
    request_cleanup(&call.request);
    channel_cleanup(&call.channel);

    pthread_mutex_lock(&server->lock);
    server->connections--;
    pthread_cond_broadcast(&server->left);
    pthread_mutex_unlock(&server->lock);
    return NULL;
}

static int admit(Server *server, int fd, Error *error)
{
    if (!control_peer_is(fd, geteuid(), NULL))
        return error_set(error, -EPERM, "Only the mount's owner and root may control it.");

    pthread_mutex_lock(&server->lock);
    bool has_room = server->connections < CONNECTIONS_MAX;
    server->connections += has_room;
    pthread_mutex_unlock(&server->lock);
    return has_room ? 0
                    : error_set(error, -EBUSY, "%d commands are running already. Try again later.",
                                CONNECTIONS_MAX);
}

static int on_pause_over(sd_event_source *source, uint64_t now_us, void *context)
{
    (void)source, (void)now_us;
    Server *server = context;
    return sd_event_source_set_enabled(server->listening, SD_EVENT_ON);
}

/* When accept() fails for lack of descriptors, the socket stays readable: the loop would spin. */
static void pause_accepting(Server *server)
{
    log_warning("Cannot accept a command: %m. Trying again shortly.");
    sd_event_source_disable_unref(server->pause);
    server->pause = NULL;
    if (sd_event_add_time_relative(sd_event_source_get_event(server->listening), &server->pause,
                                   CLOCK_MONOTONIC, ACCEPT_PAUSE_US, 0, on_pause_over, server) >= 0)
        sd_event_source_set_enabled(server->listening, SD_EVENT_OFF);
}

static int on_connection(sd_event_source *source, int listen_fd, uint32_t events, void *context)
{
    (void)source, (void)events;
    Server *server = context;
    AUTO(channel) Channel channel = CHANNEL_OF(accept4(listen_fd, NULL, NULL, SOCK_CLOEXEC));
    if (channel.fd < 0) {
        if (errno != EAGAIN && errno != ECONNABORTED)
            pause_accepting(server);
        return 0;
    }

    Error error;
    int r = admit(server, channel.fd, &error);
    if (r < 0) {
        reply_within(&channel, r, NULL, &error, 0);
        return 0;
    }
    Connection connection = {server, fd_take(&channel.fd)};
    pthread_detach(thread_start("control", serve, xmemdup(&connection, sizeof(connection))));
    return 0;
}

int server_start(sd_event *event, int listen_fd, CallHandler *handler, void *context, Server **ret)
{
    Server *server = xmalloc(sizeof(*server));
    *server = (Server){
        .handler = handler,
        .context = context,
        .listen_fd = listen_fd,
        .cancel_fd = eventfd(0, EFD_CLOEXEC),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .left = PTHREAD_COND_INITIALIZER,
    };
    int r = server->cancel_fd < 0 ? last_error()
                                  : sd_event_add_io(event, &server->listening, listen_fd, EPOLLIN,
                                                    on_connection, server);
    if (r < 0) {
        server_stop(server);
        server_free(server);
        return r;
    }
    *ret = server;
    return 0;
}

void server_stop(Server *server)
{
    if (!server)
        return;
    server->pause = sd_event_source_disable_unref(server->pause);
    server->listening = sd_event_source_disable_unref(server->listening);
    fd_cleanup(&server->listen_fd);
    eventfd_write(server->cancel_fd, 1);
}

bool server_wait_idle(Server *server, uint64_t timeout_ms)
{
    if (!server)
        return true;
    uint64_t deadline_ms = clock_running_ms() + timeout_ms;
    pthread_mutex_lock(&server->lock);
    while (server->connections > 0 && clock_running_ms() < deadline_ms)
        cond_wait_until(&server->left, &server->lock, deadline_ms);
    bool idle = server->connections == 0;
    pthread_mutex_unlock(&server->lock);
    return idle;
}

void server_free(Server *server)
{
    if (!server)
        return;
    fd_cleanup(&server->cancel_fd);
    free(server);
}
