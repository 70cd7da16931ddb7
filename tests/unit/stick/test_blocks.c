#include "drowse/blocks.h"
#include "unit.h"

#define FILE_ID 9
#define STAMP 100

static void count_drop(void *context, UNUSED uint64_t file, UNUSED uint64_t index)
{
    ++*(int *)context;
}

static void fill(Blocks *blocks, int *drops)
{
    blocks_init(blocks, count_drop, drops);
    for (uint32_t i = 0; i < 4; i++)
        blocks_add(blocks, &(CachedBlock){FILE_ID, i, {1, i * 1000, 500, 0}}, STAMP);
}

START_TEST(a_write_drops_exactly_the_blocks_that_it_touches)
{
    int drops = 0;
    AUTO(blocks) Blocks blocks;
    fill(&blocks, &drops);
    blocks_drop(&blocks, FILE_ID, 2 * BLOCK_BYTES - 1, 3 * BLOCK_BYTES);
    for (uint64_t i = 0; i < 4; i++)
        ck_assert((blocks_find(&blocks, FILE_ID, STAMP, i) != NULL) == (i == 0 || i == 3));
    ck_assert_int_eq(drops, 2);
    ck_assert_uint_eq(blocks_live_bytes(&blocks, 1), UINT64_C(2) * (500 + SEAL_OVERHEAD));
}
END_TEST

START_TEST(blocks_follow_our_own_change_of_stamp_and_no_other)
{
    int drops = 0;
    AUTO(blocks) Blocks blocks;
    fill(&blocks, &drops);
    ck_assert_ptr_null(blocks_find(&blocks, FILE_ID, STAMP + 1, 0));
    blocks_restamp(&blocks, FILE_ID, STAMP, STAMP + 1);
    ck_assert_ptr_nonnull(blocks_find(&blocks, FILE_ID, STAMP + 1, 0));
    blocks_restamp(&blocks, FILE_ID, STAMP + 2, STAMP + 3);
    ck_assert(!blocks_has_file(&blocks, FILE_ID) && drops == 4);
}
END_TEST

START_TEST(a_block_that_was_replaced_while_being_copied_is_not_moved)
{
    int drops = 0;
    AUTO(blocks) Blocks blocks;
    fill(&blocks, &drops);
    CachedBlock copied = {FILE_ID, 0, *blocks_find(&blocks, FILE_ID, STAMP, 0)};
    blocks_add(&blocks, &(CachedBlock){FILE_ID, 0, {2, 8, 500, 0}}, STAMP);
    blocks_move(&blocks, &copied, (BlockPlace){3, 8, 500, 0});
    ck_assert_uint_eq(blocks_find(&blocks, FILE_ID, STAMP, 0)->segment, 2);
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("blocks");
    tcase_set_timeout(cases, 60);
    tcase_add_test(cases, a_write_drops_exactly_the_blocks_that_it_touches);
    tcase_add_test(cases, blocks_follow_our_own_change_of_stamp_and_no_other);
    tcase_add_test(cases, a_block_that_was_replaced_while_being_copied_is_not_moved);
    Suite *suite = suite_create("blocks");
    suite_add_tcase(suite, cases);
    return suite;
}
