#include "unit.h"

#include "drowse/fd_store.h"

#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#define KEPT 255 /* more than one message holds */

static int ends[2];
static FdStore store;

static void open_store(void)
{
    struct rlimit files;
    ck_assert_int_eq(getrlimit(RLIMIT_NOFILE, &files), 0);
    files.rlim_cur = 1024;
    ck_assert_int_eq(setrlimit(RLIMIT_NOFILE, &files), 0);
    ck_assert_int_eq(fd_store_create(ends), 0);
    ck_assert_int_eq(fd_store_open(&store, ends), 0);
}

static void close_store(void)
{
    fd_store_cleanup(&store);
    close(ends[0]);
    close(ends[1]);
}

static void reopen(void)
{
    fd_store_cleanup(&store);
    ck_assert_int_eq(fd_store_open(&store, ends), 0);
}

START_TEST(each_descriptor_outlasts_any_number_of_stores_under_its_own_key)
{
    for (unsigned key = 1; key <= KEPT; key++) {
        AUTO(fd) int fd = eventfd(key, EFD_CLOEXEC);
        ck_assert_int_eq(fd_store_add(&store, key, fd), 0);
    }
    reopen();
    reopen();
    ck_assert_uint_eq(store.fds.count, KEPT);
    for (unsigned key = 1; key <= KEPT; key++) {
        AUTO(fd) int fd = fd_store_take(&store, key);
        eventfd_t value = 0;
        eventfd_read(fd, &value);
        ck_assert_uint_eq(value, key);
    }
}

START_TEST(one_that_is_taken_out_is_closed_for_good_after_a_tidy)
{
    int pipe_ends[2];
    ck_assert_int_eq(pipe2(pipe_ends, O_CLOEXEC | O_NONBLOCK), 0);
    AUTO(fd) int reader = pipe_ends[0];
    ck_assert_int_eq(fd_store_add(&store, 1, pipe_ends[1]), 0);
    ck_assert_int_eq(fd_store_add(&store, 2, reader), 0);
    close(pipe_ends[1]);
    close(fd_store_take(&store, 1));
    char byte;
    ck_assert_int_eq(read(reader, &byte, 1), -1);

    fd_store_tidy(&store);
    ck_assert_int_eq(read(reader, &byte, 1), 0);
    reopen();
    ck_assert(store.fds.count == 1 && map_get(&store.fds, 2));
}

Suite *test_suite(void)
{
    TCase *cases = tcase_create("fd_store");
    tcase_add_checked_fixture(cases, open_store, close_store);
    tcase_add_test(cases, each_descriptor_outlasts_any_number_of_stores_under_its_own_key);
    tcase_add_test(cases, one_that_is_taken_out_is_closed_for_good_after_a_tidy);
    Suite *suite = suite_create("fd_store");
    suite_add_tcase(suite, cases);
    return suite;
}
