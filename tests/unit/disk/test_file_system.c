#include "drowse/disk.h"
#include "unit.h"

#include <string.h>

START_TEST(changes_are_held_back_only_where_a_flush_can_be_finished)
{
    static const char *const safe[] = {"ext3", "ext4", "xfs", "btrfs", "zfs"};
    static const char *const unsafe[] = {"exfat",         "vfat",       "ntfs3", "fuseblk",
                                         "fuse.mergerfs", "fuse.sshfs", "nfs4",  "cifs",
                                         "overlay",       "ext",        ""};
    for (size_t i = 0; i < COUNT_OF(safe); i++)
        ck_assert_msg(!source_type_named(safe[i])->write_through, "%s", safe[i]);
    for (size_t i = 0; i < COUNT_OF(unsafe); i++) {
        const char *message = source_type_named(unsafe[i])->write_through;
        ck_assert_msg(message && strstr(message, "To have changes held back"), "%s", unsafe[i]);
    }
}
END_TEST

START_TEST(a_fuse_file_system_that_is_not_known_by_name_counts_as_any_other)
{
    ck_assert_str_eq(source_type_named("fuse.mergerfs")->name, "mergerfs");
    ck_assert_str_eq(source_type_named("fuse.bindfs")->name, "FUSE");
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("file_system");
    tcase_add_test(cases, changes_are_held_back_only_where_a_flush_can_be_finished);
    tcase_add_test(cases, a_fuse_file_system_that_is_not_known_by_name_counts_as_any_other);
    Suite *suite = suite_create("file_system");
    suite_add_tcase(suite, cases);
    return suite;
}
