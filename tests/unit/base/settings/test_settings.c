#include "drowse/bytes.h"
#include "drowse/settings.h"
#include "unit.h"

#include <stdlib.h>
#include <string.h>

static Settings settings;
static Error error;

static void start(void)
{
    settings_default(&settings);
}

static int read_bytes(const void *text, size_t size)
{
    FILE *file = fmemopen((void *)text, size, "r");
    int r = settings_read(&settings, file, "my.conf", &error);
    fclose(file);
    return r;
}

static int read_text(const char *text)
{
    return read_bytes(text, strlen(text));
}

static void assign(const char *assignment)
{
    ck_assert_msg(settings_assign(&settings, assignment, &error) == 0, "%s", error.message);
}

static void expect_message(const char *part)
{
    ck_assert_msg(strstr(error.message, part), "\"%s\" lacks \"%s\"", error.message, part);
}

START_TEST(sizes_and_durations_are_read_as_people_write_them)
{
    static const struct {
        int (*parse)(const char *, uint64_t *, Error *);
        const char *text;
        uint64_t value;
    } cases[] = {
        {settings_parse_size, "512", 512},           {settings_parse_size, "64M", 64 * MIB},
        {settings_parse_size, " 64 mb ", 64 * MIB},  {settings_parse_size, "1.5GiB", 1536 * MIB},
        {settings_parse_duration, "20", 20000},      {settings_parse_duration, "500MS", 500},
        {settings_parse_duration, "1.5 min", 90000}, {settings_parse_duration, "1h 30m", 5400000},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint64_t value = 0;
        ck_assert_int_eq(cases[i].parse(cases[i].text, &value, &error), 0);
        ck_assert_uint_eq(value, cases[i].value);
    }
}
END_TEST

START_TEST(ambiguous_quantities_are_refused)
{
    static const char *const cases[] = {"",     "-1",    "1,5", "1e3",
                                        "0x10", "nan",   "1 2", "1m 2",
                                        "5x",   "1.2.3", "m",   "99999999999999999999"};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint64_t value = 7;
        ck_assert_int_eq(settings_parse_size(cases[i], &value, &error), -EINVAL);
        ck_assert_int_eq(settings_parse_duration(cases[i], &value, &error), -EINVAL);
        ck_assert_uint_eq(value, 7);
    }
}
END_TEST

START_TEST(a_file_from_another_system_just_works)
{
    ck_assert_int_eq(read_text("\xef\xbb\xbf[ Disk ]\r\n  Timeout = 20 S ; why\r\n\tPOLL: Yes\r"
                               "[flash]\nsize=\"2G\" # more\ncache.max-files=500"),
                     0);
    ck_assert_uint_eq(settings.disk.timeout_ms, 20000);
    ck_assert(settings.disk.poll);
    ck_assert_uint_eq(settings.flash.size, 2 * GIB);
    ck_assert_uint_eq(settings.cache.max_files, 500);

    static const uint16_t wide[] = u"\ufeff[hoard]\r\nexclude = M\u00fcll \U0001f3b5";
    ck_assert_int_eq(read_bytes(wide, sizeof(wide) - sizeof(*wide)), 0);
    ck_assert_str_eq(settings.hoard.exclude, "M\u00fcll \U0001f3b5");
}
END_TEST

START_TEST(no_break_spaces_count_as_spaces_except_within_a_name)
{
    ck_assert_int_eq(read_text("[disk]\n\u00a0timeout\u00a0=\u00a020\u00a0s\u00a0# why\n\u00a0\n"
                               "[hoard]\nexclude =\u00a0*.iso,\u00a0My\u00a0Films\u00a0\n"),
                     0);
    ck_assert_uint_eq(settings.disk.timeout_ms, 20000);
    ck_assert_str_eq(settings.hoard.exclude, "*.iso,  My\u00a0Films");
}
END_TEST

START_TEST(autosuspend_takes_every_spelling_of_a_switch_as_well_as_auto)
{
    static const char *const spellings[] = {"off", "on", "No", "YES", "false", "true", "0", "1"};
    ck_assert_int_eq(read_text(""), 0);
    ck_assert_int_eq(settings.flash.autosuspend, AUTOSUSPEND_AUTO);
    for (size_t i = 0; i < COUNT_OF(spellings); i++) {
        AUTO(memory) char *text = xasprintf("flash.autosuspend = %s", spellings[i]);
        ck_assert_int_eq(read_text(text), 0);
        ck_assert_int_eq(settings.flash.autosuspend, i % 2 ? AUTOSUSPEND_ON : AUTOSUSPEND_OFF);
    }
    ck_assert_int_lt(read_text("power.source = on"), 0);
}
END_TEST

