/*
 * The drives under the source: their request counters, and the commands that stop them.
 *
 * Nothing here touches the source's file system, and only spindle_stop(), spindle_start() and
 * spindle_poll() may send anything to a drive. The caller serialises the calls, except those that
 * take a const Spindle.
 */
#pragma once

#include "drowse/settings.h"

typedef struct Spindle Spindle;

/*
 * Finds the drives under the file system that holds `source_fd`. With disk.control=auto, a device
 * that cannot spin, or a lack of privilege, is no error: the state is tracked and nothing is sent.
 */
int spindle_open(int source_fd, const Settings *settings, Spindle **ret, Error *error);
void spindle_free(Spindle *spindle);

/* What the kernel and udev know of the drives. The spin-up is 0. */
DiskTraits spindle_traits(const Spindle *spindle);
/* For how long an array under the file system goes on writing after a sync. */
uint64_t spindle_afterwrites_ms(const Spindle *spindle);

/* A number that changes whenever a request reaches one of the drives, and not by our commands. */
uint64_t spindle_activity(Spindle *spindle);

/* Tells other mounts on the same drives whether this one is using them. It starts out true. */
void spindle_set_in_use(Spindle *spindle, bool in_use);
/* Spins down. -EBUSY if another mount is using a drive. Other failures are logged here, once. */
int spindle_stop(Spindle *spindle);
/*
 * Call it before the first access after a time out of use. Starts all drives together, and waits
 * only if they would fail requests meanwhile.
 */
void spindle_start(Spindle *spindle);

/* By clock_running_ms(). */
typedef struct SpinUpTimes {
    uint64_t began_ms;
    uint64_t ended_ms; /* when all drives answered; NEVER until then */
    bool is_blind;     /* there is no drive, or one could not be read: the times say nothing */
} SpinUpTimes;

/* Of the latest spindle_start(). */
SpinUpTimes spindle_spin_up_times(const Spindle *spindle);

/*
 * Whether a stopped drive is known to be spinning again although its counters did not move. A drive
 * that cannot be asked, and that another program has sent commands, is stopped again instead.
 */
bool spindle_poll(Spindle *spindle);

typedef struct Culprit {
    pid_t pid;          /* of a thread, which may have ended; 0 if unknown */
    char program[16];   /* "" if unknown */
    const char *remedy; /* static */
} Culprit;

/* Who has used the drives since spindle_stop(), as far as that can be learned. */
Culprit spindle_culprit(Spindle *spindle);
/* Call it every few seconds: it keeps the watch for a culprit going, or ends it if not `asleep`. */
void spindle_keep_watch(Spindle *spindle, bool asleep);

/* How the drives are stopped, for status: "ata", "scsi", "command" or "none". */
const char *spindle_method(const Spindle *spindle);

/* Whether two open files lie on one file system or share a drive. */
bool spindle_shared(int fd, int other_fd);
/* The same for two device numbers, from stat() or the mount table. Opens nothing on either. */
bool spindle_shared_devices(dev_t device, dev_t other_device);
