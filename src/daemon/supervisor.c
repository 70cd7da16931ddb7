/*
 * The small parent of the daemon. It holds the connection to the kernel, so that the mount outlives
 * a daemon that dies or is upgraded, and starts the next one. It has no threads and serves nothing.
 *
 *   start -> daemon runs -- says that it ends -----> exit as it did
 *              ^   |  '---- asks for a reload ----> exec the installed program -> start
 *              '- dies ---- too often -------------> end the connection, and exit
 */
#include "handover/crashes.h"
#include "handover/launch.h"
#include "handover/lifeline.h"
#include "log/logger.h"
#include "process.h"
#include "state.h"

#include "drowse/fd_store.h"

#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#define RELOADED_VARIABLE "DROWSE_RELOADED"
/* For the status of a daemon whose descriptors are closed. It takes longer if a thread hangs. */
#define EXIT_WAIT_MS 3000
#define CRASH_WAIT_MS 200
#define RETRY_MS 200 /* after a daemon that never got to serve */

typedef struct Supervisor {
    DaemonOptions *options;
    char **arguments;
    Kept kept;
    LogTarget log;
    char *program;
    char name[16]; /* of the process, which the daemon keeps */
    sigset_t signals;
    int ready_fd;
    bool is_stopping;
    Duty duty; /* of the next daemon */
    Crashes crashes;
} Supervisor;

/* One daemon's life. */
typedef struct Life {
    pid_t pid;
    int lifeline;
    uint64_t ready_ms; /* 0 if it never was */
    bool wants_reload;
    int status; /* as from waitpid(); -1 if unknown */
} Life;

static void let_go(Supervisor *supervisor)
{
    if (kept_has_mount(&supervisor->kept))
        kept_take_from_systemd();
    kept_cleanup(&supervisor->kept);
}

static int start_daemon(Supervisor *supervisor, Life *life)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return last_error();
    *life = (Life){.pid = fork(), .lifeline = ends[0], .status = -1};
    int r = life->pid < 0 ? last_error() : 0;
    if (life->pid == 0) {
        close(ends[0]);
        fd_cleanup(&supervisor->ready_fd);
        prctl(PR_SET_NAME, supervisor->name);
        /* Until there is a mount, a signal may simply end it: there is nothing to flush. */
        if (!kept_has_mount(&supervisor->kept))
            sigprocmask(SIG_UNBLOCK, &supervisor->signals, NULL);
        supervisor->log.fd = supervisor->kept.fds[KEPT_LOG];
        lifeline_start(ends[1]);
        exit(daemon_serve(supervisor->options, &supervisor->log, &supervisor->duty));
    }
    close(ends[1]);
    if (r < 0)
        close(ends[0]);
    else if (supervisor->is_stopping)
        kill(life->pid, SIGTERM);
    return r;
}

static void on_ready(Supervisor *supervisor, Life *life)
{
    life->ready_ms = clock_running_ms();
    supervisor->log.is_disposable = false;
    if (supervisor->ready_fd < 0)
        return;
    dup2(supervisor->kept.fds[KEPT_LOG], STDERR_FILENO);
    if (!process_release_parent(&supervisor->ready_fd)) {
        supervisor->is_stopping = true;
        kill(life->pid, SIGTERM);
    }
}

/* Returns false at the end of the lifeline. */
static bool take_message(Supervisor *supervisor, Life *life)
{
    char text[256] = "";
    int fds[FDS_PER_MESSAGE];
    size_t count;
    ssize_t n = receive_with_fds(life->lifeline, text, sizeof(text) - 1, fds, &count, 0);
    if (n <= 0)
        return n == -EAGAIN || n == -EINTR;

    if (strcmp(text, SAY_MOUNTED) == 0 && count == 2) {
        supervisor->kept.fds[KEPT_FUSE] = fds[0];
        supervisor->kept.fds[KEPT_CONTROL] = fds[1];
        kept_give_to_systemd(&supervisor->kept);
    } else if (strcmp(text, SAY_ENDING) == 0) {
        sd_notify(false, "STOPPING=1");
        let_go(supervisor);
        if (!supervisor->options->foreground && supervisor->ready_fd < 0)
            process_close_output(STDERR_FILENO);
        send(life->lifeline, "", 1, MSG_DONTWAIT | MSG_NOSIGNAL);
    } else if (strcmp(text, SAY_RELOAD) == 0) {
        life->wants_reload = true;
    } else if (strcmp(text, SAY_DONE) == 0 || strcmp(text, SAY_FAILED) == 0) {
        life->status = W_EXITCODE(strcmp(text, SAY_DONE) != 0, 0);
    } else {
        if (strcmp(text, SAY_READY) == 0)
            on_ready(supervisor, life);
        sd_notify(false, text);
    }
    return true;
}

