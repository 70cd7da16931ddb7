/* Becoming a daemon, and keeping the service manager informed. */
#pragma once

#include "drowse/base.h"

#include <signal.h>

/* Sets the standard descriptors in order, and process-wide limits. */
void process_prepare(void);
void process_close_output(int fd);
/* The signals that ask for an unmount. */
void process_ending_signals(sigset_t *signals);
/* The path of this program, where an upgrade puts the next one. Free it. */
char *process_program(void);

typedef enum Detached {
    DETACHED_CHILD,
    DETACHED_PARENT_OK, /* the child has called process_release_parent() */
    DETACHED_PARENT_FAILED,
} Detached;

/* Forks. The parent waits for the child to be ready or to exit. */
Detached process_detach(int *ready_fd);
/* Lets the parent return. False if it has gone. */
bool process_release_parent(int *ready_fd);
/*
 * Ends the process without waiting for its threads. One that is stuck in the kernel keeps the
 * descriptors open, so those that others wait on are closed first.
 */
void process_abandon(int status) __attribute__((noreturn));

/* Tells the service manager that we are alive while the main thread waits outside its loop. */
typedef struct Heartbeat Heartbeat;

Heartbeat *heartbeat_start(void);
void heartbeat_cleanup(Heartbeat **pointer);
