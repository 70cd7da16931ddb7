#include "process.h"
#include "handover/lifeline.h"

#include "drowse/log.h"

#include <fcntl.h>
#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <unistd.h>

#define MALLOC_ARENAS 2 /* the default, eight for each core, keeps freed memory in each */
/* Left to itself, glibc raises its limits after a large free, and then keeps tens of MB for good.
 */
#define MALLOC_LARGE_BYTES (4 << 20)
#define HEARTBEAT_MS 5000

void process_close_output(int fd)
{
    int null = open("/dev/null", O_RDWR);
    if (null >= 0 && null != fd) {
        dup2(null, fd);
        close(null);
    }
}

void process_prepare(void)
{
    /* A closed standard descriptor would be reused for a file that messages then overwrite. */
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fd == STDIN_FILENO || fcntl(fd, F_GETFD) < 0)
            process_close_output(fd);

    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    signal(SIGCHLD, SIG_DFL); /* if inherited as ignored, no child's status could be read */
    mallopt(M_ARENA_MAX, MALLOC_ARENAS);
    mallopt(M_MMAP_THRESHOLD, MALLOC_LARGE_BYTES);
    mallopt(M_TRIM_THRESHOLD, MALLOC_LARGE_BYTES);

    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
}

void process_ending_signals(sigset_t *signals)
{
    sigemptyset(signals);
    sigaddset(signals, SIGTERM);
    sigaddset(signals, SIGINT);
    struct sigaction hangup;
    if (sigaction(SIGHUP, NULL, &hangup) < 0 || hangup.sa_handler != SIG_IGN) /* as under nohup */
        sigaddset(signals, SIGHUP);
}

char *process_program(void)
{
    char path[PATH_MAX] = "";
    return xstrdup(readlink("/proc/self/exe", path, sizeof(path) - 1) > 0 ? path : "");
}

static Detached wait_for_child(pid_t child, int ready_fd)
{
    char ready;
    if (read(ready_fd, &ready, 1) == 1)
        return DETACHED_PARENT_OK;

    int status = 0;
    if (waitpid(child, &status, 0) == child && WIFSIGNALED(status))
        log_error("The daemon died while starting: %s. Try --foreground to see why.",
                  strsignal(WTERMSIG(status)));
    return DETACHED_PARENT_FAILED;
}

Detached process_detach(int *ready_fd)
{
    int ends[2] = {-1, -1};
    pid_t child = pipe2(ends, O_CLOEXEC) < 0 ? -1 : fork();
    AUTO(fd) int read_end = ends[0];
    AUTO(fd) int write_end = ends[1];
    if (child < 0) {
        log_error("Cannot start the daemon: %m.");
        return DETACHED_PARENT_FAILED;
    }
    if (child == 0) {
        setsid();
        *ready_fd = fd_take(&write_end);
        return DETACHED_CHILD;
    }
    fd_cleanup(&write_end);
    return wait_for_child(child, read_end);
}

bool process_release_parent(int *ready_fd)
{
    bool heard = write(*ready_fd, "", 1) == 1;
    fd_cleanup(ready_fd);
    return heard;
}

void process_abandon(int status)
{
    process_close_output(STDOUT_FILENO);
    process_close_output(STDERR_FILENO);
    /*
     * Threads still run. If one could reuse a closed descriptor, another might write to its file.
     */
    if (setrlimit(RLIMIT_NOFILE, &(struct rlimit){0}) == 0)
        close_range(STDERR_FILENO + 1, ~0U, 0);
    _exit(status);
}

struct Heartbeat {
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t changed;
    bool is_over;
};

static void *beat(void *argument)
{
    Heartbeat *heartbeat = argument;
    AUTO(memory)
    char *message = xasprintf("WATCHDOG=1\nEXTEND_TIMEOUT_USEC=%d", 6 * HEARTBEAT_MS * 1000);
    pthread_mutex_lock(&heartbeat->lock);
    while (!heartbeat->is_over) {
        lifeline_say(message);
        cond_wait_until(&heartbeat->changed, &heartbeat->lock, clock_running_ms() + HEARTBEAT_MS);
    }
    pthread_mutex_unlock(&heartbeat->lock);
    return NULL;
}

Heartbeat *heartbeat_start(void)
{
    if (!getenv("NOTIFY_SOCKET"))
        return NULL;
    Heartbeat *heartbeat = xmalloc(sizeof(*heartbeat));
    *heartbeat =
        (Heartbeat){.lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};
    heartbeat->thread = thread_start("heartbeat", beat, heartbeat);
    return heartbeat;
}

void heartbeat_cleanup(Heartbeat **pointer)
{
    Heartbeat *heartbeat = *pointer;
    if (!heartbeat)
        return;
    pthread_mutex_lock(&heartbeat->lock);
    heartbeat->is_over = true;
    pthread_cond_signal(&heartbeat->changed);
    pthread_mutex_unlock(&heartbeat->lock);
    pthread_join(heartbeat->thread, NULL);
    free(heartbeat);
    *pointer = NULL;
}
