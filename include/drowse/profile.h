/*
 * What a disk draws in each state. Every joule that drowse reports, and its break-even time, is
 * derived from one of these.
 */
#pragma once

#include "drowse/base.h"

/* A stick is taken to read this much faster than it writes, as SmartSaver's does. */
#define STICK_READ_SPEEDUP 1.5
/* The most that USB lets a suspended device draw: 2.5 mA at 5 V. */
#define STICK_SUSPENDED_WATTS 0.0125
/* How long a stick idles before the kernel suspends it. */
#define STICK_SUSPEND_AFTER_MS 2000
/* Assumed: a resume takes this long, at the stick's active draw. */
#define STICK_RESUME_MS 100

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
    PROFILE_NAS,
    PROFILE_AUTO, /* its row holds what is assumed until something is known of the drive */
    PROFILE_COUNT,
} ProfileId;

extern const DiskProfile disk_profiles[PROFILE_COUNT];

/* A start that takes less than this moved no platters. */
#define SPINUP_MIN_MS 500

typedef enum DiskForm {
    DISK_FORM_UNKNOWN,
    DISK_FORM_SMALL, /* 2.5 inch or less */
    DISK_FORM_LARGE, /* 3.5 inch or more */
} DiskForm;

/* What is known of a real drive. */
typedef struct DiskTraits {
    uint32_t rpm; /* 0: unknown, or it has no motor */
    DiskForm form;
    uint64_t spinup_ms; /* as measured; 0 if it never was */
} DiskTraits;

/* The `auto` profile: the draws of the most similar known disk, with the measured spin-up. */
DiskProfile profile_from_traits(DiskTraits traits);

/* One spin-down and one spin-up. */
double profile_cycle_joules(const DiskProfile *profile);
/* What such a cycle costs beyond standing by for as long. */
double profile_cycle_extra_joules(const DiskProfile *profile);
/* The idle time at which sleeping through it and spinning through it cost the same. */
uint64_t profile_break_even_ms(const DiskProfile *profile);
/*
 * The joules of drowse and its stick over those of a plain timer with no stick, on a mostly idle
 * week. From 1 up, drowse loses.
 */
double profile_against_timer(const DiskProfile *profile, size_t drives, double stick_idle_watts);
