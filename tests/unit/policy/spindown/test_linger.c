/* The disk goes on spinning for a person who may come back for more. */
#include "world.h"

#define NAS "disk.profile=nas wear.starts=unlimited "
#define MUSIC_RATE (40 * KIB)

static void start_asleep(const char *settings)
{
    start(4 * GIB, settings);
    force_sleep();
}

static void open_cold_file(uint64_t size, uint64_t then_ms)
{
    PolicyFile file = new_file(1, "photo.jpg", size);
    play(&file, AT_SPEED);
    pass(then_ms);
}

/* A long past of single misses, after which the experts' time-out is a fraction of a second. */
static void miss_alone(int count)
{
    for (int i = 0; i < count; i++) {
        PolicyFile file = new_file(0, "note", KIB);
        read_at(&file, 0, KIB);
        pass(HOUR);
    }
    world.waits = 0;
}

START_TEST(ten_photos_cost_one_wait_on_any_disk_with_or_without_a_past)
{
    for (uint64_t run = 0; run < UINT64_C(2) * 20; run++) {
        start_asleep("");
        policy_spun_up(world.policy, world.now, 500 + run / 2 * 550);
        miss_alone(run % 2 ? 50 : 0);
        for (uint64_t photo = 0; photo < 10; photo++)
            open_cold_file(3 * MIB, 5 * SECOND + hash_mix(run * 10 + photo) % (9 * SECOND));
        ck_assert_uint_eq(world.waits, 1);
    }
}
END_TEST

START_TEST(the_first_start_that_is_timed_already_makes_the_disk_linger)
{
    start_asleep("");
    open_cold_file(KIB, 0);
    ck_assert_uint_lt(time_to_sleep(), 5 * SECOND);
    policy_spun_up(world.policy, world.now, 8 * SECOND);
    ck_assert_uint_ge(time_to_sleep(), 80 * SECOND);
}
END_TEST

START_TEST(one_file_is_trusted_to_be_the_only_one_until_someone_comes_back)
{
    start_asleep(NAS);
    open_cold_file(KIB, 0);
    ck_assert_uint_eq(time_to_sleep(), (8 + 10 * 8) * SECOND);
    pass(MINUTE);
    open_cold_file(KIB, 0);
    ck_assert_uint_eq(time_to_sleep(), 10 * MINUTE);

    remount(0);
    pass(HOUR);
    open_cold_file(KIB, 0);
    ck_assert_uint_eq(time_to_sleep(), 8 * SECOND + 10 * MINUTE);
}
END_TEST

START_TEST(a_part_of_a_file_or_a_folder_foretells_more)
{
    start_asleep(NAS);
    PolicyFile image = new_file(1, "image", GIB);
    read_at(&image, 0, 4 * KIB);
    ck_assert_uint_gt(time_to_sleep(), 10 * MINUTE);
    start_asleep(NAS);
    wake(WAKE_METADATA);
    ck_assert_uint_gt(time_to_sleep(), 10 * MINUTE);
}
END_TEST

START_TEST(a_flush_a_prefetch_and_a_rescan_foretell_nothing)
{
    static const WakeCause causes[] = {WAKE_COMMAND, WAKE_POWER, WAKE_STICK, WAKE_PREFETCH,
                                       WAKE_OUTSIDE};
    for (size_t i = 0; i < COUNT_OF(causes); i++) {
        start_asleep(NAS);
        wake(causes[i]);
        policy_housekeeping(world.policy, world.now);
        ck_assert_uint_eq(time_to_sleep(), 8 * SECOND + figures().timeout_ms);
    }
}
END_TEST

START_TEST(an_album_costs_one_start_and_under_a_minute_of_spinning)
{
    start_asleep(NAS);
    for (int i = 0; i < 8; i++)
        new_file(1, (char[]){(char)('1' + i), '.', 'a', 0}, 8 * MIB);
    for (int i = 0; i < 8; i++)
        play(&world.entries[i].file, MUSIC_RATE);
    pass(HOUR);
    ck_assert_uint_eq(world.wakeups, 1);
    ck_assert_uint_lt(figures().awake_ms, MINUTE);
}
END_TEST

START_TEST(a_seek_keeps_the_disk_spinning_even_if_the_stick_served_it)
{
    for (int hit = 0; hit < 2; hit++) {
        start_asleep(NAS "prefetch.horizon=10min");
        PolicyFile film = new_file(1, "film", 3 * GIB);
        play_part(&film, 0, 8 * MIB, 512 * KIB);
        ck_assert_uint_lt(time_to_sleep(), MINUTE);
        ck_assert_int_eq(read_at(&film, hit ? 100 * MIB : 2 * GIB, BLOCK_BYTES), hit);
        ck_assert_uint_gt(time_to_sleep(), 9 * MINUTE);
    }
}
END_TEST

START_TEST(whoever_has_waited_twice_does_not_wait_again_in_that_sitting)
{
    start_asleep(NAS);
    miss_alone(50);
    for (int i = 0; i < 10; i++)
        open_cold_file(MIB, 9 * MINUTE);
    ck_assert_uint_eq(world.waits, 2);
}
END_TEST

