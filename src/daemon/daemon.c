/*
 * The daemon's life: start, serve, stop. The main thread waits for the disk while starting and
 * stopping, and in between runs an event loop that never does.
 */
#include "log/logger.h"
#include "memory.h"
#include "process.h"
#include "state.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

/* After umount or kill -9, the previous daemon holds the source for a moment longer. */
#define LOCK_WAIT_MS 10000
#define LOCK_RETRY_MS 100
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
    static const int signals[] = {SIGTERM, SIGINT, SIGHUP};
    struct sigaction hangup;
    bool under_nohup = sigaction(SIGHUP, NULL, &hangup) == 0 && hangup.sa_handler == SIG_IGN;

    int r = 0;
    for (size_t i = 0; r >= 0 && i < COUNT_OF(signals); i++) {
        if (signals[i] == SIGHUP && under_nohup)
            continue;
        sigset_t set;
        sigemptyset(&set);
        sigaddset(&set, signals[i]);
        pthread_sigmask(SIG_BLOCK, &set, NULL);
        r = sd_event_add_signal(daemon->event, NULL, signals[i], on_signal, daemon);
    }
    return r;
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
    int r;
    while ((r = tree_open(options->placement.source, &options->settings, power, &daemon->tree,
                          error)) == -EBUSY &&
           clock_running_ms() < deadline_ms)
        usleep(LOCK_RETRY_MS * 1000);
    return r;
}

static int open_loop(Daemon *daemon, Error *error)
{
    daemon->stop_fd = eventfd(0, EFD_CLOEXEC);
    int r = daemon->stop_fd < 0 ? last_error() : sd_event_new(&daemon->event);
    if (r < 0 || (r = watch_signals(daemon)) < 0 ||
        (r = sd_event_set_watchdog(daemon->event, true)) < 0 ||
        (r = sd_event_add_io(daemon->event, NULL, daemon->stop_fd, EPOLLIN, on_end, daemon)) < 0)
        return fail_to_start(error, r, "the event loop");
    return 0;
}

static int offer_stick(Daemon *daemon, Error *error)
{
    const DaemonOptions *options = daemon->options;
    AUTO(memory) char *note = tree_stick_note(daemon->tree);
    StickSearch search = {
        .source = options->placement.source,
        .name = tree_folder_name(daemon->tree),
        .note = note,
        .folder = options->placement.stick_folder,
        .autosuspend = options->settings.flash.autosuspend,
        .fixed = options->settings.flash.fixed,
        .idle_watts = options->settings.flash.idle_watts,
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

static int mount_and_listen(Daemon *daemon, Error *error)
{
    const Placement *placement = &daemon->options->placement;
    dev_t device;
    int r = session_start(daemon->tree, placement->source, placement->mountpoint, &daemon->session,
                          error);
    if (r < 0 || (r = device_at(placement->mountpoint, &device, error)) < 0)
        return r;

    int ended_fd = session_ended_fd(daemon->session);
    r = sd_event_add_io(daemon->event, NULL, ended_fd, EPOLLIN, on_end, daemon);
    if (r < 0 || (r = control_listen(device)) < 0 ||
        (r = server_start(daemon->event, r, daemon_serve_call, daemon, &daemon->server)) < 0)
        return fail_to_start(error, r, "the control socket");
    return 0;
}

static int start(Daemon *daemon, Error *error)
{
    UNUSED AUTO(heartbeat) Heartbeat *heartbeat = heartbeat_start();
    const Settings *settings = &daemon->options->settings;
    if (chdir("/") < 0)
        return fail_to_start(error, last_error(), "in the root folder");

    /* Until open_loop(), a signal simply ends the process: there is nothing to flush yet. */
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

static void end_session(Daemon *daemon)
{
    pthread_mutex_lock(&daemon->unmount_lock);
    session_stop(daemon->session);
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
static int stop(Daemon *daemon, bool *is_stuck, Error *error)
{
    UNUSED AUTO(heartbeat) Heartbeat *heartbeat = heartbeat_start();
    daemon->is_stopping = true;
    bool is_idle = end_calls(daemon);
    end_session(daemon);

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
    log_info("Mounted %s at %s.", placement->source, placement->mountpoint);
    sd_notify(false, "READY=1");
    while (!daemon->is_stopping) {
        int r = sd_event_run(daemon->event, UINT64_MAX);
        if (r < 0) {
            log_error("The event loop failed: %s. Unmounting.", strerror(-r));
            break;
        }
    }
    sd_notify(false, "STOPPING=1");
}

static bool start_serve_and_stop(Daemon *daemon, int *ready_fd)
{
    Error error;
    bool mounted = start(daemon, &error) >= 0;
    if (!mounted)
        log_error("%s", error.message);
    logger_end_startup(mounted);
    if (mounted && (*ready_fd < 0 || process_release_parent(ready_fd)))
        serve(daemon);

    bool is_stuck;
    int r = stop(daemon, &is_stuck, &error);
    if (r < 0)
        log_error("%s", error.message);
    else if (mounted)
        log_info("Unmounted %s; everything is on the disk.", daemon->options->placement.mountpoint);
    is_stuck |= !logger_stop();

    if (daemon->unmounter.fd >= 0)
        channel_reply(&daemon->unmounter, r, NULL, &error);
    channel_cleanup(&daemon->unmounter);
    if (is_stuck)
        process_abandon(mounted && r >= 0 ? EXIT_SUCCESS : EXIT_FAILURE);
    return mounted && r >= 0;
}

bool daemon_run(DaemonOptions *options)
{
    settings_fit_memory(&options->settings, memory_available());
    process_prepare();
    AUTO(fd) int ready_fd = -1;
    Detached side = options->foreground ? DETACHED_CHILD : process_detach(&ready_fd);
    if (side != DETACHED_CHILD)
        return side == DETACHED_PARENT_OK;

    Error error;
    if (logger_start(options, &error) < 0) {
        log_error("%s", error.message);
        return false;
    }
    Daemon daemon = {
        .options = options,
        .stop_fd = -1,
        .unmount_lock = PTHREAD_MUTEX_INITIALIZER,
        .unmounter = CHANNEL_OF(-1),
    };
    return start_serve_and_stop(&daemon, &ready_fd);
}
