#include "fixture.h"

START_TEST(a_stick_goes_through_loading_and_indexing_to_ready)
{
    ck_assert_int_eq(attach(), 0);
    ck_assert(tree->stick->state == ATTACH_LOADING && working_stick(tree) && !loaded_stick(tree));
    {
        TURN_FOR_SCOPE(tree);
        ck_assert(blocks_load_step(tree));
    }
    ck_assert_int_eq(tree->stick->state, ATTACH_INDEXING);
    work();
    ck_assert_int_eq(tree->stick->state, ATTACH_READY);
    ck_assert_int_eq(attach(), -EALREADY);
    ck_assert_int_eq(tree_eject(tree, NULL), 0);
    ck_assert(tree->stick->state == ATTACH_DETACHED && !attached_stick(tree));
}
END_TEST

START_TEST(a_stick_that_is_refused_leaves_none_attached)
{
    ck_assert_int_eq(tree_attach(tree, &(AttachRequest){.folder = "stick"}, NULL), -ENOENT);
    ck_assert_int_eq(tree->stick->state, ATTACH_DETACHED);
    ck_assert_int_eq(status().stick, STICK_ABSENT);
    ck_assert_int_eq(attach(), 0);
}
END_TEST

START_TEST(a_failed_stick_cannot_be_held_and_is_told_from_a_removed_one)
{
    ck_assert_int_eq(attach(), 0);
    tree_lock(tree);
    attachment_fail(tree, "broke");
    ck_assert(attached_stick(tree) && !attachment_hold(tree));
    tree_unlock(tree);
    work();
    ck_assert(status().stick == STICK_FAILED && strstr(tree->stick->problem.message, "broke"));
    tree_stick_removed(tree);
    ck_assert_int_eq(status().stick, STICK_ABSENT);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        a_stick_goes_through_loading_and_indexing_to_ready,
        a_stick_that_is_refused_leaves_none_attached,
        a_failed_stick_cannot_be_held_and_is_told_from_a_removed_one,
        NULL,
    };
    return tree_suite("attachment", tests);
}
