/*
 * The source is the testbed's /sys, whose device the made-up sysfs shows as the drive /dev/fake.
 */
#include "testbed.h"

#include "drowse/drives.h"
#include "drowse/spindle.h"
#include "shell.h"

#include <fcntl.h>
#include <scsi/sg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define START_MS 100
#define RESTART_FLAG "device/scsi_disk/0:0:0:0/allow_restart"

static dev_t device;
static Settings settings;
static int warnings;

static struct {
    char heard[256]; /* each command as a word and a space */
    unsigned commands;
    bool spinning;
    bool refuses_standby, denies_ata, was_reset, fixed_sense;
    pthread_barrier_t
        *starts_with; /* a start then ends only once another drive has begun its own */
} drive;

static void count_command(void)
{
    char count[16];
    snprintf(count, sizeof(count), "0x%x", ++drive.commands);
    fake_attribute(device, "device/iorequest_cnt", count);
}

static const char *word_for(const uint8_t *command)
{
    if (command[0] == 0x85)
        return command[14] == 0xe0 ? "ata-standby" : command[14] == 0xe5 ? "ata-check" : "?";
    if (command[0] == 0x1b)
        return command[4] == 0      ? "stop"
               : command[4] == 1    ? "start"
               : command[4] == 0x30 ? "standby"
                                    : "?";
    return command[0] == 0x03 ? "sense" : "?";
}

static void answer_with_sense(sg_io_hdr_t *request, uint8_t key)
{
    request->status = 2;
    request->sb_len_wr = 22;
    request->sbp[0] = drive.fixed_sense ? 0x70 : 0x72;
    request->sbp[drive.fixed_sense ? 2 : 1] = key;
}

static void answer_power_mode(sg_io_hdr_t *request)
{
    answer_with_sense(request, 1);
    request->sbp[drive.fixed_sense ? 13 : 3] = 0x1d;
    request->sbp[8] = drive.fixed_sense ? 0 : 0x09;
    request->sbp[drive.fixed_sense ? 6 : 13] = drive.spinning ? 0xff : 0;
}

int __wrap_ioctl(int fd, unsigned long code, sg_io_hdr_t *request);
int __wrap_ioctl(int fd, unsigned long code, sg_io_hdr_t *request)
{
    ck_assert_uint_eq(code, SG_IO);
    ck_assert_int_eq(fcntl(fd, F_GETFL) & (O_ACCMODE | O_NONBLOCK), O_RDONLY | O_NONBLOCK);
    if (drive.denies_ata && request->cmdp[0] == 0x85) {
        errno = EPERM;
        return -1;
    }
    const char *word = word_for(request->cmdp);
    if (drive.starts_with && strcmp(word, "start") == 0) {
        pthread_barrier_wait(drive.starts_with);
        return usleep(START_MS * 1000);
    }
    size_t used = strlen(drive.heard);
    snprintf(drive.heard + used, sizeof(drive.heard) - used, "%s ", word);
    count_command();

    if (drive.was_reset) {
        drive.was_reset = false;
        answer_with_sense(request, 6);
    } else if (strcmp(word, "standby") == 0 && drive.refuses_standby) {
        answer_with_sense(request, 5);
    } else if (strcmp(word, "ata-check") == 0) {
        answer_power_mode(request);
    } else if (strcmp(word, "sense") == 0) {
        ((uint8_t *)request->dxferp)[0] = 0x70;
        ((uint8_t *)request->dxferp)[12] = drive.spinning ? 0 : 0x5e;
    } else {
        drive.spinning = strcmp(word, "start") == 0;
    }
    return 0;
}

#define assert_heard(words)                                                                        \
    do {                                                                                           \
        ck_assert_str_eq(drive.heard, words);                                                      \
        drive.heard[0] = '\0';                                                                     \
    } while (0)

static void count_warning(LogLevel level, const char *message)
{
    (void)message;
    warnings += level == LEVEL_WARNING;
}

static void plug(const char *port, const char *vendor)
{
    AUTO(fd) int fd = open("/sys", O_PATH);
    device = drives_file_system(fd);
    fake_disk(port, "fake", device, vendor);
    drive.spinning = true;
    settings_default(&settings);
    log_set_sink(count_warning);
}

static int try_open(Spindle **spindle, Error *error)
{
    AUTO(fd) int fd = open("/sys", O_PATH);
    return spindle_open(fd, &settings, spindle, error);
}

static void spindle_cleanup(Spindle **spindle)
{
    spindle_free(*spindle);
}

static Spindle *open_idle(void)
{
    Spindle *spindle = NULL;
    ck_assert_int_eq(try_open(&spindle, NULL), 0);
    spindle_set_in_use(spindle, false);
    return spindle;
}

