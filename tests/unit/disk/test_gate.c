/* The gate alone, over a source that has no drive. The tests set the clock and the spin-ups. */
#include "unit.h"

#include "internal.h"

#include <signal.h>
#include <unistd.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static Disk disk;
static const Reason reading = {.cause = WAKE_READ, .operation = "read"};

static const Reason program = {.cause = WAKE_READ, .operation = "read", .pid = 1};
static uint64_t now_ms = 1;
static SpinUpTimes spin_up;

__typeof__(clock_running_ms) __wrap_clock_running_ms;
uint64_t __wrap_clock_running_ms(void)
{
    return now_ms;
}

__typeof__(spindle_spin_up_times) __wrap_spindle_spin_up_times;
SpinUpTimes __wrap_spindle_spin_up_times(UNUSED const Spindle *spindle)
{
    return spin_up;
}

static void set_up(void)
{
    Settings settings;
    settings_default(&settings);
    gate_init(&disk.gate, &lock);
    ck_assert_int_eq(spindle_open(-1, &settings, &disk.gate.spindle, NULL), 0);
    pthread_mutex_lock(&lock);
}

#define assert_sound() ck_assert_pstr_eq(gate_broken_invariant(&disk), NULL)

static void fall_asleep(void)
{
    disk_begin_closing(&disk);
    assert_sound();
    disk_end_closing(&disk, true);
    assert_sound();
    disk_spin_down(&disk);
    assert_sound();
}

static void sleep_and_wake(PassKind kind)
{
    fall_asleep();
    DiskPass pass = disk_enter(&disk, kind, &reading);
    assert_sound();
    disk_leave(&pass);
    assert_sound();
}

START_TEST(the_invariants_hold_through_more_wakeups_than_the_log_keeps)
{
    for (int i = 0; i < 1010; i++)
        sleep_and_wake((PassKind)(i % 3));
    ck_assert_uint_eq(disk_wakeup_count(&disk), 1010);
}
END_TEST

START_TEST(each_broken_invariant_is_named)
{
    sleep_and_wake(PASS_AWAKE);
    sleep_and_wake(PASS_AWAKE);
    Gate *gate = &disk.gate;
    if (_i == 1) {
        fall_asleep();
        gate->passes = 1;
    } else if (_i == 2) {
        gate->path_passes = 1;
    } else if (_i == 3) {
        disk_enter(&disk, PASS_PATHS, &reading);
        disk_enter(&disk, PASS_AWAKE, &reading);
        gate->alone = true;
    } else if (_i == 4) {
        gate->state = GATE_ASLEEP;
    } else {
        gate->log.wakeups[0].asleep_again_ms = 0;
    }
    const char *broken = gate_broken_invariant(&disk);
    ck_assert_ptr_nonnull(broken);
    ck_assert_int_eq(broken[1], '0' + _i);
}
END_TEST

START_TEST(a_broken_precondition_aborts)
{
    close(STDERR_FILENO);
    if (_i == 0) {
        disk_spin_down(&disk);
    } else if (_i == 1) {
        disk_enter(&disk, PASS_AWAKE, &reading);
        disk_begin_closing(&disk);
    } else {
        pthread_mutex_unlock(&lock);
        disk_enter(&disk, PASS_AWAKE, &reading);
    }
}
END_TEST

/* Wakes the disk for a prefetch. It answers after `ms`. */
static void start_early(uint64_t ms)
{
    now_ms += 100000;
    fall_asleep();
    spin_up = (SpinUpTimes){.began_ms = now_ms, .ended_ms = now_ms + ms};
    DiskPass pass = disk_enter(&disk, PASS_AWAKE, &(Reason){.cause = WAKE_PREFETCH});
    disk_leave(&pass);
}

/* Times count from the beginning of the spin-up. */
static void request(const Reason *reason, uint64_t from_ms, uint64_t until_ms)
{
    now_ms = spin_up.began_ms + from_ms;
    DiskPass pass = disk_enter(&disk, PASS_AWAKE, reason);
    now_ms = spin_up.began_ms + until_ms;
    disk_leave(&pass);
}

static void assert_waits(uint64_t count, uint64_t total_ms, uint64_t longest_ms)
{
    Waits waits = disk_waits(&disk);
    ck_assert_uint_eq(waits.count, count);
    ck_assert_uint_eq(waits.total_ms, total_ms);
    ck_assert_uint_eq(waits.longest_ms, longest_ms);
}

START_TEST(a_spin_up_is_one_wait_as_long_as_the_request_that_it_held_longest)
{
    start_early(8000);
    request(&program, 5000, 8020);
    request(&program, 1000, 30000);
    request(&program, 6000, 8040);
    assert_waits(1, 7000, 7000);

    start_early(8000);
    request(&program, 6000, 8020);
    assert_waits(2, 9000, 7000);
    ck_assert_uint_eq(disk.gate.log.wakeups[0].waited_ms, 7000);
    ck_assert_uint_eq(disk.gate.log.wakeups[1].waited_ms, 2000);
}
END_TEST

START_TEST(background_work_cache_hits_and_a_slow_spinning_disk_are_no_waits)
{
    start_early(8000);
    request(&reading, 0, 8020);
    request(&program, 3000, 3002);
    request(&program, 8000, 20000);
    start_early(100);
    request(&program, 0, 20000);
    assert_waits(0, 0, 0);
}
END_TEST

START_TEST(a_spin_up_is_reported_once_when_it_has_ended)
{
    uint64_t took_ms = 0;
    ck_assert(!disk_take_spinup(&disk, &took_ms));
    start_early(0);
    spin_up.ended_ms = NEVER;
    ck_assert(!disk_take_spinup(&disk, &took_ms));
    spin_up.ended_ms = spin_up.began_ms + 8000;
    ck_assert(disk_take_spinup(&disk, &took_ms));
    ck_assert_uint_eq(took_ms, 8000);
    ck_assert(!disk_take_spinup(&disk, &took_ms));

    disk_begin_closing(&disk);
    disk_end_closing(&disk, true);
    request(&program, 9000, 9001);
    ck_assert_msg(!disk_take_spinup(&disk, &took_ms), "a disk that only rested did not start");

    start_early(0);
    spin_up.is_blind = true;
    ck_assert_msg(!disk_take_spinup(&disk, &took_ms), "a drive that was not seen was not timed");
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("gate");
    TCase *tests = tcase_create("gate");
    tcase_add_checked_fixture(tests, set_up, NULL);
    tcase_set_timeout(tests, 60);
    tcase_add_test(tests, the_invariants_hold_through_more_wakeups_than_the_log_keeps);
    tcase_add_loop_test(tests, each_broken_invariant_is_named, 1, 6);
    tcase_add_loop_test_raise_signal(tests, a_broken_precondition_aborts, SIGABRT, 0, 3);
    tcase_add_test(tests, a_spin_up_is_one_wait_as_long_as_the_request_that_it_held_longest);
    tcase_add_test(tests, background_work_cache_hits_and_a_slow_spinning_disk_are_no_waits);
    tcase_add_test(tests, a_spin_up_is_reported_once_when_it_has_ended);
    suite_add_tcase(suite, tests);
    return suite;
}
