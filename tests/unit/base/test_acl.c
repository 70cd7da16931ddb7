#include "drowse/inode.h"
#include "unit.h"

#include <linux/posix_acl.h>

/* With a mask, it also gives user 1000 everything. */
static void set_acl(Inode *inode, const char *name, uint32_t owner, uint32_t group, int mask,
                    uint32_t others)
{
    AUTO(writer) Writer acl = {0};
    const uint32_t entries[][2] = {{ACL_USER_OBJ, owner},
                                   {ACL_USER, 7},
                                   {ACL_GROUP_OBJ, group},
                                   {ACL_MASK, (uint32_t)mask},
                                   {ACL_OTHER, others}};
    put_u32(&acl, 2);
    for (size_t i = 0; i < COUNT_OF(entries); i++) {
        if (mask < 0 && (entries[i][0] == ACL_USER || entries[i][0] == ACL_MASK))
            continue;
        put_u32(&acl, entries[i][0] | entries[i][1] << 16);
        put_u32(&acl, entries[i][0] == ACL_USER ? 1000 : UINT32_MAX);
    }
    xattrs_set(&inode->xattrs, name, acl.data, acl.size);
}

static void check_acl(const Inode *inode, uint32_t owner, uint32_t group, int mask, uint32_t others)
{
    AUTO(inode) Inode expected = {0};
    set_acl(&expected, XATTR_ACL, owner, group, mask, others);
    Xattr found, wanted;
    ck_assert(xattrs_find(inode->xattrs, XATTR_ACL, &found) &&
              xattrs_find(expected.xattrs, XATTR_ACL, &wanted));
    ck_assert_uint_eq(found.size, wanted.size);
    ck_assert_mem_eq(found.value, wanted.value, found.size);
}

START_TEST(an_acl_sets_the_mode_through_its_mask)
{
    AUTO(inode) Inode file = {.attr.mode = S_IFREG | S_ISUID | 0600};
    set_acl(&file, XATTR_ACL, 7, 1, 6, 4);
    acl_set_mode(&file);
    ck_assert_uint_eq(file.attr.mode, S_IFREG | S_ISUID | 0764);
}
END_TEST

START_TEST(an_acl_that_says_no_more_than_a_mode_is_dropped)
{
    AUTO(inode) Inode file = {.attr.mode = S_IFREG};
    set_acl(&file, XATTR_ACL, 6, 4, -1, 0);
    acl_set_mode(&file);
    ck_assert_uint_eq(file.attr.mode, S_IFREG | 0640);
    ck_assert_ptr_null(file.xattrs);
}
END_TEST

START_TEST(chmod_changes_the_mask_and_not_the_group)
{
    AUTO(inode) Inode file = {.attr.mode = S_IFREG | 0400};
    set_acl(&file, XATTR_ACL, 7, 5, 7, 5);
    acl_follow_mode(&file);
    check_acl(&file, 4, 5, 0, 0);
}
END_TEST

START_TEST(a_default_acl_is_narrowed_by_the_requested_mode_and_handed_on_by_folders)
{
    AUTO(inode)
    Inode parent = {0}, file = {.attr.mode = S_IFREG | 0666},
          folder = {.attr.mode = S_IFDIR | 0777};
    set_acl(&parent, XATTR_DEFAULT_ACL, 7, 5, 7, 1);
    acl_inherit(&file, &parent);
    acl_inherit(&folder, &parent);
    ck_assert_uint_eq(file.attr.mode, S_IFREG | 0660);
    check_acl(&file, 6, 5, 6, 0);
    ck_assert(!xattrs_find(file.xattrs, XATTR_DEFAULT_ACL, NULL));
    ck_assert(xattrs_find(folder.xattrs, XATTR_DEFAULT_ACL, NULL));
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("acl");
    tcase_set_timeout(cases, 60);
    tcase_add_test(cases, an_acl_sets_the_mode_through_its_mask);
    tcase_add_test(cases, an_acl_that_says_no_more_than_a_mode_is_dropped);
    tcase_add_test(cases, chmod_changes_the_mask_and_not_the_group);
    tcase_add_test(cases, a_default_acl_is_narrowed_by_the_requested_mode_and_handed_on_by_folders);
    Suite *suite = suite_create("acl");
    suite_add_tcase(suite, cases);
    return suite;
}
