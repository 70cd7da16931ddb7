/* Tells an event loop that something happened to a device of one subsystem. */
#pragma once

#include <systemd/sd-event.h>

typedef struct Uevents Uevents;
/* One change may be reported twice, and a burst of them once. Read the state afresh. */
typedef void UeventHandler(void *context);

/* Works with and without udevd. Where events cannot be had, it says so and reports none. */
Uevents *uevents_new(sd_event *event, const char *subsystem, UeventHandler *handler, void *context);
void uevents_free(Uevents *uevents);
