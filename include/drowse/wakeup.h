/* The record of what woke the disk, which the gate keeps for `drowse why`. */
#pragma once

#include "drowse/policy.h"

/* One wait is a spin-up that held up programs. Its length is that of the request held longest. */
typedef struct Waits {
    uint64_t count;
    uint64_t total_ms;
    uint64_t longest_ms;
} Waits;

typedef struct Wakeup {
    uint64_t slept_ms; /* when the sleep that it ended had begun */
    uint64_t woke_ms;
    uint64_t asleep_again_ms; /* 0 while the disk is still awake */
    uint64_t waited_ms;       /* 0 if no program waited for its spin-up */
    WakeCause cause;
    const char *operation; /* static: "read", "lookup", "write", "flush", ... */
    pid_t pid;             /* 0 if no program asked */
    char program[16];
    char *path;         /* from the root of the mount, raw bytes; "" if none */
    const char *remedy; /* static; NULL if the usual advice for the cause applies */
} Wakeup;

typedef struct WakeupLog {
    Wakeup *wakeups; /* the latest thousand, oldest first */
    size_t count;
    uint64_t started_ms;      /* when the tree was opened */
    uint64_t asleep_since_ms; /* 0 while awake */
} WakeupLog;

void wakeup_log_cleanup(WakeupLog *log);
