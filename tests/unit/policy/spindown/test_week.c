/* No week has more than its share of the starts. */
#include "world.h"

#define WEEKLY 190 /* of 50,000 in five years */
#define STARTS_MAX 2000

static uint64_t starts_ms[STARTS_MAX];

/* A flush every `gap_ms` for `hours` of each day. */
static void work_for_days(unsigned days, uint64_t hours, uint64_t gap_ms)
{
    for (unsigned day = 0; day < days; day++) {
        for (uint64_t end = world.now + hours * HOUR; world.now < end; pass(gap_ms)) {
            if (world.asleep && world.wakeups < STARTS_MAX)
                starts_ms[world.wakeups] = world.now;
            wake(WAKE_COMMAND);
            policy_housekeeping(world.policy, world.now);
        }
        pass((24 - hours) * HOUR);
    }
}

START_TEST(no_seven_days_hold_more_than_a_weeks_starts_even_with_a_full_bucket)
{
    static const char *const settings[] = {"", "disk.timeout=1min"};
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        start(GIB, settings[i]);
        remount(100 * DAY);
        for (int stretch = 0; stretch < 5; stretch++) {
            work_for_days(4, 24, 15 * MINUTE);
            remount(0);
        }
        ck_assert_uint_eq(figures().week_starts_max, WEEKLY);
        ck_assert_uint_gt(world.wakeups, UINT64_C(2) * WEEKLY);
        for (unsigned n = WEEKLY; n < world.wakeups; n++)
            ck_assert_uint_gt(starts_ms[n] - starts_ms[n - WEEKLY], 7 * DAY);
    }
}
END_TEST

START_TEST(pacing_keeps_starts_for_the_nights)
{
    uint64_t asleep_ms[2];
    for (int paced = 0; paced < 2; paced++) {
        start(GIB, paced ? "" : "disk.timeout=2s");
        work_for_days(14, 8, 3 * MINUTE);
        asleep_ms[paced] = figures().asleep_ms;
    }
    ck_assert_uint_gt(asleep_ms[1], 14 * (15 * HOUR));
    ck_assert_uint_lt(asleep_ms[0], asleep_ms[1] / 2);
}
END_TEST

START_TEST(a_clock_that_was_set_back_does_not_keep_the_disk_spinning_for_longer)
{
    start(GIB, "");
    for (int i = 0; i < WEEKLY; i++) {
        force_sleep();
        wake(WAKE_COMMAND);
    }
    world.now -= 1000 * DAY;
    remount(0);
    ck_assert_uint_eq(figures().week_starts, WEEKLY);
    ck_assert_uint_le(time_to_sleep(), 7 * DAY + HOUR);
    ck_assert_uint_ge(time_to_sleep(), 7 * DAY);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        no_seven_days_hold_more_than_a_weeks_starts_even_with_a_full_bucket,
        pacing_keeps_starts_for_the_nights,
        a_clock_that_was_set_back_does_not_keep_the_disk_spinning_for_longer,
    };
    return world_suite("week", tests, COUNT_OF(tests));
}