/*
 * The end of the lifeline says that every thread which could change something has ended. The
 * process may last longer: a thread that waits for its own mount ends only once the next daemon
 * answers.
 */
static void follow(Supervisor *supervisor, Life *life)
{
    AUTO(fd) int signals = signalfd(-1, &supervisor->signals, SFD_CLOEXEC | SFD_NONBLOCK);
    do {
        struct pollfd fds[] = {{life->lifeline, POLLIN, 0}, {signals, POLLIN, 0}};
        poll(fds, COUNT_OF(fds), -1);
        for (struct signalfd_siginfo info; read(signals, &info, sizeof(info)) > 0;) {
            supervisor->is_stopping = true;
            kill(life->pid, (int)info.ssi_signo);
        }
    } while (take_message(supervisor, life));
    fd_cleanup(&life->lifeline);

    AUTO(fd) int process = (int)syscall(SYS_pidfd_open, life->pid, 0);
    poll(&(struct pollfd){process, POLLIN, 0}, 1,
         kept_has_mount(&supervisor->kept) ? CRASH_WAIT_MS : EXIT_WAIT_MS);
    int status;
    for (pid_t ended; (ended = waitpid(-1, &status, WNOHANG)) > 0;)
        if (ended == life->pid)
            life->status = status;
}

static void describe_death(const Life *life, Error *death)
{
    if (life->status >= 0 && WIFEXITED(life->status))
        error_format(death, "The daemon (process %d) exited with status %d.", life->pid,
                     WEXITSTATUS(life->status));
    else if (life->status >= 0)
        error_format(death, "The daemon (process %d) died of SIG%s.", life->pid,
                     sigabbrev_np(WTERMSIG(life->status)));
    else
        error_format(death, "The daemon (process %d) died.", life->pid);
}

/* Returns only if that fails, and the old program then goes on. */
static void become_installed_program(Supervisor *supervisor)
{
    supervisor->arguments[0] = supervisor->program;
    int r = kept_pass_on(&supervisor->kept);
    if (r == 0 && setenv(RELOADED_VARIABLE, "1", true) == 0)
        execv(supervisor->program, supervisor->arguments);
    error_format(&supervisor->duty.trouble, "Cannot run %s: %s.", supervisor->program,
                 strerror(r < 0 ? -r : errno));
}

/* The dead mount stays, so that programs get errors and do not write to what lies under it. */
static int give_up(Supervisor *supervisor, unsigned deaths)
{
    session_abort(supervisor->kept.fds[KEPT_IN_FLIGHT]);
    supervisor->log.fd = fd_take(&supervisor->kept.fds[KEPT_LOG]);
    let_go(supervisor);
    logger_start(supervisor->options, &supervisor->log, false);
    supervisor->log.location = NULL;
    log_error("%s That makes %u in a short time, so no other is started, and %s now gives errors. "
              "Pending changes are kept on the stick. See the log for the cause, then run 'drowse "
              "mount' again.",
              supervisor->duty.trouble.message, deaths, supervisor->options->placement.mountpoint);
    logger_stop();
    return EXIT_KEEPS_CRASHING;
}

static int end_as(const Life *life)
{
    if (life->status >= 0 && WIFSIGNALED(life->status)) {
        sigset_t all;
        sigfillset(&all);
        prctl(PR_SET_DUMPABLE, false); /* a core of this process would only mislead */
        signal(WTERMSIG(life->status), SIG_DFL);
        raise(WTERMSIG(life->status));
        sigprocmask(SIG_UNBLOCK, &all, NULL);
    }
    return life->status >= 0 && WIFEXITED(life->status) ? WEXITSTATUS(life->status) : EXIT_FAILURE;
}

