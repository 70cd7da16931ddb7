/* Real folders and symlinks, under a made-up mount table. */
#include "unit.h"

#include "drowse/mounts.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static char *top;
static Mounts mounts;

static void add_mount(int id, int parent_id, const char *below_top, const char *type)
{
    Mount mount = {
        .id = id,
        .parent_id = parent_id,
        .target = below_top ? path_join(top, below_top) : xstrdup("/"),
        .type = xstrdup(type),
    };
    ARRAY_PUSH(mounts.items, mounts.count, mount);
}

static void setup(void)
{
    char name[] = "/tmp/drowse-mounts-XXXXXX";
    top = realpath(mkdtemp(name), NULL);
    ck_assert_int_eq(chdir(top), 0);
    ck_assert_int_eq(mkdir("home", 0700) | mkdir("home/me", 0700) | mkdir("media", 0700), 0);
    ck_assert_int_eq(symlink("../home/me", "media/link") | symlink("loop", "loop"), 0);
    ck_assert_int_eq(symlink(top, "home/top"), 0);
    add_mount(1, 0, NULL, "ext4");
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)kind, (void)walk;
    return remove(path);
}

static void teardown(void)
{
    nftw(top, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
    mounts_cleanup(&mounts);
    free(top);
}

static int covering(const char *below_top)
{
    AUTO(memory) char *path = path_join(top, below_top);
    return mounts_covering(&mounts, path)->id;
}

static int resolve(const char *below_top, char **resolved)
{
    AUTO(memory) char *path = path_join(top, below_top);
    return mounts_resolve(&mounts, path, NULL, resolved);
}

START_TEST(a_later_mount_hides_those_below_it)
{
    add_mount(2, 1, "home/me", "vfat");
    ck_assert_int_eq(covering("home/me/file"), 2);
    ck_assert_int_eq(covering("home/me2"), 1);
    add_mount(3, 1, "home", "ext4");
    ck_assert_int_eq(covering("home/me/file"), 3);
    add_mount(4, 3, "home", "fuse.drowse");
    ck_assert_int_eq(covering("home/me/file"), 4);
}
END_TEST

START_TEST(paths_resolve_as_with_realpath)
{
    static const char *const paths[] = {"media/link",    "media/link/..", "./home//me/",   "loop",
                                        "home/top/home", "missing/home",  "../../../../.."};
    AUTO(memory) char *resolved = NULL;
    int r = resolve(paths[_i], &resolved);
    AUTO(memory) char *expected = realpath(paths[_i], NULL);
    ck_assert_int_eq(r, expected ? 0 : -errno);
    ck_assert_pstr_eq(resolved, expected);
}
END_TEST

START_TEST(no_path_is_followed_into_or_through_a_drowse_mount)
{
    add_mount(2, 1, "home", "fuse.drowse");
    add_mount(3, 2, "home/me", "vfat");
    char *resolved = NULL;
    ck_assert_int_eq(resolve("home", &resolved), -EXDEV);
    ck_assert_int_eq(resolve("home/me", &resolved), -EXDEV);
    ck_assert_int_eq(resolve("media/link", &resolved), -EXDEV);
    ck_assert_int_eq(resolve("home/top/media", &resolved), -EXDEV);
}
END_TEST

START_TEST(following_enters_drowse_and_keeps_a_missing_rest)
{
    add_mount(2, 1, "home", "fuse.drowse");
    AUTO(memory) char *followed = NULL;
    ck_assert_int_eq(mounts_follow(&mounts, "home/top/media/link/new/file", NULL, &followed),
                     -ENOENT);
    ck_assert_str_eq(path_below(followed, top), "home/me/new/file");
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("mounts");
    TCase *tests = tcase_create("mounts");
    tcase_add_checked_fixture(tests, setup, teardown);
    tcase_add_test(tests, a_later_mount_hides_those_below_it);
    tcase_add_loop_test(tests, paths_resolve_as_with_realpath, 0, 7);
    tcase_add_test(tests, no_path_is_followed_into_or_through_a_drowse_mount);
    tcase_add_test(tests, following_enters_drowse_and_keeps_a_missing_rest);
    suite_add_tcase(suite, tests);
    return suite;
}
