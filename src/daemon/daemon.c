/*
 * The daemon's life: start, serve, stop. The main thread waits for the disk while starting and
 * stopping, and in between runs an event loop that never does.
 */
#include "handover/lifeline.h"
#include "log/logger.h"
#include "memory.h"
#include "process.h"
#include "state.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

/* After umount or kill -9, the previous daemon holds the source for a moment longer. */
#define LOCK_WAIT_MS 10000
#define LOCK_RETRY_MS 20
#define CALLS_GRACE_MS 2000

/* ---- Events ---- */

static void on_power_changed(void *context, PowerState power)
{
    Daemon *daemon = context;
    tree_set_power(daemon->tree, power);
}

static void on_suspend(void *context)
{
    Daemon *daemon = context;
    tree_sync_pending(daemon->tree);
}

static void on_resume(void *context)
{
    Daemon *daemon = context;
    power_monitor_refresh(daemon->power);
    sticks_refresh(daemon->sticks);
}

/* Sets a flag, because a loop that sd_event_exit() ended would not let its monitors be removed. */
static int on_end(sd_event_source *source, int fd, uint32_t events, void *context)
{
    (void)fd, (void)events;
    Daemon *daemon = context;
    daemon->is_stopping = true;
    return sd_event_source_set_enabled(source, SD_EVENT_OFF);
}

static int on_signal(sd_event_source *source, const struct signalfd_siginfo *info, void *context)
{
    (void)source;
    Daemon *daemon = context;
    log_info("Received SIG%s; unmounting.", sigabbrev_np((int)info->ssi_signo));
    daemon->is_stopping = true;
    return 0;
}

static int watch_signals(Daemon *daemon)
{
    sigset_t signals;
    process_ending_signals(&signals);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    int r = 0;
    for (int number = 1; r >= 0 && number < SIGRTMIN; number++)
        if (sigismember(&signals, number))
            r = sd_event_add_signal(daemon->event, NULL, number, on_signal, daemon);
    return r;
}

static int on_watchdog(sd_event_source *source, UNUSED uint64_t due_us, void *context)
{
    const Daemon *daemon = context;
    lifeline_say("WATCHDOG=1");
    sd_event_source_set_time_relative(source, daemon->watchdog_us / 2);
    return sd_event_source_set_enabled(source, SD_EVENT_ONESHOT);
}

/* systemd listens only to the supervisor, so libsystemd's own way cannot be used. */
static int feed_watchdog(Daemon *daemon)
{
    const char *text = getenv("WATCHDOG_USEC");
    daemon->watchdog_us = text ? strtoull(text, NULL, 10) : 0;
    return daemon->watchdog_us == 0
               ? 0
               : sd_event_add_time_relative(daemon->event, NULL, CLOCK_MONOTONIC, 0,
                                            daemon->watchdog_us / 4, on_watchdog, daemon);
}

/* ---- Starting ---- */

static int fail_to_start(Error *error, int r, const char *what)
{
    return error_set(error, r, "Cannot start %s: %s.", what, strerror(-r));
}

static int device_at(const char *path, dev_t *device, Error *error)
{
    AUTO(mounts) Mounts mounts = {0};
    int r = mounts_load(&mounts, error);
    const Mount *mount = mounts_covering(&mounts, path);
    *device = mount ? mount->file_system : 0;
    return r;
}

static int open_tree(Daemon *daemon, PowerState power, Error *error)
{
    const DaemonOptions *options = daemon->options;
    uint64_t deadline_ms = clock_running_ms() + LOCK_WAIT_MS;
    const int *fds = daemon->duty->kept->fds;
    KeptNodes kept = {fds[KEPT_SOURCE],
                      fds[KEPT_ROSTER],
                      fds[KEPT_NUMBERING],
                      {fds[KEPT_STORE_IN], fds[KEPT_STORE_OUT]},
                      daemon->takes_over};
    int r;
    while ((r = tree_open_kept(options->placement.source, &kept, &options->settings, power,
                               &daemon->tree, error)) == -EBUSY &&
           clock_running_ms() < deadline_ms)
        usleep(LOCK_RETRY_MS * 1000);
    return r;
}

static int open_loop(Daemon *daemon, Error *error)
{
    daemon->stop_fd = eventfd(0, EFD_CLOEXEC);
    int r = daemon->stop_fd < 0 ? last_error() : sd_event_new(&daemon->event);
    if (r < 0 || (r = watch_signals(daemon)) < 0 || (r = feed_watchdog(daemon)) < 0 ||
        (r = sd_event_add_io(daemon->event, NULL, daemon->stop_fd, EPOLLIN, on_end, daemon)) < 0)
        return fail_to_start(error, r, "the event loop");
    return 0;
}

