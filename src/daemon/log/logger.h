/*
 * The daemon's log. Messages are queued and written by a thread of their own, so logging never
 * blocks, and they are held back while writing them could wake the disk.
 *
 * There is one logger in a process, as there is one log sink.
 */
#pragma once

#include "target.h"

/* Takes the target and becomes the sink. `is_first`: the user is waiting for the mount. */
void logger_start(const DaemonOptions *options, const LogTarget *target, bool is_first);
/*
 * Start-up is over: shows its warnings and errors on standard error, if the log is elsewhere. In
 * the background, standard error is the log from then on.
 */
void logger_end_startup(bool mounted);

/* Asked on the logger's thread. Setting NULL waits for a running call, and means awake. */
typedef bool DiskAsleep(void *context);
void logger_watch_disk(DiskAsleep *asleep, void *context);

/* The log is not removed at the end even if it holds nothing of note. */
void logger_keep(void);
/* Where the log is, for status. */
const char *logger_location(void);
/* Writes what is left, giving up after a short wait. Returns false if it had to. */
bool logger_stop(void);
