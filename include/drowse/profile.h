/*
 * What a disk draws in each state. Every joule that drowse reports, and its break-even time, is
 * derived from one of these.
 */
#pragma once

#include "drowse/base.h"

/* A stick is taken to read this much faster than it writes, as SmartSaver's does. */
#define STICK_READ_SPEEDUP 1.5

typedef struct DiskProfile {
    const char *name;
    const char *description;
    double active_watts;
    double idle_watts;
    double standby_watts;
    double spinup_joules;
    double spindown_joules;
    uint64_t spinup_ms;
    uint64_t spindown_ms;
    uint64_t bytes_per_s;
    uint64_t seek_ms; /* with the rotational delay */
} DiskProfile;

typedef enum ProfileId {
    PROFILE_DK23DA, /* SmartSaver's */
    PROFILE_7K200,  /* BEST's */
    PROFILE_E7K100, /* NVCache's */
    PROFILE_LAPTOP,
    PROFILE_DESKTOP,
    PROFILE_COUNT,
} ProfileId;

extern const DiskProfile disk_profiles[PROFILE_COUNT];

/* One spin-down and one spin-up. */
double profile_cycle_joules(const DiskProfile *profile);
/* What such a cycle costs beyond standing by for as long. */
double profile_cycle_extra_joules(const DiskProfile *profile);
/* The idle time at which sleeping through it and spinning through it cost the same. */
uint64_t profile_break_even_ms(const DiskProfile *profile);
