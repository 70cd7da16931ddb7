/* The time-out, the idle clock, the budgets and the flush rules. */
#include "spindown/experts.h"
#include "world.h"

#include <math.h>

START_TEST(experts_span_the_spin_down_cost_of_bests_disk)
{
    Experts experts;
    experts_init(&experts, &disk_profiles[PROFILE_7K200]);
    ck_assert_double_eq_tol(experts.cost_ms, 8250, 1e-6);
    ck_assert_double_eq_tol(experts.timeout_ms, 8250 * 0.505, 1e-6);
}
END_TEST

START_TEST(experts_follow_the_share_algorithm_written_out_in_full)
{
    Experts experts;
    experts_init(&experts, &disk_profiles[PROFILE_7K200]);
    double weights[EXPERT_COUNT];
    for (int i = 0; i < EXPERT_COUNT; i++)
        weights[i] = 1;

    for (uint64_t trial = 1; trial < 200; trial++) {
        uint64_t idle_ms = hash_mix(trial) % 12000;
        double idle = (double)idle_ms, pool = 0, total = 0, mean = 0;
        for (int i = 0; i < EXPERT_COUNT; i++) {
            double timeout = 82.5 * (i + 1);
            double loss = ((idle <= timeout ? idle : timeout + 8250) - fmin(idle, 8250)) / 8250;
            weights[i] *= exp(-4 * loss);
            pool += weights[i] * (1 - pow(0.92, loss));
            weights[i] *= pow(0.92, loss);
        }
        for (int i = 0; i < EXPERT_COUNT; i++) {
            total += weights[i] += pool / EXPERT_COUNT;
            mean += weights[i] * 82.5 * (i + 1);
        }
        experts_learn(&experts, idle_ms);
        ck_assert_double_eq_tol(experts.timeout_ms, mean / total, 1e-3);
    }
}
END_TEST

static void miss_every(uint64_t gap_ms, int count)
{
    for (int i = 0; i < count; i++) {
        PolicyFile file = new_file(0, "cold", KIB);
        read_at(&file, 0, KIB);
        pass(gap_ms);
    }
}

START_TEST(the_time_out_shrinks_with_long_pauses_and_outgrows_short_ones)
{
    start(GIB, "");
    miss_every(MINUTE, 20);
    ck_assert_uint_lt(figures().timeout_ms, 500);
    miss_every(2 * SECOND, 20);
    ck_assert_uint_gt(figures().timeout_ms, 2 * SECOND);
}
END_TEST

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

START_TEST(the_time_out_grows_as_starts_run_short)
{
    start(GIB, "");
    cycle(200);
    ck_assert_uint_lt(figures().timeout_ms, 5 * SECOND);
    cycle(190);
    ck_assert_uint_gt(figures().timeout_ms, 5 * MINUTE);
}
END_TEST

START_TEST(a_spent_flash_budget_stops_caching_and_spin_downs_until_it_refills)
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

START_TEST(joules_count_the_states_the_cycles_and_the_stick)
{
    start(GIB, "disk.timeout=20s");
    pass(1000 * SECOND);
    ck_assert_uint_eq(figures().asleep_ms, 980 * SECOND);
    ck_assert_double_eq_tol(figures().always_on_joules, 1600, 1e-6);
    ck_assert_double_eq_tol(figures().disk_joules, 20 * 1.6 + 7.94 + (980 - 3.9) * 0.15, 1e-6);
    ck_assert_double_eq_tol(figures().stick_joules, 170, 1e-6);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        experts_span_the_spin_down_cost_of_bests_disk,
        experts_follow_the_share_algorithm_written_out_in_full,
        the_time_out_shrinks_with_long_pauses_and_outgrows_short_ones,
        the_idle_clock_restarts_on_what_idle_from_names,
        writes_that_the_stick_could_not_absorb_keep_the_disk_awake,
        the_time_out_starts_once_the_disk_is_up_to_speed,
        a_disk_that_others_keep_busy_is_left_spinning,
        a_docked_or_dying_machine_does_not_spin_down,
        docking_ends_a_sleep_with_a_flush_but_a_sleep_begun_docked_holds,
        a_lifetime_of_eager_spin_downs_stays_within_the_rating,
        the_bucket_fills_while_docked_and_outlasts_a_restart,
        the_time_out_grows_as_starts_run_short,
        a_spent_flash_budget_stops_caching_and_spin_downs_until_it_refills,
        smartsaver_flushes_past_ninety_percent,
        lazy_flush_keeps_room_for_a_mean_sleep_and_a_quarter_more_after_an_overflow,
        joules_count_the_states_the_cycles_and_the_stick,
    };
    return world_suite("spindown", tests, COUNT_OF(tests));
}
