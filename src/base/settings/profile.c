#include "drowse/profile.h"

#include <math.h>

#define MB UINT64_C(1000000)

/*
 * Idle and standby draw are published figures, as is all of the DK23DA. What a source leaves out is
 * assumed, and marked so. A spin-down of 0 J is counted in the spin-up, as BEST counts it.
 */
const DiskProfile disk_profiles[PROFILE_COUNT] = {
    [PROFILE_DK23DA] = {"dk23da", "Hitachi DK23DA, 2.5 inch, from the SmartSaver paper", 2.0, 1.6,
                        0.15, 5.0, 2.94, 1600, 2300, 35 * MB, 20},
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
};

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
