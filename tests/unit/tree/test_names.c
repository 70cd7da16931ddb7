#include "fixture.h"

static Node *add(Node *folder, const char *name, uint32_t type)
{
    static uint64_t id = 1U << 30;
    Inode inode = {.id = ++id, .attr = {.mode = type, .nlink = 1}, .stamp.ino = 1};
    Node *node = node_new(tree, &inode);
    entry_add(tree, folder, name, node, true);
    if (is_folder(node))
        folder_create(tree, node);
    return node;
}

START_TEST(a_listing_keeps_its_order_while_the_table_grows)
{
    Node *folder = make(tree->root, "many", S_IFDIR);
    LOCK_FOR_SCOPE(tree);
    for (int i = 0; i < 1000; i++) {
        AUTO(memory) char *name = xasprintf("%d", i);
        ck_assert(add(folder, name, S_IFREG) == entry_find(tree, folder, name)->node);
    }
    uint64_t last = 0, count = 0;
    ENTRY_FOREACH (entry, folder->folder) {
        count += entry->cookie > last;
        last = entry->cookie;
    }
    ck_assert_uint_eq(count, 1000);
}
END_TEST

START_TEST(hard_links_are_one_node_that_lasts_until_the_last_is_forgotten)
{
    Node *folder = look_up(tree->root, "d"), *file = look_up(tree->root, "f");
    uint64_t id = file->inode.id;
    ck_assert_ptr_eq(look_up(folder, "link"), file);
    ck_assert_int_eq(change((Change){CHANGE_REMOVE, .folder = folder, .name = "link"}), 0);
    ck_assert_int_eq(change((Change){CHANGE_REMOVE, .folder = tree->root, .name = "f"}), 0);
    tree_forget(tree, file, 1);
    ck_assert(file->anchored && byte_at(file, 0) == 'f');
    tree_forget(tree, file, 1);
    ck_assert_ptr_null(node_by_id(tree, id));
}
END_TEST

START_TEST(a_pending_rename_changes_the_path_but_not_the_one_on_the_disk)
{
    fall_asleep();
    Node *file = look_up(look_up(tree->root, "d"), "g");
    ck_assert_int_eq(change((Change){CHANGE_RENAME, .folder = tree->root, .name = "d",
                                     .new_folder = tree->root, .new_name = "e"}),
                     0);
    AUTO(memory) char *shown = node_path(file);
    AUTO(memory) char *on_disk = node_disk_path(tree, file);
    ck_assert_str_eq(shown, "e/g");
    ck_assert_str_eq(on_disk, "d/g");
}
END_TEST

/* Recursion would overflow the stack here, and a walk to the root at each level would time out. */
START_TEST(a_very_deep_tree_that_loses_its_name_stays_while_in_use_and_then_goes)
{
    Node *folder = make(tree->root, "deep", S_IFDIR);
    LOCK_FOR_SCOPE(tree);
    size_t before = tree->names->nodes.count;
    Node *top = add(folder, "top", S_IFDIR), *leaf = top;
    bool all_in_tree = true;
    for (int depth = 0; depth < 300000; depth++) {
        leaf = add(leaf, "x", S_IFDIR);
        all_in_tree &= node_is_in_tree(tree, leaf);
    }
    ck_assert(all_in_tree);
    entry_free(entry_current(top));
    ck_assert(!node_is_in_tree(tree, node_hold(leaf)));
    node_collect(tree, top);
    ck_assert_uint_gt(tree->names->nodes.count, before);
    node_release(tree, leaf);
    node_collect(tree, top);
    ck_assert_uint_eq(tree->names->nodes.count, before);
}
END_TEST

START_TEST(changed_hard_links_do_not_pile_up_in_memory)
{
    Node *folder = make(tree->root, "snapshot", S_IFDIR);
    tree_lock(tree);
    size_t before = tree->names->nodes.count;
    for (int i = 0; i < 20000; i++) {
        Node *node = add(folder, "name", S_IFREG);
        node->inode.attr.nlink = 2;
        node_changed(node);
        entry_free(entry_current(node));
        node_collect(tree, node);
    }
    ck_assert_uint_eq(tree->names->nodes.count, before + 20000);
    tree_unlock(tree);
    work();
    ck_assert_uint_eq(tree->names->nodes.count, before);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        a_listing_keeps_its_order_while_the_table_grows,
        hard_links_are_one_node_that_lasts_until_the_last_is_forgotten,
        a_pending_rename_changes_the_path_but_not_the_one_on_the_disk,
        a_very_deep_tree_that_loses_its_name_stays_while_in_use_and_then_goes,
        changed_hard_links_do_not_pile_up_in_memory,
        NULL,
    };
    return tree_suite("names", tests);
}
