/* Against a stand-in for logind, on a bus of the test's own. */
#include "loop.h"

#include "drowse/power.h"

#include <fcntl.h>
#include <poll.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <systemd/sd-bus.h>
#include <unistd.h>

#define MANAGER_PATH "/org/freedesktop/login1"
#define MANAGER "org.freedesktop.login1.Manager"

static char folder[] = "/tmp/drowse-bus-XXXXXX";
static char address[64];
static pid_t bus_pid;
static sd_event *event;
static sd_bus *logind;
static SuspendMonitor *monitor;

static int lock_fd = -1; /* hangs up when the lock is released */
static atomic_int preparations;
static int resumes;
static sem_t may_finish;

static void before_suspend(void *context)
{
    (void)context;
    preparations++;
    sem_wait(&may_finish);
}

static void after_resume(void *context)
{
    (void)context;
    resumes++;
}

static int on_call(sd_bus_message *call, void *context, sd_bus_error *error)
{
    (void)context, (void)error;
    if (!sd_bus_message_is_method_call(call, MANAGER, "Inhibit"))
        return 0;
    const char *what, *who, *why, *mode;
    ck_assert_int_gt(sd_bus_message_read(call, "ssss", &what, &who, &why, &mode), 0);
    ck_assert_str_eq(what, "sleep");
    ck_assert_str_eq(mode, "delay");

    int ends[2];
    ck_assert_int_eq(pipe2(ends, O_CLOEXEC), 0);
    fd_cleanup(&lock_fd);
    lock_fd = ends[0];
    ck_assert_int_ge(sd_bus_reply_method_return(call, "h", ends[1]), 0);
    close(ends[1]);
    return 1;
}

static bool is_delayed(void)
{
    return lock_fd >= 0 && poll(&(struct pollfd){.fd = lock_fd}, 1, 0) == 0;
}

static void start_logind(void)
{
    bus_pid = fork();
    if (bus_pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        execlp("dbus-daemon", "dbus-daemon", "--session", "--address", address, NULL);
        _exit(127);
    }
    ck_assert_int_ge(sd_bus_new(&logind), 0);
    sd_bus_set_address(logind, address);
    sd_bus_set_bus_client(logind, true);
    sd_bus_set_watch_bind(logind, true);
    ck_assert_int_ge(sd_bus_start(logind), 0);
    sd_bus_add_object(logind, NULL, MANAGER_PATH, on_call, NULL);
    ck_assert_int_ge(sd_bus_request_name(logind, "org.freedesktop.login1", 0), 0);
    sd_bus_attach_event(logind, event, 0);
    RUN_UNTIL(event, is_delayed());
    run_for(event, 100);
}

static void announce(bool suspending)
{
    ck_assert_int_ge(
        sd_bus_emit_signal(logind, MANAGER_PATH, MANAGER, "PrepareForSleep", "b", suspending), 0);
}

/* The monitor comes first, as at boot, when neither the bus nor logind is up. */
static void setup(void)
{
    ck_assert_ptr_nonnull(mkdtemp(folder));
    snprintf(address, sizeof(address), "unix:path=%s/bus", folder);
    setenv("DBUS_SYSTEM_BUS_ADDRESS", address, true);
    sem_init(&may_finish, 0, 0);
    ck_assert_int_ge(sd_event_new(&event), 0);
    monitor = suspend_monitor_new(event, &(SuspendCallbacks){NULL, before_suspend, after_resume});
}

static void teardown(void)
{
    suspend_monitor_free(monitor);
    sd_bus_close_unref(logind);
    sd_event_unref(event);
    if (bus_pid > 0) {
        kill(bus_pid, SIGTERM);
        waitpid(bus_pid, NULL, 0);
    }
    rmdir(folder);
}

START_TEST(each_suspend_waits_until_the_journal_is_safe)
{
    start_logind();
    for (int round = 1; round <= 2; round++) {
        announce(true);
        RUN_UNTIL(event, preparations == round);
        run_for(event, 50);
        ck_assert(is_delayed());
        sem_post(&may_finish);
        RUN_UNTIL(event, !is_delayed());

        announce(false);
        RUN_UNTIL(event, resumes == round && is_delayed());
    }
}
END_TEST

START_TEST(a_stick_that_hangs_does_not_block_suspend)
{
    start_logind();
    announce(true);
    RUN_UNTIL(event, !is_delayed());
    announce(false);
    RUN_UNTIL(event, is_delayed());

    sem_post(&may_finish);
    run_for(event, 200);
    ck_assert_msg(is_delayed(), "finishing late gave away the lock for the next suspend");
}
END_TEST

static void fail_on_message(LogLevel level, const char *message)
{
    ck_abort_msg("logged at level %d: %s", level, message);
}

START_TEST(with_no_bus_nothing_is_called_or_logged)
{
    log_set_sink(fail_on_message);
    run_for(event, 100);
    ck_assert_int_eq(preparations + resumes, 0);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("suspend");
    TCase *tests = tcase_create("logind");
    tcase_add_checked_fixture(tests, setup, teardown);
    tcase_set_timeout(tests, 30);
    tcase_add_test(tests, each_suspend_waits_until_the_journal_is_safe);
    tcase_add_test(tests, a_stick_that_hangs_does_not_block_suspend);
    tcase_add_test(tests, with_no_bus_nothing_is_called_or_logged);
    suite_add_tcase(suite, tests);
    return suite;
}
