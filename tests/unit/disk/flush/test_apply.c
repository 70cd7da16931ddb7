#include "scratch_source.h"

#include <stdio.h>
#include <unistd.h>

/* The inner folder becomes the outer one, and a file is edited, replaced and made in each. */
static void plan_turning_inside_out(void)
{
    ck_assert(mkdir("outer", 0755) == 0 && mkdir("outer/inner", 0755) == 0);
    write_text("outer/edited", "old text");
    write_text("outer/inner/replaced", "old");
    uint32_t outer = plan_existing(PLAN_ROOT, "outer"), inner = plan_existing(outer, "inner");
    plan_text(plan_existing(outer, "edited"), 0, "new");
    plan_move(plan_existing(inner, "replaced"), 0, NULL);
    plan_text(plan_new(inner, "replaced", S_IFREG), 0, "new");
    plan_move(inner, PLAN_ROOT, "inner");
    plan_move(outer, inner, "outer");
}

static void require_inside_out(void)
{
    ck_assert_pstr_eq(read_text("inner/outer/*"), "new text");
    ck_assert_pstr_eq(read_text("inner/repl*"), "new");
    ck_assert(access("outer", F_OK) < 0 && !read_text(".drowse/stage/*"));
}

START_TEST(preparing_changes_nothing_of_the_users)
{
    plan_turning_inside_out();
    ck_assert_int_eq(plan_prepare(&pass, plan, true), 0);
    scratch_reopen();
    ck_assert_pstr_eq(read_text("outer/edited"), "old text");
    ck_assert_pstr_eq(read_text("outer/inner/*"), "old");
    ck_assert_ptr_null(read_text(".drowse/stage/*"));
}
END_TEST

START_TEST(a_flush_that_is_refused_at_any_step_knows_where_its_files_are_and_can_be_repeated)
{
    for (int steps = 0, r = -EIO; r < 0; steps++) {
        plan_turning_inside_out();
        ck_assert_int_eq(plan_prepare(&pass, plan, true), 0);
        fail_after(steps);
        r = plan_apply(&pass, plan);
        fail_after(-1);
        if (r < 0) {
            AUTO(memory) char *path = place_path(plan, &plan->nodes[3].now, SIDE_NOW);
            ck_assert_pstr_eq(read_text(path) + 3, " text");
            ck_assert_int_eq(plan_apply(&pass, plan), 0);
        }
        ck_assert_uint_eq(plan->note_count, 0);
        scratch_reopen();
        require_inside_out();
        scratch_tear_down();
        scratch_set_up();
    }
}
END_TEST

START_TEST(a_name_that_was_taken_outside_is_foreseen_and_one_that_the_plan_frees_is_not)
{
    write_text("freed", "old");
    plan_move(plan_existing(PLAN_ROOT, "freed"), 0, NULL);
    plan_new(PLAN_ROOT, "freed", S_IFREG);
    plan_text(plan_new(PLAN_ROOT, "taken", S_IFREG), 0, "ours");
    ck_assert(!plan_foresees_conflict(&pass, plan));
    write_text("taken", "theirs");
    ck_assert(plan_foresees_conflict(&pass, plan));

    ck_assert(plan_prepare(&pass, plan, false) == 0 && plan_apply(&pass, plan) == 0);
    ck_assert_pstr_eq(read_text("taken"), "theirs");
    ck_assert_pstr_eq(read_text("taken.drowse-conflict-*[0-9]"), "ours");
}
END_TEST

static int open_bottom(const char *top, int depth)
{
    int fd = open(top, O_PATH | O_CLOEXEC);
    for (int i = 0; i < depth && fd >= 0; i++) {
        int below = openat(fd, "d", O_PATH | O_CLOEXEC);
        close(fd);
        fd = below;
    }
    return fd;
}

/* Two, so that an order by depth would have to go from one to the other at each level. */
START_TEST(two_chains_of_ten_thousand_folders_are_flushed)
{
    enum {
        DEPTH = 10000
    };
    uint32_t left = plan_new(PLAN_ROOT, "left", S_IFDIR);
    uint32_t right = plan_new(PLAN_ROOT, "right", S_IFDIR);
    for (int i = 0; i < DEPTH; i++) {
        left = plan_new(left, "d", S_IFDIR);
        right = plan_new(right, "d", S_IFDIR);
    }
    ck_assert(plan_prepare(&pass, plan, true) == 0 && plan_apply(&pass, plan) == 0);
    AUTO(fd) int one = open_bottom("left", DEPTH), other = open_bottom("right", DEPTH);
    ck_assert(one >= 0 && other >= 0 && plan->note_count == 0);
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("apply");
    tcase_set_timeout(cases, 100);
    tcase_add_checked_fixture(cases, scratch_set_up, scratch_tear_down);
    tcase_add_test(cases, preparing_changes_nothing_of_the_users);
    tcase_add_test(
        cases, a_flush_that_is_refused_at_any_step_knows_where_its_files_are_and_can_be_repeated);
    tcase_add_test(cases,
                   a_name_that_was_taken_outside_is_foreseen_and_one_that_the_plan_frees_is_not);
    tcase_add_test(cases, two_chains_of_ten_thousand_folders_are_flushed);
    Suite *suite = suite_create("apply");
    suite_add_tcase(suite, cases);
    return suite;
}
