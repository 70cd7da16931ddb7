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

/* Ends the ranking with this many unused files of 2 MiB. */
static void hoard_filler_and_sleep(HoardRanking *ranking, int files)
{
    for (int i = 0; i < files; i++)
        policy_hoard_offer(world.policy, ranking,
                           &(HoardCandidate){new_file(1, "a", 2 * MIB), .path = "a"});
    AUTO(hoard_plan) HoardPlan plan = {0};
    policy_hoard_end(world.policy, ranking, &plan);
    policy_hoard_adopt(world.policy, world.now, &plan);
    force_sleep();
}

START_TEST(a_stick_that_shrinks_gives_up_filler_first_and_pins_never_without_the_disk)
{
    start(256 * MIB, "");
    PolicyFile used = use_for(20 * MIB, 1);
    PolicyFile pinned = new_file(1, "pinned", 10 * MIB);
    wake(WAKE_COMMAND);
    HoardRanking *ranking = policy_hoard_begin(world.policy, world.now);
    policy_hoard_offer(world.policy, ranking, &(HoardCandidate){pinned, "pinned", .pinned = true});
    hoard_filler_and_sleep(ranking, 100);
    PolicyFigures before = figures();
    ck_assert_uint_gt(world.stored_bytes, 150 * MIB);

    policy_resize(world.policy, world.now, world.capacity = 64 * MIB);
    fill_all();
    ck_assert(is_stored(&used) && is_stored(&pinned) && !policy_wants_wake(world.policy));
    ck_assert_uint_le(world.stored_bytes + policy_writeback_room(world.policy), 64 * MIB);
    ck_assert_uint_eq(figures().stick_bytes_per_day, before.stick_bytes_per_day / 4);

    policy_resize(world.policy, world.now, world.capacity = 8 * MIB);
    fill_all();
    ck_assert_uint_eq(world.stored_bytes, pinned.size);

    uint64_t left_bytes = figures().stick_left_bytes;
    policy_power(world.policy, world.now, POWER_MAINS);
    wake(WAKE_COMMAND);
    ck_assert(!policy_wants_hoard(world.policy, world.now));
    policy_resize(world.policy, world.now, world.capacity = GIB);
    ck_assert(policy_wants_hoard(world.policy, world.now));
    ck_assert_uint_eq(figures().stick_left_bytes, left_bytes);
}
END_TEST

START_TEST(a_growing_journal_takes_room_from_whole_files_of_filler_but_not_from_starts)
{
    start(GIB, "writeback.limit=2G");
    hoard_filler_and_sleep(policy_hoard_begin(world.policy, world.now), 500);
    ck_assert_uint_lt(policy_writeback_room(world.policy), GIB / 8);

    for (uint64_t pending = MIB; pending <= GIB / 2; pending += MIB) {
        ck_assert_uint_le(pending, policy_writeback_room(world.policy));
        policy_pending(world.policy, world.now, pending);
        fill_all();
        ck_assert_uint_le(world.stored_bytes + policy_writeback_room(world.policy), GIB);
    }
    for (size_t i = 0; i < world.entry_count; i++)
        ck_assert(has_block(&world.entries[i].file, 0));
}
END_TEST

START_TEST(a_fixed_cache_keeps_half_of_the_device_for_pending_changes)
{
    start(850 * MIB, "flash.fixed=on writeback.limit=1M");
    PolicyFile set = new_file(0, "set", 300 * MIB);
    for (int i = 0; i < 8; i++) {
        play(&set, MIB);
        force_sleep();
        remount(HOUR);
        ck_assert_uint_eq(policy_writeback_room(world.policy), 500 * MIB);
    }
    ck_assert_uint_gt(world.stored_bytes, 200 * MIB);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        dirty_data_takes_at_most_half_and_yields_to_a_growing_cache,
        room_moves_to_the_area_that_keeps_waking_the_disk,
        a_segment_is_copied_forward_only_if_over_half_dead,
        a_stick_that_shrinks_gives_up_filler_first_and_pins_never_without_the_disk,
        a_growing_journal_takes_room_from_whole_files_of_filler_but_not_from_starts,
        a_fixed_cache_keeps_half_of_the_device_for_pending_changes,
    };
    return world_suite("areas", tests, COUNT_OF(tests));
}
