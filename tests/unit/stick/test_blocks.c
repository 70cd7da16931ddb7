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

/* A letter for each block: "d" for data, "h" for a hole, and "-" for one that is unknown. */
static void require_map(const Blocks *blocks, uint64_t stamp, const char *expected)
{
    for (uint64_t i = 0; expected[i]; i++) {
        const BlockPlace *place = blocks_find(blocks, FILE_ID, stamp, i);
        char found = (char)(!place ? '-' : place->segment == SEGMENT_OF_HOLES ? 'h' : 'd');
        ck_assert_msg(found == expected[i], "block %d of %s is %c", (int)i, expected, found);
    }
}

START_TEST(a_hole_replaces_copies_and_loses_exactly_the_blocks_that_are_written)
{
    int drops = 0;
    AUTO(blocks) Blocks blocks;
    fill(&blocks, &drops);
    blocks_add_hole(&blocks, FILE_ID, (Hole){3 * BLOCK_BYTES, 9 * BLOCK_BYTES + 7}, STAMP);
    require_map(&blocks, STAMP, "dddhhhhhhh-");
    require_map(&blocks, STAMP + 1, "-----------");
    ck_assert_int_eq(drops, 1);
    ck_assert_uint_eq(blocks_file_bytes(&blocks, FILE_ID), 1500 + 6 * BLOCK_BYTES + 7);

    blocks_drop(&blocks, FILE_ID, 5 * BLOCK_BYTES - 1, 5 * BLOCK_BYTES + 1);
    blocks_add(&blocks, &(CachedBlock){FILE_ID, 7, {2, 8, 500, 0}}, STAMP);
    require_map(&blocks, STAMP, "dddh--hdhh-");
    blocks_drop(&blocks, FILE_ID, 9 * BLOCK_BYTES + 100, 9 * BLOCK_BYTES + 101);
    require_map(&blocks, STAMP, "dddh--hdh--");
    blocks_restamp(&blocks, FILE_ID, STAMP + 1, STAMP + 2);
    ck_assert(!blocks_has_file(&blocks, FILE_ID) && blocks.holes.count == 0);
}
END_TEST

START_TEST(a_hole_of_any_size_takes_a_few_bytes_of_its_row)
{
    AUTO(blocks) Blocks saved, loaded;
    blocks_init(&saved, NULL, NULL);
    blocks_init(&loaded, NULL, NULL);
    blocks_add_hole(&saved, FILE_ID, (Hole){2 * BLOCK_BYTES, INT64_MAX}, STAMP);
    AUTO(writer) Writer row = {0};
    blocks_encode(&saved, FILE_ID, &row);
    ck_assert_uint_le(row.size, 20);

    ck_assert_int_eq(
        blocks_decode(&loaded, FILE_ID, (Reader){.data = row.data, .left = row.size - 1}, NULL),
        -EBADMSG);
    require_map(&loaded, STAMP, "----");
    ck_assert_int_eq(
        blocks_decode(&loaded, FILE_ID, (Reader){.data = row.data, .left = row.size}, NULL), 0);
    require_map(&loaded, STAMP, "--hh");
    ck_assert_uint_eq(blocks_file_bytes(&loaded, FILE_ID), INT64_MAX - 2 * BLOCK_BYTES);
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("blocks");
    tcase_set_timeout(cases, 60);
    tcase_add_test(cases, a_write_drops_exactly_the_blocks_that_it_touches);
    tcase_add_test(cases, blocks_follow_our_own_change_of_stamp_and_no_other);
    tcase_add_test(cases, a_block_that_was_replaced_while_being_copied_is_not_moved);
    tcase_add_test(cases, a_hole_replaces_copies_and_loses_exactly_the_blocks_that_are_written);
    tcase_add_test(cases, a_hole_of_any_size_takes_a_few_bytes_of_its_row);
    Suite *suite = suite_create("blocks");
    suite_add_tcase(suite, cases);
    return suite;
}
