/* Mounting and unmounting. */
#include "drowse/log.h"
#include "internal.h"

#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mount.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

#define FUSE_DEVICE "/dev/fuse"

static void log_from_libfuse(enum fuse_log_level level, const char *format, va_list arguments)
{
    char message[512];
    vsnprintf(message, sizeof(message), format, arguments);
    message[strcspn(message, "\n")] = '\0';
    log_message(level <= FUSE_LOG_WARNING ? LEVEL_WARNING : LEVEL_DEBUG, "%s", message);
}

static void on_node_stale(void *context, uint64_t node)
{
    notifier_add(((const Session *)context)->notifier, node, NULL);
}

static void on_entry_stale(void *context, uint64_t folder, const char *name)
{
    notifier_add(((const Session *)context)->notifier, folder, name);
}

static void on_entry_expired(void *context, uint64_t folder, const char *name)
{
    notifier_expire(((const Session *)context)->notifier, folder, name);
}

static void on_folder_in_use(void *context, uint64_t folder, const char *path)
{
    opens_watch(((const Session *)context)->opens, folder, path);
}

/* The device of whatever is mounted on top there, without a request to anyone; 0 if unknown. */
static dev_t device_at(const char *path)
{
    struct statx st;
    if (statx(AT_FDCWD, path, AT_STATX_DONT_SYNC | AT_SYMLINK_NOFOLLOW, 0, &st) < 0)
        return 0;
    return makedev(st.stx_dev_major, st.stx_dev_minor);
}

static struct fuse_session *new_fuse(Session *session, const char *source)
{
    /* The mount allows what the source's does. Only root's can allow more than nosuid,nodev. */
    struct statvfs space;
    tree_space(session->tree, NULL, &space);
    bool root = geteuid() == 0;
    AUTO(memory) char *name = xasprintf("fsname=%s", source);
    AUTO(memory)
    char *options =
        xasprintf("-osubtype=drowse,default_permissions,noatime%s%s%s%s",
                  root ? ",allow_other" : "", root && !(space.f_flag & ST_NOSUID) ? ",suid" : "",
                  root && !(space.f_flag & ST_NODEV) ? ",dev" : "",
                  space.f_flag & ST_NOEXEC ? ",noexec" : "");
    if (fuse_opt_add_opt_escaped(&options, name) < 0)
        return NULL;

    struct fuse_lowlevel_ops operations = {0};
    add_queries(&operations);
    add_changes(&operations);
    char program[] = "drowse";
    char *words[] = {program, options, NULL};
    struct fuse_args arguments = FUSE_ARGS_INIT(2, words);
    struct fuse_session *fuse =
        fuse_session_new(&arguments, &operations, sizeof(operations), session);
    fuse_opt_free_args(&arguments);
    return fuse;
}

/* Returns the descriptor of the connection. */
static int mount_fuse(Session *session, Error *error)
{
    if (access(FUSE_DEVICE, R_OK | W_OK) < 0) {
        int r = last_error();
        return error_set(
            error, r, "Cannot use %s: %s. %s", FUSE_DEVICE, strerror(-r),
            r == -ENOENT
                ? "Load the kernel's module with `modprobe fuse`; in a container, pass the device "
                  "in."
                : "Run drowse as root, or have the device opened up with `chmod 666 " FUSE_DEVICE
                  "`.");
    }
    if (fuse_session_mount(session->fuse, session->mountpoint) < 0)
        return error_set(error, -EPERM,
                         "Cannot mount on %s. It must be a folder that you can write to, and an "
                         "ordinary user needs fusermount3 (package fuse3).",
                         session->mountpoint);
    session->in_flight->device = session->device = device_at(session->mountpoint);
    return fuse_session_fd(session->fuse);
}

static int copy_connection(Session *session, int fuse_fd, Error *error)
{
    session->device = session->in_flight->device;
    int fd = fcntl(fuse_fd, F_DUPFD_CLOEXEC, 0);
    return fd < 0 ? error_set(error, last_error(), "Cannot take the mount over: %m.") : fd;
}

static int connect_to_kernel(Session *session, const char *source, const KeptSession *kept,
                             Error *error)
{
    fuse_set_log_func(log_from_libfuse);
    session->in_flight = in_flight_map(kept->in_flight_fd);
    session->ended_fd = session->in_flight ? eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK) : -1;
    session->fuse = session->ended_fd < 0 ? NULL : new_fuse(session, source);
    if (!session->fuse)
        return error_set(error, last_error(), "Cannot set up libfuse: %m.");
    int fd = kept->fuse_fd < 0 ? mount_fuse(session, error)
                               : copy_connection(session, kept->fuse_fd, error);
    int r = fd < 0 ? fd : wire_start(session->fuse, fd);
    if (r < 0 && fd >= 0)
        return error_set(error, r, "Cannot set up libfuse: %s.", strerror(-r));
    if (r == 0) {
        dispatch_init_again(session);
        in_flight_take_over(session->in_flight, fd);
    }
    return r;
}

