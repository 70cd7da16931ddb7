#include "unit.h"

#include "tree/route/sync_times.h"

#define SECOND_US UINT64_C(1000000)
#define DISK_US UINT64_C(20000)

static SyncTimes times;
static uint64_t now_us;

static void start(void)
{
    times = (SyncTimes){0};
    now_us = 100 * SECOND_US;
}

/* Returns after how many commits it wants a detour; 0 if it still does not after 10,000. */
static size_t commit_on_disk(uint64_t bytes, uint64_t took_us, uint64_t pause_us)
{
    for (size_t count = 1; count <= 10000; count++) {
        sync_times_changed(&times, bytes);
        now_us += pause_us + took_us;
        sync_times_on_disk(&times, now_us - took_us, now_us);
        if (sync_times_want_detour(&times))
            return count;
    }
    return 0;
}

static void commit_on_stick(size_t count, uint64_t took_us)
{
    for (size_t i = 0; i < count; i++) {
        sync_times_changed(&times, 4 * KIB);
        now_us += took_us;
        sync_times_on_stick(&times, now_us - took_us, now_us);
    }
}

/* Returns how many commits that took. */
static size_t begin_detour(uint64_t stick_us)
{
    size_t count = commit_on_disk(4 * KIB, DISK_US, 0);
    sync_times_begin(&times, now_us);
    sync_times_probed(&times, stick_us);
    return count;
}

START_TEST(only_a_series_of_small_slow_syncs_asks_for_a_detour)
{
    ck_assert_uint_eq(commit_on_disk(4 * KIB, 1000, 0), 0);
    ck_assert_uint_eq(commit_on_disk(MIB, DISK_US, 0), 0);
    ck_assert_uint_eq(commit_on_disk(4 * KIB, DISK_US, 5 * SECOND_US), 0);
    start();
    ck_assert_uint_eq(commit_on_disk(4 * KIB, DISK_US, 1000), 8);
}
END_TEST

START_TEST(a_few_stalls_do_not_make_a_fast_disk_a_slow_one)
{
    for (int i = 0; i < 1000; i++) {
        uint64_t took_us = i % 3 == 0 ? SECOND_US : 500;
        sync_times_changed(&times, 4 * KIB);
        now_us += took_us;
        sync_times_on_disk(&times, now_us - took_us, now_us);
        ck_assert(!sync_times_want_detour(&times));
    }
}
END_TEST

START_TEST(the_stick_must_be_measured_and_clearly_faster)
{
    begin_detour(DISK_US * 3 / 4);
    ck_assert(!sync_times_stick_wins(&times));
    begin_detour(DISK_US / 4);
    ck_assert(sync_times_stick_wins(&times));
    sync_times_begin(&times, now_us);
    ck_assert(!sync_times_stick_wins(&times));
}
END_TEST

START_TEST(each_try_that_does_not_pay_doubles_the_series_until_one_does)
{
    for (size_t series = 8; series <= 64; series *= 2) {
        ck_assert_uint_eq(begin_detour(500), series);
        commit_on_stick(series < 64 ? 5 : 100, 500);
        sync_times_end(&times);
    }
    ck_assert_uint_eq(begin_detour(500), 8);
}
END_TEST

START_TEST(a_detour_ends_after_a_pause_and_in_any_case_after_half_a_minute)
{
    begin_detour(500);
    uint64_t began_us = now_us;
    commit_on_stick(100, 500);
    ck_assert_uint_eq(sync_times_ends_us(&times), now_us + 2 * SECOND_US);
    commit_on_stick(5800, 5000);
    ck_assert_uint_eq(sync_times_ends_us(&times), began_us + 30 * SECOND_US);
}
END_TEST

START_TEST(a_detour_ends_when_the_stick_has_become_slower_than_the_disk)
{
    begin_detour(500);
    commit_on_stick(100, 500);
    commit_on_stick(2, 2 * DISK_US);
    ck_assert_uint_gt(sync_times_ends_us(&times), now_us);
    commit_on_stick(3, 2 * DISK_US);
    ck_assert_uint_eq(sync_times_ends_us(&times), 0);
}
END_TEST

START_TEST(a_slower_stick_takes_less_before_it_counts_as_bulk)
{
    begin_detour(500);
    sync_times_changed(&times, 2 * MIB);
    ck_assert(sync_times_is_bulk(&times, 2 * MIB, 10 * MIB));
    ck_assert(!sync_times_is_bulk(&times, 2 * MIB, 400 * MIB));
    ck_assert(sync_times_is_bulk(&times, 7 * MIB, 400 * MIB));
    commit_on_stick(1, 500);
    ck_assert(!sync_times_is_bulk(&times, 2 * MIB, 10 * MIB));
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("sync_times");
    TCase *tests = tcase_create("sync_times");
    tcase_add_checked_fixture(tests, start, NULL);
    tcase_add_test(tests, only_a_series_of_small_slow_syncs_asks_for_a_detour);
    tcase_add_test(tests, a_few_stalls_do_not_make_a_fast_disk_a_slow_one);
    tcase_add_test(tests, the_stick_must_be_measured_and_clearly_faster);
    tcase_add_test(tests, each_try_that_does_not_pay_doubles_the_series_until_one_does);
    tcase_add_test(tests, a_detour_ends_after_a_pause_and_in_any_case_after_half_a_minute);
    tcase_add_test(tests, a_detour_ends_when_the_stick_has_become_slower_than_the_disk);
    tcase_add_test(tests, a_slower_stick_takes_less_before_it_counts_as_bulk);
    suite_add_tcase(suite, tests);
    return suite;
}
