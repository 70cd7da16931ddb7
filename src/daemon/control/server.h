/*
 * The daemon's end of the control socket. The event loop only accepts. Each connection gets a
 * thread, which may wait for the disk or for its client without holding up any other.
 */
#pragma once

#include "drowse/control.h"

#include <systemd/sd-event.h>

typedef struct Server Server;

/* One request being served. */
typedef struct Call {
    Request request;
    Channel channel;
    json_object *result; /* starts empty; sent if the handler succeeds */
    Error error;         /* sent if it fails */
} Call;

/* Runs on the connection's thread. A handler that takes `call->channel` must reply itself. */
typedef int CallHandler(void *context, Call *call);

/* Takes `listen_fd`. Serves this process's user and root. */
int server_start(sd_event *event, int listen_fd, CallHandler *handler, void *context, Server **ret);
/* Accepts nothing more, and cancels the waits of every channel. Call it on the loop's thread. */
void server_stop(Server *server);
/* Whether all handlers returned within the time. */
bool server_wait_idle(Server *server, uint64_t timeout_ms);
/* Only when stopped and idle. These three accept NULL. */
void server_free(Server *server);

/* Sends {"item": item}, and lets go of `item`. */
int call_send_item(Call *call, json_object *item);
/* Sends the last message: the error if `r` is negative, else `result`, which may be NULL. */
void channel_reply(Channel *channel, int r, json_object *result, const Error *error);