static Spindle *open_stopped(void)
{
    Spindle *spindle = open_idle();
    ck_assert_int_eq(spindle_stop(spindle), 0);
    ck_assert(!drive.spinning);
    return spindle;
}

static void smart_query_wakes_it(void)
{
    count_command();
    drive.spinning = true;
    drive.heard[0] = '\0';
}

static const struct {
    const char *port, *vendor;
    DiskControl control;
    const char *method, *stop, *start, *restart_flag;
} kinds[] = {
    {SATA_PORT, "ATA", DISK_CONTROL_AUTO, "ata", "ata-standby ", "", "0"},
    {SATA_PORT, "ATA", DISK_CONTROL_SCSI, "scsi", "stop ", "", "0"},
    {SAS_PORT, "ATA", DISK_CONTROL_AUTO, "ata", "ata-standby ", "", "0"},
    {SAS_PORT, "ATA", DISK_CONTROL_SCSI, "scsi", "stop ", "start ", "1"},
    {SAS_PORT, "SEAGATE", DISK_CONTROL_AUTO, "scsi", "standby ", "start ", "1"},
    {USB_PORT, "WD", DISK_CONTROL_AUTO, "scsi", "stop ", "start ", "1"},
    {USB_PORT, "WD", DISK_CONTROL_ATA, "ata", "ata-standby ", "", "0"},
    {SATA_PORT, "ATA", DISK_CONTROL_NONE, "none", "", "", "0"},
};

START_TEST(each_kind_of_drive_gets_its_command)
{
    plug(kinds[_i].port, kinds[_i].vendor);
    settings.disk.control = kinds[_i].control;
    AUTO(spindle) Spindle *spindle = open_idle();
    assert_heard("");
    ck_assert_str_eq(spindle_method(spindle), kinds[_i].method);
    ck_assert_int_eq(spindle_stop(spindle), 0);
    assert_heard(kinds[_i].stop);
    assert_attribute(sysfs_block(device).path, RESTART_FLAG, kinds[_i].restart_flag);
    assert_attribute(sysfs_block(device).path, "device/eh_timeout", *kinds[_i].start ? "60" : "10");
    ck_assert(!spindle_poll(spindle));
    spindle_start(spindle);
    assert_heard(kinds[_i].start);
}
END_TEST

START_TEST(what_has_no_motor_is_sent_nothing)
{
    plug(_i == 0 ? VIRTUAL : USB_PORT, _i == 0 ? NULL : "Generic");
    fake_attribute(device, "queue/rotational", _i == 1 ? "0" : "1");
    fake_attribute(device, "removable", _i == 2 ? "1" : "0");
    AUTO(spindle) Spindle *spindle = open_idle();
    ck_assert_int_eq(spindle_stop(spindle), 0);
    ck_assert_str_eq(spindle_method(spindle), "none");
    assert_heard("");
    ck_assert_int_eq(warnings, 0);
}
END_TEST

START_TEST(a_source_with_no_drive_has_constant_counters)
{
    settings_default(&settings);
    AUTO(spindle) Spindle *spindle = open_idle();
    ck_assert_uint_eq(spindle_activity(spindle), 0);
    ck_assert_int_eq(spindle_stop(spindle), 0);
    spindle_start(spindle);
    ck_assert(spindle_spin_up_times(spindle).is_blind);

    Error error;
    Spindle *refused = NULL;
    settings.disk.control = DISK_CONTROL_ATA;
    ck_assert_int_eq(try_open(&refused, &error), -ENOTSUP);
    ck_assert_ptr_nonnull(strstr(error.message, "disk.control=ata"));
}
END_TEST

START_TEST(a_drive_without_standby_is_stopped_and_started)
{
    plug(SAS_PORT, "SEAGATE");
    drive.refuses_standby = true;
    AUTO(spindle) Spindle *spindle = open_stopped();
    assert_attribute(sysfs_block(device).path, RESTART_FLAG, "1");
    spindle_start(spindle);
    spindle_stop(spindle);
    assert_heard("standby stop start stop ");
}
END_TEST

START_TEST(a_drive_that_would_not_restart_is_not_stopped)
{
    plug(USB_PORT, "WD");
    fake_link(USB_PORT "/scsi_disk/0:0:0:0/allow_restart", "/sys/devices");
    AUTO(spindle) Spindle *spindle = open_idle();
    ck_assert_int_lt(spindle_stop(spindle), 0);
    ck_assert_int_lt(spindle_stop(spindle), 0);
    assert_heard("");
    ck_assert_int_eq(warnings, 1);
}
END_TEST

START_TEST(without_raw_access_an_ata_drive_gets_the_scsi_stop)
{
    plug(SATA_PORT, "ATA");
    drive.denies_ata = true;
    AUTO(spindle) Spindle *spindle = open_stopped();
    assert_heard("stop ");
    ck_assert_str_eq(spindle_method(spindle), "scsi");
}
END_TEST

