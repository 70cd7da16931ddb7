/* The stick is filled with files that nobody has used yet. Later files are the more recent. */
#include "internal.h"
#include "world.h"

#include <string.h>

#define NAS "disk.profile=nas "
#define FILM_RATE MIB

static HoardPlan plan;

static void hoard(void)
{
    wake(WAKE_COMMAND);
    HoardRanking *ranking = policy_hoard_begin(world.policy, world.now);
    for (size_t i = 0; i < world.entry_count; i++) {
        const PolicyEntry *entry = &world.entries[i];
        HoardCandidate candidate = {entry->file, entry->name, .mtime_ms = i * SECOND,
                                    .in_cache_folder = strstr(entry->name, "cache/")};
        policy_hoard_offer(world.policy, ranking, &candidate);
    }
    hoard_plan_cleanup(&plan);
    policy_hoard_end(world.policy, ranking, &plan);
    policy_hoard_adopt(world.policy, world.now, &plan);
    force_sleep();
    world.wakeups = world.waits = 0;
}

static const PolicyFile *file(size_t index)
{
    return &world.entries[index].file;
}

/* Each in a folder of its own, so that no stream goes on to the next. */
static void add_films(size_t count, uint64_t size)
{
    for (size_t i = 0; i < count; i++)
        new_file(100 + world.entry_count, "film.MKV", size + i);
}

START_TEST(a_tree_that_fits_is_copied_whole_but_for_what_is_left_out)
{
    start(GIB, "hoard.exclude=*.iso");
    PolicyFile excluded = new_file(1, "a.iso", MIB);
    PolicyFile tagged = new_file(1, "cache/a", MIB);
    for (uint64_t i = 0; i < 300; i++)
        new_file(1, i % 3 ? "a.c" : "a.mp3", hash_mix(i) % (KIB << i % 15));
    hoard();
    ck_assert_uint_eq(stored_bytes(&excluded) + stored_bytes(&tagged), 0);
    ck_assert_uint_eq(world.stored_bytes, plan.tree_bytes - 2 * MIB);
    ck_assert_uint_eq(plan.filler_bytes, world.stored_bytes);
    ck_assert_uint_eq(plan.whole_files, plan.tree_files - 2);
}
END_TEST

START_TEST(one_setting_and_the_papers_presets_leave_the_stick_empty)
{
    static const char *const settings[] = {"hoard.fill=off", "policy.preset=docked"};
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        start(GIB, settings[i]);
        add_films(3, MIB);
        hoard();
        ck_assert_uint_eq(world.stored_bytes, 0);
    }
}
END_TEST

START_TEST(a_large_library_gets_equal_starts_and_then_its_newest_files)
{
    start(GIB, "");
    add_films(100, 30 * MIB);
    PolicyFile note = new_file(1, "note", 200 * KIB);
    hoard();
    ck_assert(is_stored(&note) && is_stored(file(99)));
    for (size_t i = 0; i < 80; i++) {
        ck_assert(has_block(file(i), 3 * MIB) && !has_block(file(i), 6 * MIB));
        ck_assert(has_block(file(i), file(i)->size - 256 * KIB));
    }
    ck_assert_uint_gt(world.stored_bytes, GIB / 3 * 2);
}
END_TEST

START_TEST(a_second_hoard_copies_nothing_even_after_use_and_a_remount)
{
    start(256 * MIB, "");
    add_films(60, 10 * MIB);
    for (uint64_t i = 0; i < 500; i++)
        new_file(1, "a.c", 1 + hash_mix(i) % MIB);
    for (size_t round = 0; round < 3; round++) {
        hoard();
        uint64_t filled = world.filled[FILL_HOARD];
        remount(HOUR);
        hoard();
        ck_assert_uint_eq(world.filled[FILL_HOARD], filled);
        for (size_t i = 0; i < 40; i++)
            play(file(60 + 40 * round + i), AT_SPEED);
        play(file(round), FILM_RATE);
        pass(HOUR);
    }
}
END_TEST

START_TEST(filler_goes_before_anything_that_was_used_and_never_displaces_it)
{
    start(128 * MIB, "hoard.exclude=f");
    add_films(100, 10 * MIB);
    hoard();
    PolicyFile used[8];
    for (size_t i = 0; i < COUNT_OF(used); i++) {
        used[i] = use_for(10 * MIB, 1);
        pass(HOUR);
    }
    hoard();
    for (size_t i = 0; i < COUNT_OF(used); i++)
        ck_assert(is_stored(&used[i]));
    ck_assert_uint_lt(figures().filler_bytes, 30 * MIB);
}
END_TEST

