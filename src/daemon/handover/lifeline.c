#include "lifeline.h"

#include "drowse/fd_store.h"

#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define ANSWER_WAIT_MS 5000

static int lifeline = -1;

/*
 * Whoever kills the process that they started means the daemon. It also makes way for the next one,
 * which systemd then starts. PR_SET_PDEATHSIG would not last through a change of the fsuid.
 */
static void *die_with_supervisor(void *unused)
{
    struct pollfd fd = {.fd = lifeline, .events = POLLRDHUP};
    while (poll(&fd, 1, -1) < 0 && errno == EINTR)
        ;
    if (fd.revents & (POLLRDHUP | POLLHUP))
        kill(getpid(), SIGKILL);
    return unused;
}

void lifeline_start(int fd)
{
    lifeline = fd;
    pthread_detach(thread_start("lifeline", die_with_supervisor, NULL));
}

void lifeline_say(const char *message)
{
    send_with_fds(lifeline, message, strlen(message), NULL, 0);
}

void lifeline_say_mounted(int fuse_fd, int control_fd)
{
    send_with_fds(lifeline, SAY_MOUNTED, strlen(SAY_MOUNTED), (int[]){fuse_fd, control_fd}, 2);
}

void lifeline_say_ending(void)
{
    lifeline_say(SAY_ENDING);
    if (poll(&(struct pollfd){.fd = lifeline, .events = POLLIN}, 1, ANSWER_WAIT_MS) > 0)
        recv(lifeline, NULL, 0, MSG_DONTWAIT);
}
