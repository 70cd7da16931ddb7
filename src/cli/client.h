/* Finding a mount's daemon and putting a request to it. Failures are printed here. */
#pragma once

#include "cli.h"

#include "drowse/control.h"

typedef struct Client {
    Mounts mounts;
    const Mount *mount; /* in `mounts` */
    Channel channel;
    pid_t daemon_pid;
} Client;

#define CLIENT_INIT ((Client){.channel = CHANNEL_OF(-1)})

/* All that return int return an exit status. */

/* Finds the mount that holds `path`, without talking to its daemon. */
int client_find(Client *client, const char *path);
/* Connects and sends the request. */
int client_send(Client *client, const Request *request);

typedef struct Reply {
    json_object *message;
    json_object *item; /* these two belong to `message`, and one of them is set */
    json_object *result;
} Reply;

/* Replaces `reply` with the next one. An error from the daemon is a failure. */
int client_receive(Client *client, uint64_t timeout_ms, Reply *reply);
void reply_cleanup(Reply *reply);

/* Sends, and waits for the result. Items are appended to `items`. Both may be NULL. */
int client_call(Client *client, const Request *request, json_object *items, json_object **result);
void client_cleanup(Client *client);

/* The whole of a command that takes only MOUNT and prints nothing. */
int client_run_plain_command(int argc, char **argv, const char *help, RequestKind kind);