START_TEST(filler_that_comes_into_use_outlasts_the_rest)
{
    start(256 * MIB, "hoard.exclude=f");
    PolicyFile database = new_file(1, "places.sqlite", 8 * MIB);
    PolicyFile dictionary = new_file(2, "words", 8 * MIB);
    PolicyFile unused = new_file(3, "archive", 8 * MIB);
    hoard();
    ck_assert(is_stored(&database) && is_stored(&dictionary) && is_stored(&unused));
    policy_write(world.policy, world.now, &database, 3 * MIB, 4 * KIB, true);
    ck_assert(read_at(&dictionary, 5 * MIB, 4 * KIB));
    for (int i = 0; i < 100 && is_stored(&unused); i++) {
        use_for(4 * MIB, 1);
        pass(HOUR);
    }
    ck_assert(!is_stored(&unused) && !is_stored(&dictionary));
    ck_assert(is_stored(&database) && has_block(&dictionary, 5 * MIB));
}
END_TEST

START_TEST(a_film_that_was_never_played_starts_at_once_and_never_misses_while_the_disk_starts)
{
    static const uint64_t rates[] = {128 * KIB, MIB, 12 * MIB};
    for (size_t i = 0; i < COUNT_OF(rates); i++) {
        start(1400 * rates[i], NAS);
        add_films(40, 120 * rates[i]);
        hoard();
        uint64_t up_ms = NEVER;
        for (uint64_t offset = 0; offset < file(0)->size; offset += BLOCK_BYTES) {
            ck_assert(read_at(file(0), offset, BLOCK_BYTES) || world.now >= up_ms);
            up_ms = world.wakeups ? MIN(up_ms, world.now + 8 * SECOND) : NEVER;
            pass((BLOCK_BYTES * SECOND + rates[i] / 2) / rates[i]);
        }
        ck_assert_uint_eq(world.wakeups, 1);
        ck_assert_uint_eq(world.waits, 0);
    }
}
END_TEST

START_TEST(a_scanner_neither_starts_the_disk_nor_gets_its_files_hoarded)
{
    start(GIB, NAS);
    add_films(100, 30 * MIB);
    hoard();
    for (size_t i = 0; i < 80; i++) {
        policy_open(world.policy, world.now, file(i));
        play_part(file(i), 0, 2 * MIB, 20 * MIB);
        read_at(file(i), file(i)->size - 64 * KIB, 64 * KIB);
        pass(SECOND);
    }
    /*
     * A second scanner reads on from where the kernel's cache ends, almost as far as the start
     * goes.
     */
    read_at(file(0), 0, BLOCK_BYTES);
    pass(2 * SECOND);
    play_part(file(0), BLOCK_BYTES, 3 * MIB, 20 * MIB);
    ck_assert_uint_eq(world.wakeups, 0);
    hoard();
    ck_assert_uint_eq(plan.count, 0);
}
END_TEST

START_TEST(what_a_scanner_missed_stays_but_only_a_file_that_was_read_through_is_hoarded)
{
    start(GIB, NAS);
    add_films(100, 30 * MIB);
    hoard();
    for (int round = 0; round < 2; round++) {
        for (size_t i = 0; i < 80; i++) {
            read_at(file(i), 0, BLOCK_BYTES);
            read_at(file(i), 15 * MIB, 2 * BLOCK_BYTES);
            pass(100);
        }
        ck_assert_uint_eq(world.wakeups, round == 0);
        play(file(3), AT_SPEED);
        hoard();
        ck_assert_uint_eq(plan.count, 1);
    }
}
END_TEST

START_TEST(a_long_film_costs_no_other_its_start_and_its_place_is_kept)
{
    start(GIB, NAS);
    add_films(2, 4 * GIB);
    add_films(100, 30 * MIB);
    hoard();
    play_part(file(0), 0, 700 * MIB, FILM_RATE);
    pass(DAY);
    play_part(file(1), 0, 1500 * MIB, FILM_RATE);
    ck_assert(has_block(file(0), 690 * MIB) && has_block(file(0), 715 * MIB));
    for (size_t i = 2; i < 80; i++)
        ck_assert(has_block(file(i), MIB));
}
END_TEST

