/* Streams, how far ahead they are fetched, next files and neighbours. */
#include "internal.h"
#include "world.h"

#define PAPER "policy.preset=smartsaver cache.policy=none"
#define FILM_RATE (512 * KIB)
#define MUSIC_RATE (16 * KIB)

static uint64_t prefetch_time(void)
{
    return world.policy->prefetch.time_ms;
}

START_TEST(a_full_window_starts_a_stream_and_a_collapsed_one_ends_it)
{
    start(GIB, PAPER);
    PolicyFile film = new_file(1, "film", GIB);
    for (uint64_t i = 0; i < 40; i++) {
        read_at(&film, i * 32 * KIB, 32 * KIB);
        pass(250);
    }
    ck_assert_uint_eq(figures().streams, 0);
    play_part(&film, 1280 * KIB, 4 * MIB, FILM_RATE);
    ck_assert_uint_eq(figures().streams, 1);
    for (uint64_t i = 1; i <= 3; i++)
        read_at(&film, i * 100 * MIB, 4 * KIB);
    ck_assert_uint_eq(figures().streams, 0);
}
END_TEST

START_TEST(a_stream_outlives_the_loss_of_its_readahead_but_not_random_reads)
{
    start(GIB, "");
    PolicyFile track = new_file(1, "track", 4 * MIB);
    force_sleep();
    read_at(&track, 0, 64 * KIB);
    read_at(&track, 64 * KIB, 128 * KIB);
    for (uint64_t offset = 32 * KIB; offset < 3 * MIB; offset += 4 * KIB) {
        read_at(&track, offset, 16 * KIB);
        pass(100);
    }
    ck_assert_uint_eq(world.wakeups, 1);
    ck_assert_uint_eq(figures().streams, 1);
    for (uint64_t i = 1; i <= 3; i++)
        read_at(&track, i * 512 * KIB, 4 * KIB);
    ck_assert_uint_eq(figures().streams, 0);
}
END_TEST

START_TEST(reads_that_arrive_out_of_order_are_one_stream_at_their_true_rate)
{
    start(GIB, "");
    PolicyFile film = new_file(1, "film", 100 * MIB);
    for (uint64_t i = 0; i < 200; i++) {
        read_at(&film, (i ^ 1) * BLOCK_BYTES, BLOCK_BYTES);
        pass(250);
    }
    ck_assert_uint_eq(figures().streams, 1);
    ck_assert_double_eq_tol(world.policy->prefetch.streams[0].bytes_per_s, FILM_RATE,
                            0.1 * FILM_RATE);
    pass(MINUTE);
    ck_assert_uint_eq(figures().streams, 0);
}
END_TEST

START_TEST(a_stream_as_fast_as_the_stick_or_too_fast_for_break_even_is_skipped)
{
    start(GIB, PAPER);
    PolicyFile copy = new_file(1, "copy", 200 * MIB);
    play(&copy, STICK_SPEED);
    ck_assert_uint_eq(world.filled[FILL_PREFETCH], 0);

    /* A prefetch area of under 4 MiB lasts 5.07 s only below some 760 KiB/s. */
    for (uint64_t rate = 700; rate <= 800; rate += 100) {
        start(16 * MIB, PAPER " areas.rebalance=off");
        PolicyFile film = new_file(1, "film", 20 * MIB);
        play(&film, rate * KIB);
        ck_assert_int_eq(world.filled[FILL_PREFETCH] > 0, rate == 700);
    }
}
END_TEST

START_TEST(a_copy_that_waits_for_a_slow_spin_up_is_no_stream)
{
    start(GIB, "");
    PolicyFile copy = new_file(1, "1.iso", 300 * MIB);
    new_file(1, "2.iso", 300 * MIB);
    force_sleep();
    read_at(&copy, 0, BLOCK_BYTES);
    world.now += 10 * SECOND;
    play_part(&copy, BLOCK_BYTES, copy.size, 64 * MIB);
    force_sleep();
    ck_assert_uint_eq(world.filled[FILL_PREFETCH], 0);
}
END_TEST

