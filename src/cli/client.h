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

/* Each function that returns an int returns an exit status. */

/*
 * Finds the mount that holds `path`, without talking to its daemon. With `path` NULL, it is the
 * caller's only mount or, of several, the one that holds the current folder.
 */
int client_find(Client *client, const char *path);
/* As client_find() with no path, but of several mounts it prefers the one that holds `hint`. */
int client_guess(Client *client, const char *hint);
/* Steps through the mounts that the caller may control, one view of each. NULL starts and ends. */
const Mount *client_next_mount(const Client *client, const Mount *previous);
/* Says on standard error that the caller has no mount, and what to do. */
void client_note_no_mounts(const Client *client);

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

/* The wake-ups of the mount that client_find() gives for `path`, as in output/wakeups.h. */
int client_fetch_history(const char *path, json_object **history);
/* The whole of a command that takes only [MOUNT] and prints nothing. */
int client_run_plain_command(int argc, char **argv, const char *help, RequestKind kind);