START_TEST(a_film_that_is_played_leaves_every_film_the_ends_that_a_scanner_reads)
{
    start(512 * MIB, NAS);
    add_films(16, 100 * MIB);
    hoard();
    play(file(0), 2 * FILM_RATE);
    pass(HOUR);
    for (size_t i = 0; i < 16; i++) {
        ck_assert_msg(read_at(file(i), 0, 2 * MIB), "the beginning of film %zu", i);
        ck_assert_msg(read_at(file(i), file(i)->size - 64 * KIB, 64 * KIB), "its end");
    }
}
END_TEST

START_TEST(a_huge_tree_fills_the_stick_with_its_smallest_files)
{
    start(GIB, "cache.max_files=100");
    for (uint64_t i = 0; i < 1000; i++)
        new_file(1, "a", 1 + i * 7 % 1000);
    hoard();
    ck_assert_uint_eq(world.stored_bytes, 100 * 101 / 2);
}
END_TEST

#define MANY_FILES (UINT64_C(5) * POLICY_ORDERED_BLOCKS)

/* Small files, and every hundredth large enough to have a start and a rest. */
static void hoard_many(uint64_t capacity)
{
    start(capacity, "cache.max_files=100000000");
    for (uint64_t i = 0; i < MANY_FILES; i++)
        new_file(1 + i / 50, "a", i % 100 ? 4000 + i % 100 : 30 * BLOCK_BYTES + i);
    hoard();
}

/* As the daemon does with a stick that holds this much. */
static void attach_again(void)
{
    AUTO(writer) Writer state = {0};
    policy_save(world.policy, world.now, POLICY_STATE_STICK, &state);
    ck_assert_uint_lt(state.size, UINT64_C(5) * 2 * POLICY_ORDERED_BLOCKS);
    policy_attach(world.policy, world.now, world.capacity, STICK_SPEED);
    for (size_t i = 0; i < world.entry_count; i++)
        for (uint64_t index = 0; block_size(file(i), index); index++)
            if (has_block(file(i), index * BLOCK_BYTES))
                policy_stored(world.policy, world.now, (PolicyBlock){file(i)->id, index},
                              block_size(file(i), index), FILL_UNKNOWN);
    Reader saved = {.data = state.data, .left = state.size};
    ck_assert_int_eq(policy_load(world.policy, world.now, POLICY_STATE_STICK, saved), 0);
}

START_TEST(any_number_of_files_is_copied_once_in_little_memory)
{
    hoard_many(16 * GIB);
    ck_assert_uint_eq(world.stored_bytes, plan.tree_bytes);
    const Lists *lists = &world.policy->store.lists;
    uint64_t starts = lists->list[LIST_FILLER_STARTS].bytes;
    ck_assert_uint_gt(lists->list[LIST_FILLER_REST].packed_count, 0);

    attach_again();
    ck_assert_uint_eq(lists->list[LIST_FILLER_STARTS].bytes, starts);
    ck_assert_uint_eq(lists->list[LIST_FILLER_REST].bytes, plan.tree_bytes - starts);
    hoard();
    ck_assert_uint_eq(world.filled[FILL_HOARD], plan.tree_bytes);
    ck_assert_uint_eq(figures().filler_bytes, plan.tree_bytes);
    ck_assert_uint_le(lists->pool_used, 3 * POLICY_ORDERED_BLOCKS + 2);
}
END_TEST

START_TEST(packed_filler_gives_way_to_a_pin_and_its_starts_go_last)
{
    hoard_many(16 * GIB);
    Store *store = &world.policy->store;
    uint64_t starts = store->lists.list[LIST_FILLER_STARTS].bytes;
    uint64_t size = areas_clean_limit(store) - starts / 2;
    HoardChoice pin = {new_file(1, "image", size), .pinned = true};
    wake(WAKE_COMMAND);
    policy_hoard_adopt(
        world.policy, world.now,
        &(HoardPlan){
            .choices = &pin, .count = 1, .filler = plan.filler, .filler_count = plan.filler_count});
    fill_all();
    ck_assert(is_stored(&pin.file));
    ck_assert_uint_eq(store->lists.list[LIST_FILLER_REST].count, 0);
    ck_assert_uint_gt(store->lists.list[LIST_FILLER_STARTS].bytes, starts / 2 - MIB);
    ck_assert_uint_eq(figures().cache.used, world.stored_bytes);
}
END_TEST