static int offer_stick(Daemon *daemon, Error *error)
{
    const DaemonOptions *options = daemon->options;
    AUTO(memory) char *note = tree_stick_note(daemon->tree);
    /* The source's own path may lead into the mount, which is not served yet. */
    AUTO(memory) char *source = xasprintf("/proc/self/fd/%d", daemon->duty->kept->fds[KEPT_SOURCE]);
    StickSearch search = {
        .source = source,
        .name = tree_folder_name(daemon->tree),
        .note = note,
        .folder = options->placement.stick_folder,
        .autosuspend = options->settings.flash.autosuspend,
        .fixed = options->settings.flash.fixed,
        .idle_watts = options->settings.flash.idle_watts,
        .takes_over = daemon->takes_over,
    };
    StickCallbacks callbacks = stick_callbacks(daemon->tree);
    int r = sticks_open(&search, &callbacks, &daemon->sticks, error);
    if (r < 0 || callbacks.state(callbacks.context) != STICK_ABSENT)
        return r;

    if (search.folder)
        log_warning("There is no stick at %s yet. The mount is a passthrough, and waits for that "
                    "folder to appear.",
                    search.folder);
    else if (*note)
        log_info("The stick is not plugged in. The mount is a passthrough until it is.");
    else
        log_warning("No stick has been adopted, so the disk cannot sleep yet. Plug one in and run "
                    "'drowse adopt DIR|DEVICE'.");
    return 0;
}

static void warn_if_writing_through(Tree *tree)
{
    TreeStatus status;
    tree_status(tree, &status);
    if (status.write_through)
        log_warning("%s", status.write_through);
}

/* Listening again makes this the process that clients see at the other end. */
static int listen_for_commands(const Daemon *daemon, dev_t device)
{
    int kept = daemon->duty->kept->fds[KEPT_CONTROL];
    if (kept < 0)
        return control_listen(device);
    int fd = listen(kept, SOMAXCONN) < 0 ? -1 : fcntl(kept, F_DUPFD_CLOEXEC, 0);
    return fd < 0 ? last_error() : fd;
}

static int mount_and_listen(Daemon *daemon, Error *error)
{
    const Placement *placement = &daemon->options->placement;
    Kept *kept = daemon->duty->kept;
    KeptSession connection = {kept->fds[KEPT_FUSE], kept->fds[KEPT_IN_FLIGHT]};
    dev_t device;
    int r = session_start(daemon->tree, placement->source, placement->mountpoint, &connection,
                          &daemon->session, error);
    if (r < 0 || (r = device_at(placement->mountpoint, &device, error)) < 0)
        return r;

    int ended_fd = session_ended_fd(daemon->session);
    r = sd_event_add_io(daemon->event, NULL, ended_fd, EPOLLIN, on_end, daemon);
    int control_fd = r < 0 ? r : listen_for_commands(daemon, device);
    r = control_fd < 0
            ? control_fd
            : server_start(daemon->event, control_fd, daemon_serve_call, daemon, &daemon->server);
    if (r < 0)
        return fail_to_start(error, r, "the control socket");
    if (!kept_has_mount(kept))
        lifeline_say_mounted(session_fd(daemon->session), control_fd);
    /* The session and the server have their own, and closing those must be what ends them. */
    fd_cleanup(&kept->fds[KEPT_FUSE]);
    fd_cleanup(&kept->fds[KEPT_CONTROL]);
    return 0;
}

static int start(Daemon *daemon, Error *error)
{
    UNUSED AUTO(heartbeat) Heartbeat *heartbeat = heartbeat_start();
    const Settings *settings = &daemon->options->settings;
    PowerState power = power_read(settings);
    int r = open_tree(daemon, power, error);
    if (r < 0 || (r = open_loop(daemon, error)) < 0 || (r = offer_stick(daemon, error)) < 0)
        return r;
    warn_if_writing_through(daemon->tree);
    tree_start(daemon->tree);
    logger_watch_disk(daemon_disk_is_asleep, daemon->tree);
    if ((r = mount_and_listen(daemon, error)) < 0)
        return r;

    sticks_watch(daemon->sticks, daemon->event);
    daemon->power = power_monitor_new(daemon->event, settings, power, on_power_changed, daemon);
    SuspendCallbacks callbacks = {daemon, on_suspend, on_resume};
    daemon->suspend = suspend_monitor_new(daemon->event, &callbacks);
    return 0;
}

/* ---- Stopping ---- */

