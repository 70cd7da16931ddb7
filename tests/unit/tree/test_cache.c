#include "fixture.h"

START_TEST(cached_blocks_are_read_without_the_disk_and_outlast_the_attachment)
{
    fall_asleep();
    Node *file = look_up(tree->root, "f");
    ck_assert(byte_at(file, FILE_BYTES - 1) == 'f' && status().asleep);
    ck_assert(tree_eject(tree, NULL) == 0 && tree_cached_bytes(tree, file->inode.id) == 0);
    ck_assert_int_eq(attach(), 0);
    TURN_FOR_SCOPE(tree);
    ck_assert(blocks_load_step(tree));
    ck_assert_uint_eq(blocks_file_bytes(tree->stick->blocks, file->inode.id), FILE_BYTES);
}
END_TEST

START_TEST(a_flush_drops_only_the_block_that_was_written)
{
    fall_asleep();
    Node *file = look_up(tree->root, "f");
    write_at(file, BLOCK_BYTES, "x");
    ck_assert_uint_eq(tree_cached_bytes(tree, file->inode.id), FILE_BYTES);
    ck_assert_int_eq(tree_flush(tree, NULL), 0);
    ck_assert_uint_eq(tree_cached_bytes(tree, file->inode.id), FILE_BYTES - BLOCK_BYTES);
    uint64_t misses = status().figures.read_misses;
    ck_assert(byte_at(file, 0) == 'f' && status().figures.read_misses == misses);
    ck_assert(byte_at(file, BLOCK_BYTES) == 'x' && status().figures.read_misses == misses + 1);
}
END_TEST

START_TEST(only_what_exists_can_be_pinned_and_only_pins_unpinned)
{
    ck_assert_int_eq(tree_pin(tree, "d/missing", true, NULL), -ENOENT);
    ck_assert_int_eq(tree_pin(tree, "d/g", false, NULL), -ENOENT);
    ck_assert(tree_pin(tree, "d/g", true, NULL) == 0 && tree_pin(tree, "f", true, NULL) == 0);
    ck_assert_int_eq(tree_pin(tree, "d/g", false, NULL), 0);
    ck_assert(tree->cache->pins.size == 2 && tree->cache->pins.data[0] == 'f');
}
END_TEST

static void answer_and_forget(void *context, UNUSED int fd, UNUSED uint64_t offset,
                              UNUSED size_t size)
{
    LOCK_FOR_SCOPE(tree);
    node_forget(tree, context, 1);
}

START_TEST(the_kernel_may_forget_a_file_as_soon_as_its_read_is_answered)
{
    Node *file = look_up(tree->root, "f");
    Shortcut shortcut = {.take = answer_and_forget, .context = file};
    AUTO(extents) Extents pieces = {0};
    ck_assert_int_eq(tree_read_pieces(tree, NULL, file, 0, 10, &pieces, &shortcut), 10);
    ck_assert(shortcut.taken);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        cached_blocks_are_read_without_the_disk_and_outlast_the_attachment,
        a_flush_drops_only_the_block_that_was_written,
        only_what_exists_can_be_pinned_and_only_pins_unpinned,
        the_kernel_may_forget_a_file_as_soon_as_its_read_is_answered,
        NULL,
    };
    return tree_suite("cache", tests);
}