START_TEST(packed_filler_that_is_written_while_asleep_is_copied_again)
{
    hoard_many(16 * GIB);
    const PolicyFile *last = file(MANY_FILES - 1);
    policy_write(world.policy, world.now, last, 0, 10, true);
    wake(WAKE_COMMAND);
    drop_all(last);
    policy_flushed(world.policy, world.now);
    force_sleep();
    ck_assert(is_stored(last));
}
END_TEST

static void use_and_undock(void *pauses)
{
    size_t count = ++*(size_t *)pauses;
    drop_all(file(hash_mix(count) % MANY_FILES));
    policy_read(world.policy, world.now, file(count), 0, 1, true);
    policy_power(world.policy, world.now, POWER_BATTERY);
}

START_TEST(events_get_in_while_a_large_plan_is_adopted)
{
    hoard_many(16 * GIB);
    size_t pauses = 0;
    wake(WAKE_COMMAND);
    policy_power(world.policy, world.now, POWER_DOCKED);
    policy_hoard_pause_with(world.policy, use_and_undock, &pauses);
    policy_hoard_adopt(world.policy, world.now, &plan);
    ck_assert_uint_gt(pauses, 20);
    ck_assert_uint_eq(policy_hoard_remaining(world.policy), 0);
    ck_assert_uint_eq(figures().filler_bytes, world.stored_bytes);
    ck_assert_uint_eq(world.policy->store.lists.list[LIST_FILLER_STALE].count, 0);
}
END_TEST

START_TEST(tiny_files_are_not_so_many_that_their_index_fills_the_stick)
{
    start(16 * MIB, "cache.max_files=100000000");
    for (uint64_t i = 0; i < 20000; i++)
        new_file(1, "a", 10);
    hoard();
    ck_assert_uint_eq(world.stored.count, 16 * MIB / (2 * KIB));
}
END_TEST

static void glance_at_all(void)
{
    for (size_t i = 0; i < world.entry_count; i++) {
        policy_open(world.policy, world.now, file(i));
        play_part(file(i), 0, 2 * BLOCK_BYTES, AT_SPEED);
        read_at(file(i), file(i)->size - 64 * KIB, 64 * KIB);
        pass(SECOND);
    }
}

START_TEST(a_library_that_is_scanned_before_its_first_hoard_has_not_been_used)
{
    start(GIB, NAS);
    add_films(100, 30 * MIB);
    glance_at_all();
    PolicyFile database = new_file(1, "places.sqlite", 30 * MIB);
    read_at(&database, 0, 4 * KIB);
    read_at(&database, 15 * MIB, 4 * KIB);
    hoard();
    ck_assert_uint_eq(plan.count, 1);
    ck_assert(is_stored(&database));
}
END_TEST

START_TEST(films_that_were_played_leave_the_others_their_starts)
{
    start(4 * GIB, NAS);
    add_films(40, 500 * MIB);
    for (size_t i = 0; i < 8; i++) {
        play(file(i), FILM_RATE);
        pass(DAY);
    }
    hoard();
    for (size_t i = 0; i < 40; i++)
        ck_assert_msg(has_block(file(i), 50 * MIB), "film %zu", i);
}
END_TEST

/* Half of a fixed cache is the journal's, which makes the rest tight. */
START_TEST(a_server_plays_each_film_without_a_wait_and_its_scans_never_wake_the_disk)
{
    start(576 * MIB, NAS "flash.fixed=on");
    policy_power(world.policy, world.now, POWER_MAINS);
    for (int i = 0; i < 6; i++)
        new_file(1, (char[]){'E', (char)('1' + i), '.', 'm', 'k', 'v', 0}, 100 * MIB);
    glance_at_all();
    hoard();
    for (size_t i = 0; i < 6; i += 2) {
        ck_assert_msg(read_at(file(i), 0, 20 * MIB), "the beginning of film %zu", i);
        play(file(i), 3 * FILM_RATE / 2);
        pass(HOUR);
        glance_at_all();
    }
    ck_assert_uint_eq(world.waits, 0);
    ck_assert_uint_le(world.wakeups, 3);
}
END_TEST

