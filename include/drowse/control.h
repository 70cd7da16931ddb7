/*
 * The control socket between the commands and a mount's daemon.
 *
 * A connection carries one request and its replies. Each message is a JSON object on one line. The
 * daemon sends any number of {"item": ...} and then either {"result": ...} or {"error": "..."}.
 *
 * The socket is abstract, so using it touches no file system. Anyone can bind an abstract name,
 * so the name ends in a random number, and each side checks the other's user.
 */
#pragma once

#include "drowse/bytes.h"
#include "drowse/event.h"
#include "drowse/json.h"
#include "drowse/mounts.h"

#define CONTROL_VERSION 1
#define MESSAGE_MAX_BYTES MIB
#define REQUEST_TOO_LONG "The request is longer than 1 MiB."

/* ---- Requests ---- */

typedef enum RequestKind {
    REQUEST_STATUS,
    REQUEST_FLUSH,
    REQUEST_SLEEP,
    REQUEST_EJECT,
    REQUEST_UNMOUNT,
    REQUEST_ADOPT,
    REQUEST_HOARD,
    REQUEST_WAKEUPS,
    REQUEST_RECORD,
    REQUEST_RUN,
    REQUEST_COVERAGE,
    REQUEST_RELOAD,
} RequestKind;

typedef struct PathList {
    char **paths;
    size_t count;
} PathList;

typedef struct Request {
    RequestKind kind;
    char *path;            /* adopt: absolute. coverage: the same, with the mount as the root. */
    uint64_t size;         /* adopt */
    PathList pins, unpins; /* hoard: from the root of the mount */
    bool plan_only;        /* hoard: copy nothing, and send the chosen files */
    uint64_t within_ms;    /* run: how long to wait for a wake-up before causing one */
} Request;

/* Safe on any bytes. `request` is untouched on failure. */
int request_parse(const void *data, size_t size, Request *request, Error *error);
const char *request_name(const Request *request);
json_object *request_to_json(const Request *request);
void request_cleanup(Request *request);
void path_list_cleanup(PathList *list);

/* ---- Messages ---- */

typedef struct Channel {
    int fd;
    int cancel_fd; /* borrowed, or -1. Once it is readable, waits end with -ECANCELED. */
    Writer input;
    size_t taken; /* bytes of `input` that were handed out */
} Channel;

#define CHANNEL_OF(socket) ((Channel){.fd = (socket), .cancel_fd = -1})

void channel_cleanup(Channel *channel);
/* A time-out may be NEVER. -EMSGSIZE if the message is too long. */
int channel_send(Channel *channel, json_object *message, uint64_t timeout_ms);
/* `line` lasts until the next call. -ECONNRESET at the end of the stream. */
int channel_receive(Channel *channel, uint64_t timeout_ms, Reader *line);
/* Waits for input. False if the time runs out, or `other_fd` is readable. */
bool channel_wait(Channel *channel, int other_fd, uint64_t timeout_ms);

/* ---- Recording. An item's `events` are these bytes, in hexadecimal. ---- */

void event_encode(Writer *writer, const Event *event);
/* False at the end, and on damage. The event's name points into the reader's memory. */
bool event_decode(Reader *reader, Event *event);

/* ---- Finding each other ---- */

/* mounts_read() with a message. Replaces what `mounts` held. */
int mounts_load(Mounts *mounts, Error *error);
/* Whether the daemon of a visible drowse mount has gone. Never wakes the disk. */
bool mount_is_dead(const Mount *mount);

/* Returns a non-blocking socket that listens for the mount with this device number. */
int control_listen(dev_t mount_device);
/* Returns a socket to a daemon run by the mount's owner. -ECONNREFUSED if there is none. */
int control_connect(const Mount *mount, pid_t *daemon_pid);
/* Whether the other end is run by `owner` or by root. `pid` may be NULL. */
bool control_peer_is(int fd, uid_t owner, pid_t *pid);