START_TEST(a_bump_doubles_the_prefetch_time_up_to_300_s_and_a_hole_cuts_it)
{
    start(GIB, PAPER);
    PolicyFile film = new_file(1, "film", 2 * GIB);
    uint64_t expected = figures().break_even_ms;
    uint64_t offset = 0;
    for (unsigned bumps = 0; bumps < 8; bumps++, expected = MIN(2 * expected, 300 * SECOND)) {
        ck_assert_uint_eq(prefetch_time(), expected);
        for (; world.wakeups == bumps; offset += BLOCK_BYTES)
            play_part(&film, offset, offset + BLOCK_BYTES, FILM_RATE);
    }
    for (int hole = 0; hole < 2; hole++, offset += 40 * FILM_RATE) {
        play_part(&film, offset, offset + 40 * FILM_RATE, FILM_RATE);
        wake(WAKE_METADATA);
    }
    ck_assert_uint_eq(prefetch_time(), 40 * SECOND);
}
END_TEST

START_TEST(streams_share_the_area_so_that_they_run_dry_together)
{
    start(128 * MIB, "cache.policy=none");
    PolicyFile film = new_file(1, "film", GIB);
    PolicyFile upload = new_file(2, "upload", GIB);
    play_part(&film, 0, 10 * MIB, FILM_RATE);
    for (uint64_t i = 0; i < 4000; i++) {
        if (i % 4 == 0)
            read_at(&upload, i / 4 * BLOCK_BYTES, BLOCK_BYTES);
        read_at(&film, 10 * MIB + i * BLOCK_BYTES, BLOCK_BYTES);
        pass(250);
    }
    /* 625 MiB through an area of 105 MiB, and one wake-up for the start of the upload. */
    ck_assert_uint_le(world.wakeups, 7);
}
END_TEST

START_TEST(any_wake_up_refills_the_streams)
{
    start(GIB, "prefetch.horizon=100s");
    PolicyFile film = new_file(1, "film", GIB);
    play_part(&film, 0, 30 * MIB, FILM_RATE);
    uint64_t before = world.filled[FILL_PREFETCH];
    ck_assert(world.asleep);
    wake(WAKE_OUTSIDE);
    fill_all();
    ck_assert_uint_gt(world.filled[FILL_PREFETCH], before + 20 * MIB);
}
END_TEST

static void add_album(PolicyFile *tracks, size_t count)
{
    for (size_t i = count; i > 0; i--) {
        AUTO(memory) char *name = xasprintf("Track %zu.mp3", i);
        tracks[i - 1] = new_file(1, name, 3 * MIB + i * 1000);
    }
}

START_TEST(an_album_costs_one_wake_up_even_with_the_shortest_time_out)
{
    start(GIB, "");
    PolicyFile tracks[12];
    add_album(tracks, COUNT_OF(tracks));
    PolicyFile video = new_file(1, "Track 5.mkv", 50 * MIB);
    for (int i = 0; i < 20; i++) {
        pass(MINUTE);
        wake(WAKE_COMMAND);
    }
    pass(MINUTE);
    world.wakeups = 0;
    for (size_t i = 1; i < COUNT_OF(tracks); i++)
        play(&tracks[i], MUSIC_RATE);
    ck_assert_uint_eq(world.wakeups, 1);
    ck_assert_uint_eq(stored_bytes(&tracks[0]) + stored_bytes(&video), 0);
}
END_TEST

/* Plays the first `played` of three large files. Returns how many of them reached the stick. */
static size_t watch(const char *const *names, size_t played)
{
    start(GIB, "");
    PolicyFile films[3];
    for (size_t i = 0; i < COUNT_OF(films); i++)
        films[i] = new_file(1, names[i], 200 * MIB);
    force_sleep();
    for (size_t i = 0; i < played; i++)
        play(&films[i], FILM_RATE);
    size_t fetched = 0;
    for (size_t i = 0; i < COUNT_OF(films); i++)
        fetched += stored_bytes(&films[i]) > 0;
    return fetched;
}

