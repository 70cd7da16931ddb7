#include "scratch_source.h"

#include <stdio.h>

START_TEST(each_folder_is_sorted_just_before_all_that_is_below_it)
{
    uint32_t a = plan_new(PLAN_ROOT, "a", S_IFDIR), b = plan_new(PLAN_ROOT, "b", S_IFDIR);
    plan_new(plan_new(b, "c", S_IFDIR), "d", S_IFREG);
    plan_new(a, "e", S_IFREG);
    static const char *const expected[] = {"", "a", "a/e", "b", "b/c", "b/c/d"};
    AUTO(memory) PlanName *order = sorted_nodes(plan, SIDE_NEW);
    for (size_t i = 0; i < COUNT_OF(expected); i++) {
        AUTO(memory) char *path = place_path(plan, &order[i].place, SIDE_NEW);
        ck_assert_str_eq(path, expected[i]);
    }
}
END_TEST

START_TEST(nodes_that_have_no_place_on_a_side_are_sorted_too)
{
    plan_new(plan_new(PLAN_ROOT, "a", S_IFDIR), "b", S_IFREG);
    AUTO(memory) PlanName *order = sorted_nodes(plan, SIDE_OLD);
    for (uint32_t i = 0; i < 3; i++)
        ck_assert_uint_eq(order[i].node, i);
}
END_TEST

/* With a search through the notes for each, this would outlast the test's time-out. */
START_TEST(each_of_very_many_conflicts_is_noted_once)
{
    enum {
        CONFLICTS = 200000
    };
    for (int i = 0; i < 2 * CONFLICTS; i++) {
        char name[16];
        snprintf(name, sizeof(name), "%d", i % CONFLICTS);
        plan_conflict(plan, PLAN_ROOT, &(Place){PLAN_ROOT, name}, SIDE_OLD, "collides.");
    }
    ck_assert_uint_eq(plan->note_count, CONFLICTS);
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("plan");
    tcase_set_timeout(cases, 100);
    tcase_add_checked_fixture(cases, scratch_set_up, scratch_tear_down);
    tcase_add_test(cases, each_folder_is_sorted_just_before_all_that_is_below_it);
    tcase_add_test(cases, nodes_that_have_no_place_on_a_side_are_sorted_too);
    tcase_add_test(cases, each_of_very_many_conflicts_is_noted_once);
    Suite *suite = suite_create("plan");
    suite_add_tcase(suite, cases);
    return suite;
}
