/* What gets onto the stick and what leaves it. */
#include "internal.h"
#include "store/internal.h"
#include "world.h"

#define AT_SPEED (64 * MIB)
#define ONLY_CACHE "prefetch.streams=off prefetch.neighbours=off areas.rebalance=off "

/* Reads a file in one busy period of its own. */
static PolicyFile use_for(uint64_t size, uint64_t seconds)
{
    PolicyFile file = new_file(0, "f", size);
    play(&file, size / seconds);
    force_sleep();
    return file;
}

/* Files of 64 KiB, a hundred to a folder. Returns the index of the first. */
static size_t read_tree(uint64_t bytes)
{
    size_t first = world.entry_count;
    for (uint64_t done = 0; done < bytes; done += 64 * KIB) {
        PolicyFile file = new_file(1 + world.entry_count / 100, "f.c", 64 * KIB);
        policy_open(world.policy, world.now, &file);
        play(&file, AT_SPEED);
    }
    return first;
}

static uint64_t tree_stored(size_t first, size_t end)
{
    uint64_t bytes = 0;
    for (size_t i = first; i < end; i++)
        bytes += stored_bytes(&world.entries[i].file);
    return bytes;
}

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

START_TEST(a_source_tree_is_cached_and_a_backup_pass_is_not)
{
    static const char *const presets[] = {"", "policy.preset=smartsaver"};
    for (size_t i = 0; i < COUNT_OF(presets); i++) {
        start(128 * MIB, presets[i]);
        read_tree(40 * MIB);
        force_sleep();
        ck_assert_uint_eq(world.stored_bytes, 40 * MIB);

        for (int night = 0; night < 3; night++) {
            size_t first = read_tree(200 * MIB);
            pass(DAY);
            ck_assert_uint_lt(tree_stored(first, world.entry_count), 2 * MIB);
            ck_assert_uint_eq(world.evictions, 0);
        }
    }
}
END_TEST

START_TEST(a_backup_is_a_scan_even_on_a_stick_that_could_hold_it)
{
    start(16 * GIB, "");
    read_tree(GIB);
    force_sleep();
    ck_assert_uint_eq(world.stored_bytes, 0);
}
END_TEST

static void back_up_with_pauses(PowerState power, uint64_t pause_ms)
{
    start(GIB, "");
    policy_power(world.policy, world.now, power);
    for (uint64_t i = 0; i < 200; i++) {
        PolicyFile photo = new_file(1 + i, "photo", 16 * MIB);
        play(&photo, 50 * MIB);
        pass(pause_ms);
    }
    ck_assert_uint_lt(world.stored_bytes, 200 * (16 * MIB) / 20);

    pass(MINUTE);
    PolicyFile paper = new_file(999, "paper", 16 * MIB);
    play(&paper, 50 * MIB);
    force_sleep();
    ck_assert(is_stored(&paper));
}

START_TEST(a_backup_that_stops_to_upload_is_still_one_scan)
{
    back_up_with_pauses(POWER_DOCKED, 3 * SECOND);
    back_up_with_pauses(POWER_BATTERY, 3 * SECOND);
    back_up_with_pauses(POWER_BATTERY, 8 * SECOND);
}
END_TEST

START_TEST(opens_reported_late_do_not_bring_the_end_of_a_scan)
{
    start(128 * MIB, "");
    read_tree(200 * MIB);
    force_sleep();
    for (size_t i = world.entry_count - 300; i < world.entry_count; i++)
        policy_open(world.policy, world.now + SECOND, &world.entries[i].file);
    pass(MINUTE);
    wake(WAKE_COMMAND);
    force_sleep();
    ck_assert_uint_eq(world.stored_bytes, 0);
}
END_TEST

START_TEST(a_bulk_copy_is_not_cached_but_a_familiar_file_saved_meanwhile_is)
{
    start(128 * MIB, "");
    PolicyFile notes = use_for(8 * KIB, 1);
    PolicyFile copy = new_file(1, "copy", 200 * MIB);
    wake(WAKE_OVERFLOW);
    write_all(&copy);
    write_all(&notes);
    force_sleep();
    ck_assert_uint_eq(world.stored_bytes, notes.size);
}
END_TEST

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

