/* The papers' adaptive time-out. */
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
    start(GIB, "wear.pace=off");
    miss_every(MINUTE, 20);
    ck_assert_uint_lt(figures().timeout_ms, 500);
    miss_every(2 * SECOND, 20);
    ck_assert_uint_gt(figures().timeout_ms, 2 * SECOND);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        experts_span_the_spin_down_cost_of_bests_disk,
        experts_follow_the_share_algorithm_written_out_in_full,
        the_time_out_shrinks_with_long_pauses_and_outgrows_short_ones,
    };
    return world_suite("experts", tests, COUNT_OF(tests));
}
