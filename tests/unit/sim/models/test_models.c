/* The device, page cache and bound models against sums worked out from the profile. */
#include "drowse/sim.h"
#include "unit.h"

#include <string.h>

#define CYCLE_EXTRA (7.94 - 3.9 * 0.15)

static Simulation *simulation;

static void stop(void)
{
    simulation_free(simulation);
    simulation = NULL;
}

static EventSink start_with(const char *name, uint64_t size, const char *assignments)
{
    Settings settings;
    settings_default(&settings);
    ck_assert_int_eq(sim_assign_all(&settings, assignments, NULL), 0);
    stop();
    simulation = simulation_new();
    for (const Contender *contender = sim_contenders; contender->name; contender++)
        if (strcmp(contender->name, name) == 0)
            ck_assert_int_eq(
                simulation_add(simulation, contender, &settings, (SimStick){size, 8 * MIB}, NULL),
                0);
    return simulation_sink(simulation);
}

/* With a disk that stops as soon as joules allow, and a stick that stays on. */
static EventSink start(const char *name, uint64_t size)
{
    return start_with(name, size, "disk.linger=off flash.autosuspend=off");
}

static void send(EventSink sink, uint64_t seconds, EventKind kind, uint64_t file, uint64_t bytes)
{
    Event event = {seconds * 1000, kind, .file = {file, file, file, bytes}, .length = bytes};
    sink.take(sink.context, &event);
}

static SimResult finish(uint64_t seconds)
{
    size_t count;
    return *simulation_finish(simulation, seconds * 1000, &count);
}

START_TEST(a_timer_pays_for_its_time_outs_and_cycles)
{
    EventSink sink = start("timer", 0);
    send(sink, 100, EVENT_READ, 5, 1);
    send(sink, 104, EVENT_READ, 9, 1);
    SimResult result = finish(1000);
    double awake_s = 20 + (104 - 101.6) + 0.02 + 20;
    double spin_down = CYCLE_EXTRA * 2.94 / 7.94;
    ck_assert_uint_eq(result.spinups, 1);
    ck_assert_double_eq_tol(result.asleep_seconds, 1000 - awake_s, 0.001);
    ck_assert_double_eq_tol(
        result.disk_joules,
        awake_s * 1.6 + (1000 - awake_s) * 0.15 + 0.04 * 0.4 + CYCLE_EXTRA + spin_down, 0.001);
    ck_assert_double_eq_tol(result.unusable_idleness, 2.38 / (100 + 2.38 + 895.98), 1e-5);
    ck_assert_double_eq(result.stick_joules, 0);
}
END_TEST

START_TEST(syncs_keep_a_plain_disk_awake_and_go_to_the_stick_otherwise)
{
    for (int stick = 0; stick < 2; stick++) {
        EventSink sink = start(stick ? "drowse" : "timer", GIB);
        for (uint64_t s = 0; s < 900; s += 15) {
            send(sink, s, EVENT_WRITE, 1, 4 * KIB);
            send(sink, s, EVENT_SYNC, 1, 0);
        }
        SimResult result = finish(900);
        ck_assert_uint_eq(result.spinups, 0);
        ck_assert_double_eq_tol(result.asleep_seconds, stick ? 896.5 : 0, 0.1);
        ck_assert_double_eq_tol(result.stick_joules, stick ? 900 * 0.17 : 0, 0.1);
    }
}
END_TEST

START_TEST(a_full_journal_wakes_the_disk)
{
    EventSink sink = start("drowse", 64 * MIB);
    for (uint64_t i = 0; i < 40; i++)
        send(sink, 100 + 10 * i, EVENT_WRITE, 1, MIB);
    ck_assert_uint_eq(finish(600).spinups, 1);
}
END_TEST

START_TEST(a_spin_up_is_one_wait_however_many_requests_queue_behind_it)
{
    static const char *const contenders[] = {"timer", "smartsaver"};
    for (size_t i = 0; i < COUNT_OF(contenders); i++) {
        EventSink sink = start_with(contenders[i], GIB, "disk.profile=nas");
        for (uint64_t s = 100; s < 110; s += 3)
            send(sink, s, EVENT_READ, s, KIB);
        send(sink, 500, EVENT_READ, 500, KIB);
        SimResult result = finish(1000);
        ck_assert_uint_eq(result.waits, 2);
        ck_assert_double_eq(result.wait_seconds, 16);
        ck_assert_double_eq(result.longest_wait_seconds, 8);
    }
}
END_TEST

