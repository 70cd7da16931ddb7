/*
 * The file that `record` writes, opened and written only at times when that cannot wake the disk.
 */
#pragma once

#include "client.h"

typedef enum TracePlace {
    TRACE_ELSEWHERE, /* written as it comes */
    TRACE_IN_MOUNT,  /* held in memory, so as not to use up the room for pending changes */
    TRACE_ON_DISK,   /* held in memory; not even opened until the disk is awake */
} TracePlace;

typedef struct TraceFile {
    char *path;
    TracePlace place;
    FILE *file;
    Writer held;     /* text that is not in the file yet; the caller appends to it */
    bool has_failed; /* a write has failed, and the user has been told */
    uint64_t id;     /* its inode in the mount, or 0; events about it are left out of the trace */
} TraceFile;

/* `status` is the mount's status object. Those that return int return an exit status. */
int trace_file_open(TraceFile *trace, const Client *client, json_object *status, const char *path);
/* Called after each batch of events. Fails if no more can be held or written. */
int trace_file_advance(TraceFile *trace, bool asleep);
/* Whether trace_file_flush() would wake the disk now. */
bool trace_file_would_wake(const TraceFile *trace, json_object *status);
int trace_file_flush(TraceFile *trace);
void trace_file_cleanup(TraceFile *trace);
