/* Says when to look for the stick: on a device event, a change of the mount table, or a timer. */
#pragma once

#include "drowse/base.h"

#include <systemd/sd-event.h>

typedef struct Watch Watch;

typedef struct WatchCallbacks {
    void *context;
    /* Runs in the event loop after each change, so it must not wait. A search follows. */
    void (*changed)(void *context);
    /* Runs on the watch's own thread. Returns the clock_running_ms() of its next run, or NEVER. */
    uint64_t (*search)(void *context);
} WatchCallbacks;

/* Begins with a search. Call this and watch_stop() on the loop's thread. */
Watch *watch_start(sd_event *event, const WatchCallbacks *callbacks);
/* Asks for a search soon. Any thread; harmless after watch_stop(). */
void watch_prompt(Watch *watch);
/* Waits for a search that is running, and ends all callbacks. It may be called twice. */
void watch_stop(Watch *watch);
void watch_free(Watch *watch);
