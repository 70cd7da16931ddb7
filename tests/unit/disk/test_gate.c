/* The gate alone, over a source that has no drive. */
#include "unit.h"

#include "internal.h"

#include <signal.h>
#include <unistd.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static Disk disk;
static const Reason reading = {.cause = WAKE_READ, .operation = "read"};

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

Suite *test_suite(void)
{
    Suite *suite = suite_create("gate");
    TCase *tests = tcase_create("gate");
    tcase_add_checked_fixture(tests, set_up, NULL);
    tcase_set_timeout(tests, 60);
    tcase_add_test(tests, the_invariants_hold_through_more_wakeups_than_the_log_keeps);
    tcase_add_loop_test(tests, each_broken_invariant_is_named, 1, 6);
    tcase_add_loop_test_raise_signal(tests, a_broken_precondition_aborts, SIGABRT, 0, 3);
    suite_add_tcase(suite, tests);
    return suite;
}