/* Reads `hot` five times, then each of many other files once. */
static void hot_then_cold(const char *settings, PolicyFile *hot, PolicyFile *last)
{
    start(16 * MIB, settings);
    *hot = new_file(0, "hot", MIB);
    for (int i = 0; i < 5; i++)
        play(hot, MIB);
    for (int i = 0; i < 30; i++) {
        *last = new_file(0, "cold", MIB);
        play(last, MIB);
    }
    force_sleep();
}

START_TEST(lru_keeps_the_recent_lfu_the_frequent_and_combined_both)
{
    PolicyFile hot, last;
    hot_then_cold("policy.preset=nvcache cache.policy=lru", &hot, &last);
    ck_assert(!is_stored(&hot) && is_stored(&last));
    hot_then_cold("policy.preset=nvcache cache.policy=lfu", &hot, &last);
    ck_assert(is_stored(&hot) && !is_stored(&last));
    ck_assert_uint_eq(world.evictions, 0);
    hot_then_cold("policy.preset=nvcache", &hot, &last);
    ck_assert(is_stored(&hot) && is_stored(&last));
    hot_then_cold(ONLY_CACHE, &hot, &last);
    ck_assert(is_stored(&hot));
}
END_TEST

START_TEST(frequencies_outlast_a_remount)
{
    PolicyFile hot, last;
    hot_then_cold("policy.preset=best", &hot, &last);
    remount(HOUR);
    play(&hot, MIB);
    ck_assert_uint_eq(world.policy->store.lists.list[LIST_FREQUENT + 6].bytes, hot.size);
}
END_TEST

START_TEST(best_halves_frequencies_every_ten_thousand_reads)
{
    start(GIB, "policy.preset=best");
    PolicyFile hot = new_file(0, "hot", KIB);
    PolicyFile other = new_file(0, "other", 2 * BLOCK_BYTES);
    for (int i = 0; i < 8; i++) {
        read_at(&hot, 0, KIB);
        pass(2 * SECOND);
    }
    for (uint64_t i = 8; i < 10000; i++) {
        if (i == 9999)
            ck_assert_uint_eq(world.policy->store.lists.list[LIST_FREQUENT + 8].count, 1);
        read_at(&other, i % 2 * BLOCK_BYTES, KIB);
    }
    ck_assert_uint_eq(frequency_list(&world.policy->store, (PolicyBlock){hot.id, 0}),
                      LIST_FREQUENT + 4);
    ck_assert_uint_eq(world.policy->store.lists.list[LIST_FREQUENT + 4].count, 1);
}
END_TEST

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
        a_source_tree_is_cached_and_a_backup_pass_is_not,
        a_backup_is_a_scan_even_on_a_stick_that_could_hold_it,
        a_backup_that_stops_to_upload_is_still_one_scan,
        opens_reported_late_do_not_bring_the_end_of_a_scan,
        a_bulk_copy_is_not_cached_but_a_familiar_file_saved_meanwhile_is,
        fills_wait_until_the_reader_pauses,
        what_was_written_awake_or_flushed_is_a_hit_only_with_write_caching,
        a_block_rewritten_all_day_is_copied_once_in_ten_minutes,
        a_file_removed_before_its_turn_is_not_fetched,
        opens_bring_a_small_file_at_once_and_a_larger_one_when_repeated,
        lru_keeps_the_recent_lfu_the_frequent_and_combined_both,
        frequencies_outlast_a_remount,
        best_halves_frequencies_every_ten_thousand_reads,
        dirty_data_takes_at_most_half_and_yields_to_a_growing_cache,
        room_moves_to_the_area_that_keeps_waking_the_disk,
        a_segment_is_copied_forward_only_if_over_half_dead,
        memory_is_bounded_however_many_tiny_files_are_used,
    };
    return world_suite("cache", tests, COUNT_OF(tests));
}
