/* A made-up stick. The tests play the kernel, by setting its state and its figures in sysfs. */
#include "testbed.h"

#include "sticks/suspension.h"

#include <string.h>
#include <sys/sysmacros.h>

#define SDB makedev(8, 16)

static Suspension suspension;
static StickSearch search = {.idle_watts = 0.17};

static void plug(const char *port, const char *driver)
{
    fake_disk(port, "sdb", SDB, "Generic");
    fake_attribute(SDB, "size", "2048");
    fake_attribute(SDB, "events_poll_msecs", "-1");
    fake_file(port, "power/control", "on");
    fake_file(port, "power/autosuspend_delay_ms", "-1");
    fake_usb("0781", driver);
    fake_file(USB_DEVICE, "power/control", "on");
    fake_file(USB_DEVICE, "power/runtime_status", "suspended");
    fake_file(USB_DEVICE "/..", "idVendor", "1d6b");
    fake_file(USB_DEVICE "/..", "power/control", "on");
}

/* Returns whether the stick dropped out. */
static bool take(AutosuspendSetting setting, bool drops_out)
{
    search.autosuspend = setting;
    suspension_init(&suspension, &search);
    ck_assert(!suspension_begin(&suspension, SDB));
    return suspension_review(&suspension, "/sys", drops_out);
}

static void assert_left_on(const char *reason)
{
    StickSuspension report = suspension_report(&suspension);
    ck_assert(!report.enabled);
    assert_attribute(USB_DEVICE, "power/control", "on");
    ck_assert_ptr_nonnull(strstr(report.problem.message, reason));
    ck_assert_ptr_nonnull(strstr(report.problem.message, "0.16 W"));
}

START_TEST(a_stick_that_passes_its_trial_may_suspend_until_it_is_released)
{
    plug(USB_PORT, "usb-storage");
    ck_assert(!take(AUTOSUSPEND_AUTO, false));
    ck_assert(suspension_report(&suspension).enabled);
    assert_attribute(USB_DEVICE, "power/control", "auto");
    assert_attribute(USB_DEVICE "/..", "power/control", "on");
    assert_attribute(USB_PORT, "power/control", "auto");
    assert_attribute(USB_PORT, "power/autosuspend_delay_ms", "2000");
    assert_attribute(USB_PORT, "block/sdb/events_poll_msecs", "0");

    suspension_end(&suspension);
    assert_attribute(USB_DEVICE, "power/control", "on");
    assert_attribute(USB_PORT, "power/control", "on");
    assert_attribute(USB_PORT, "power/autosuspend_delay_ms", "-1");
    assert_attribute(USB_PORT, "block/sdb/events_poll_msecs", "-1");
}
END_TEST

START_TEST(nothing_is_done_or_said_if_it_is_turned_off_or_not_on_usb)
{
    const char *port = _i ? USB_PORT : SATA_PORT;
    plug(port, "usb-storage");
    take(_i ? AUTOSUSPEND_OFF : AUTOSUSPEND_ON, false);
    assert_attribute(port, "power/control", "on");
    Error problem = suspension_report(&suspension).problem;
    ck_assert_str_eq(problem.message, "");
    ck_assert_uint_eq(suspension.review_ms, NEVER);
}
END_TEST

START_TEST(a_stick_that_does_not_answer_after_its_trial_has_dropped_out)
{
    plug(USB_PORT, "usb-storage");
    fake_link("/dev/sdb", "/dev/gone");
    ck_assert(take(AUTOSUSPEND_AUTO, false));
    assert_left_on("dropped out");
}
END_TEST

START_TEST(a_stick_that_is_known_to_drop_out_is_suspended_only_on_request)
{
    plug(USB_PORT, "usb-storage");
    ck_assert(!take(AUTOSUSPEND_AUTO, true));
    assert_left_on("dropped out");
    suspension_end(&suspension);
    take(AUTOSUSPEND_ON, true);
    assert_attribute(USB_DEVICE, "power/control", "auto");
}
END_TEST

START_TEST(a_busy_stick_is_tried_again)
{
    plug(USB_PORT, "usb-storage");
    fake_file(USB_DEVICE, "power/runtime_status", "active");
    ck_assert(!take(AUTOSUSPEND_AUTO, false));
    assert_left_on("try again");
    ck_assert_uint_le(suspension.review_ms, clock_running_ms() + 10000);

    fake_file(USB_DEVICE, "power/runtime_status", "suspended");
    suspension.review_ms = 0;
    suspension_review(&suspension, "/sys", false);
    ck_assert(suspension_report(&suspension).enabled);
}
END_TEST

START_TEST(a_stick_that_holds_the_only_copy_of_changes_is_not_tried)
{
    plug(USB_PORT, "usb-storage");
    search.fixed = true;
    take(AUTOSUSPEND_AUTO, false);
    assert_left_on("flash.fixed");
}
END_TEST

START_TEST(a_uas_stick_cannot_be_suspended)
{
    plug(USB_PORT, "uas");
    take(_i ? AUTOSUSPEND_ON : AUTOSUSPEND_AUTO, false);
    assert_left_on("uas");
}
END_TEST

START_TEST(a_stick_that_reconnects_by_itself_is_told_from_one_that_is_plugged_in_again)
{
    plug(USB_PORT, "usb-storage");
    take(AUTOSUSPEND_AUTO, false);
    suspension_stick_went(&suspension);
    suspension_end(&suspension);
    suspension.went_ms -= 20000;
    fake_file(USB_DEVICE, "power/connected_duration", _i ? "60000" : "4000");
    ck_assert_int_eq(suspension_begin(&suspension, SDB), _i);
}
END_TEST

START_TEST(only_the_time_suspended_while_in_use_counts)
{
    plug(USB_PORT, "usb-storage");
    fake_file(USB_DEVICE, "power/runtime_suspended_time", "500");
    take(AUTOSUSPEND_ON, false);
    fake_file(USB_DEVICE, "power/runtime_suspended_time", "2500");
    suspension_end(&suspension);
    fake_file(USB_DEVICE, "power/runtime_suspended_time", "9000");
    ck_assert_uint_eq(suspension_report(&suspension).suspended_ms, 2000);

    fake_file(USB_DEVICE, "power/runtime_suspended_time", "0");
    suspension_begin(&suspension, SDB);
    fake_file(USB_DEVICE, "power/runtime_suspended_time", "300");
    ck_assert_uint_eq(suspension_report(&suspension).suspended_ms, 2300);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("suspension");
    TCase *tests = testbed_case(suite);
    tcase_add_test(tests, a_stick_that_passes_its_trial_may_suspend_until_it_is_released);
    tcase_add_loop_test(tests, nothing_is_done_or_said_if_it_is_turned_off_or_not_on_usb, 0, 2);
    tcase_add_test(tests, a_stick_that_does_not_answer_after_its_trial_has_dropped_out);
    tcase_add_test(tests, a_stick_that_is_known_to_drop_out_is_suspended_only_on_request);
    tcase_add_test(tests, a_busy_stick_is_tried_again);
    tcase_add_test(tests, a_stick_that_holds_the_only_copy_of_changes_is_not_tried);
    tcase_add_loop_test(tests, a_uas_stick_cannot_be_suspended, 0, 2);
    tcase_add_loop_test(
        tests, a_stick_that_reconnects_by_itself_is_told_from_one_that_is_plugged_in_again, 0, 2);
    tcase_add_test(tests, only_the_time_suspended_while_in_use_counts);
    return suite;
}
