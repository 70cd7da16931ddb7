#include "drowse/io.h"
#include "scratch.h"

#include <semaphore.h>
#include <unistd.h>

static sem_t thaw;
static int failures;

static int hang_in_writes(const IoStep *step)
{
    if (step->kind == IO_WRITE)
        sem_wait(&thaw);
    return 0;
}

static int fail_writes(const IoStep *step)
{
    return step->kind == IO_WRITE ? -EIO : 0;
}

static void ignore(UNUSED const IoStep *step)
{
}

static void count_failure(UNUSED void *context)
{
    failures++;
}

static int write_byte(int fd)
{
    Writer byte = {0};
    put_raw(&byte, "x", 1);
    return stick_write(stick, fd, 0, &byte, true);
}

START_TEST(a_request_that_hangs_fails_the_stick_and_frees_its_caller)
{
    static const IoObserver observer = {hang_in_writes, ignore};
    sem_init(&thaw, 0, 0);
    scratch_reopen(2000);
    int fd = stick_open_file(stick, "FILE", STICK_CREATE);
    io_observe(&observer);
    ck_assert_int_eq(write_byte(fd), -ENODEV);
    ck_assert_str_eq(stick_failure(stick), "stopped answering");
    stick_close_file(stick, fd);
    sem_post(&thaw);
}
END_TEST

START_TEST(the_first_error_is_final_and_reported_once)
{
    static const IoObserver observer = {fail_writes, ignore};
    stick_on_failure(stick, count_failure, NULL);
    int fd = stick_open_file(stick, "FILE", STICK_CREATE);
    io_observe(&observer);
    ck_assert_int_eq(write_byte(fd), -ENODEV);
    io_observe(NULL);
    ck_assert_int_eq(write_byte(fd), -ENODEV);
    ck_assert_int_eq(failures, 1);
    stick_close_file(stick, fd);
}
END_TEST

START_TEST(links_and_fifos_are_not_opened)
{
    ck_assert_int_eq(symlink("/etc/passwd", scratch_path("LINK")), 0);
    ck_assert_int_eq(mkfifo(scratch_path("FIFO"), 0600), 0);
    ck_assert_int_eq(stick_open_file(stick, "LINK", STICK_READ), -ENOENT);
    ck_assert_int_eq(stick_open_file(stick, "FIFO", STICK_READ), -ENOENT);
    ck_assert_ptr_null(stick_failure(stick));
}
END_TEST

START_TEST(other_bytes_coming_back_fail_the_stick)
{
    int fd = stick_open_file(stick, "FILE", STICK_CREATE);
    ck_assert_int_eq(write_byte(fd), 0);
    ck_assert_int_eq(stick_verify(stick, fd, 0, "x", 1), 0);
    scratch_flip("FILE", 0);
    ck_assert_int_eq(stick_verify(stick, fd, 0, "x", 1), -ENODEV);
    stick_close_file(stick, fd);
}
END_TEST

START_TEST(a_label_opens_only_with_its_key_and_version)
{
    Label label = {0};
    Keys other;
    keys_derive(&other, (const uint8_t[KEY_BYTES]){2});
    ck_assert_int_eq(label_read(stick, &keys, &label), -ENOENT);
    ck_assert_int_eq(label_write(stick, &keys, &(Label){GIB, MIB, true}), 0);
    ck_assert_int_eq(label_read(stick, &other, &label), -EBADMSG);
    ck_assert_int_eq(label_read(stick, &keys, &label), 0);
    ck_assert(label.size == GIB && label.write_bytes_per_s == MIB && label.reserved);
    scratch_flip("LABEL", 4);
    ck_assert_int_eq(label_read(stick, &keys, &label), -EPROTO);
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("stick");
    tcase_add_checked_fixture(cases, scratch_set_up, scratch_tear_down);
    tcase_set_timeout(cases, 60);
    tcase_add_test(cases, a_request_that_hangs_fails_the_stick_and_frees_its_caller);
    tcase_add_test(cases, the_first_error_is_final_and_reported_once);
    tcase_add_test(cases, links_and_fifos_are_not_opened);
    tcase_add_test(cases, other_bytes_coming_back_fail_the_stick);
    tcase_add_test(cases, a_label_opens_only_with_its_key_and_version);
    Suite *suite = suite_create("stick");
    suite_add_tcase(suite, cases);
    return suite;
}
