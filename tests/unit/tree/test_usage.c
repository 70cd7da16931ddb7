#include "fixture.h"

static void add_letter(void *letters, const Event *event)
{
    static const char names[] = {[EVENT_FILE] = 'f',
                                 [EVENT_READ] = 'r',
                                 [EVENT_WRITE] = 'w',
                                 [EVENT_CHANGE] = 'c',
                                 [EVENT_REMOVE] = 'x'};
    if (event->kind < sizeof(names) && names[event->kind])
        *strchr(letters, '\0') = names[event->kind];
}

START_TEST(the_recorder_hears_of_a_folder_once_and_before_any_use_of_it)
{
    char letters[16] = "";
    Node *folder = look_up(tree->root, "d"), *file = look_up(folder, "g");
    ck_assert_int_eq(tree_record(tree, add_letter, letters), 0);
    ck_assert_int_eq(tree_record(tree, add_letter, letters), -EBUSY);
    ck_assert_int_eq(byte_at(file, 0), 'g');
    write_at(file, 0, "h");
    ck_assert_int_eq(change((Change){CHANGE_REMOVE, .folder = folder, .name = "g"}), 0);
    tree_forget(tree, file, 1);
    ck_assert_int_eq(tree_record(tree, NULL, NULL), 0);
    ck_assert_str_eq(letters, "ffrwcx");
}
END_TEST

START_TEST(a_file_saved_by_rename_keeps_its_place_for_the_policy)
{
    Node *folder = look_up(tree->root, "d");
    PolicyFile old = policy_file_at(entry_current(look_up(folder, "g")));
    Node *saved = make(folder, "g.part", S_IFREG);
    ck_assert_int_eq(change((Change){CHANGE_RENAME, .folder = folder, .name = "g.part",
                                     .new_folder = folder, .new_name = "g"}),
                     0);
    PolicyFile now = policy_file_at(entry_current(saved));
    ck_assert(now.place == old.place && now.id != old.id);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        the_recorder_hears_of_a_folder_once_and_before_any_use_of_it,
        a_file_saved_by_rename_keeps_its_place_for_the_policy,
        NULL,
    };
    return tree_suite("usage", tests);
}
