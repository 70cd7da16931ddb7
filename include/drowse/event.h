/*
 * What a mount can tell a recorder about its workload: enough for the simulator to put the same
 * questions to the policy. The tree makes these events and sim/ stores and replays them.
 */
#pragma once

#include "drowse/policy.h"

typedef enum EventKind {
    EVENT_FILE,   /* file, name: exists. A folder's files are told before the first use of one. */
    EVENT_STORED, /* file.id, offset, length: was on the stick when the recording began */
    EVENT_OPEN,   /* file */
    EVENT_READ,   /* file, offset, length: as the kernel asked, so below its page cache */
    EVENT_WRITE,  /* file, offset, length */
    EVENT_SYNC,   /* file */
    EVENT_REMOVE, /* file */
    EVENT_CHANGE, /* any other change to the namespace or to attributes */
    EVENT_POWER,  /* power */
    EVENT_SLEEP,  /* the user ran `drowse sleep`, or the disk slept when the recording began */
} EventKind;

typedef struct Event {
    uint64_t time_ms;
    EventKind kind;
    PowerState power;
    PolicyFile file;
    const char *name;
    uint64_t offset;
    uint64_t length;
} Event;
