/* Lines for the terminal, and the exit statuses that go with them. */
#pragma once

#include "drowse/base.h"

enum {
    STATUS_DONE = 0,
    STATUS_FAILED = 1,
    STATUS_USAGE = 2,
};

/* These print "drowse: MESSAGE" on standard error, escaped, so file names may be passed raw. */
void cli_note(const char *format, ...) PRINTF(1, 2);
int cli_fail(const char *format, ...) PRINTF(1, 2); /* returns STATUS_FAILED */
/* Adds a pointer to the command's --help, and returns STATUS_USAGE. */
int cli_usage_error(const char *command, const char *format, ...) PRINTF(2, 3);
/* Rewrites the progress line, if standard error is a terminal. The functions here remove it. */
void cli_progress(const char *format, ...) PRINTF(1, 2);
void cli_end_progress(void);
/* Prints one line on standard output, escaped in the same way. The newline is added. */
void cli_print(const char *format, ...) PRINTF(1, 2);