START_TEST(a_spin_up_in_the_background_holds_up_only_what_arrives_during_it)
{
    EventSink sink = start_with("timer", 0, "disk.profile=nas");
    send(sink, 100, EVENT_WRITE, 1, KIB); /* the kernel writes each back 30 s later */
    send(sink, 300, EVENT_WRITE, 1, KIB);
    send(sink, 335, EVENT_READ, 2, KIB);
    SimResult result = finish(1000);
    ck_assert_uint_eq(result.spinups, 2);
    ck_assert_uint_eq(result.waits, 1);
    ck_assert_double_eq(result.wait_seconds, 3);
}
END_TEST

START_TEST(the_busiest_week_is_any_seven_days)
{
    EventSink sink = start("timer", 0);
    static const uint64_t days[] = {1, 6, 7, 9, 12, 20};
    for (size_t i = 0; i < COUNT_OF(days); i++)
        send(sink, days[i] * 86400, EVENT_READ, 1, KIB);
    ck_assert_uint_eq(finish(UINT64_C(21) * 86400).busiest_week_spinups, 4);
}
END_TEST

START_TEST(an_idle_stick_is_suspended_after_2_s_and_pays_for_each_resume)
{
    EventSink sink = start_with("drowse", GIB, "disk.linger=off");
    send(sink, 100, EVENT_CHANGE, 1, 0);
    send(sink, 101, EVENT_CHANGE, 1, 0);
    send(sink, 500, EVENT_CHANGE, 1, 0);
    SimResult result = finish(1000);
    double awake_s = 2 + (1 + 2) + (0.1 + 2);
    ck_assert_uint_eq(result.stick_resumes, 2);
    ck_assert_double_eq_tol(result.stick_suspended_seconds, 1000 - awake_s, 0.001);
    ck_assert_double_eq_tol(result.stick_joules,
                            awake_s * 0.17 + (1000 - awake_s) * 0.0125 + 2 * 0.1 * (0.37 - 0.17),
                            0.001);
    ck_assert_double_eq_tol(result.unsuspended_stick_joules, 170, 0.001);
}
END_TEST

START_TEST(a_change_that_has_been_pending_for_a_day_starts_the_disk_with_no_wait)
{
    EventSink sink = start("drowse", GIB);
    send(sink, 100, EVENT_CHANGE, 1, 0);
    SimResult result = finish(UINT64_C(3) * 86400);
    ck_assert_uint_eq(result.spinups, 1);
    ck_assert_uint_eq(result.waits, 0);
    ck_assert_double_gt(result.asleep_seconds, result.seconds - 60);
}
END_TEST

START_TEST(docked_time_is_free)
{
    EventSink sink = start("always-on", 0);
    sink.take(sink.context, &(Event){100000, EVENT_POWER, .power = POWER_DOCKED});
    sink.take(sink.context, &(Event){900000, EVENT_POWER, .power = POWER_BATTERY});
    ck_assert_double_eq_tol(finish(1000).disk_joules, 200 * 1.6, 1e-6);
}
END_TEST

START_TEST(the_bound_wakes_only_for_what_it_cannot_foresee_or_hold)
{
    EventSink sink = start("clairvoyant", 10 * MIB);
    send(sink, 100, EVENT_READ, 1, KIB);
    send(sink, 102, EVENT_READ, 2, KIB); /* too soon to sleep */
    send(sink, 300, EVENT_READ, 1, MIB);
    send(sink, 400, EVENT_WRITE, 3, 6 * MIB);
    send(sink, 500, EVENT_WRITE, 3, 6 * MIB);
    send(sink, 600, EVENT_WRITE, 4, 6 * MIB);
    SimResult result = finish(1000);
    ck_assert_uint_eq(result.spinups, 2);
    ck_assert_double_eq_tol(result.asleep_seconds, 998, 0.1);
}
END_TEST

