/* What is offered to the cache, and when it is copied. */
#include "internal.h"
#include "world.h"

START_TEST(fills_wait_until_the_reader_pauses)
{
    start(GIB, "disk.timeout=1h");
    read_tree(20 * MIB);
    ck_assert_uint_eq(world.stored_bytes, 0);
    pass(6 * SECOND);
    ck_assert_uint_eq(world.stored_bytes, 20 * MIB);
}
END_TEST

START_TEST(what_was_written_awake_or_flushed_is_a_hit_only_with_write_caching)
{
    for (int caching = 0; caching < 2; caching++) {
        start(GIB, caching ? "" : "cache.writes=off");
        PolicyFile direct = new_file(1, "a", 300 * KIB);
        PolicyFile absorbed = new_file(1, "b", 300 * KIB);
        PolicyFile rewritten = new_file(1, "c", 300 * KIB);
        write_all(&direct);
        play(&rewritten, AT_SPEED);
        force_sleep();
        write_all(&absorbed);
        write_all(&rewritten);

        wake(WAKE_COMMAND);
        drop_all(&rewritten);
        policy_flushed(world.policy, world.now);
        force_sleep();
        ck_assert_uint_eq(world.stored_bytes, caching ? 900 * KIB : 0);
    }
}
END_TEST

START_TEST(a_block_rewritten_all_day_is_copied_once_in_ten_minutes)
{
    start(GIB, "hoard.refresh=never");
    policy_power(world.policy, world.now, POWER_DOCKED);
    PolicyFile database = new_file(1, "db", BLOCK_BYTES);
    for (int i = 0; i < 1200; i++) {
        write_all(&database);
        pass(3 * SECOND);
    }
    ck_assert_uint_le(world.filled[FILL_CACHE], 6 * BLOCK_BYTES);
}
END_TEST

START_TEST(a_file_removed_before_its_turn_is_not_fetched)
{
    start(GIB, "");
    PolicyFile file = new_file(1, "temporary", MIB);
    write_all(&file);
    policy_remove(world.policy, world.now, file.id);
    force_sleep();
    ck_assert_uint_eq(world.stored_bytes, 0);
}
END_TEST

START_TEST(opens_bring_a_small_file_at_once_and_a_larger_one_when_repeated)
{
    start(GIB, "");
    PolicyFile small = new_file(1, "small", 100 * KIB);
    PolicyFile large = new_file(1, "large", 10 * MIB);
    for (int opens = 1; opens <= 3; opens++) {
        policy_open(world.policy, world.now, &small);
        policy_open(world.policy, world.now, &large);
        pass(MINUTE);
        wake(WAKE_COMMAND);
        force_sleep();
        ck_assert(is_stored(&small));
        ck_assert_int_eq(is_stored(&large), opens == 3);
    }
}
END_TEST

START_TEST(memory_is_bounded_however_many_tiny_files_are_used)
{
    start(8 * MIB, "cache.max_files=1000 prefetch.neighbours=off");
    for (uint64_t id = 1; id <= 100000; id++) {
        PolicyFile file = {id, id / 10, id, 10};
        read_at(&file, 0, 10);
        pass(20);
    }
    ck_assert_uint_gt(world.stored.count, 500);
    ck_assert_uint_le(world.stored.count, 1000 + 64);
    ck_assert_uint_le(world.policy->store.lists.pool_size, 2048);
    ck_assert_uint_le(world.policy->history.files.capacity, 32768);
    ck_assert_uint_lt(world.policy->admission.files.count, 8000);
}
END_TEST

/* A log is appended to while the disk sleeps, and again after the flush and the copy. */
START_TEST(a_block_that_is_changed_on_the_disk_after_its_flush_is_copied_again)
{
    for (int truncated = 0; truncated < 2; truncated++) {
        start(GIB, "");
        PolicyFile log = use_for(4 * KIB, 1);
        policy_write(world.policy, world.now, &log, 0, 10, true);
        wake(WAKE_COMMAND);
        drop_all(&log);
        policy_pending(world.policy, world.now, 4 * KIB); /* an empty journal has a header */
        policy_flushed(world.policy, world.now);
        read_at(&log, 0, 4 * KIB);
        policy_settle(world.policy, world.now);
        fill_all();
        ck_assert(is_stored(&log));

        drop_all(&log);
        (truncated ? policy_reshape : policy_write)(world.policy, world.now, &log, 0, 10, false);
        force_sleep();
        ck_assert(is_stored(&log));
    }
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        fills_wait_until_the_reader_pauses,
        what_was_written_awake_or_flushed_is_a_hit_only_with_write_caching,
        a_block_rewritten_all_day_is_copied_once_in_ten_minutes,
        a_file_removed_before_its_turn_is_not_fetched,
        opens_bring_a_small_file_at_once_and_a_larger_one_when_repeated,
        memory_is_bounded_however_many_tiny_files_are_used,
        a_block_that_is_changed_on_the_disk_after_its_flush_is_copied_again,
    };
    return world_suite("admission", tests, COUNT_OF(tests));
}
