/* How cache, prefetch and journal share the stick. */
#include "world.h"

START_TEST(dirty_data_takes_at_most_half_and_yields_to_a_growing_cache)
{
    start(64 * MIB, "");
    ck_assert_uint_eq(policy_writeback_room(world.policy), 32 * MIB);
    use_for(25 * MIB, 1);
    use_for(25 * MIB, 1);
    ck_assert_uint_eq(world.stored_bytes, 50 * MIB);
    ck_assert_uint_lt(policy_writeback_room(world.policy), 8 * MIB);
}
END_TEST

START_TEST(room_moves_to_the_area_that_keeps_waking_the_disk)
{
    start(160 * MIB, "policy.preset=smartsaver");
    PolicyFigures before = figures();
    for (int i = 0; i < 20; i++) {
        force_sleep();
        wake(WAKE_OVERFLOW);
        if (i == 1)
            ck_assert_uint_eq(figures().writeback.room, before.writeback.room + 10 * MIB);
    }
    PolicyFigures after = figures();
    ck_assert_uint_eq(after.writeback.room, 80 * MIB);
    ck_assert_uint_eq(after.cache.room + after.prefetch.room, 80 * MIB);

    PolicyFile set = new_file(0, "set", after.cache.room + 5 * MIB);
    for (int i = 0; i < 6; i++) {
        play(&set, AT_SPEED);
        force_sleep();
    }
    ck_assert_uint_gt(figures().cache.room, after.cache.room);
    ck_assert(is_stored(&set));
}
END_TEST

START_TEST(a_segment_is_copied_forward_only_if_over_half_dead)
{
    start(GIB, "");
    bool copy;
    SegmentUse segments[] = {{100, 90, 0}, {100, 50, 0}, {100, 45, 45}};
    ck_assert_uint_eq(policy_reclaim(world.policy, segments, 3, &copy), 1);
    ck_assert(!copy);
    segments[0].live_bytes = 49;
    ck_assert_uint_eq(policy_reclaim(world.policy, segments, 3, &copy), 0);
    ck_assert(copy);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        dirty_data_takes_at_most_half_and_yields_to_a_growing_cache,
        room_moves_to_the_area_that_keeps_waking_the_disk,
        a_segment_is_copied_forward_only_if_over_half_dead,
    };
    return world_suite("areas", tests, COUNT_OF(tests));
}
