#include "drowse/bytes.h"
#include "unit.h"

#include <math.h>

static Reader reader_of(const Writer *writer)
{
    return (Reader){.data = writer->data, .left = writer->size};
}

START_TEST(numbers_at_their_limits_come_back)
{
    AUTO(writer) Writer writer = {0};
    put_number(&writer, UINT64_MAX);
    put_signed(&writer, INT64_MIN);
    put_signed(&writer, -1);
    put_double(&writer, -0.25);
    Reader reader = reader_of(&writer);
    ck_assert_uint_eq(get_number(&reader), UINT64_MAX);
    ck_assert_int_eq(get_signed(&reader), INT64_MIN);
    ck_assert_int_eq(get_signed(&reader), -1);
    ck_assert_double_eq(get_double(&reader), -0.25);
    ck_assert(!reader.failed && reader.left == 0);
}
END_TEST

START_TEST(the_stored_bytes_are_those_of_the_format)
{
    AUTO(writer) Writer writer = {0};
    put_u32(&writer, 0x01020304);
    put_number(&writer, 300);
    put_signed(&writer, -2);
    put_string(&writer, "a");
    ck_assert_uint_eq(writer.size, 10);
    ck_assert_mem_eq(writer.data, "\x04\x03\x02\x01\xac\x02\x03\x02\x61", 10);
}
END_TEST

START_TEST(every_truncation_fails_and_stays_inside)
{
    AUTO(writer) Writer writer = {0};
    put_u64(&writer, 1);
    put_number(&writer, 1 << 20);
    put_string(&writer, "name");
    for (size_t size = 0; size < writer.size; size++) {
        AUTO(memory) uint8_t *copy = xmemdup(writer.data, size);
        Reader reader = {.data = copy, .left = size};
        get_u64(&reader);
        get_number(&reader);
        ck_assert_str_eq(get_string(&reader), "");
        ck_assert(reader.failed);
    }
}
END_TEST

START_TEST(values_outside_their_type_fail)
{
    AUTO(writer) Writer string = {0}, number = {0}, real = {0};
    put_blob(&string, "a\0b", 4);
    put_number(&number, UINT64_C(1) << 32);
    put_double(&real, NAN);
    Reader readers[] = {reader_of(&string), reader_of(&number), reader_of(&real)};
    get_string(&readers[0]);
    get_number32(&readers[1]);
    get_double(&readers[2]);
    ck_assert(readers[0].failed && readers[1].failed && readers[2].failed);
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("bytes");
    tcase_set_timeout(cases, 60);
    tcase_add_test(cases, numbers_at_their_limits_come_back);
    tcase_add_test(cases, the_stored_bytes_are_those_of_the_format);
    tcase_add_test(cases, every_truncation_fails_and_stays_inside);
    tcase_add_test(cases, values_outside_their_type_fail);
    Suite *suite = suite_create("bytes");
    suite_add_tcase(suite, cases);
    return suite;
}
