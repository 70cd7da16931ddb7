#include "drowse/inode.h"
#include "unit.h"

#include <string.h>

START_TEST(a_listing_comes_back_whole)
{
    AUTO(inode)
    Inode link = {
        .id = UINT64_C(1) << 52,
        .attr = {.size = 3,
                 .mtime = {-5, 999999999},
                 .ctime_ns = 77,
                 .mode = S_IFLNK | 0777,
                 .nlink = 2,
                 .uid = 70000},
        .stamp = {12, 1, 99, 3},
        .target = xstrdup("\xff/b"),
    };
    xattrs_set(&link.xattrs, "trusted.empty", NULL, 0);
    AUTO(writer) Writer row = {0}, again = {0};
    put_listed(&row, "new\nline", &link);

    AUTO(listing) Listing listing = {0};
    ck_assert_int_eq(listing_decode((Reader){.data = row.data, .left = row.size}, &listing), 0);
    ck_assert_uint_eq(listing.count, 1);
    const Inode *found = &listing.items[0].inode;
    ck_assert_str_eq(listing.items[0].name, "new\nline");
    ck_assert_str_eq(found->target, "\xff/b");
    ck_assert(found->id == link.id && found->attr.uid == 70000 && found->attr.ctime_ns == 77);
    ck_assert(stamp_equal(&found->stamp, &link.stamp) &&
              time_equal(found->attr.mtime, link.attr.mtime));
    ck_assert(xattrs_find(found->xattrs, "trusted.empty", NULL));
}
END_TEST

START_TEST(a_listing_with_a_name_that_is_a_path_is_refused)
{
    const char *names[] = {"", ".", "..", "a/b"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        AUTO(writer) Writer row = {0};
        put_listed(&row, names[i], &(Inode){.attr.mode = S_IFREG});
        ck_assert_int_eq(
            listing_decode((Reader){.data = row.data, .left = row.size}, &(Listing){0}), -EBADMSG);
    }
}
END_TEST

START_TEST(setting_an_xattr_replaces_it_and_removing_the_last_leaves_none)
{
    Xattrs *xattrs = NULL;
    xattrs_set(&xattrs, "user.a", "1", 1);
    xattrs_set(&xattrs, "user.a", "22", 2);
    Xattr found;
    ck_assert(xattrs_find(xattrs, "user.a", &found));
    ck_assert_uint_eq(found.size, 2);
    xattrs_remove(&xattrs, "user.a");
    ck_assert_ptr_null(xattrs);
}
END_TEST

START_TEST(times_before_1970_keep_their_nanoseconds_positive)
{
    ck_assert(time_equal(time_from_ns(-1), (struct timespec){-1, 999999999}));
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("inode");
    tcase_set_timeout(cases, 60);
    tcase_add_test(cases, a_listing_comes_back_whole);
    tcase_add_test(cases, a_listing_with_a_name_that_is_a_path_is_refused);
    tcase_add_test(cases, setting_an_xattr_replaces_it_and_removing_the_last_leaves_none);
    tcase_add_test(cases, times_before_1970_keep_their_nanoseconds_positive);
    Suite *suite = suite_create("inode");
    suite_add_tcase(suite, cases);
    return suite;
}
