#include "drowse/block_rows.h"
#include "scratch.h"

#define STAMP 100
#define FILES 1000

static Catalog *catalog;
static Segments *segments;
static Blocks saved, loaded;

static void set_up(void)
{
    scratch_set_up();
    ck_assert_int_eq(catalog_open(stick, &keys, false, &catalog), 0);
    ck_assert_int_eq(segments_open(stick, &keys, MIB, MIB, &segments), 0);
    blocks_init(&saved, NULL, NULL);
    blocks_init(&loaded, NULL, NULL);
}

static void tear_down(void)
{
    blocks_cleanup(&saved);
    blocks_cleanup(&loaded);
    segments_free(segments);
    catalog_free(catalog);
    scratch_tear_down();
}

static void add(uint64_t file, uint64_t count)
{
    for (CachedBlock block = {.file = file}; block.index < count; block.index++) {
        Reader byte = {.data = (const uint8_t *)"x", .left = 1};
        ck_assert_int_eq(segments_append(segments, file, block.index, byte, &block.place), 0);
        blocks_add(&saved, &block, STAMP);
    }
}

static void load_own(UNUSED void *context, uint64_t id, Reader row)
{
    ck_assert_int_eq(blocks_decode(&loaded, id, row, segments), 0);
}

static void load_small(UNUSED void *context, uint64_t id, Reader row)
{
    ck_assert_int_eq(block_rows_decode_small(&loaded, id, row, segments), 0);
}

/* Returns how many rows there are. */
static uint64_t save_and_load(void)
{
    AUTO(writer) Writer rows = {0};
    block_rows_take(&saved, &rows);
    ck_assert_int_eq(block_rows_write(catalog, &rows), 0);
    blocks_cleanup(&loaded);
    blocks_init(&loaded, NULL, NULL);
    CatalogCount count = {0};
    ck_assert_int_eq(catalog_each(catalog, ROW_BLOCKS, load_own, NULL, &count), 0);
    ck_assert_int_eq(catalog_each(catalog, ROW_SMALL_FILES, load_small, NULL, &count), 0);

    ck_assert_uint_eq(blocks_count(&loaded), blocks_count(&saved));
    for (CachedBlock block = {0}; blocks_seek(&saved, &block); block.index++)
        ck_assert(blocks_current(&loaded, &block) && blocks_have_stamp(&loaded, block.file, STAMP));
    ck_assert_uint_eq(saved.unsaved.count + loaded.unsaved.count, 0);
    return count.rows;
}

START_TEST(small_files_share_rows_and_one_that_grows_or_shrinks_leaves_nothing_behind)
{
    for (uint64_t file = 0; file < FILES; file++)
        add(file, 1);
    ck_assert_uint_eq(save_and_load(), 16);
    add(70, 300);
    ck_assert_uint_eq(save_and_load(), 17);
    blocks_evict(&saved, 71, 0);
    ck_assert_uint_eq(save_and_load(), 17);
    blocks_drop(&saved, 70, 2 * BLOCK_BYTES, UINT64_MAX);
    ck_assert_uint_eq(save_and_load(), 16);
    for (uint64_t file = 0; file < FILES; file++)
        blocks_drop(&saved, file, 0, UINT64_MAX);
    ck_assert_uint_eq(save_and_load(), 0);
}
END_TEST

START_TEST(a_small_file_loses_the_row_that_version_1_gave_it_when_it_changes)
{
    add(5, 2);
    AUTO(writer) Writer row = {0};
    blocks_encode(&saved, 5, &row);
    ck_assert_int_eq(catalog_put(catalog, ROW_BLOCKS, 5, &row), 0);
    map_cleanup(&saved.unsaved);
    add(6, 1);
    ck_assert_uint_eq(save_and_load(), 2);
    blocks_evict(&saved, 5, 1);
    ck_assert_uint_eq(save_and_load(), 1);
}
END_TEST

START_TEST(one_file_is_found_in_either_kind_of_row)
{
    add(UINT64_MAX, 1);
    add(3, 300);
    save_and_load();
    AUTO(blocks) Blocks some;
    blocks_init(&some, NULL, NULL);
    block_rows_load_file(&some, catalog, segments, UINT64_MAX);
    ck_assert_uint_eq(blocks_file_bytes(&some, UINT64_MAX), 1);
    block_rows_load_file(&some, catalog, segments, 3);
    ck_assert_uint_eq(blocks_file_bytes(&some, 3), 300);
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("block_rows");
    tcase_add_checked_fixture(cases, set_up, tear_down);
    tcase_set_timeout(cases, 60);
    tcase_add_test(cases,
                   small_files_share_rows_and_one_that_grows_or_shrinks_leaves_nothing_behind);
    tcase_add_test(cases, a_small_file_loses_the_row_that_version_1_gave_it_when_it_changes);
    tcase_add_test(cases, one_file_is_found_in_either_kind_of_row);
    Suite *suite = suite_create("block_rows");
    suite_add_tcase(suite, cases);
    return suite;
}
