/*
 * How the mount was started, in a form that a later version of the program can read. A supervisor
 * that takes over learns everything from this. It can follow no path, since any may lead into the
 * mount, which nobody is serving just then.
 */
#pragma once

#include "../log/target.h"

/* Of this record and of all else that is kept between daemons. */
#define HANDOVER_VERSION 1

int launch_write(int fd, const DaemonOptions *options, const LogTarget *log);
/* Fills in all but the log's descriptor. -EPROTO if a newer program wrote it. */
int launch_read(int fd, DaemonOptions *options, LogTarget *log, Error *error);
