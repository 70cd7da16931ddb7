/*
 * The daemon's log. Messages are queued and written by a thread of their own, so logging never
 * blocks, and they are held back while writing them could wake the disk.
 *
 * There is one logger in a process, as there is one log sink.
 */
#pragma once

#include "drowse/daemon.h"

/* Opens the log and becomes the sink. Call it before mounting: it looks at the source. */
int logger_start(const DaemonOptions *options, Error *error);
/*
 * Start-up is over: shows its warnings and errors on standard error, if the log is elsewhere. In
 * the background, standard error is the log from then on.
 */
void logger_end_startup(bool mounted);

/* Asked on the logger's thread. Setting NULL waits for a running call, and means awake. */
typedef bool DiskAsleep(void *context);
void logger_watch_disk(DiskAsleep *asleep, void *context);

/* Where the log is, for status. */
const char *logger_location(void);
/* Writes what is left, giving up after a short wait. Returns false if it had to. */
bool logger_stop(void);
