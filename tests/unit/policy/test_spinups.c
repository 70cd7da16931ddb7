/* What disk.profile=auto makes of the drive and of its timed starts. */
#include "world.h"

static void start_takes(uint64_t ms)
{
    force_sleep();
    wake(WAKE_COMMAND);
    policy_spun_up(world.policy, world.now, ms);
}

START_TEST(a_start_of_8_s_gives_a_break_even_of_20_s_or_more_whatever_the_drive_claims)
{
    static const uint32_t rpms[] = {0, 4200, 5400, 7200, 15000};
    for (size_t i = 0; i < COUNT_OF(rpms); i++) {
        for (DiskForm form = DISK_FORM_UNKNOWN; form <= DISK_FORM_LARGE; form++) {
            start(GIB, "");
            policy_disk_is(world.policy, rpms[i], form);
            start_takes(8 * SECOND);
            ck_assert_uint_ge(figures().break_even_ms, 20 * SECOND);
            ck_assert_uint_eq(figures().spinup_ms, 8 * SECOND);
        }
    }
}
END_TEST

START_TEST(a_device_that_starts_in_no_time_keeps_the_figures_of_the_dk23da)
{
    start(GIB, "");
    start_takes(3);
    PolicyFigures now = figures();
    ck_assert_uint_eq(now.break_even_ms, profile_break_even_ms(&disk_profiles[PROFILE_DK23DA]));
    ck_assert_double_eq(now.idle_watts, 1.6);
    ck_assert_uint_eq(now.timed_starts, 1);
    ck_assert_uint_eq(now.traits.spinup_ms + now.linger_ms, 0);
}
END_TEST

START_TEST(odd_starts_do_not_move_the_estimate_and_it_outlasts_a_remount)
{
    static const uint64_t starts_ms[] = {7900, 25000, 2, 8 * HOUR, 8000, 1};
    start(GIB, "");
    for (size_t i = 0; i < COUNT_OF(starts_ms); i++)
        start_takes(starts_ms[i]);
    ck_assert_uint_eq(figures().traits.spinup_ms, 8000);
    remount(DAY);
    ck_assert_uint_eq(figures().spinup_ms, 8000);
    ck_assert_uint_eq(figures().linger_ms, 10 * MINUTE);

    /* The source has moved to an SSD. */
    for (int i = 0; i < 5; i++)
        start_takes(1);
    ck_assert_uint_eq(figures().spinup_ms, disk_profiles[PROFILE_DK23DA].spinup_ms);
    ck_assert_uint_eq(figures().linger_ms, 0);
}
END_TEST

START_TEST(figures_that_the_user_set_stay)
{
    start(GIB, "disk.profile=laptop");
    start_takes(8 * SECOND);
    ck_assert_uint_eq(figures().spinup_ms, 3 * SECOND);
    start(GIB, "disk.idle_watts=4");
    start_takes(8 * SECOND);
    ck_assert_double_eq(figures().idle_watts, 4);
    ck_assert_uint_eq(figures().spinup_ms, 8 * SECOND);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        a_start_of_8_s_gives_a_break_even_of_20_s_or_more_whatever_the_drive_claims,
        a_device_that_starts_in_no_time_keeps_the_figures_of_the_dk23da,
        odd_starts_do_not_move_the_estimate_and_it_outlasts_a_remount,
        figures_that_the_user_set_stay,
    };
    return world_suite("spinups", tests, COUNT_OF(tests));
}
