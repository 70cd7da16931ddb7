#include "fixture.h"

#include <unistd.h>

START_TEST(a_change_goes_to_an_awake_disk_unless_others_are_pending)
{
    make(tree->root, "before", S_IFREG);
    ck_assert(source_has("before"));
    fall_asleep();
    make(tree->root, "asleep", S_IFREG);
    tree_lock(tree);
    DiskPass pass = wake_disk(tree, WAKE_COMMAND, "test");
    pass_end(tree, &pass);
    tree_unlock(tree);
    make(tree->root, "behind", S_IFREG);
    ck_assert(!status().asleep && !source_has("asleep") && !source_has("behind"));
}
END_TEST

START_TEST(a_change_that_only_the_disk_can_judge_takes_the_pending_ones_with_it)
{
    fall_asleep();
    Node *file = make(tree->root, "new", S_IFREG);
    Change far = {CHANGE_ATTR, file, .flags = SET_MTIME, .attr.mtime.tv_sec = INT64_C(1) << 40};
    ck_assert_int_eq(change(far), 0);
    ck_assert(source_has("new") && !status().asleep && status().pending_changes == 0);
}
END_TEST

START_TEST(reads_and_seeks_see_pending_data_over_the_disks_and_holes_beyond_it)
{
    fall_asleep();
    Node *file = look_up(tree->root, "f");
    ck_assert_int_eq(change((Change){CHANGE_ATTR, file, .flags = SET_SIZE, .attr.size = 10}), 0);
    write_at(file, 5, "x");
    write_at(file, 100, "y");
    write_at(file, 12388, "z");
    ck_assert(byte_at(file, 4) == 'f' && byte_at(file, 5) == 'x' && byte_at(file, 10) == 0);
    ck_assert_int_eq(tree_seek(tree, NULL, file, 0, SEEK_HOLE), 4096);
    ck_assert_int_eq(tree_seek(tree, NULL, file, 10, SEEK_DATA), 10);
    ck_assert_int_eq(tree_seek(tree, NULL, file, 4096, SEEK_DATA), 12288);
    ck_assert_int_eq(tree_seek(tree, NULL, file, 12288, SEEK_HOLE), 12389);
    ck_assert(byte_at(file, 12389) == -ENXIO && status().asleep);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        a_change_goes_to_an_awake_disk_unless_others_are_pending,
        a_change_that_only_the_disk_can_judge_takes_the_pending_ones_with_it,
        reads_and_seeks_see_pending_data_over_the_disks_and_holes_beyond_it,
        NULL,
    };
    return tree_suite("operations", tests);
}
