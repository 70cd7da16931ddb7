/* The record of what woke the disk, which the gate keeps for `drowse why`. */
#pragma once

#include "drowse/policy.h"

typedef struct Wakeup {
    uint64_t slept_ms; /* when the sleep that it ended had begun */
    uint64_t woke_ms;
    uint64_t asleep_again_ms; /* 0 while the disk is still awake */
    WakeCause cause;
    const char *operation; /* static: "read", "lookup", "write", "flush", ... */
    pid_t pid;             /* 0 if no program asked */
    char program[16];
    char *path; /* from the root of the mount, raw bytes; "" if none */
} Wakeup;

typedef struct WakeupLog {
    Wakeup *wakeups; /* the latest thousand, oldest first */
    size_t count;
    uint64_t started_ms;      /* when the tree was opened */
    uint64_t asleep_since_ms; /* 0 while awake */
} WakeupLog;

void wakeup_log_cleanup(WakeupLog *log);
