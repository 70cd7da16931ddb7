#include "drowse/catalog.h"
#include "scratch.h"

#include <sqlite3.h>
#include <unistd.h>

#define NAME "CATALOG.DB"

static Catalog *open_catalog(void)
{
    Catalog *catalog = NULL;
    ck_assert_int_eq(catalog_open(stick, &keys, false, &catalog), 0);
    return catalog;
}

static void put(Catalog *catalog, uint64_t id, const char *text)
{
    AUTO(writer) Writer row = {0};
    put_string(&row, text);
    ck_assert_int_eq(catalog_put(catalog, ROW_LISTING, id, &row), 0);
    ck_assert_int_eq(catalog_commit(catalog), 0);
}

static void expect(Catalog *catalog, uint64_t id, const char *text)
{
    AUTO(writer) Writer row = {0};
    ck_assert_int_eq(catalog_get(catalog, ROW_LISTING, id, &row), text ? 0 : -ENOENT);
    if (text)
        ck_assert_str_eq(get_string(&(Reader){.data = row.data, .left = row.size}), text);
}

static void fill_and_edit(const char *statement)
{
    Catalog *catalog = open_catalog();
    put(catalog, 1, "secret one");
    put(catalog, 2, "secret two");
    catalog_free(catalog);
    sqlite3 *db = NULL;
    ck_assert_int_eq(sqlite3_open(scratch_path(NAME), &db), SQLITE_OK);
    ck_assert_int_eq(sqlite3_exec(db, statement, NULL, NULL, NULL), SQLITE_OK);
    sqlite3_close(db);
}

START_TEST(rows_outlast_closing_and_cannot_be_read_on_the_stick)
{
    fill_and_edit("SELECT 1");
    ck_assert(!scratch_contains(NAME, "secret"));
    Catalog *catalog = open_catalog();
    expect(catalog, 2, "secret two");
    ck_assert_int_eq(catalog_keep_only(catalog, ROW_LISTING, &(uint64_t){1}, 1), 0);
    expect(catalog, 1, "secret one");
    expect(catalog, 2, NULL);
    catalog_free(catalog);
}
END_TEST

START_TEST(putting_the_same_row_again_writes_nothing)
{
    Catalog *catalog = open_catalog();
    put(catalog, 1, "same");
    uint64_t written = stick_traffic(stick).written_bytes;
    put(catalog, 1, "same");
    ck_assert_uint_eq(stick_traffic(stick).written_bytes, written);
    catalog_free(catalog);
}
END_TEST

START_TEST(a_row_moved_to_another_key_is_missing)
{
    fill_and_edit("UPDATE rows SET value = (SELECT value FROM rows WHERE rowid = 1)");
    Catalog *catalog = open_catalog();
    expect(catalog, 2, NULL);
    CatalogCount count = {0};
    ck_assert_int_eq(catalog_each(catalog, ROW_LISTING, NULL, NULL, &count), 0);
    ck_assert(count.rows == 2 && count.damaged == 1);
    catalog_free(catalog);
}
END_TEST

START_TEST(a_planted_trigger_does_not_run)
{
    fill_and_edit("CREATE TRIGGER wipe AFTER INSERT ON rows BEGIN DELETE FROM rows; END");
    Catalog *catalog = open_catalog();
    put(catalog, 3, "three");
    expect(catalog, 1, "secret one");
    catalog_free(catalog);
}
END_TEST

START_TEST(a_damaged_catalog_starts_afresh_unless_it_is_only_being_checked)
{
    fill_and_edit("SELECT 1");
    scratch_flip(NAME, 0);
    Catalog *catalog = NULL;
    ck_assert_int_eq(catalog_open(stick, &keys, true, &catalog), -EBADMSG);
    catalog = open_catalog();
    expect(catalog, 1, NULL);
    put(catalog, 1, "new");
    catalog_free(catalog);
}
END_TEST

START_TEST(a_newer_catalog_is_refused_untouched)
{
    fill_and_edit("PRAGMA user_version = 3");
    uint64_t written = stick_traffic(stick).written_bytes;
    ck_assert_int_eq(catalog_open(stick, &keys, false, &(Catalog *){NULL}), -EPROTO);
    ck_assert_uint_eq(stick_traffic(stick).written_bytes, written);
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("catalog");
    tcase_add_checked_fixture(cases, scratch_set_up, scratch_tear_down);
    tcase_set_timeout(cases, 60);
    tcase_add_test(cases, rows_outlast_closing_and_cannot_be_read_on_the_stick);
    tcase_add_test(cases, putting_the_same_row_again_writes_nothing);
    tcase_add_test(cases, a_row_moved_to_another_key_is_missing);
    tcase_add_test(cases, a_planted_trigger_does_not_run);
    tcase_add_test(cases, a_damaged_catalog_starts_afresh_unless_it_is_only_being_checked);
    tcase_add_test(cases, a_newer_catalog_is_refused_untouched);
    Suite *suite = suite_create("catalog");
    suite_add_tcase(suite, cases);
    return suite;
}