START_TEST(a_drive_that_cannot_be_opened_is_left_to_its_timer)
{
    plug(SATA_PORT, "ATA");
    fake_link("/dev/fake", "/dev/fake"); /* a loop, which not even root can open */
    AUTO(spindle) Spindle *spindle = open_idle();
    ck_assert_int_eq(warnings, 1);
    ck_assert_str_eq(spindle_method(spindle), "none");
    ck_assert_int_eq(spindle_stop(spindle), 0);
}
END_TEST

START_TEST(news_of_a_reset_is_not_a_failure)
{
    plug(SAS_PORT, "SEAGATE");
    drive.was_reset = true;
    AUTO(spindle) Spindle *spindle = open_stopped();
    assert_heard("standby standby ");
}
END_TEST

START_TEST(a_drive_that_the_kernel_stopped_is_left_alone)
{
    plug(SATA_PORT, "ATA");
    settings.disk.poll = true;
    fake_attribute(device, "device/power/runtime_status", "suspended");
    fake_file(SATA_PORT "/scsi_disk/0:0:0:0",
              _i ? "manage_runtime_start_stop" : "manage_start_stop", "1");
    AUTO(spindle) Spindle *spindle = open_idle();
    ck_assert_int_eq(spindle_stop(spindle), 0);
    ck_assert(!spindle_poll(spindle));
    assert_heard("");
}
END_TEST

START_TEST(a_drive_that_the_kernel_suspended_without_stopping_it_is_stopped)
{
    plug(USB_PORT, "WD");
    fake_attribute(device, "device/power/runtime_status", "suspended");
    fake_file(USB_PORT "/scsi_disk/0:0:0:0", "manage_start_stop", "0");
    AUTO(spindle) Spindle *spindle = open_stopped();
    count_command();
    for (int i = 0; i < 5; i++)
        ck_assert(!spindle_poll(spindle));
    assert_heard("stop ");
}
END_TEST

START_TEST(the_members_of_an_array_are_started_together)
{
    plug(VIRTUAL, NULL);
    fake_disk(SAS_PORT, "sda", makedev(8, 0), "SEAGATE");
    fake_disk(USB_PORT, "sdb", makedev(8, 16), "WD");
    fake_link(VIRTUAL "/block/fake/slaves/sda", SAS_PORT "/block/sda");
    fake_link(VIRTUAL "/block/fake/slaves/sdb", USB_PORT "/block/sdb");
    AUTO(spindle) Spindle *spindle = open_stopped();

    pthread_barrier_t both;
    pthread_barrier_init(&both, NULL, 2);
    drive.starts_with = &both;
    spindle_start(spindle);
    SpinUpTimes times = spindle_spin_up_times(spindle);
    ck_assert_uint_ge(times.ended_ms, times.began_ms + START_MS);
    ck_assert_uint_le(times.ended_ms, clock_running_ms());
}
END_TEST

START_TEST(a_drive_that_another_mount_stopped_is_started)
{
    plug(USB_PORT, "WD");
    AUTO(spindle) Spindle *resting = open_idle();
    AUTO(spindle) Spindle *other = open_stopped();
    spindle_start(resting);
    assert_heard("stop start ");
}
END_TEST

START_TEST(an_ata_drive_is_asked_after_another_program_spoke_to_it)
{
    plug(SATA_PORT, "ATA");
    drive.fixed_sense = _i;
    AUTO(spindle) Spindle *spindle = open_stopped();
    count_command();
    ck_assert(!spindle_poll(spindle));
    ck_assert(!spindle_poll(spindle));
    assert_heard("ata-standby ata-check ");
    smart_query_wakes_it();
    ck_assert(spindle_poll(spindle));
}
END_TEST

START_TEST(a_usb_bridge_is_never_asked_but_stopped_again)
{
    plug(USB_PORT, "WD");
    AUTO(spindle) Spindle *spindle = open_stopped();
    smart_query_wakes_it();
    ck_assert(!spindle_poll(spindle));
    assert_heard("");
    for (int i = 0; i < 5; i++)
        ck_assert(!spindle_poll(spindle));
    assert_heard("stop ");
}
END_TEST

START_TEST(with_polling_on_any_drive_is_asked)
{
    plug(_i ? USB_PORT : SAS_PORT, "WD");
    settings.disk.poll = true;
    AUTO(spindle) Spindle *spindle = open_stopped();
    ck_assert(!spindle_poll(spindle));
    assert_heard(_i ? "stop ata-check " : "standby sense ");
    drive.spinning = true;
    ck_assert(spindle_poll(spindle));
}
END_TEST

