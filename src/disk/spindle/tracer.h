/*
 * Learns which program uses the sleeping drives, from the kernel's trace events.
 *
 * It has an instance of its own in tracefs, with its own buffer and filters, so other users of
 * tracing notice nothing. That takes root and a mounted tracefs. Without them it learns nothing.
 */
#pragma once

#include "drowse/drives.h"
#include "drowse/spindle.h"

typedef struct Tracer {
    char *folder; /* the instance; NULL until it is made */
    int pipe_fd;
    bool is_on;
    /* Changing a file counts as a use, because the kernel's own threads write it out later. */
    Culprit first_use;
    Culprit last_command; /* such as a SMART query, which need not have woken anything */
} Tracer;

/* Forgets all that was seen. `file_system` is the device on top of the drives. */
void tracer_start(Tracer *tracer, const Drives *drives, dev_t file_system);
/* Call it every few seconds while it is on, or the kernel's small buffer may fill up. */
void tracer_collect(Tracer *tracer);
/* The likeliest cause of a wake-up since the start. Its pid is 0 if nothing was seen. */
Culprit tracer_culprit(const Tracer *tracer);
void tracer_stop(Tracer *tracer);
void tracer_cleanup(Tracer *tracer);
