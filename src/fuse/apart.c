/*
 * Calls that can wait for our own mount. If the daemon is killed during one, that thread cannot die
 * until the next daemon answers, and it would keep open the source's lock, which that one needs. So
 * such calls run on a thread with a table of descriptors of its own.
 */
#include "internal.h"

#include <linux/close_range.h>
#include <sys/syscall.h>
#include <unistd.h>

typedef struct Call {
    void (*run)(void *context);
    void *context;
    int kept_fd;
} Call;

/* Not through libc, whose sanitizers take descriptors to be shared by all threads. */
static void *run_call(void *argument)
{
    const Call *call = argument;
    if (syscall(SYS_close_range, call->kept_fd + 1, ~0U, CLOSE_RANGE_UNSHARE) == 0 &&
        call->kept_fd > 0)
        syscall(SYS_close_range, 0, call->kept_fd - 1, 0);
    call->run(call->context);
    return NULL;
}

void run_apart(void (*run)(void *context), void *context, int kept_fd)
{
    pthread_join(thread_start("drowse-apart", run_call, &(Call){run, context, kept_fd}), NULL);
}