int session_start(Tree *tree, const char *source, const char *mountpoint, const KeptSession *kept,
                  Session **ret, Error *error)
{
    Session *session = xmalloc(sizeof(*session));
    *session = (Session){.tree = tree, .mountpoint = xstrdup(mountpoint), .ended_fd = -1};
    int r = connect_to_kernel(session, source, kept, error);
    if (r < 0) {
        session_stop(session, kept->fuse_fd >= 0);
        return r;
    }
    session->notifier = notifier_start(tree, session_fd(session));
    session->opens = opens_start(tree, session->mountpoint);
    tree_listen(tree, &(TreeListener){session, on_node_stale, on_entry_stale, on_entry_expired,
                                      on_folder_in_use});
    /* Nobody watched the source between the two daemons. */
    if (kept->fuse_fd >= 0)
        tree_visit_known(tree, on_node_stale, session);
    session->workers = workers_start(session);
    *ret = session;
    return 0;
}

int session_fd(const Session *session)
{
    return fuse_session_fd(session->fuse);
}

int session_ended_fd(const Session *session)
{
    return session->ended_fd;
}

static int unmount_as_user(const char *mountpoint, bool lazily)
{
    const char *words[] = {"fusermount3", lazily ? "-uqz" : "-uq", "--", mountpoint, NULL};
    pid_t child;
    int status = 0;
    int r = -posix_spawnp(&child, words[0], NULL, NULL, (char *const *)words, environ);
    while (r == 0 && waitpid(child, &status, 0) < 0 && errno == EINTR)
        ;
    return r < 0 ? r : status == 0 ? 0 : -EBUSY;
}

static int unmount(const char *mountpoint, int flags)
{
    if (umount2(mountpoint, flags | UMOUNT_NOFOLLOW) == 0)
        return 0;
    return errno == EPERM ? unmount_as_user(mountpoint, flags & MNT_DETACH) : last_error();
}

/* Once our mount is gone, the same path names whatever lay under it: perhaps the disk's own. */
static bool is_mounted(const Session *session)
{
    return session->device != 0 && device_at(session->mountpoint) == session->device;
}

int session_unmount(Session *session, Error *error)
{
    opens_pause(session->opens, true);
    int r = is_mounted(session) ? unmount(session->mountpoint, 0) : 0;
    if (r == 0) {
        session->device = 0;
        return 0;
    }
    opens_pause(session->opens, false);
    if (r == -EBUSY)
        return error_set(
            error, r,
            "%s is busy. Close the programs that use it (`fuser -vm` lists them) and try again.",
            session->mountpoint);
    return error_set(error, r, "Cannot unmount %s: %s.", session->mountpoint, strerror(-r));
}

/* Pages that programs changed through mmap reach us only when the kernel writes them back. */
static void collect_dirty_pages(void *argument)
{
    const Session *session = argument;
    long fd =
        syscall(SYS_openat, AT_FDCWD, session->mountpoint, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0) {
        syscall(SYS_syncfs, fd);
        syscall(SYS_close, fd);
    }
}

/*
 * libfuse would unmount by path, whatever is there by now, unless its descriptor reports an error.
 * Putting a broken pipe in its place also closes our end of the connection.
 */
static void end_connection(struct fuse_session *fuse)
{
    int ends[2];
    if (fuse_session_fd(fuse) >= 0 && pipe2(ends, O_CLOEXEC) == 0) {
        fd_cleanup(&ends[0]);
        if (dup3(ends[1], fuse_session_fd(fuse), O_CLOEXEC) >= 0)
            fuse_session_unmount(fuse);
        fd_cleanup(&ends[1]);
    }
    fuse_session_destroy(fuse);
}

void session_stop(Session *session, bool leaves_mount)
{
    if (!session)
        return;
    tree_listen(session->tree, NULL);
    opens_stop(session->opens);
    notifier_stop(session->notifier);
    if (!leaves_mount && is_mounted(session)) {
        if (session->workers)
            run_apart(collect_dirty_pages, session, -1);
        unmount(session->mountpoint, MNT_DETACH);
    }
    workers_stop(session->workers);
    notifier_free(session->notifier);
    if (session->fuse)
        end_connection(session->fuse);
    in_flight_unmap(session->in_flight);
    fd_cleanup(&session->ended_fd);
    free(session->mountpoint);
    free(session);
}

void session_abort(int in_flight_fd)
{
    InFlight *in_flight = in_flight_map(in_flight_fd);
    if (!in_flight)
        return;
    /* A connection is named by its minor device number, since the major one is 0. */
    AUTO(memory)
    char *path = xasprintf("/sys/fs/fuse/connections/%u/abort", minor(in_flight->device));
    in_flight_unmap(in_flight);
    AUTO(fd) int fd = open(path, O_WRONLY | O_CLOEXEC);
    if (fd >= 0 && write(fd, "1", 1) < 0)
        log_debug("Cannot write to %s: %m.", path);
}

int session_remove_dead(const char *mountpoint, Error *error)
{
    /* Forcing also frees any thread of the old daemon that is stuck on its own mount. */
    int r = unmount(mountpoint, MNT_FORCE | MNT_DETACH);
    if (r < 0)
        return error_set(error, r,
                         "Cannot remove the dead mount at %s: %s. Try `fusermount3 -uz` on it.",
                         mountpoint, strerror(-r));
    return 0;
}
