#include "unit.h"

#include "daemon/handover/launch.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static int write_example(void)
{
    int fd = memfd_create("launch", MFD_CLOEXEC);
    AUTO(daemon_options)
    DaemonOptions options = {
        .placement = {.source = xstrdup("/a b\n"), .mountpoint = xstrdup("/\xff")}};
    put_string(&options.overrides, "disk.timeout=90s");
    put_string(&options.assignments, "disk.timeout=1s");
    put_string(&options.assignments, "disk.timeout=90s");
    char location[] = "/log";
    LogTarget log = {.location = location, .style = STYLE_JOURNAL, .is_on_disk = true};
    ck_assert_int_eq(launch_write(fd, &options, &log), 0);
    return fd;
}

START_TEST(paths_settings_and_the_log_come_back)
{
    AUTO(fd) int fd = write_example();
    AUTO(daemon_options) DaemonOptions options = {0};
    LogTarget log;
    ck_assert_int_eq(launch_read(fd, &options, &log, NULL), 0);
    ck_assert_str_eq(options.placement.source, "/a b\n");
    ck_assert_str_eq(options.placement.mountpoint, "/\xff");
    ck_assert(!options.placement.stick_folder && !options.config);
    ck_assert_uint_eq(options.settings.disk.timeout_ms, 90000);
    ck_assert(log.style == STYLE_JOURNAL && log.is_on_disk && !log.is_stderr);
    log_target_close(&log);
}

START_TEST(a_newer_record_and_one_that_is_cut_short_are_refused)
{
    AUTO(fd) int fd = write_example();
    if (_i)
        ck_assert_int_eq(pwrite(fd, &(uint8_t){HANDOVER_VERSION + 1}, 1, 0), 1);
    else
        ck_assert_int_eq(ftruncate(fd, 20), 0);
    AUTO(daemon_options) DaemonOptions options = {0};
    LogTarget log = {.fd = -1};
    Error error;
    ck_assert_int_eq(launch_read(fd, &options, &log, &error), _i ? -EPROTO : -EBADMSG);
    ck_assert_ptr_nonnull(strstr(error.message, _i ? "newer drowse" : "damaged"));
    log_target_close(&log);
}

Suite *test_suite(void)
{
    TCase *cases = tcase_create("launch");
    tcase_add_test(cases, paths_settings_and_the_log_come_back);
    tcase_add_loop_test(cases, a_newer_record_and_one_that_is_cut_short_are_refused, 0, 2);
    Suite *suite = suite_create("launch");
    suite_add_tcase(suite, cases);
    return suite;
}
