/* The server on a real socket, with a handler that can be made to wait as if for the disk. */
#include "unit.h"

#include "daemon/control/server.h"

#include <semaphore.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

static sd_event *event;
static Server *server;
static Mount mount;
static sem_t flush_began, disk_is_ready;

static int handle(void *context, Call *call)
{
    (void)context;
    if (call->request.kind == REQUEST_FLUSH) {
        sem_post(&flush_began);
        sem_wait(&disk_is_ready);
    }
    if (call->request.kind == REQUEST_SLEEP)
        return -EIO;
    json_put_count(call->result, "kind", call->request.kind);
    return 0;
}

static void start_server(void)
{
    /* No real mount has this major number. */
    mount = (Mount){.file_system = makedev(99999, (unsigned)getpid()), .owner = geteuid()};
    sem_init(&flush_began, 0, 0);
    sem_init(&disk_is_ready, 0, 0);
    ck_assert_int_ge(sd_event_new(&event), 0);
    ck_assert_int_eq(server_start(event, control_listen(mount.file_system), handle, NULL, &server),
                     0);
}

static void stop_server(void)
{
    server_stop(server);
    ck_assert(server_wait_idle(server, 30000));
    server_free(server);
    sd_event_unref(event);
}

static Channel connect_silently(void)
{
    pid_t pid = 0;
    Channel channel = CHANNEL_OF(control_connect(&mount, &pid));
    ck_assert_int_ge(channel.fd, 0);
    ck_assert_int_eq(pid, getpid());
    ck_assert_int_gt(sd_event_run(event, UINT64_MAX), 0);
    return channel;
}

static Channel ask(RequestKind kind)
{
    Channel channel = connect_silently();
    AUTO(json) json_object *message = request_to_json(&(Request){.kind = kind});
    ck_assert_int_eq(channel_send(&channel, message, NEVER), 0);
    return channel;
}

static void expect_reply(Channel *channel, const char *part)
{
    Reader line;
    ck_assert_int_eq(channel_receive(channel, 30000, &line), 0);
    ck_assert_msg(memmem(line.data, line.left, part, strlen(part)), "%.*s", (int)line.left,
                  (const char *)line.data);
}

START_TEST(a_waiting_call_and_a_silent_client_delay_nobody)
{
    AUTO(channel) Channel silent = connect_silently();
    AUTO(channel) Channel flush = ask(REQUEST_FLUSH);
    sem_wait(&flush_began);
    AUTO(channel) Channel status = ask(REQUEST_STATUS);
    expect_reply(&status, "{\"result\":{\"kind\":0}}");
    ck_assert(!channel_wait(&flush, -1, 0));

    sem_post(&disk_is_ready);
    expect_reply(&flush, "{\"result\":{\"kind\":1}}");
}
END_TEST

START_TEST(stopping_dismisses_silent_clients_and_waits_for_running_calls)
{
    AUTO(channel) Channel silent = connect_silently();
    AUTO(channel) Channel flush = ask(REQUEST_FLUSH);
    sem_wait(&flush_began);
    server_stop(server);
    expect_reply(&silent, "being unmounted");
    ck_assert_int_eq(control_connect(&mount, NULL), -ECONNREFUSED);
    ck_assert(!server_wait_idle(server, 10));

    sem_post(&disk_is_ready);
    expect_reply(&flush, "result");
}
END_TEST

START_TEST(failures_come_back_as_sentences)
{
    AUTO(channel) Channel failing = ask(REQUEST_SLEEP);
    expect_reply(&failing, "Input/output error");
    AUTO(channel) Channel garbage = connect_silently();
    ck_assert_int_eq(write(garbage.fd, "\xff\n", 2), 2);
    expect_reply(&garbage, "not a JSON object");
}
END_TEST

START_TEST(another_mount_is_not_reached)
{
    Mount other = {.file_system = makedev(99998, (unsigned)getpid()), .owner = geteuid()};
    ck_assert_int_eq(control_connect(&other, NULL), -ECONNREFUSED);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("server");
    tcase_add_checked_fixture(tests, start_server, stop_server);
    tcase_add_test(tests, a_waiting_call_and_a_silent_client_delay_nobody);
    tcase_add_test(tests, stopping_dismisses_silent_clients_and_waits_for_running_calls);
    tcase_add_test(tests, failures_come_back_as_sentences);
    tcase_add_test(tests, another_mount_is_not_reached);
    tcase_set_timeout(tests, 60);
    Suite *suite = suite_create("server");
    suite_add_tcase(suite, tests);
    return suite;
}