/* Returns whether every command's thread has ended. Until then the tree cannot be freed. */
static bool end_calls(Daemon *daemon)
{
    server_stop(daemon->server);
    if (server_wait_idle(daemon->server, CALLS_GRACE_MS))
        return true;
    /* `sleep` and `hoard` may be waiting for a long indexing, which ejecting the stick ends. */
    tree_eject(daemon->tree, NULL);
    uint64_t patience_ms = daemon->options->settings.flash.timeout_ms + CALLS_GRACE_MS;
    return server_wait_idle(daemon->server, patience_ms);
}

/* A daemon that could not take the mount over leaves it for the supervisor to try again. */
static void end_session(Daemon *daemon, bool mounted)
{
    pthread_mutex_lock(&daemon->unmount_lock);
    bool leaves_mount = daemon->is_reloading || (daemon->takes_over && !mounted);
    if (daemon->is_reloading)
        lifeline_say(SAY_RELOAD);
    else if (!leaves_mount)
        lifeline_say_ending();

    session_stop(daemon->session, leaves_mount);
    daemon->session = NULL;
    pthread_mutex_unlock(&daemon->unmount_lock);
}

static int close_tree(Daemon *daemon, Error *error)
{
    suspend_monitor_free(daemon->suspend);
    power_monitor_free(daemon->power);
    sticks_stop(daemon->sticks);
    logger_watch_disk(NULL, NULL);
    int r = daemon->tree ? tree_close(daemon->tree, error) : 0;
    sticks_free(daemon->sticks);
    server_free(daemon->server);
    sd_event_unref(daemon->event);
    fd_cleanup(&daemon->stop_fd);
    return r;
}

/* Undoes start(), however far that got. Sets `is_stuck` if a thread may hang on the stick. */
static int stop(Daemon *daemon, bool mounted, bool *is_stuck, Error *error)
{
    UNUSED AUTO(heartbeat) Heartbeat *heartbeat = heartbeat_start();
    daemon->is_stopping = true;
    bool is_idle = end_calls(daemon);
    end_session(daemon, mounted);

    TreeStatus status = {0};
    if (daemon->tree)
        tree_status(daemon->tree, &status);
    *is_stuck = !is_idle || status.stick == STICK_FAILED;
    return is_idle ? close_tree(daemon, error) : tree_flush(daemon->tree, error);
}

/* ---- Running ---- */

static void serve(Daemon *daemon)
{
    const Placement *placement = &daemon->options->placement;
    log_info("%s %s at %s.", daemon->takes_over ? "Serving" : "Mounted", placement->source,
             placement->mountpoint);
    lifeline_say(SAY_READY);
    while (!daemon->is_stopping) {
        int r = sd_event_run(daemon->event, UINT64_MAX);
        if (r < 0) {
            log_error("The event loop failed: %s. Unmounting.", strerror(-r));
            break;
        }
    }
}

static void report_end(const Daemon *daemon, bool mounted, int r, const Error *error)
{
    if (r < 0)
        log_error("%s", error->message);
    else if (daemon->is_reloading)
        log_info("Handing the mount over to %s.", daemon->duty->program);
    else if (mounted)
        log_info("Unmounted %s; everything is on the disk.", daemon->options->placement.mountpoint);
    if (daemon->is_reloading)
        logger_keep();
}

int daemon_serve(DaemonOptions *options, LogTarget *log, const Duty *duty)
{
    Daemon daemon = {
        .options = options,
        .duty = duty,
        .takes_over = kept_has_mount(duty->kept),
        .stop_fd = -1,
        .unmount_lock = PTHREAD_MUTEX_INITIALIZER,
        .unmounter = CHANNEL_OF(-1),
    };
    settings_fit_memory(&options->settings, memory_available());
    logger_start(options, log, !daemon.takes_over);
    if (duty->trouble.message[0])
        log_error("%s Taking the mount over.", duty->trouble.message);

    Error error;
    bool mounted = start(&daemon, &error) >= 0;
    if (!mounted)
        log_error("%s", error.message);
    logger_end_startup(mounted);
    if (mounted)
        serve(&daemon);

    bool is_stuck;
    int r = stop(&daemon, mounted, &is_stuck, &error);
    report_end(&daemon, mounted, r, &error);
    is_stuck |= !logger_stop();

    if (daemon.unmounter.fd >= 0)
        channel_reply(&daemon.unmounter, r, NULL, &error);
    channel_cleanup(&daemon.unmounter);
    int status = mounted && r >= 0 ? EXIT_SUCCESS : EXIT_FAILURE;
    lifeline_say(status == EXIT_SUCCESS ? SAY_DONE : SAY_FAILED);
    if (is_stuck)
        process_abandon(status);
    return status;
}
