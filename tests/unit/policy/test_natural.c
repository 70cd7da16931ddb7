/* The order in which people number files. */
#include "drowse/natural.h"
#include "world.h"

START_TEST(names_sort_as_people_number_them)
{
    static const char *const names[] = {
        "",  "0", "02",   "2",     "9",    "010", "99999999999999999998", "99999999999999999999",
        "a", "B", "s1e2", "S1E10", "s2e1", "\xff"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        for (size_t j = 0; j < COUNT_OF(names); j++)
            ck_assert_int_eq(COMPARE(natural_compare(names[i], names[j]), 0), COMPARE(i, j));
}
END_TEST

START_TEST(a_name_is_next_if_its_first_difference_is_a_number_one_higher)
{
    static const char *const next[][2] = {
        {"9", "10"}, {"01 b", "2 a"}, {"s01e09", "S1E10"}, {"a1x7", "a2x1"}, {"f.001", "f.002"}};
    static const char *const other[][2] = {
        {"", ""},     {"1", "1"},     {"2", "1"},
        {"a1", "b2"}, {"1 a", "1 b"}, {"1917", "2012"},
        {"a", "a1"},  {"a1", "a"},    {"99999999999999999999", "0"}};
    for (size_t i = 0; i < COUNT_OF(next); i++)
        ck_assert_msg(natural_is_next(next[i][0], next[i][1]), "%s", next[i][0]);
    for (size_t i = 0; i < COUNT_OF(other); i++)
        ck_assert_msg(!natural_is_next(other[i][0], other[i][1]), "%s", other[i][0]);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        names_sort_as_people_number_them,
        a_name_is_next_if_its_first_difference_is_a_number_one_higher,
    };
    return world_suite("natural", tests, COUNT_OF(tests));
}
