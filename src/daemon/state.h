/*
 * What the daemon's files share. supervisor.c forks the daemon. daemon.c starts and stops
 * everything in it, and hands each command's request to calls.c, which uses the files below.
 */
#pragma once

#include "control/server.h"
#include "handover/kept.h"
#include "log/target.h"

#include "drowse/daemon.h"
#include "drowse/power.h"
#include "drowse/session.h"
#include "drowse/sticks.h"

#include <stdatomic.h>

/* What a daemon gets from its supervisor. */
typedef struct Duty {
    Kept *kept;
    const char *program; /* where it is installed */
    Error trouble;       /* how the last daemon ended; "" for the first one, and after a reload */
} Duty;

typedef struct Daemon {
    /* Set during start-up, and valid for as long as a call can run. */
    const DaemonOptions *options;
    const Duty *duty;
    bool takes_over; /* a mount that an earlier daemon made */
    Tree *tree;
    Sticks *sticks;
    int stop_fd; /* writing to it ends the event loop */
    atomic_bool is_stopping;

    /* Held for the whole of an `unmount` or `reload` call. Guards the three fields below. */
    pthread_mutex_t unmount_lock;
    Session *session;
    Channel unmounter; /* the client that waits to hear that all is on the disk */
    bool is_reloading; /* the mount stays, for the next daemon */

    /* Only the main thread uses these. */
    sd_event *event;
    uint64_t watchdog_us;
    Server *server;
    PowerMonitor *power;
    SuspendMonitor *suspend;
} Daemon;

/* daemon.c: mounts, or takes the kept mount over, and serves it. Returns the exit status. */
int daemon_serve(DaemonOptions *options, LogTarget *log, const Duty *duty);

/* calls.c: the CallHandler, whose context is the Daemon. */
int daemon_serve_call(void *context, Call *call);

/* chore.c: holds the disk awake until the client's process ends. */
int serve_run(Daemon *daemon, Call *call);

/* describe.c: the state of the mount. The JSON has the keys of docs/commands.md. */
bool daemon_disk_is_asleep(void *tree);
void describe_status(const Daemon *daemon, json_object *object);
void describe_coverage(const Coverage *coverage, json_object *object);
json_object *describe_wakeup(const Wakeup *wakeup, uint64_t now_ms);

/* hoarding.c */
int serve_hoard(Daemon *daemon, Call *call);
int serve_coverage(Daemon *daemon, Call *call);

/* recording.c: streams events to the client until it shuts its end or the daemon stops. */
int serve_record(Daemon *daemon, Call *call);

/* reload.c */
int reload_prepare(const Daemon *daemon, Error *error);

/* stick_callbacks.c */
StickCallbacks stick_callbacks(Tree *tree);