static uint64_t limit_with(uint64_t memory_bytes)
{
    Settings fitted = settings;
    ck_assert_int_eq(settings_finish(&fitted, &error), 0);
    settings_fit_memory(&fitted, memory_bytes);
    return fitted.writeback.limit;
}

START_TEST(the_writeback_limit_follows_the_ram_unless_it_is_set)
{
    ck_assert_uint_eq(limit_with(GIB), 256 * MIB);
    ck_assert_uint_eq(limit_with(8 * GIB), GIB);
    ck_assert_uint_eq(limit_with(64 * GIB), 2 * GIB);
    assign("writeback.limit=256M");
    ck_assert_uint_eq(limit_with(8 * GIB), 256 * MIB);
    assign("writeback.limit=auto");
    ck_assert_uint_eq(limit_with(8 * GIB), GIB);
}
END_TEST

static const struct {
    const char *text;
    uint64_t ms;
} ages[] = {
    {"", 86400000},
    {"flash.fixed = on", 43200000},
    {"flash.fixed = on\nwriteback.max_age = 1d", 86400000},
    {"writeback.max_age = 1d\nwriteback.max_age = auto\nflash.fixed = on", 43200000},
    {"flash.fixed = on\nwriteback.max_age = Never", NEVER},
};

START_TEST(the_greatest_age_of_a_change_follows_the_kind_of_cache_unless_it_is_set)
{
    ck_assert_int_eq(read_text(ages[_i].text), 0);
    ck_assert_int_eq(settings_finish(&settings, &error), 0);
    ck_assert_uint_eq(settings.writeback.max_age_ms, ages[_i].ms);
}
END_TEST

START_TEST(a_long_command_is_kept_whole)
{
    AUTO(memory) char *command = xasprintf("logger %0600d ; hdparm -y \"$1\"", 1);
    AUTO(memory) char *text = xasprintf("[disk]\ncommand = %s\n", command);
    ck_assert_int_eq(read_text(text), 0);
    ck_assert_str_eq(settings.disk.command, command);
}
END_TEST

