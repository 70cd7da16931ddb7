#include "uevents.h"

#include "drowse/log.h"

#include <libudev.h>
#include <stdlib.h>

/* The kernel's events come first, and without udevd. udevd's come once its database is current. */
static const char *const senders[] = {"kernel", "udev"};

typedef struct Listener {
    Uevents *uevents;
    struct udev_monitor *monitor;
    sd_event_source *source;
} Listener;

struct Uevents {
    struct udev *udev;
    Listener listeners[COUNT_OF(senders)];
    UeventHandler *handler;
    void *context;
};

static int on_readable(sd_event_source *source, int fd, uint32_t events, void *context)
{
    (void)source, (void)fd, (void)events;
    Listener *listener = context;
    bool any = false;
    for (struct udev_device *device; (device = udev_monitor_receive_device(listener->monitor));) {
        udev_device_unref(device);
        any = true;
    }
    if (any || errno == ENOBUFS)
        listener->uevents->handler(listener->uevents->context);
    return 0;
}

static bool listen_to(Listener *listener, sd_event *event, const char *sender,
                      const char *subsystem)
{
    struct udev_monitor *monitor = udev_monitor_new_from_netlink(listener->uevents->udev, sender);
    listener->monitor = monitor;
    return monitor &&
           udev_monitor_filter_add_match_subsystem_devtype(monitor, subsystem, NULL) >= 0 &&
           udev_monitor_enable_receiving(monitor) >= 0 &&
           sd_event_add_io(event, &listener->source, udev_monitor_get_fd(monitor), EPOLLIN,
                           on_readable, listener) >= 0;
}

Uevents *uevents_new(sd_event *event, const char *subsystem, UeventHandler *handler, void *context)
{
    Uevents *uevents = xmalloc(sizeof(*uevents));
    *uevents = (Uevents){.udev = udev_new(), .handler = handler, .context = context};
    bool listening = false;
    for (size_t i = 0; i < COUNT_OF(senders); i++) {
        uevents->listeners[i].uevents = uevents;
        listening |= listen_to(&uevents->listeners[i], event, senders[i], subsystem);
    }
    if (!listening)
        log_warning("Cannot listen for %s devices, so changes are noticed late or not at all. "
                    "Allow drowse to use netlink sockets.",
                    subsystem);
    return uevents;
}

void uevents_free(Uevents *uevents)
{
    if (!uevents)
        return;
    for (size_t i = 0; i < COUNT_OF(senders); i++) {
        sd_event_source_disable_unref(uevents->listeners[i].source);
        udev_monitor_unref(uevents->listeners[i].monitor);
    }
    udev_unref(uevents->udev);
    free(uevents);
}