START_TEST(two_mounts_on_one_drive_do_not_fight)
{
    plug(USB_PORT, "WD");
    AUTO(spindle) Spindle *one = open_idle();
    AUTO(spindle) Spindle *other = open_idle();
    spindle_set_in_use(other, true);
    ck_assert_int_eq(spindle_stop(one), -EBUSY);
    assert_heard("");

    spindle_set_in_use(other, false);
    ck_assert_int_eq(spindle_stop(other), 0);
    ck_assert_int_eq(spindle_stop(one), 0);
    assert_heard("stop stop ");
    for (int i = 0; i < 10; i++)
        ck_assert(!spindle_poll(one) && !spindle_poll(other));
    assert_heard("");

    spindle_set_in_use(other, true);
    spindle_start(other);
    for (int i = 0; i < 10; i++)
        spindle_poll(one);
    assert_heard("start ");
}
END_TEST

START_TEST(activity_counts_data_and_flushes_but_not_commands)
{
    static const char *const counters[] = {
        "9 0 0 5 9 0 0 5 0 5 5 0 0 0 0 0 0", /* requests that moved nothing */
        "1 0 8 0 0 0 0 0 0 0 0 0 0 0 0 0 0", "0 0 0 0 1 0 8 0 0 0 0 0 0 0 0 0 0",
        "0 0 0 0 0 0 0 0 0 0 0 1 0 8 0 0 0", "0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 1 0",
    };
    plug(SATA_PORT, "ATA");
    AUTO(spindle) Spindle *spindle = open_idle();
    uint64_t before = spindle_activity(spindle);
    fake_attribute(device, "stat", counters[_i]);
    ck_assert_int_eq(spindle_activity(spindle) != before, _i > 0);
}
END_TEST

START_TEST(the_users_command_gets_the_drives_and_none_of_our_files)
{
    plug(VIRTUAL, NULL);
    AUTO(fd) int inheritable = dup2(STDIN_FILENO, 9);
    settings.disk.control = DISK_CONTROL_COMMAND;
    snprintf(settings.disk.command, sizeof(settings.disk.command),
             "true <&9 || echo \"$PWD $*\" >\"$UMOCKDEV_DIR/sys/ran\"");
    ck_assert_int_eq(inheritable, 9);
    AUTO(spindle) Spindle *spindle = open_idle();
    ck_assert_int_eq(spindle_stop(spindle), 0);
    assert_attribute("/sys", "ran", "/ /dev/fake");
}
END_TEST

START_TEST(a_command_that_fails_or_hangs_is_reported)
{
    Error error;
    ck_assert_int_eq(shell_run("exit 3", &(Drives){0}, 20000, &error), -EIO);
    ck_assert_ptr_nonnull(strstr(error.message, "status 3"));
    ck_assert_int_eq(shell_run("sleep 100", &(Drives){0}, 50, &error), -ETIMEDOUT);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("spindle");
    TCase *tests = testbed_case(suite);
    tcase_add_loop_test(tests, each_kind_of_drive_gets_its_command, 0, COUNT_OF(kinds));
    tcase_add_loop_test(tests, what_has_no_motor_is_sent_nothing, 0, 3);
    tcase_add_test(tests, a_source_with_no_drive_has_constant_counters);
    tcase_add_test(tests, a_drive_without_standby_is_stopped_and_started);
    tcase_add_test(tests, a_drive_that_would_not_restart_is_not_stopped);
    tcase_add_test(tests, without_raw_access_an_ata_drive_gets_the_scsi_stop);
    tcase_add_test(tests, a_drive_that_cannot_be_opened_is_left_to_its_timer);
    tcase_add_test(tests, news_of_a_reset_is_not_a_failure);
    tcase_add_loop_test(tests, a_drive_that_the_kernel_stopped_is_left_alone, 0, 2);
    tcase_add_test(tests, a_drive_that_the_kernel_suspended_without_stopping_it_is_stopped);
    tcase_add_test(tests, the_members_of_an_array_are_started_together);
    tcase_add_test(tests, a_drive_that_another_mount_stopped_is_started);
    tcase_add_loop_test(tests, an_ata_drive_is_asked_after_another_program_spoke_to_it, 0, 2);
    tcase_add_test(tests, a_usb_bridge_is_never_asked_but_stopped_again);
    tcase_add_loop_test(tests, with_polling_on_any_drive_is_asked, 0, 2);
    tcase_add_test(tests, two_mounts_on_one_drive_do_not_fight);
    tcase_add_loop_test(tests, activity_counts_data_and_flushes_but_not_commands, 0, 5);
    tcase_add_test(tests, the_users_command_gets_the_drives_and_none_of_our_files);
    tcase_add_test(tests, a_command_that_fails_or_hangs_is_reported);
    return suite;
}
