/*
 * Whether this machine can save energy on a source's disk, about how much, and what is in the way.
 */
#pragma once

#include "drowse/drives.h"
#include "drowse/policy.h"

/* The day that the estimate assumes. */
#define DOCTOR_WAKEUPS_PER_HOUR 4
#define DOCTOR_AWAKE_S 60

typedef struct Obstacle {
    const char *id; /* one word, static: "ssd", "root", "smartd", ... */
    bool fatal;     /* nothing can be saved while it stands */
    char *problem;
    char *remedy;
} Obstacle;

typedef struct Diagnosis {
    char *source;
    Drives drives;
    size_t rotating_drives;
    PowerState power;
    uint64_t stick_bytes_per_s; /* these two are 0 unless a stick was measured */
    uint64_t stick_sync_ms;
    Obstacle *obstacles;
    size_t obstacle_count;
    bool can_save;
} Diagnosis;

/*
 * `source` may be in a drowse mount, and its disk is then not woken. `stick` is a folder, or NULL;
 * its speed is measured with a file that is removed again.
 */
int doctor_examine(const char *source, const char *stick, const Settings *settings,
                   Diagnosis *diagnosis, Error *error);
void diagnosis_cleanup(Diagnosis *diagnosis);

/* Modelled, for so many drives of one kind, and net of the stick. May be negative. */
double doctor_saving_watts(const DiskProfile *profile, size_t drives, const Settings *settings);
