/*
 * Making sure that the installed program can take the mount over, before this daemon lets go of it.
 *
 * That program is run once with --prepare-reload. It reads the record of the launch on its standard
 * input, reads the settings files again while the mount is still served, and writes the record
 * anew. If it fails, nothing has changed.
 */
#include "handover/launch.h"
#include "state.h"

#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define PREPARE_TIMEOUT_MS 30000
#define MESSAGE_PREFIX "drowse: "

static int spawn(const char *program, int launch_fd, int output_fd, pid_t *child)
{
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, launch_fd, STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&actions, output_fd, STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, output_fd, STDERR_FILENO);
    const char *words[] = {program, PREPARE_RELOAD, NULL};
    int r = -posix_spawn(child, program, &actions, NULL, (char *const *)words, environ);
    posix_spawn_file_actions_destroy(&actions);
    return r;
}

static bool succeeds(pid_t child)
{
    AUTO(fd) int process = (int)syscall(SYS_pidfd_open, child, 0);
    if (process >= 0 &&
        poll(&(struct pollfd){.fd = process, .events = POLLIN}, 1, PREPARE_TIMEOUT_MS) == 0)
        kill(child, SIGKILL);
    int status = -1;
    while (waitpid(child, &status, 0) < 0 && errno == EINTR)
        ;
    return status == 0;
}

int reload_prepare(const Daemon *daemon, Error *error)
{
    const char *program = daemon->duty->program,
               *mountpoint = daemon->options->placement.mountpoint;
    if (path_below(program, mountpoint))
        return error_set(error, -EDEADLK,
                         "The program %s lies in the mount that it would have to serve. Install it "
                         "elsewhere.",
                         program);

    AUTO(fd) int output = memfd_create("output", MFD_CLOEXEC);
    pid_t child;
    int r = output < 0 ? last_error()
                       : spawn(program, daemon->duty->kept->fds[KEPT_LAUNCH], output, &child);
    if (r < 0)
        return error_set(error, r, "Cannot run %s: %s.", program, strerror(-r));
    if (succeeds(child))
        return 0;

    char said[sizeof(error->message) / 2] = "";
    if (pread(output, said, sizeof(said) - 1, 0) <= 0)
        return error_set(error, -ENOEXEC, "%s failed, and did not say why.", program);
    said[strcspn(said, "\n")] = '\0';
    size_t skipped = strncmp(said, MESSAGE_PREFIX, strlen(MESSAGE_PREFIX)) == 0;
    return error_set(error, -EINVAL, "%s", said + skipped * strlen(MESSAGE_PREFIX));
}

int daemon_prepare_reload(SettingsLoader *load, Error *error)
{
    AUTO(daemon_options) DaemonOptions options = {0};
    LogTarget log = {.fd = -1};
    int r = launch_read(STDIN_FILENO, &options, &log, error);
    if (r == 0)
        r = load(&options, error);
    if (r == 0 && (r = launch_write(STDIN_FILENO, &options, &log)) < 0)
        error_format(error, "Cannot pass the settings on: %s.", strerror(-r));
    log_target_close(&log);
    return r;
}
