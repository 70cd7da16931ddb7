#include "shell.h"

#include "drowse/text.h"

#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static int spawn(char **arguments, pid_t *pid)
{
    /* Our threads block all signals, and the child must not hold the source or the mount. */
    sigset_t none, all;
    sigemptyset(&none);
    sigfillset(&all);
    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setsigdefault(&attributes, &all);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF |
                                              POSIX_SPAWN_SETPGROUP);
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addchdir_np(&actions, "/");
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    /* What it prints at each spin-down would be logged, perhaps to the disk it has just stopped. */
    posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
    posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);

    int r = -posix_spawn(pid, "/bin/sh", &actions, &attributes, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    return r;
}

static int await(pid_t pid, int timeout_ms, Error *error)
{
    uint64_t deadline_ms = clock_running_ms() + (uint64_t)timeout_ms;
    int status = 0;
    pid_t ended;
    while ((ended = waitpid(pid, &status, WNOHANG)) == 0 && clock_running_ms() < deadline_ms)
        usleep(20000);
    if (ended == 0) {
        kill(-pid, SIGKILL);
        waitpid(pid, NULL, 0);
        return error_set(error, -ETIMEDOUT, "disk.command was killed after %s",
                         format_duration((uint64_t)timeout_ms).text);
    }
    if (WIFSIGNALED(status))
        return error_set(error, -EIO, "disk.command died of signal %d", WTERMSIG(status));
    if (WEXITSTATUS(status) != 0)
        return error_set(error, -EIO, "disk.command ended with status %d", WEXITSTATUS(status));
    return 0;
}

int shell_run(const char *command, const Drives *drives, int timeout_ms, Error *error)
{
    const char *fixed[] = {"sh", "-c", command, "drowse"};
    size_t count = COUNT_OF(fixed) + drives->count;
    AUTO(memory) char **arguments = xcalloc(count + 1, sizeof(char *));
    for (size_t i = 0; i < count; i++)
        arguments[i] = i < COUNT_OF(fixed)
                           ? xstrdup(fixed[i])
                           : xasprintf("/dev/%s", drives->items[i - COUNT_OF(fixed)].name);

    pid_t pid;
    int r = spawn(arguments, &pid);
    for (size_t i = 0; i < count; i++)
        free(arguments[i]);
    if (r < 0)
        return error_set(error, r, "disk.command could not be started: %s", strerror(-r));
    return await(pid, timeout_ms, error);
}