START_TEST(a_series_is_followed_and_unrelated_films_only_once_played_in_a_row)
{
    const char *const series[] = {"Bay S1E9 Rain.mkv", "Bay S1E10 Snow.mkv", "Bay S2E1 Fog.mkv"};
    const char *const films[] = {"Glacier.mkv", "Harbour.mkv", "Orchard.mkv"};
    ck_assert_uint_eq(watch(series, 1), 2);
    ck_assert_uint_le(world.stored_bytes, 200 * MIB + 31 * FILM_RATE);
    ck_assert_uint_eq(watch(series, 3), 3);
    ck_assert_uint_eq(world.wakeups, 2);
    ck_assert_uint_eq(world.waits, 1);

    /* Someone who has watched episodes in a row gets the next series in one go. */
    PolicyFile next[] = {new_file(2, "1.mkv", 200 * MIB), new_file(2, "2.mkv", 200 * MIB)};
    pass(DAY);
    play(&next[0], FILM_RATE);
    play(&next[1], FILM_RATE);
    ck_assert_uint_eq(world.wakeups, 3);

    ck_assert_uint_eq(watch(films, 1), 1);
    ck_assert_uint_le(world.stored_bytes, 200 * MIB);
    ck_assert_uint_eq(figures().streams, 0);
    ck_assert_uint_eq(watch(films, 3), 3);
    ck_assert_uint_eq(world.wakeups, 2);
}
END_TEST

START_TEST(a_player_that_reads_each_track_in_one_go_is_followed_from_the_second)
{
    for (size_t step = 1; step <= 2; step++) {
        start(GIB, "");
        PolicyFile tracks[12];
        add_album(tracks, COUNT_OF(tracks));
        force_sleep();
        for (size_t i = 0; i < COUNT_OF(tracks); i += step) {
            play(&tracks[i], 30 * MIB);
            pass(3 * MINUTE);
        }
        ck_assert_uint_eq(world.wakeups, step == 1 ? 2 : 6);
    }
}
END_TEST

START_TEST(a_film_costs_one_wake_up_though_its_player_first_fills_a_large_buffer)
{
    start(4 * GIB, "");
    PolicyFile film = new_file(1, "film", 2 * GIB);
    force_sleep();
    play_part(&film, 0, 300 * MIB, 64 * MIB);
    play_part(&film, 300 * MIB, film.size, 2 * MIB);
    ck_assert_uint_eq(world.wakeups, 1);
    ck_assert_uint_gt(figures().asleep_ms, 20 * figures().awake_ms);
}
END_TEST

START_TEST(a_film_larger_than_the_stick_spares_the_cache_and_gives_way_to_it)
{
    start(128 * MIB, "areas.rebalance=off");
    PolicyFile before = new_file(2, "before", 20 * MIB);
    PolicyFile during = new_file(3, "during", 20 * MIB);
    PolicyFile film = new_file(1, "film", GIB);
    play(&before, 64 * MIB);
    force_sleep();
    play_part(&film, 0, 10 * MIB, FILM_RATE);
    play(&during, 64 * MIB);
    play_part(&film, 10 * MIB, 300 * MIB, FILM_RATE);
    ck_assert(is_stored(&before) && is_stored(&during));
}
END_TEST

START_TEST(the_start_of_a_film_does_not_displace_the_working_set)
{
    start(64 * MIB, "");
    PolicyFile work = new_file(2, "work", 10 * MIB);
    PolicyFile film = new_file(1, "film", 500 * MIB);
    play(&work, 64 * MIB);
    force_sleep();
    play(&film, 2 * MIB);
    ck_assert(is_stored(&work));
}
END_TEST

START_TEST(nothing_is_prefetched_while_docked)
{
    start(GIB, "");
    PolicyFile film = new_file(1, "film", 100 * MIB);
    policy_power(world.policy, world.now, POWER_DOCKED);
    play_part(&film, 0, 10 * MIB, FILM_RATE);
    ck_assert_uint_eq(world.filled[FILL_PREFETCH], 0);
    policy_power(world.policy, world.now, POWER_BATTERY);
    play_part(&film, 10 * MIB, film.size, FILM_RATE);
    ck_assert(world.asleep && world.wakeups == 0);
}
END_TEST

START_TEST(a_miss_that_wakes_the_disk_brings_its_small_neighbours)
{
    for (int asleep = 0; asleep < 2; asleep++) {
        start(GIB, "");
        PolicyFile missed = new_file(1, "a.c", 10 * KIB);
        PolicyFile small = new_file(1, "a.h", 10 * KIB);
        PolicyFile large = new_file(1, "a.out", 10 * MIB);
        PolicyFile elsewhere = new_file(2, "b.c", 10 * KIB);
        if (asleep)
            force_sleep();
        read_at(&missed, 0, missed.size);
        pass(MINUTE);
        ck_assert(is_stored(&missed));
        ck_assert_int_eq(is_stored(&small), asleep);
        ck_assert_uint_eq(stored_bytes(&large) + stored_bytes(&elsewhere), 0);
    }
}
END_TEST