/* It reads the first 20 s of each film, as mediainfo does, in up to as many seconds. */
START_TEST(a_slow_scanner_does_not_start_the_disk_for_films_of_full_length)
{
    start(16 * GIB, NAS);
    add_films(16, 5400 * (FILM_RATE / 2));
    hoard();
    for (size_t i = 0; i < 16; i++)
        play_part(file(i), 0, 20 * (FILM_RATE / 2), (1 + i) * FILM_RATE / 2);
    ck_assert_uint_eq(world.wakeups, 0);
    hoard();
    ck_assert_uint_eq(plan.count, 0);
}
END_TEST

START_TEST(what_a_scanner_missed_stays_however_much_it_is_but_a_backup_leaves_nothing)
{
    start(4 * GIB, NAS);
    add_films(400, 30 * MIB);
    hoard();
    for (int round = 0; round < 2; round++) {
        world.wakeups = 0;
        for (size_t i = 0; i < 300; i++)
            play_part(file(i), 15 * MIB, 17 * MIB, AT_SPEED);
        pass(HOUR);
        ck_assert_uint_eq(world.wakeups, round == 0);
    }
    uint64_t filled = world.filled[FILL_CACHE];
    for (size_t i = 0; i < 400; i++) {
        play(file(i), AT_SPEED);
        ck_assert_uint_lt(world.policy->store.lists.wanted_count, 256 * MIB / BLOCK_BYTES + 1);
    }
    pass(HOUR);
    ck_assert_uint_eq(world.filled[FILL_CACHE], filled);
}
END_TEST

START_TEST(a_server_hoards_before_it_sleeps_if_a_film_was_written)
{
    start(GIB, NAS);
    policy_power(world.policy, world.now, POWER_MAINS);
    hoard();
    for (uint64_t size = 10 * MIB; size <= 100 * MIB; size *= 10) {
        PolicyFile written = new_file(1, "new.mkv", size);
        wake(WAKE_OVERFLOW);
        write_all(&written);
        ck_assert(!policy_wants_hoard(world.policy, world.now));
        policy_settle(world.policy, world.now);
        ck_assert_int_eq(policy_wants_hoard(world.policy, world.now), size == 100 * MIB);
        hoard();
    }
    wake(WAKE_COMMAND);
    policy_settle(world.policy, world.now);
    ck_assert(!policy_wants_hoard(world.policy, world.now));
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        a_tree_that_fits_is_copied_whole_but_for_what_is_left_out,
        one_setting_and_the_papers_presets_leave_the_stick_empty,
        a_large_library_gets_equal_starts_and_then_its_newest_files,
        a_second_hoard_copies_nothing_even_after_use_and_a_remount,
        filler_goes_before_anything_that_was_used_and_never_displaces_it,
        filler_that_comes_into_use_outlasts_the_rest,
        a_film_that_was_never_played_starts_at_once_and_never_misses_while_the_disk_starts,
        a_scanner_neither_starts_the_disk_nor_gets_its_files_hoarded,
        what_a_scanner_missed_stays_but_only_a_file_that_was_read_through_is_hoarded,
        a_long_film_costs_no_other_its_start_and_its_place_is_kept,
        a_film_that_is_played_leaves_every_film_the_ends_that_a_scanner_reads,
        a_huge_tree_fills_the_stick_with_its_smallest_files,
        any_number_of_files_is_copied_once_in_little_memory,
        packed_filler_gives_way_to_a_pin_and_its_starts_go_last,
        packed_filler_that_is_written_while_asleep_is_copied_again,
        events_get_in_while_a_large_plan_is_adopted,
        tiny_files_are_not_so_many_that_their_index_fills_the_stick,
        a_library_that_is_scanned_before_its_first_hoard_has_not_been_used,
        films_that_were_played_leave_the_others_their_starts,
        a_server_plays_each_film_without_a_wait_and_its_scans_never_wake_the_disk,
        a_slow_scanner_does_not_start_the_disk_for_films_of_full_length,
        what_a_scanner_missed_stays_however_much_it_is_but_a_backup_leaves_nothing,
        a_server_hoards_before_it_sleeps_if_a_film_was_written,
    };
    return world_suite("filler", tests, COUNT_OF(tests));
}
