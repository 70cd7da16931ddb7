/* Where the log goes, and what writing there would do to a sleeping disk. */
#pragma once

#include "drowse/daemon.h"

typedef enum LogStyle {
    STYLE_PLAIN,   /* "drowse: MESSAGE" */
    STYLE_DATED,   /* "DATE TIME LEVEL: MESSAGE" */
    STYLE_JOURNAL, /* "<PRIORITY>MESSAGE" */
} LogStyle;

typedef struct LogTarget {
    int fd;
    char *location;
    LogStyle style;
    LogLevel urgent; /* the least grave level that is written while the disk sleeps */
    bool is_stderr;
    bool is_on_disk;
    bool is_default_file; /* in RAM, so kept small */
    bool is_disposable;   /* a default file with nothing in it that is worth keeping */
} LogTarget;

/* Call it before mounting: it looks at the source. */
int log_target_open(const DaemonOptions *options, LogTarget *target, Error *error);
/* May block. Errors are ignored: there is nowhere to report them. */
void log_target_write(const LogTarget *target, const uint8_t *data, size_t size);
void log_target_close(LogTarget *target);