START_TEST(the_open_before_a_read_gives_the_bound_no_warning)
{
    EventSink sink = start("clairvoyant", 10 * MIB);
    send(sink, 50, EVENT_OPEN, 2, KIB); /* the disk spins at 100, and can fetch it then */
    for (uint64_t file = 1; file <= 3; file++) {
        send(sink, 100 * file, EVENT_OPEN, file, KIB);
        send(sink, 100 * file, EVENT_READ, file, KIB);
    }
    SimResult result = finish(1000);
    ck_assert_uint_eq(result.spinups, 2);
    ck_assert_uint_eq(result.hits, 1);
}
END_TEST

START_TEST(the_bound_copies_only_what_is_read_after_the_disk_stops)
{
    EventSink sink = start("clairvoyant", GIB);
    Event read = {0, EVENT_READ, .file = {1, 1, 1, GIB}, .length = 80 * MIB};
    sink.take(sink.context, &read);
    read.offset = read.length;
    read.time_ms = 500000;
    sink.take(sink.context, &read);
    SimResult result = finish(1000);
    ck_assert_uint_eq(result.stick_written_bytes, 80 * MIB);
    ck_assert_double_eq_tol(result.asleep_seconds, 1000 - 80.0 / 8, 0.1);
}
END_TEST

static Event reads[64];
static size_t read_count;

static void keep_read(void *context, const Event *event)
{
    (void)context;
    if (event->kind == EVENT_READ)
        reads[read_count++ % COUNT_OF(reads)] = *event;
}

static void read_through(PageCache *cache, uint64_t file)
{
    EventSink sink = page_cache_sink(cache);
    read_count = 0;
    for (uint64_t offset = 0; offset < MIB; offset += 4 * KIB)
        sink.take(sink.context, &(Event){0, EVENT_READ, .file = {file, 1, 1, MIB}, .offset = offset,
                                         .length = 4 * KIB});
}

START_TEST(readahead_grows_to_a_full_window_and_the_page_cache_forgets_the_oldest)
{
    PageCache *cache = page_cache_new(2 * MIB, (EventSink){keep_read, NULL});
    read_through(cache, 1);
    uint64_t offset = 0;
    for (size_t i = 0; i < read_count; offset += reads[i++].length) {
        ck_assert_uint_eq(reads[i].offset, offset);
        ck_assert_uint_eq(reads[i].length, MIN(MIN(16 * KIB << i, 128 * KIB), MIB - offset));
    }
    ck_assert_uint_eq(offset, MIB);

    read_through(cache, 2);
    read_through(cache, 1);
    ck_assert_uint_eq(read_count, 0);
    read_through(cache, 3);
    read_through(cache, 2);
    ck_assert_uint_gt(read_count, 0);
    page_cache_free(cache);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("models");
    TCase *all = tcase_create("all");
    tcase_add_checked_fixture(all, NULL, stop);
    tcase_add_test(all, a_timer_pays_for_its_time_outs_and_cycles);
    tcase_add_test(all, syncs_keep_a_plain_disk_awake_and_go_to_the_stick_otherwise);
    tcase_add_test(all, a_full_journal_wakes_the_disk);
    tcase_add_test(all, a_spin_up_is_one_wait_however_many_requests_queue_behind_it);
    tcase_add_test(all, a_spin_up_in_the_background_holds_up_only_what_arrives_during_it);
    tcase_add_test(all, the_busiest_week_is_any_seven_days);
    tcase_add_test(all, an_idle_stick_is_suspended_after_2_s_and_pays_for_each_resume);
    tcase_add_test(all, a_change_that_has_been_pending_for_a_day_starts_the_disk_with_no_wait);
    tcase_add_test(all, docked_time_is_free);
    tcase_add_test(all, the_bound_wakes_only_for_what_it_cannot_foresee_or_hold);
    tcase_add_test(all, the_open_before_a_read_gives_the_bound_no_warning);
    tcase_add_test(all, the_bound_copies_only_what_is_read_after_the_disk_stops);
    tcase_add_test(all, readahead_grows_to_a_full_window_and_the_page_cache_forgets_the_oldest);
    suite_add_tcase(suite, all);
    return suite;
}
