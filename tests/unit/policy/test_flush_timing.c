/* When to flush. */
#include "world.h"

START_TEST(docking_ends_a_sleep_with_a_flush_but_a_sleep_begun_docked_holds)
{
    start(GIB, "");
    force_sleep();
    ck_assert(!policy_wants_flush(world.policy, world.now));
    policy_power(world.policy, world.now, POWER_DOCKED);
    ck_assert(policy_wants_flush(world.policy, world.now));
    wake(WAKE_POWER);
    force_sleep();
    ck_assert(!policy_wants_flush(world.policy, world.now));
}
END_TEST

static bool flushes_at(uint64_t pending)
{
    policy_pending(world.policy, world.now, pending);
    return policy_wants_flush(world.policy, world.now);
}

START_TEST(smartsaver_flushes_past_ninety_percent)
{
    start(GIB, "policy.preset=smartsaver writeback.limit=100M");
    ck_assert(!flushes_at(90 * MIB));
    ck_assert(flushes_at(90 * MIB + 1));
}
END_TEST

START_TEST(lazy_flush_keeps_room_for_a_mean_sleep_and_a_quarter_more_after_an_overflow)
{
    for (int overflow = 0; overflow < 2; overflow++) {
        start(GIB, "policy.preset=nvcache writeback.limit=100M");
        for (uint64_t absorbed = 10; absorbed <= 30; absorbed += 20) {
            policy_pending(world.policy, world.now, 0);
            force_sleep();
            policy_pending(world.policy, world.now, absorbed * MIB);
            wake(overflow ? WAKE_OVERFLOW : WAKE_METADATA);
        }
        uint64_t edge = (overflow ? 75 : 80) * MIB;
        ck_assert(!flushes_at(edge - 1));
        ck_assert(flushes_at(edge));
    }
}
END_TEST

START_TEST(old_changes_wake_the_disk_and_ride_along_at_half_that_age)
{
    start(GIB, "writeback.flush=lazy writeback.max_age=10h");
    force_sleep();
    pass(DAY);
    ck_assert(!flushes_at(KIB));
    pass(10 * HOUR - 1);
    ck_assert(!flushes_at(2 * KIB));
    pass(1);
    ck_assert(flushes_at(2 * KIB));

    wake(WAKE_POWER);
    policy_pending(world.policy, world.now, 0);
    policy_flushed(world.policy, world.now);
    force_sleep();
    pass(DAY);
    ck_assert(!flushes_at(KIB));
    pass(5 * HOUR);
    ck_assert(!flushes_at(KIB));
    wake(WAKE_METADATA);
    ck_assert(flushes_at(KIB));
}
END_TEST

START_TEST(the_disk_does_not_linger_after_a_flush_for_age)
{
    start(GIB, "disk.profile=nas writeback.max_age=10h");
    force_sleep();
    ck_assert(!flushes_at(KIB));
    pass(10 * HOUR);
    ck_assert(flushes_at(KIB));
    wake(WAKE_OVERFLOW);
    ck_assert_uint_lt(time_to_sleep(), MINUTE);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        docking_ends_a_sleep_with_a_flush_but_a_sleep_begun_docked_holds,
        smartsaver_flushes_past_ninety_percent,
        lazy_flush_keeps_room_for_a_mean_sleep_and_a_quarter_more_after_an_overflow,
        old_changes_wake_the_disk_and_ride_along_at_half_that_age,
        the_disk_does_not_linger_after_a_flush_for_age,
    };
    return world_suite("flush_timing", tests, COUNT_OF(tests));
}
