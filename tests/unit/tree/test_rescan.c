#include "fixture.h"

#include <unistd.h>

START_TEST(an_entry_is_read_again_only_when_that_is_asked_for)
{
    ck_assert_ptr_null(look_up(tree->root, "new"));
    write_outside("new", "n");
    work();
    ck_assert_ptr_null(look_up(tree->root, "new"));
    rescan_listen(tree, tree->root->inode.id, "new", false);
    ck_assert(rescan_is_requested(tree));
    work();
    ck_assert(!rescan_is_requested(tree) && byte_at(look_up(tree->root, "new"), 0) == 'n');
}
END_TEST

START_TEST(missed_changes_have_the_whole_tree_read_again)
{
    fall_asleep();
    Node *folder = look_up(tree->root, "d");
    write_outside("d/new", "n");
    ck_assert_int_eq(unlink("source/d/g"), 0);
    rescan_listen(tree, 0, NULL, false);
    work();
    ck_assert(look_up(folder, "new") && !look_up(folder, "g"));
}
END_TEST

START_TEST(an_entry_with_pending_changes_waits_for_the_flush)
{
    fall_asleep();
    Node *folder = look_up(tree->root, "d"), *file = look_up(folder, "g");
    write_at(file, 0, "ours");
    write_outside("d/g", "theirs");
    rescan_listen(tree, folder->inode.id, "g", true);
    tree_lock(tree);
    rescan_requested(tree);
    tree_unlock(tree);
    ck_assert(tree->rescan->deferred.count == 1 && byte_at(file, 0) == 'o');

    ck_assert_int_eq(tree_flush(tree, NULL), 0);
    ck_assert(tree->rescan->deferred.count == 0 && status().conflicts == 1);
    ck_assert_int_eq(byte_at(look_up(folder, "g"), 0), 't');
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        an_entry_is_read_again_only_when_that_is_asked_for,
        missed_changes_have_the_whole_tree_read_again,
        an_entry_with_pending_changes_waits_for_the_flush,
        NULL,
    };
    return tree_suite("rescan", tests);
}