START_TEST(the_disk_is_started_a_spin_up_before_a_stream_runs_dry)
{
    start(128 * MIB, "disk.profile=nas");
    PolicyFile film = new_file(1, "film", 600 * MIB);
    force_sleep();
    for (uint64_t offset = 0; offset < film.size; offset += BLOCK_BYTES) {
        bool slept = world.asleep;
        if (read_at(&film, offset, BLOCK_BYTES) && slept && !world.asleep) {
            ck_assert(has_block(&film, offset + 8 * FILM_RATE));
            ck_assert(!has_block(&film, offset + 13 * FILM_RATE));
        }
        pass(250);
    }
    ck_assert_uint_ge(world.wakeups, 5);
    ck_assert_uint_eq(world.waits, 1);
}
END_TEST

START_TEST(a_stream_of_pending_changes_starts_no_disk)
{
    start(GIB, "disk.profile=nas");
    PolicyFile film = new_file(1, "film", 50 * MIB);
    force_sleep();
    write_all(&film);
    for (uint64_t offset = 0; offset < film.size; offset += BLOCK_BYTES) {
        policy_read(world.policy, world.now += 250, &film, offset, BLOCK_BYTES, true);
        ck_assert(!policy_wants_wake(world.policy));
    }
}
END_TEST

START_TEST(a_short_gap_in_what_the_stick_has_is_seen_coming)
{
    start(GIB, "disk.profile=nas");
    PolicyFile film = new_file(1, "film", 40 * MIB);
    play(&film, AT_SPEED);
    pass(HOUR);
    /* When the player's rate is known, the gap is already nearer than a spin-up. */
    drop_block(&film, 8 * MIB);
    remount(HOUR);
    force_sleep();
    play_part(&film, 0, 4 * MIB, MIB);
    ck_assert(!world.asleep && world.waits == 0);
}
END_TEST

START_TEST(the_disk_does_not_stop_with_less_in_stock_than_a_spin_up_lasts)
{
    start(32 * MIB, "disk.profile=laptop disk.spinup_time=20s disk.spinup_joules=1");
    PolicyFile film = new_file(1, "film", 400 * MIB);
    force_sleep();
    play(&film, 1200 * KIB);
    ck_assert_uint_eq(world.wakeups, 1);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        a_full_window_starts_a_stream_and_a_collapsed_one_ends_it,
        a_stream_outlives_the_loss_of_its_readahead_but_not_random_reads,
        reads_that_arrive_out_of_order_are_one_stream_at_their_true_rate,
        a_stream_as_fast_as_the_stick_or_too_fast_for_break_even_is_skipped,
        a_copy_that_waits_for_a_slow_spin_up_is_no_stream,
        a_bump_doubles_the_prefetch_time_up_to_300_s_and_a_hole_cuts_it,
        streams_share_the_area_so_that_they_run_dry_together,
        any_wake_up_refills_the_streams,
        an_album_costs_one_wake_up_even_with_the_shortest_time_out,
        a_series_is_followed_and_unrelated_films_only_once_played_in_a_row,
        a_player_that_reads_each_track_in_one_go_is_followed_from_the_second,
        a_film_costs_one_wake_up_though_its_player_first_fills_a_large_buffer,
        a_film_larger_than_the_stick_spares_the_cache_and_gives_way_to_it,
        the_start_of_a_film_does_not_displace_the_working_set,
        nothing_is_prefetched_while_docked,
        a_miss_that_wakes_the_disk_brings_its_small_neighbours,
        the_disk_is_started_a_spin_up_before_a_stream_runs_dry,
        a_stream_of_pending_changes_starts_no_disk,
        a_short_gap_in_what_the_stick_has_is_seen_coming,
        the_disk_does_not_stop_with_less_in_stock_than_a_spin_up_lasts,
    };
    return world_suite("prefetch", tests, COUNT_OF(tests));
}
