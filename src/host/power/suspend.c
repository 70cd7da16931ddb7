/* Asks logind to delay each suspend until the pending changes are durable on the stick. */
#include "drowse/power.h"

#include "events/timer.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <systemd/sd-bus.h>
#include <unistd.h>

#define LOGIND "org.freedesktop.login1"
#define LOGIND_PATH "/org/freedesktop/login1"
#define LOGIND_MANAGER "org.freedesktop.login1.Manager"

/* Under logind's own default of 5 s, which an administrator may have raised. */
#define LONGEST_DELAY_MS 4000

struct SuspendMonitor {
    SuspendCallbacks callbacks;
    sd_bus *bus;
    int delay_fd; /* logind waits while this is open */
    bool suspending;
    sd_event_source *deadline;

    bool preparing; /* `thread` runs before_suspend(), or has yet to be joined */
    pthread_t thread;
    int prepared_fd;
    sd_event_source *prepared;
};

static int on_delay_granted(sd_bus_message *reply, void *context, sd_bus_error *error)
{
    (void)error;
    SuspendMonitor *monitor = context;
    int fd;
    if (sd_bus_message_is_method_error(reply, NULL) || sd_bus_message_read(reply, "h", &fd) < 0) {
        log_debug("logind grants no delay before suspend");
    } else if (!monitor->suspending) {
        fd_cleanup(&monitor->delay_fd);
        monitor->delay_fd = fcntl(fd, F_DUPFD_CLOEXEC, 3);
    }
    return 0;
}

static void ask_for_delay(SuspendMonitor *monitor)
{
    sd_bus_call_method_async(monitor->bus, NULL, LOGIND, LOGIND_PATH, LOGIND_MANAGER, "Inhibit",
                             on_delay_granted, monitor, "ssss", "sleep", "drowse",
                             "Saving changes to the stick", "delay");
}

static void *prepare(void *context)
{
    SuspendMonitor *monitor = context;
    monitor->callbacks.before_suspend(monitor->callbacks.context);
    eventfd_write(monitor->prepared_fd, 1);
    return NULL;
}

static int on_prepared(sd_event_source *source, int fd, uint32_t events, void *context)
{
    (void)source, (void)events;
    SuspendMonitor *monitor = context;
    eventfd_t count;
    eventfd_read(fd, &count);
    pthread_join(monitor->thread, NULL);
    monitor->preparing = false;
    if (monitor->suspending)
        fd_cleanup(&monitor->delay_fd);
    return 0;
}

static int on_deadline(sd_event_source *timer, uint64_t now_us, void *context)
{
    (void)timer, (void)now_us;
    SuspendMonitor *monitor = context;
    fd_cleanup(&monitor->delay_fd);
    return 0;
}

static int on_prepare_for_sleep(sd_bus_message *message, void *context, sd_bus_error *error)
{
    (void)error;
    SuspendMonitor *monitor = context;
    int starting;
    if (sd_bus_message_read(message, "b", &starting) < 0)
        return 0;

    monitor->suspending = starting;
    if (starting) {
        timer_start(monitor->deadline, LONGEST_DELAY_MS);
        if (!monitor->preparing)
            monitor->thread = thread_start("suspend", prepare, monitor);
        monitor->preparing = true;
    } else {
        timer_stop(monitor->deadline);
        ask_for_delay(monitor);
        monitor->callbacks.after_resume(monitor->callbacks.context);
    }
    return 0;
}

/* drowse starts before logins, so logind may well come later. */
static int on_logind_changed(sd_bus_message *message, void *monitor, sd_bus_error *error)
{
    (void)error;
    const char *name, *old_owner, *new_owner;
    if (sd_bus_message_read(message, "sss", &name, &old_owner, &new_owner) >= 0 && *new_owner)
        ask_for_delay(monitor);
    return 0;
}

/* Waits for nothing: neither for the bus to answer nor for its socket to exist. */
static int connect_to_logind(SuspendMonitor *monitor, sd_event *event)
{
    const char *address = secure_getenv("DBUS_SYSTEM_BUS_ADDRESS");
    int r = sd_bus_new(&monitor->bus);
    sd_bus *bus = monitor->bus;
    if (r >= 0)
        r = sd_bus_set_address(bus, address ? address : "unix:path=/run/dbus/system_bus_socket");
    if (r >= 0)
        r = sd_bus_set_bus_client(bus, true);
    if (r >= 0)
        r = sd_bus_set_watch_bind(bus, true);
    if (r >= 0)
        r = sd_bus_start(bus);
    if (r >= 0)
        r = sd_bus_attach_event(bus, event, SD_EVENT_PRIORITY_NORMAL);
    if (r >= 0)
        r = sd_bus_match_signal_async(bus, NULL, LOGIND, LOGIND_PATH, LOGIND_MANAGER,
                                      "PrepareForSleep", on_prepare_for_sleep, NULL, monitor);
    if (r >= 0)
        r = sd_bus_add_match_async(bus, NULL,
                                   "type='signal',sender='org.freedesktop.DBus',"
                                   "member='NameOwnerChanged',arg0='" LOGIND "'",
                                   on_logind_changed, NULL, monitor);
    return r;
}

SuspendMonitor *suspend_monitor_new(sd_event *event, const SuspendCallbacks *callbacks)
{
    SuspendMonitor *monitor = xmalloc(sizeof(*monitor));
    *monitor = (SuspendMonitor){
        .callbacks = *callbacks,
        .delay_fd = -1,
        .deadline = timer_new(event, on_deadline, monitor),
        .prepared_fd = eventfd(0, EFD_CLOEXEC),
    };
    if (sd_event_add_io(event, &monitor->prepared, monitor->prepared_fd, EPOLLIN, on_prepared,
                        monitor) >= 0 &&
        connect_to_logind(monitor, event) >= 0)
        ask_for_delay(monitor);
    return monitor;
}

void suspend_monitor_free(SuspendMonitor *monitor)
{
    if (!monitor)
        return;
    fd_cleanup(&monitor->delay_fd);
    sd_bus_close_unref(monitor->bus);
    if (monitor->preparing)
        pthread_join(monitor->thread, NULL);
    sd_event_source_disable_unref(monitor->deadline);
    sd_event_source_disable_unref(monitor->prepared);
    fd_cleanup(&monitor->prepared_fd);
    free(monitor);
}
