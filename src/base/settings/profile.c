/* The known disks, the one that is most like a real drive, and what follows from their figures. */
#include "drowse/profile.h"

#include <math.h>

#define MB UINT64_C(1000000)
#define LARGE_SPINUP_MS 5000 /* 2.5 inch disks start sooner than this, and 3.5 inch ones later */

#define DK23DA_FIGURES 2.0, 1.6, 0.15, 5.0, 2.94, 1600, 2300, 35 * MB, 20

/*
 * Idle and standby draw are published figures, as is all of the DK23DA. What a source leaves out is
 * assumed, and marked so. A spin-down of 0 J is counted in the spin-up, as BEST counts it.
 */
const DiskProfile disk_profiles[PROFILE_COUNT] = {
    [PROFILE_DK23DA] = {"dk23da", "Hitachi DK23DA, 2.5 inch, from the SmartSaver paper",
                        DK23DA_FIGURES},
    /* Assumed: speed and seek. */
    [PROFILE_7K200] = {"7k200", "Hitachi Travelstar 7K200, 2.5 inch, from the BEST paper", 2.3, 2.0,
                       0.25, 16.5, 0, 3000, 0, 60 * MB, 14},
    /* Assumed: speed, seek, and a spin-up like that of its successor above. */
    [PROFILE_E7K100] = {"e7k100", "Hitachi Travelstar E7K100, 2.5 inch, from the NVCache paper",
                        2.0, 1.8, 0.2, 16.5, 0, 3000, 0, 50 * MB, 14},
    /* Idle is the middle of 0.47 to 1.10 W. Assumed: the rest, with 3 s at 3 W of a 5 W peak. */
    [PROFILE_LAPTOP] = {"laptop", "Seagate Laptop Ultrathin, a recent 2.5 inch disk", 1.5, 0.79,
                        0.18, 9.0, 0, 3000, 0, 100 * MB, 18},
    /* Assumed: the rest, with 10 s at 15 W of a 24 W peak. */
    [PROFILE_DESKTOP] = {"desktop", "Seagate DB35.4, a 3.5 inch disk", 7.0, 5.33, 1.06, 150.0, 0,
                         10000, 0, 100 * MB, 18},
    /* Assumed: the draws of the one above, with 8 s at 15 W. */
    [PROFILE_NAS] = {"nas", "A 3.5 inch disk that starts in 8 s", 7.0, 5.33, 1.06, 120.0, 0, 8000,
                     0, 150 * MB, 14},
    [PROFILE_AUTO] = {"auto", "The DK23DA's figures, until the drive is known", DK23DA_FIGURES},
};

static ProfileId most_similar(DiskTraits traits)
{
    bool measured = traits.spinup_ms >= SPINUP_MIN_MS;
    if (!measured && !traits.rpm)
        return PROFILE_AUTO;
    /* Server disks of 10,000 rpm and more are small, but draw as much as large ones. */
    if (traits.form == DISK_FORM_LARGE || traits.rpm >= 10000)
        return PROFILE_NAS;
    if (traits.form == DISK_FORM_UNKNOWN &&
        (measured ? traits.spinup_ms >= LARGE_SPINUP_MS : traits.rpm >= 7200))
        return PROFILE_NAS;
    return traits.rpm >= 7200 ? PROFILE_7K200 : PROFILE_LAPTOP;
}

DiskProfile profile_from_traits(DiskTraits traits)
{
    static const char *const descriptions[PROFILE_COUNT] = {
        [PROFILE_7K200] = "The draws of a 2.5 inch disk of 7,200 rpm",
        [PROFILE_LAPTOP] = "The draws of a recent 2.5 inch disk",
        [PROFILE_NAS] = "The draws of a 3.5 inch disk",
    };
    ProfileId similar = most_similar(traits);
    DiskProfile profile = disk_profiles[similar];
    if (similar == PROFILE_AUTO)
        return profile;

    profile.name = disk_profiles[PROFILE_AUTO].name;
    profile.description = descriptions[similar];
    if (traits.spinup_ms >= SPINUP_MIN_MS) {
        profile.spinup_joules *= (double)traits.spinup_ms / (double)profile.spinup_ms;
        profile.spinup_ms = traits.spinup_ms;
    }
    return profile;
}

double profile_cycle_joules(const DiskProfile *profile)
{
    return profile->spinup_joules + profile->spindown_joules;
}

double profile_cycle_extra_joules(const DiskProfile *profile)
{
    double seconds = (double)(profile->spinup_ms + profile->spindown_ms) / 1000;
    return fmax(profile_cycle_joules(profile) - profile->standby_watts * seconds, 0);
}

uint64_t profile_break_even_ms(const DiskProfile *profile)
{
    double ms =
        1000 * profile_cycle_extra_joules(profile) / (profile->idle_watts - profile->standby_watts);
    return MAX((uint64_t)llround(ms), profile->spinup_ms + profile->spindown_ms);
}

static double mean_watts(const DiskProfile *profile, double starts_per_hour, double awake_s)
{
    double joules_per_start = profile_cycle_extra_joules(profile) +
                              awake_s * (profile->idle_watts - profile->standby_watts);
    return profile->standby_watts + joules_per_start * starts_per_hour / 3600;
}

/*
 * Fitted to the simulation of a public week-long trace (MSR Cambridge, web_3). A timer of 20 s
 * spins the disk as much as seven starts an hour would. drowse starts it every five hours, and then
 * keeps it spinning for seven minutes.
 */
double profile_against_timer(const DiskProfile *profile, size_t drives, double stick_idle_watts)
{
    double count = (double)MAX(drives, 1);
    return (count * mean_watts(profile, 0.2, 420) + stick_idle_watts) /
           (count * mean_watts(profile, 7, 20));
}
