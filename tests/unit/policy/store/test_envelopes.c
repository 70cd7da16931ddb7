/* SmartSaver's cache of whole busy periods. */
#include "internal.h"
#include "store/internal.h"
#include "world.h"

START_TEST(the_saving_rate_is_the_busy_period_less_standby_over_its_bytes)
{
    start(GIB, "policy.preset=smartsaver");
    double busy = 7.94 + (100 + 20) * 1.6 + 35.0 * MIB / 35e6 * (2.0 - 1.6);
    double standby = (3.9 + 100 + 20) * 0.15;
    ck_assert_double_eq_tol(envelopes_saving_rate(&world.policy->store, 100 * SECOND, 35 * MIB),
                            (busy - standby) / 35, 1e-9);
}
END_TEST

START_TEST(an_envelope_is_written_only_when_its_busy_period_ends)
{
    start(GIB, "policy.preset=smartsaver " ONLY_CACHE);
    PolicyFile file = new_file(0, "f", 4 * MIB);
    play(&file, 100 * KIB);
    pass(10 * SECOND);
    ck_assert_uint_eq(stored_bytes(&file), 0);
    pass(20 * SECOND);
    ck_assert(world.asleep && is_stored(&file));
}
END_TEST

/* The paper's example: indexing a file takes minutes, and compressing it seconds. */
START_TEST(the_envelope_that_saves_least_per_byte_goes_first)
{
    start(80 * MIB, "policy.preset=smartsaver " ONLY_CACHE);
    PolicyFile indexed = use_for(20 * MIB, 180);
    PolicyFile compressed = use_for(20 * MIB, 2);
    PolicyFile third = use_for(20 * MIB, 60);
    ck_assert(is_stored(&indexed) && is_stored(&third));
    ck_assert_uint_lt(stored_bytes(&compressed), 8 * MIB);
}
END_TEST

START_TEST(an_envelope_is_taken_whole_or_not_at_all)
{
    start(80 * MIB, "policy.preset=smartsaver " ONLY_CACHE);
    PolicyFile kept = use_for(30 * MIB, 300);
    PolicyFile worth_less = use_for(30 * MIB, 30);
    PolicyFile too_large = use_for(60 * MIB, 6000);
    ck_assert(is_stored(&kept));
    ck_assert_uint_eq(stored_bytes(&worth_less) + stored_bytes(&too_large), 0);
}
END_TEST

START_TEST(inflation_retires_a_valuable_envelope_unless_it_is_used)
{
    for (int used = 0; used < 2; used++) {
        start(80 * MIB, "policy.preset=smartsaver " ONLY_CACHE);
        PolicyFile old = use_for(20 * MIB, 300);
        for (int i = 0; i < 30; i++) {
            use_for(20 * MIB, 30);
            if (used)
                read_at(&old, 0, KIB);
        }
        ck_assert_uint_eq(stored_bytes(&old), used ? old.size : 0);
    }
}
END_TEST

START_TEST(envelopes_keep_their_value_across_a_remount)
{
    start(80 * MIB, "policy.preset=smartsaver " ONLY_CACHE);
    PolicyFile valuable = use_for(20 * MIB, 180);
    PolicyFile cheap = use_for(20 * MIB, 2);
    remount(HOUR);
    use_for(20 * MIB, 60);
    ck_assert(is_stored(&valuable) && !is_stored(&cheap));
}
END_TEST

START_TEST(more_envelopes_than_slots_lose_nothing)
{
    start(GIB, "wear.starts=unlimited");
    for (int i = 0; i < 3 * ENVELOPES_MAX; i++)
        use_for(4 * KIB, 1);
    ck_assert_uint_eq(world.stored_bytes, 4 * KIB * 3 * ENVELOPES_MAX);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        the_saving_rate_is_the_busy_period_less_standby_over_its_bytes,
        an_envelope_is_written_only_when_its_busy_period_ends,
        the_envelope_that_saves_least_per_byte_goes_first,
        an_envelope_is_taken_whole_or_not_at_all,
        inflation_retires_a_valuable_envelope_unless_it_is_used,
        envelopes_keep_their_value_across_a_remount,
        more_envelopes_than_slots_lose_nothing,
    };
    return world_suite("envelopes", tests, COUNT_OF(tests));
}
