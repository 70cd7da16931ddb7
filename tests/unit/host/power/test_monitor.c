#include "loop.h"
#include "testbed.h"

#include "drowse/power.h"

#include <stdlib.h>
#include <string.h>

#define CHARGER "/sys/devices/AC"
#define BATTERY "/sys/devices/BAT0"

static Settings settings;
static PowerState reports[16];
static size_t report_count;

/* `attributes` is like "type=Mains online=1". */
static void add(const char *subsystem, const char *name, const char *parent, const char *attributes)
{
    gchar **words = g_strsplit_set(attributes, "= ", 0);
    g_free(
        umockdev_testbed_add_devicev(testbed, subsystem, name, parent, words, (gchar *[]){NULL}));
    g_strfreev(words);
}

#define DISCHARGING "type=Battery present=1 status=Discharging capacity="

static const struct {
    const char *what;
    PowerState expected;
    const char *supplies[3];
} machines[] = {
    {"a server", POWER_MAINS, {NULL}},
    {"a desktop with a mouse", POWER_MAINS, {DISCHARGING "3 scope=Device"}},
    {"an empty bay", POWER_MAINS, {"type=Mains online=1", "type=Battery present=0"}},
    {"charging", POWER_DOCKED, {"type=Mains online=1", "type=Battery status=Charging capacity=2"}},
    {"a weak charger", POWER_DOCKED, {"type=Mains online=1", DISCHARGING "50"}},
    {"a programmable charger", POWER_DOCKED, {"type=USB online=2", DISCHARGING "50"}},
    {"no entry for the charger", POWER_DOCKED, {"type=Battery status=Full"}},
    {"unplugged", POWER_BATTERY, {"type=Mains online=0", DISCHARGING "6"}},
    {"a phone that is online", POWER_BATTERY, {"type=USB online=1 scope=Device", DISCHARGING "50"}},
    {"no gauge", POWER_BATTERY, {"type=Battery status=Discharging"}},
    {"nearly empty", POWER_CRITICAL, {"type=Mains online=0", DISCHARGING "5"}},
    {"a coarse gauge", POWER_CRITICAL, {"type=Battery status=Discharging capacity_level=Critical"}},
    {"one of two is empty",
     POWER_BATTERY,
     {DISCHARGING "2 energy_full=70", "type=Battery status=Unknown capacity=90 energy_full=20"}},
    {"nearly empty, with a full mouse",
     POWER_CRITICAL,
     {DISCHARGING "4", DISCHARGING "99 scope=Device"}},
};

START_TEST(machines_are_read_by_the_rule)
{
    settings_default(&settings);
    for (size_t i = 0; machines[_i].supplies[i]; i++)
        add("power_supply", i ? "second" : "first", NULL, machines[_i].supplies[i]);
    PowerState state = power_read(&settings);
    ck_assert_msg(state == machines[_i].expected, "%s was read as %d", machines[_i].what, state);
}
END_TEST

START_TEST(a_usb_c_port_counts_only_as_a_sink)
{
    settings_default(&settings);
    add("power_supply", "BAT0", NULL, DISCHARGING "50");
    add("platform", "ucsi", NULL, "");
    add("power_supply", "source", "/sys/devices/ucsi", "type=USB online=1");
    add("typec", "port0", "/sys/devices/ucsi", "");
    fake_file("/sys/devices/ucsi/port0", "power_role", "[source] sink");
    ck_assert_int_eq(power_read(&settings), POWER_BATTERY);
    fake_file("/sys/devices/ucsi/port0", "power_role", "source [sink]");
    ck_assert_int_eq(power_read(&settings), POWER_DOCKED);
}
END_TEST

START_TEST(the_setting_overrides_all_but_a_dying_battery)
{
    settings_default(&settings);
    settings.power.source = POWER_SETTING_BATTERY;
    ck_assert_int_eq(power_read(&settings), POWER_BATTERY);
    add("power_supply", "BAT0", NULL, DISCHARGING "1");
    ck_assert_int_eq(power_read(&settings), POWER_CRITICAL);
    settings.power.source = POWER_SETTING_AC;
    ck_assert_int_eq(power_read(&settings), POWER_DOCKED);
}
END_TEST

static void record(void *context, PowerState power)
{
    (void)context;
    ck_assert_uint_lt(report_count, COUNT_OF(reports));
    reports[report_count++] = power;
}

static void change(const char *supply, const char *attribute, const char *value)
{
    umockdev_testbed_set_attribute(testbed, supply, attribute, value);
    umockdev_testbed_uevent(testbed, supply, "change");
}

static PowerMonitor *watch_laptop(sd_event **event, uint64_t debounce_ms)
{
    settings_default(&settings);
    settings.power.debounce_ms = debounce_ms;
    add("power_supply", "AC", NULL, "type=Mains online=0");
    add("power_supply", "BAT0", NULL, DISCHARGING "50");
    ck_assert_int_ge(sd_event_new(event), 0);
    PowerMonitor *monitor = power_monitor_new(*event, &settings, POWER_BATTERY, record, NULL);
    run_for(*event, 100);
    return monitor;
}

START_TEST(docking_is_reported_once_it_has_lasted)
{
    sd_event *event;
    PowerMonitor *monitor = watch_laptop(&event, 200);
    uint64_t docked_ms = clock_running_ms();
    change(CHARGER, "online", "1");
    RUN_UNTIL(event, report_count == 1);
    ck_assert_uint_ge(clock_running_ms() - docked_ms, 200);
    change(CHARGER, "online", "0");
    RUN_UNTIL(event, report_count == 2);
    ck_assert_int_eq(reports[0], POWER_DOCKED);
    ck_assert_int_eq(reports[1], POWER_BATTERY);
    power_monitor_free(monitor);
    sd_event_unref(event);
}
END_TEST

START_TEST(a_loose_plug_is_not_reported)
{
    sd_event *event;
    PowerMonitor *monitor = watch_laptop(&event, 200);
    for (int i = 0; i < 6; i++) {
        change(CHARGER, "online", i % 2 ? "0" : "1");
        while (sd_event_run(event, 0) > 0)
            ;
    }
    run_for(event, 500);
    ck_assert_uint_eq(report_count, 0);
    power_monitor_free(monitor);
    sd_event_unref(event);
}
END_TEST

START_TEST(a_critical_battery_is_reported_without_delay)
{
    sd_event *event;
    PowerMonitor *monitor = watch_laptop(&event, 3600000);
    change(BATTERY, "capacity", "4");
    RUN_UNTIL(event, report_count == 1);
    ck_assert_int_eq(reports[0], POWER_CRITICAL);
    power_monitor_free(monitor);
    sd_event_unref(event);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("power");
    TCase *tests = testbed_case(suite);
    tcase_add_loop_test(tests, machines_are_read_by_the_rule, 0, COUNT_OF(machines));
    tcase_add_test(tests, a_usb_c_port_counts_only_as_a_sink);
    tcase_add_test(tests, the_setting_overrides_all_but_a_dying_battery);
    tcase_add_test(tests, docking_is_reported_once_it_has_lasted);
    tcase_add_test(tests, a_loose_plug_is_not_reported);
    tcase_add_test(tests, a_critical_battery_is_reported_without_delay);
    return suite;
}
