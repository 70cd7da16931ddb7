/* Clocks, timed waits and threads. */
#include "drowse/base.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static uint64_t read_ms(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

static uint64_t boot_ms;

static void find_boot_time(void)
{
    boot_ms = read_ms(CLOCK_REALTIME) - read_ms(CLOCK_BOOTTIME);
}

uint64_t clock_now_ms(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, find_boot_time);
    return boot_ms + read_ms(CLOCK_BOOTTIME);
}

uint64_t clock_running_ms(void)
{
    return read_ms(CLOCK_MONOTONIC);
}

void cond_wait_until(pthread_cond_t *cond, pthread_mutex_t *mutex, uint64_t deadline_ms)
{
    if (deadline_ms == NEVER) {
        pthread_cond_wait(cond, mutex);
        return;
    }
    struct timespec deadline = {
        .tv_sec = (time_t)(deadline_ms / 1000),
        .tv_nsec = (long)(deadline_ms % 1000) * 1000000,
    };
    pthread_cond_clockwait(cond, mutex, CLOCK_MONOTONIC, &deadline);
}

/* glibc notes the owner in every mutex. Elsewhere, all that can be told is that someone has it. */
bool mutex_is_held(pthread_mutex_t *mutex)
{
#ifdef __GLIBC__
    static _Thread_local pid_t self;
    if (self == 0 || mutex->__data.__owner != self) /* a fork changes it */
        self = gettid();
    return mutex->__data.__owner == self;
#else
    return pthread_mutex_trylock(mutex) != 0;
#endif
}

pthread_t thread_start(const char *name, void *(*run)(void *), void *argument)
{
    sigset_t all, previous;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &previous);
    pthread_t thread;
    if (pthread_create(&thread, NULL, run, argument) != 0) {
        fputs("drowse: cannot start a thread\n", stderr);
        abort();
    }
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
    pthread_setname_np(thread, name);
    return thread;
}
