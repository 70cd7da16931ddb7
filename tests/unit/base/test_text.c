#include "drowse/text.h"
#include "unit.h"

static void check_escape(const char *bytes, const char *expected)
{
    AUTO(memory) char *once = text_escape(bytes);
    AUTO(memory) char *twice = text_escape(once);
    ck_assert_str_eq(once, expected);
    ck_assert_str_eq(twice, expected);
}

START_TEST(ordinary_text_in_any_script_is_kept)
{
    check_escape("", "");
    check_escape("caf\xc3\xa9 \xe6\x97\xa5 \xf0\x9f\x98\xb4",
                 "caf\xc3\xa9 \xe6\x97\xa5 \xf0\x9f\x98\xb4");
}
END_TEST

START_TEST(what_could_steer_a_terminal_is_escaped)
{
    check_escape("a\n\x1b[2J\x7f", "a\\x0a\\x1b[2J\\x7f");
    check_escape("\xc2\x9b", "\\xc2\\x9b");
    check_escape((char[]){(char)0xe2, (char)0x80, (char)0xae, 0}, "\\xe2\\x80\\xae");
}
END_TEST

START_TEST(invalid_utf8_is_escaped)
{
    check_escape("\xff", "\\xff");
    check_escape("\xc0\xaf", "\\xc0\\xaf");
    check_escape("\xed\xa0\x80", "\\xed\\xa0\\x80");
    check_escape("\xe6\x97", "\\xe6\\x97");
}
END_TEST

static void assert_text(ShortText found, const char *wanted)
{
    ck_assert_str_eq(found.text, wanted);
}

START_TEST(quantities_read_as_people_write_them)
{
    assert_text(format_size(0), "0 B");
    assert_text(format_size(1536), "1.5 KiB");
    assert_text(format_size(64 * MIB), "64 MiB");
    assert_text(format_size(UINT64_MAX), "16 EiB");
    assert_text(format_duration(1500), "1.5 s");
    assert_text(format_duration(200000), "3 min 20 s");
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("text");
    tcase_set_timeout(cases, 60);
    tcase_add_test(cases, ordinary_text_in_any_script_is_kept);
    tcase_add_test(cases, what_could_steer_a_terminal_is_escaped);
    tcase_add_test(cases, invalid_utf8_is_escaped);
    tcase_add_test(cases, quantities_read_as_people_write_them);
    Suite *suite = suite_create("text");
    suite_add_tcase(suite, cases);
    return suite;
}
