/* The joules that status shows. */
#include "world.h"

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

START_TEST(a_suspended_stick_draws_less_but_never_for_longer_than_it_was_there)
{
    start(GIB, "");
    pass(1000 * SECOND);
    policy_stick_suspended(world.policy, world.now, 900 * SECOND);
    ck_assert_double_eq_tol(figures().stick_joules, 100 * 0.17 + 900 * 0.0125, 1e-6);
    policy_stick_suspended(world.policy, world.now, NEVER);
    ck_assert_uint_eq(figures().stick_suspended_ms, 1000 * SECOND);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        joules_count_the_states_the_cycles_and_the_stick,
        a_suspended_stick_draws_less_but_never_for_longer_than_it_was_there,
    };
    return world_suite("figures", tests, COUNT_OF(tests));
}