static int supervise(Supervisor *supervisor)
{
    Duty *duty = &supervisor->duty;
    duty->kept = &supervisor->kept;
    duty->program = supervisor->program = process_program();
    process_ending_signals(&supervisor->signals);
    sigprocmask(SIG_BLOCK, &supervisor->signals, NULL);
    prctl(PR_GET_NAME, supervisor->name);
    prctl(PR_SET_NAME, "drowse-parent");
    for (;;) {
        Life life = {.status = -1};
        int r = start_daemon(supervisor, &life);
        if (r < 0)
            log_error("Cannot start the daemon: %s.", strerror(-r));
        else
            follow(supervisor, &life);
        if (!kept_has_mount(&supervisor->kept))
            return end_as(&life);

        describe_death(&life, &duty->trouble);
        if (life.wants_reload && !supervisor->is_stopping)
            become_installed_program(supervisor);
        uint64_t served_ms = life.ready_ms ? clock_running_ms() - life.ready_ms : 0;
        unsigned deaths = crashes_note(&supervisor->crashes, served_ms);
        if (deaths > 0)
            return give_up(supervisor, deaths);
        if (!life.ready_ms)
            usleep(RETRY_MS * 1000);
    }
}

/* With room for the program in front. */
static char **copy_arguments(char *const *words)
{
    size_t count = 0;
    while (words[count])
        count++;
    char **copy = xcalloc(count + 2, sizeof(*copy));
    memcpy(copy + 1, words, count * sizeof(*copy));
    return copy;
}

static void supervisor_cleanup(Supervisor *supervisor)
{
    kept_cleanup(&supervisor->kept);
    fd_cleanup(&supervisor->ready_fd);
    free(supervisor->log.location);
    free(supervisor->program);
    free(supervisor->arguments);
}

static int prepare_first(Supervisor *supervisor, Error *error)
{
    DaemonOptions *options = supervisor->options;
    int r = kept_create(&supervisor->kept, options->placement.source, error);
    if (r < 0 || (r = log_target_open(options, &supervisor->log, error)) < 0)
        return r;
    supervisor->kept.fds[KEPT_LOG] = fd_take(&supervisor->log.fd);
    r = chdir("/") < 0 ? last_error()
                       : launch_write(supervisor->kept.fds[KEPT_LAUNCH], options, &supervisor->log);
    return r < 0 ? error_set(error, r, "Cannot start the daemon: %s.", strerror(-r)) : 0;
}

int daemon_run(DaemonOptions *options, char *const *words)
{
    closefrom(STDERR_FILENO + 1); /* any of them could keep a mount busy */
    process_prepare();
    int ready_fd = -1;
    Detached side = options->foreground ? DETACHED_CHILD : process_detach(&ready_fd);
    if (side != DETACHED_CHILD)
        return side == DETACHED_PARENT_OK ? EXIT_SUCCESS : EXIT_FAILURE;
    if (!options->foreground)
        process_close_output(STDOUT_FILENO);

    AUTO(supervisor)
    Supervisor supervisor = {options, copy_arguments(words), .ready_fd = ready_fd};
    Error error;
    if (prepare_first(&supervisor, &error) == 0)
        return supervise(&supervisor);
    log_error("%s", error.message);
    return EXIT_FAILURE;
}

bool daemon_resume(char *const *words, int *status)
{
    AUTO(daemon_options) DaemonOptions options = {0};
    AUTO(supervisor) Supervisor supervisor = {&options, copy_arguments(words), .ready_fd = -1};
    if (!kept_inherit(&supervisor.kept))
        return false;
    process_prepare();
    if (!getenv(RELOADED_VARIABLE))
        error_format(&supervisor.duty.trouble, "The service was restarted after a failure.");
    unsetenv(RELOADED_VARIABLE);

    Error error;
    if (launch_read(supervisor.kept.fds[KEPT_LAUNCH], &options, &supervisor.log, &error) == 0) {
        *status = supervise(&supervisor);
        return true;
    }
    log_error("%s", error.message);
    let_go(&supervisor);
    *status = EXIT_FAILURE;
    return true;
}
