/* Running disk.command. */
#pragma once

#include "drowse/drives.h"

/*
 * Runs `command` with sh, in /, with the drives' device files as its arguments. A command that
 * outlasts `timeout_ms` is killed, along with what it started.
 */
int shell_run(const char *command, const Drives *drives, int timeout_ms, Error *error);
