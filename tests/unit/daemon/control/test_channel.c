#include "unit.h"

#include "drowse/control.h"

#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

static Channel channel;
static int peer;

static void connect_pair(void)
{
    int ends[2];
    ck_assert_int_eq(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
    channel = CHANNEL_OF(ends[0]);
    peer = ends[1];
}

static void close_pair(void)
{
    channel_cleanup(&channel);
    fd_cleanup(&peer);
}

static void peer_sends(const char *text)
{
    ck_assert_int_eq(write(peer, text, strlen(text)), (ssize_t)strlen(text));
}

static void expect_line(const char *expected)
{
    Reader line;
    ck_assert_int_eq(channel_receive(&channel, 0, &line), 0);
    ck_assert_uint_eq(line.left, strlen(expected));
    ck_assert_mem_eq(line.data, expected, line.left);
}

static json_object *message_of_size(size_t size)
{
    AUTO(memory) char *text = xcalloc(size + 1, 1);
    json_object *message = json_object_new_object();
    json_put_text(message, "text", memset(text, 'x', size));
    return message;
}

START_TEST(lines_are_found_however_they_are_split)
{
    Reader line;
    peer_sends("one\n\ntw");
    expect_line("one");
    ck_assert(channel_wait(&channel, -1, 0));
    expect_line("");
    ck_assert_int_eq(channel_receive(&channel, 0, &line), -ETIMEDOUT);
    peer_sends("o\nunfinished");
    expect_line("two");
    fd_cleanup(&peer);
    ck_assert_int_eq(channel_receive(&channel, NEVER, &line), -ECONNRESET);
}
END_TEST

START_TEST(an_endless_line_is_refused_at_the_limit)
{
    char chunk[16 * KIB + 1] = {0};
    memset(chunk, 'x', 16 * KIB);
    Reader line;
    for (size_t sent = 16 * KIB; sent <= MESSAGE_MAX_BYTES; sent += 16 * KIB) {
        peer_sends(chunk);
        int expected = sent < MESSAGE_MAX_BYTES ? -ETIMEDOUT : -EMSGSIZE;
        ck_assert_int_eq(channel_receive(&channel, 0, &line), expected);
    }
}
END_TEST

START_TEST(an_oversized_message_is_not_sent)
{
    AUTO(json) json_object *message = message_of_size(MESSAGE_MAX_BYTES);
    ck_assert_int_eq(channel_send(&channel, message, NEVER), -EMSGSIZE);
    ck_assert_int_eq(recv(peer, &(char){0}, 1, MSG_DONTWAIT), -1);
}
END_TEST

START_TEST(sending_to_a_deaf_or_gone_peer_fails)
{
    AUTO(json) json_object *message = message_of_size(MESSAGE_MAX_BYTES - 100);
    ck_assert_int_eq(channel_send(&channel, message, 10), -ETIMEDOUT);
    fd_cleanup(&peer);
    ck_assert_int_lt(channel_send(&channel, message, NEVER), 0);
}
END_TEST

START_TEST(cancelling_ends_endless_waits)
{
    AUTO(fd) int cancel_fd = eventfd(1, 0);
    channel.cancel_fd = cancel_fd;
    Reader line;
    ck_assert_int_eq(channel_receive(&channel, NEVER, &line), -ECANCELED);
    ck_assert(!channel_wait(&channel, cancel_fd, NEVER));
    AUTO(json) json_object *message = message_of_size(MESSAGE_MAX_BYTES - 100);
    ck_assert_int_eq(channel_send(&channel, message, NEVER), -ETIMEDOUT);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("channel");
    tcase_add_checked_fixture(tests, connect_pair, close_pair);
    tcase_add_test(tests, lines_are_found_however_they_are_split);
    tcase_add_test(tests, an_endless_line_is_refused_at_the_limit);
    tcase_add_test(tests, an_oversized_message_is_not_sent);
    tcase_add_test(tests, sending_to_a_deaf_or_gone_peer_fails);
    tcase_add_test(tests, cancelling_ends_endless_waits);
    tcase_set_timeout(tests, 60);
    Suite *suite = suite_create("channel");
    suite_add_tcase(suite, tests);
    return suite;
}
