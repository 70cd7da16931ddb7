#include "testbed.h"

#include "sticks/autosuspend.h"

#include <sys/sysmacros.h>

#define SDB makedev(8, 16)

static void plug(const char *port)
{
    fake_disk(port, "sdb", SDB, "Generic");
    fake_attribute(SDB, "events_poll_msecs", "-1");
    fake_file(port, "power/control", "on");
    fake_file(port, "power/autosuspend_delay_ms", "-1");
    fake_file(USB_DEVICE, "idVendor", "0781");
    fake_file(USB_DEVICE, "power/control", "on");
    fake_file(USB_DEVICE "/..", "idVendor", "1d6b");
    fake_file(USB_DEVICE "/..", "power/control", "on");
}

START_TEST(a_usb_stick_may_suspend_until_it_is_released)
{
    plug(USB_PORT);
    Autosuspend autosuspend = {0};
    autosuspend_enable(&autosuspend, SDB);
    assert_attribute(USB_DEVICE, "power/control", "auto");
    assert_attribute(USB_DEVICE "/..", "power/control", "on");
    assert_attribute(USB_PORT, "power/control", "auto");
    assert_attribute(USB_PORT, "power/autosuspend_delay_ms", "2000");
    assert_attribute(USB_PORT, "block/sdb/events_poll_msecs", "0");

    autosuspend_restore(&autosuspend);
    assert_attribute(USB_DEVICE, "power/control", "on");
    assert_attribute(USB_PORT, "power/control", "on");
    assert_attribute(USB_PORT, "power/autosuspend_delay_ms", "-1");
    assert_attribute(USB_PORT, "block/sdb/events_poll_msecs", "-1");
}
END_TEST

START_TEST(a_drive_that_is_not_on_usb_is_left_alone)
{
    plug(SATA_PORT);
    Autosuspend autosuspend = {0};
    autosuspend_enable(&autosuspend, SDB);
    assert_attribute(SATA_PORT, "power/control", "on");
    ck_assert_uint_eq(autosuspend.count, 0);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("autosuspend");
    TCase *tests = testbed_case(suite);
    tcase_add_test(tests, a_usb_stick_may_suspend_until_it_is_released);
    tcase_add_test(tests, a_drive_that_is_not_on_usb_is_left_alone);
    return suite;
}
