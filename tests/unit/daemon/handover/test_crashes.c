#include "unit.h"

#include "daemon/handover/crashes.h"

/* For how long each daemon serves, and at which death the supervisor gives up; 0 for never. */
static const struct {
    uint64_t served_ms;
    unsigned last;
} cases[] = {{0, 10}, {100, 10}, {300, 50}, {10000, 50}, {13000, 0}};

START_TEST(daemons_are_replaced_until_too_many_die_in_too_little_service)
{
    Crashes crashes = {0};
    unsigned deaths = 1;
    while (deaths < 1000 && crashes_note(&crashes, cases[_i].served_ms) == 0)
        deaths++;
    ck_assert_uint_eq(deaths % 1000, cases[_i].last);
}

START_TEST(a_long_service_before_does_not_excuse_a_loop)
{
    Crashes crashes = {0};
    ck_assert_uint_eq(crashes_note(&crashes, 86400000), 0);
    for (int i = 0; i < 9; i++)
        ck_assert_uint_eq(crashes_note(&crashes, 0), 0);
    ck_assert_uint_eq(crashes_note(&crashes, 0), 10);
}

Suite *test_suite(void)
{
    TCase *all = tcase_create("crashes");
    tcase_add_loop_test(all, daemons_are_replaced_until_too_many_die_in_too_little_service, 0,
                        COUNT_OF(cases));
    tcase_add_test(all, a_long_service_before_does_not_excuse_a_loop);
    Suite *suite = suite_create("crashes");
    suite_add_tcase(suite, all);
    return suite;
}
