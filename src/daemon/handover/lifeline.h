/*
 * The socket from a daemon to its supervisor. Its end tells either side that the other has died.
 * There is one in a process.
 */
#pragma once

#include "drowse/base.h"

/* A message is one of these, or else is for the service manager, and is passed on to it. */
#define SAY_MOUNTED "mounted" /* with the descriptors of the connection and the control socket */
#define SAY_READY "READY=1"
#define SAY_ENDING "ending" /* answered once the supervisor holds nothing of the mount */
#define SAY_RELOAD "reload" /* the next daemon is to be the program that is installed now */
#define SAY_DONE "done"     /* the last word; its exit status may never come, if a thread hangs */
#define SAY_FAILED "failed"

/* From now on, this process is killed if the supervisor dies. */
void lifeline_start(int fd);
void lifeline_say(const char *message);
void lifeline_say_mounted(int fuse_fd, int control_fd);
void lifeline_say_ending(void);