static PolicyFigures replay_pauses(const char *settings, uint64_t returns_in_100)
{
    start_asleep(settings);
    for (uint64_t n = 1; n <= 400; n++) {
        PolicyFile file = new_file(0, "cold", KIB);
        read_at(&file, 0, KIB);
        bool returns = hash_mix(n) % 100 < returns_in_100;
        pass(returns ? hash_mix(~n) % (10 * MINUTE) : HOUR);
    }
    return figures();
}

START_TEST(waits_stay_within_a_quarter_more_than_a_ten_minute_timers_for_fewer_joules)
{
    for (uint64_t returns_in_100 = 0; returns_in_100 < 100; returns_in_100 += 10) {
        double joules = replay_pauses(NAS "disk.timeout=10m", returns_in_100).disk_joules;
        unsigned waits = world.waits;
        PolicyFigures ours = replay_pauses(NAS, returns_in_100);
        ck_assert_uint_le(world.waits, waits + waits / 4);
        ck_assert_double_le(ours.disk_joules, (returns_in_100 <= 10 ? 0.8 : 1) * joules);
    }
}
END_TEST

START_TEST(the_papers_presets_a_fixed_time_out_and_off_do_not_linger)
{
    static const char *const settings[] = {NAS "policy.preset=best", NAS "policy.preset=nvcache",
                                           NAS "disk.timeout=20s", NAS "disk.linger=off"};
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        start_asleep(settings[i]);
        open_cold_file(KIB, 10 * SECOND);
        open_cold_file(KIB, 0);
        ck_assert_uint_eq(time_to_sleep(), figures().timeout_ms);
    }
}
END_TEST

START_TEST(undocking_expects_misses_only_if_the_hoard_lacks_files_that_were_used)
{
    for (uint64_t fits = 0; fits < 2; fits++) {
        start(fits ? GIB : 16 * MIB, NAS);
        policy_power(world.policy, world.now, POWER_DOCKED);
        HoardCandidate used = {new_file(1, "used", 100 * MIB), .path = "used"};
        policy_open(world.policy, world.now, &used.file);
        HoardRanking *ranking = policy_hoard_begin(world.policy, world.now);
        policy_hoard_offer(world.policy, ranking, &used);
        AUTO(hoard_plan) HoardPlan plan = {0};
        policy_hoard_end(world.policy, ranking, &plan);
        policy_power(world.policy, world.now, POWER_BATTERY);
        ck_assert_uint_eq(time_to_sleep(), fits ? figures().timeout_ms : 10 * MINUTE);
    }
}
END_TEST

/* The shape of scripts/bench-energy. */
START_TEST(a_quarter_hour_with_an_album_a_film_and_a_cold_file_saves_four_fifths)
{
    start(GIB, "disk.profile=dk23da");
    policy_power(world.policy, world.now, POWER_DOCKED);
    pass(MINUTE);
    policy_power(world.policy, world.now, POWER_BATTERY);
    PolicyFigures before = figures();
    PolicyFile database = new_file(1, "places.sqlite", 4 * MIB);
    read_at(&database, MIB, 4 * KIB);
    pass(MINUTE);

    for (int i = 0; i < 6; i++)
        new_file(2, (char[]){(char)('1' + i), '.', 'a', 0}, 2200 * KIB);
    for (int i = 1; i <= 6; i++)
        play(&world.entries[i].file, MUSIC_RATE);
    pass(30 * SECOND);
    PolicyFile film = new_file(3, "film.mkv", 200 * MIB);
    play(&film, 512 * KIB);
    pass(30 * SECOND);
    open_cold_file(300 * KIB, 50 * SECOND);

    PolicyFigures after = figures();
    ck_assert_uint_eq(world.wakeups, 3);
    ck_assert_double_lt(after.disk_joules - before.disk_joules,
                        0.2 * (after.always_on_joules - before.always_on_joules));
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        ten_photos_cost_one_wait_on_any_disk_with_or_without_a_past,
        the_first_start_that_is_timed_already_makes_the_disk_linger,
        one_file_is_trusted_to_be_the_only_one_until_someone_comes_back,
        a_part_of_a_file_or_a_folder_foretells_more,
        a_flush_a_prefetch_and_a_rescan_foretell_nothing,
        an_album_costs_one_start_and_under_a_minute_of_spinning,
        a_seek_keeps_the_disk_spinning_even_if_the_stick_served_it,
        whoever_has_waited_twice_does_not_wait_again_in_that_sitting,
        waits_stay_within_a_quarter_more_than_a_ten_minute_timers_for_fewer_joules,
        the_papers_presets_a_fixed_time_out_and_off_do_not_linger,
        undocking_expects_misses_only_if_the_hoard_lacks_files_that_were_used,
        a_quarter_hour_with_an_album_a_film_and_a_cold_file_saves_four_fifths,
    };
    return world_suite("linger", tests, COUNT_OF(tests));
}