START_TEST(a_mistake_names_its_line_and_what_is_allowed)
{
    static const char *const cases[][2] = {
        {"[disk]\npoll=on\ncontrol=sata\n", "my.conf:3: disk.control cannot be \"sata\". It takes "
                                            "auto, ata, scsi, command or none."},
        {"[power]\n\nsorce=ac\n", "my.conf:3: there is no setting \"power.sorce\". That section "
                                  "has source, debounce, critical."},
        {"[dsk]\npoll=on\n", "The sections are policy, power, disk, flash,"},
        {"[writeback]\nlimit=1K\n", "a size from 1 MiB to 1 TiB"},
        {"[wear]\nstarts=50.000\n", "a whole number"},
        {"[disk]\ntimeout=0\n", "adaptive, or a duration from 1 ms to 24 h"},
        {"[disk]\npoll\ncontrol=x\n", "my.conf:2: this line is none of"},
        {"[disk]\npoll=\x1b[2J\n", "\"\\x1b[2J\""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_assert_int_eq(read_text(cases[i][0]), -EINVAL);
        expect_message(cases[i][1]);
        ck_assert(!settings.disk.poll);
    }
}
END_TEST

START_TEST(what_is_not_a_settings_file_is_refused)
{
    ck_assert_int_eq(read_bytes("[\0d\0", 4), -EINVAL);
    expect_message("UTF-16");
    ck_assert_int_eq(read_bytes("\xff\xfe#\0\n\0\0\xdc", 8), -EIO);
    expect_message("my.conf:2:");
    AUTO(memory) char *line = xasprintf("#%05000d", 1);
    ck_assert_int_eq(read_text(line), -EINVAL);
    expect_message("longer than 4096");
    ck_assert_int_eq(settings_load(&settings, "/", &error), -EIO);
    expect_message("Is a directory");
    ck_assert_int_eq(settings_load(&settings, "/no/such/file", &error), -ENOENT);
}
END_TEST

START_TEST(what_the_user_sets_beats_the_preset_in_either_order)
{
    static const char *const both[] = {"policy.preset=smartsaver", "disk.timeout=adaptive"};
    assign(both[_i]);
    assign(both[1 - _i]);
    ck_assert_int_eq(settings_finish(&settings, &error), 0);
    ck_assert_uint_eq(settings.disk.timeout_ms, 0);
    ck_assert_int_eq(settings.writeback.flush, FLUSH_RULE_THRESHOLD);
}
END_TEST

START_TEST(every_preset_and_profile_has_the_name_that_selects_it)
{
    Preset which = (Preset)(_i % PRESET_COUNT);
    AUTO(memory) char *preset = xasprintf("policy.preset=%s", settings_preset_name(which));
    AUTO(memory) char *profile = xasprintf("disk.profile=%s", disk_profiles[_i].name);
    assign(preset);
    assign(profile);
    ck_assert_int_eq(settings_finish(&settings, &error), 0);
    ck_assert_int_eq(settings.policy.preset, which);
    ck_assert_int_eq(settings.disk.profile, _i);
    ck_assert_double_eq(settings.disk.model.idle_watts, disk_profiles[_i].idle_watts);
}
END_TEST

START_TEST(break_even_follows_the_users_own_figures)
{
    ck_assert_uint_eq(profile_break_even_ms(&settings.disk.model), 5072);
    assign("disk.idle_watts = 1.25 W");
    assign("disk.profile=7k200");
    ck_assert_int_eq(settings_finish(&settings, &error), 0);
    ck_assert_str_eq(settings.disk.model.name, "custom");
    ck_assert_uint_eq(profile_break_even_ms(&settings.disk.model), 15750);
}
END_TEST

START_TEST(contradictions_are_refused)
{
    assign(_i ? "disk.control=command" : "disk.standby_watts=2");
    ck_assert_int_eq(settings_finish(&settings, &error), -EINVAL);
    expect_message(_i ? "disk.command is empty" : "less than disk.idle_watts");
}
END_TEST

START_TEST(the_example_with_its_lines_enabled_gives_the_defaults)
{
    const char *path = getenv("EXAMPLE_SETTINGS");
    FILE *file = fopen(path ? path : "conf/drowse.conf", "re");
    ck_assert_ptr_nonnull(file);
    AUTO(writer) Writer text = {0};
    for (char line[200]; fgets(line, sizeof(line), file);) {
        bool enable = line[0] == '#' && line[1] > ' ' && !strstr(line, "=\n");
        put_raw(&text, line + enable, strlen(line + enable));
    }
    fclose(file);

    Settings plain;
    settings_default(&plain);
    ck_assert_int_eq(read_bytes(text.data, text.size), 0);
    ck_assert(settings.given[0]);
    ck_assert_mem_eq(&settings, &plain, offsetof(Settings, given));
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("settings");
    TCase *all = tcase_create("all");
    tcase_add_checked_fixture(all, start, NULL);
    tcase_add_test(all, sizes_and_durations_are_read_as_people_write_them);
    tcase_add_test(all, ambiguous_quantities_are_refused);
    tcase_add_test(all, a_file_from_another_system_just_works);
    tcase_add_test(all, no_break_spaces_count_as_spaces_except_within_a_name);
    tcase_add_test(all, autosuspend_takes_every_spelling_of_a_switch_as_well_as_auto);
    tcase_add_test(all, the_writeback_limit_follows_the_ram_unless_it_is_set);
    tcase_add_loop_test(all,
                        the_greatest_age_of_a_change_follows_the_kind_of_cache_unless_it_is_set, 0,
                        COUNT_OF(ages));
    tcase_add_test(all, a_long_command_is_kept_whole);
    tcase_add_test(all, a_mistake_names_its_line_and_what_is_allowed);
    tcase_add_test(all, what_is_not_a_settings_file_is_refused);
    tcase_add_loop_test(all, what_the_user_sets_beats_the_preset_in_either_order, 0, 2);
    tcase_add_loop_test(all, every_preset_and_profile_has_the_name_that_selects_it, 0,
                        MAX((int)PRESET_COUNT, (int)PROFILE_COUNT));
    tcase_add_test(all, break_even_follows_the_users_own_figures);
    tcase_add_loop_test(all, contradictions_are_refused, 0, 2);
    tcase_add_test(all, the_example_with_its_lines_enabled_gives_the_defaults);
    suite_add_tcase(suite, all);
    return suite;
}
