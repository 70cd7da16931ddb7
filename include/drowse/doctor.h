/*
 * Whether this machine can save energy on a source's disk, about how much, and what is in the way.
 */
#pragma once

#include "drowse/drives.h"
#include "drowse/policy.h"
#include "drowse/sticks.h"

/* The day that the estimate assumes. */
#define DOCTOR_WAKEUPS_PER_HOUR 4
#define DOCTOR_AWAKE_S 60

typedef struct Obstacle {
    const char *id; /* one word, static: "ssd", "root", "smartd", ... */
    bool fatal;     /* nothing can be saved while it stands */
    char *problem;
    char *remedy;
} Obstacle;

typedef enum StickSleep {
    STICK_SLEEP_ASSUMED,  /* no stick was seen */
    STICK_SLEEP_POSSIBLE, /* nothing speaks against it, but it has had no trial */
    STICK_SLEEP_ENABLED,
    STICK_SLEEP_NEVER,
} StickSleep;

typedef struct Diagnosis {
    char *source;
    char *file_system; /* its type, as in the mount table */
    bool has_encrypted_folders;
    Drives drives;
    size_t rotating_drives;
    DiskTraits traits;
    DiskProfile model;
    PowerState power;

    uint64_t stick_bytes_per_s; /* these two are 0 unless a stick was measured */
    uint64_t stick_sync_ms;
    bool stick_gets_no_flushes;
    StickSleep stick_sleep;
    double stick_watts; /* while idle */

    Obstacle *obstacles;
    size_t obstacle_count;
    bool can_save;
    double saving_watts;  /* modelled, and net of the stick; 0 unless `can_save` */
    double against_timer; /* as profile_against_timer(); 0 unless `can_save` */
} Diagnosis;

/* What only the daemon that serves the source knows. */
typedef struct MountFacts {
    uint64_t spinup_ms; /* 0 if none was timed */
    bool has_encrypted_folders;
    dev_t stick_device; /* 0 if no stick is in use */
    bool stick_is_fixed;
    StickSuspension suspension;
} MountFacts;

typedef struct Examination {
    const char *source; /* may be in a drowse mount, and its disk is then not woken */
    const char *stick;  /* a folder, whose speed is measured with a temporary file; or NULL */
    const Settings *settings;
    MountFacts mount; /* all zero if no daemon told us */
} Examination;

int doctor_examine(const Examination *examination, Diagnosis *diagnosis, Error *error);
void diagnosis_cleanup(Diagnosis *diagnosis);

/* `format` words the problem. A fatal obstacle rules out any saving. */
void add_obstacle(Diagnosis *diagnosis, const char *id, bool fatal, const char *remedy,
                  const char *format, ...) PRINTF(5, 6);
/* Adds one from ready sentences, of which the last is the remedy. */
void add_worded_obstacle(Diagnosis *diagnosis, const char *id, const char *sentences);

/* What would be saved if the drives were of that kind, net of the stick. May be negative. */
double doctor_saving_watts(const Diagnosis *diagnosis, const DiskProfile *profile);
