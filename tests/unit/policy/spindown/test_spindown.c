/* The idle clock, and the budgets of a lifetime. */
#include "world.h"

START_TEST(the_idle_clock_restarts_on_what_idle_from_names)
{
    static const struct {
        const char *settings;
        uint64_t after_hit, after_write;
    } cases[] = {
        {"disk.timeout=20s disk.idle_from=miss", 15, 10},
        {"disk.timeout=20s disk.idle_from=read", 20, 15},
        {"disk.timeout=20s disk.idle_from=access", 20, 20},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        start(GIB, cases[i].settings);
        PolicyFile file = new_file(1, "a", KIB);
        ck_assert(!read_at(&file, 0, KIB));
        pass(5 * SECOND);
        fill_all();
        ck_assert(read_at(&file, 0, KIB));
        ck_assert_uint_eq(time_to_sleep(), cases[i].after_hit * SECOND);
        pass(5 * SECOND);
        write_all(&file);
        ck_assert_uint_eq(time_to_sleep(), cases[i].after_write * SECOND);
    }
}
END_TEST

START_TEST(writes_that_the_stick_could_not_absorb_keep_the_disk_awake)
{
    start(GIB, "");
    PolicyFile file = new_file(1, "copy", 4 * GIB);
    for (uint64_t i = 0; i < 2000; i++) {
        policy_write(world.policy, world.now, &file, i * MIB, MIB, false);
        pass(30);
    }
    ck_assert(!world.asleep);
    pass(10 * SECOND);
    ck_assert(world.asleep);
}
END_TEST

START_TEST(the_time_out_starts_once_the_disk_is_up_to_speed)
{
    start(GIB, "disk.profile=desktop disk.timeout=2s");
    force_sleep();
    wake(WAKE_METADATA);
    ck_assert_uint_eq(time_to_sleep(), 12 * SECOND);
}
END_TEST

START_TEST(a_disk_that_others_keep_busy_is_left_spinning)
{
    start(GIB, "");
    for (int i = 0; i < 20; i++) {
        wake(WAKE_OUTSIDE);
        policy_outside_io(world.policy, world.now);
        pass(12 * SECOND);
    }
    ck_assert_uint_eq(world.wakeups, 1);
    pass(30 * SECOND);
    ck_assert(world.asleep);
}
END_TEST

START_TEST(a_docked_or_dying_machine_does_not_spin_down)
{
    start(GIB, "policy.preset=smartsaver");
    policy_power(world.policy, world.now, POWER_DOCKED);
    ck_assert_uint_eq(time_to_sleep(), NEVER);
    ck_assert(policy_wants_flush(world.policy, world.now));
    policy_power(world.policy, world.now, POWER_CRITICAL);
    ck_assert_uint_eq(time_to_sleep(), NEVER);
    policy_power(world.policy, world.now, POWER_MAINS);
    ck_assert_uint_eq(time_to_sleep(), 20 * SECOND);
}
END_TEST

START_TEST(a_lifetime_of_eager_spin_downs_stays_within_the_rating)
{
    start(GIB, "wear.years=1 wear.starts=2000 wear.pace=off");
    for (uint64_t end = world.now + 365 * DAY; world.now < end; world.now += 10 * MINUTE) {
        if (time_to_sleep() < 10 * MINUTE)
            force_sleep();
        wake(WAKE_METADATA);
    }
    ck_assert_uint_le(world.wakeups, 2000);
    ck_assert_uint_ge(world.wakeups, 1990);
}
END_TEST

static void cycle(int count)
{
    for (int i = 0; i < count; i++) {
        force_sleep();
        wake(WAKE_COMMAND);
    }
}

START_TEST(the_bucket_fills_while_docked_and_outlasts_a_restart)
{
    start(GIB, "");
    ck_assert_double_eq_tol(figures().starts_per_day, 27.15, 0.01);
    ck_assert_double_gt(figures().starts_left, 400);
    cycle(407);
    remount(0);
    ck_assert_double_lt(figures().starts_left, 1);
    ck_assert_uint_gt(time_to_sleep(), 30 * MINUTE);

    policy_power(world.policy, world.now, POWER_DOCKED);
    world.now += 10 * DAY;
    ck_assert_double_eq_tol(figures().starts_left, 272, 1);
    remount(100 * DAY);
    ck_assert_double_eq_tol(figures().starts_left, 30 * 27.15, 1);
}
END_TEST

START_TEST(a_spent_stick_budget_stops_caching_and_spin_downs_until_it_refills)
{
    start(GIB, "policy.preset=best");
    policy_stick_io(world.policy, world.now, 0,
                    figures().stick_left_bytes + figures().stick_bytes_per_day);
    remount(0);
    PolicyFile file = new_file(1, "a", KIB);
    read_at(&file, 0, KIB);
    pass(23 * HOUR);
    ck_assert(!world.asleep && !is_stored(&file));
    pass(2 * HOUR);
    ck_assert(world.asleep);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        the_idle_clock_restarts_on_what_idle_from_names,
        writes_that_the_stick_could_not_absorb_keep_the_disk_awake,
        the_time_out_starts_once_the_disk_is_up_to_speed,
        a_disk_that_others_keep_busy_is_left_spinning,
        a_docked_or_dying_machine_does_not_spin_down,
        a_lifetime_of_eager_spin_downs_stays_within_the_rating,
        the_bucket_fills_while_docked_and_outlasts_a_restart,
        a_spent_stick_budget_stops_caching_and_spin_downs_until_it_refills,
    };
    return world_suite("spindown", tests, COUNT_OF(tests));
}
