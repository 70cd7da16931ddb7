#include "unit.h"

#include "sticks/note.h"

#include <stdlib.h>
#include <string.h>

START_TEST(a_note_keeps_any_bytes_on_one_line)
{
    Note note = {.identity = {"AB12-CD34", "vfat", 30031872}, .path = "/media/My \\040Stick\n/-"};
    for (int byte = 1; byte < 256; byte++)
        note.folder[byte] = (char)byte;
    note.folder[0] = '/';
    note.drops_out = _i;

    AUTO(memory) char *text = note_format(&note);
    ck_assert_ptr_null(strchr(text, '\n'));
    ck_assert_int_eq(text[0], _i ? '2' : '1');
    Note parsed;
    ck_assert_int_eq(note_parse(text, &parsed), 0);
    ck_assert_mem_eq(&parsed, &note, sizeof(note));
}
END_TEST

START_TEST(version_1_stays_readable)
{
    Note note;
    ck_assert_int_eq(note_parse("1 AB12-CD34 vfat 2048 /a\\040b - -", &note), 0);
    ck_assert_str_eq(note.identity.uuid, "AB12-CD34");
    ck_assert_uint_eq(note.identity.sectors, 2048);
    ck_assert_str_eq(note.folder, "/a b");
    ck_assert_str_eq(note.path, "");
}
END_TEST

START_TEST(what_is_newer_or_damaged_is_refused)
{
    static const char *const damaged[] = {
        "1",
        "x",
        " ",
        "1 u vfat 1 / /",
        "1 u vfat 1 / / / more",
        "2 u vfat 1 / / /",
        "2 u vfat 1 / / / more",
        "1 u vfat 1 relative / /",
        "1 u a-type-that-is-far-too-long 1 / / /",
    };
    Note note = {.folder = "untouched"};
    for (size_t i = 0; i < COUNT_OF(damaged); i++)
        ck_assert_int_eq(note_parse(damaged[i], &note), -EBADMSG);
    ck_assert_int_eq(note_parse("3 whatever comes", &note), -EPROTONOSUPPORT);
    ck_assert_str_eq(note.folder, "untouched");
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("note");
    TCase *tests = tcase_create("note");
    tcase_add_loop_test(tests, a_note_keeps_any_bytes_on_one_line, 0, 2);
    tcase_add_test(tests, version_1_stays_readable);
    tcase_add_test(tests, what_is_newer_or_damaged_is_refused);
    suite_add_tcase(suite, tests);
    return suite;
}
