#include "unit.h"

#include "daemon/memory.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static const char *const levels[] = {"", "/slice", "/slice/unit"};

/* What memory.max holds at each level, NULL for no such file, and the limit that results. */
static const struct {
    const char *texts[3];
    uint64_t limit;
} cases[] = {
    {{NULL, "max\n", "max\n"}, UINT64_MAX},
    {{NULL, "max\n", "4096\n"}, 4096},
    {{NULL, "8192\n", "16384\n"}, 8192},
    {{"4096\n", NULL, NULL}, 4096},
};

START_TEST(the_least_limit_on_the_way_to_the_root_counts)
{
    char root[] = "/tmp/drowse-cgroup-XXXXXX";
    ck_assert_ptr_nonnull(mkdtemp(root));
    char folders[COUNT_OF(levels)][64], files[COUNT_OF(levels)][96];
    for (size_t i = 0; i < COUNT_OF(levels); i++) {
        snprintf(folders[i], sizeof(folders[i]), "%s%s", root, levels[i]);
        snprintf(files[i], sizeof(files[i]), "%s%s/memory.max", root, levels[i]);
        mkdir(folders[i], 0700);
        FILE *file = cases[_i].texts[i] ? fopen(files[i], "we") : NULL;
        if (file) {
            fputs(cases[_i].texts[i], file);
            fclose(file);
        }
    }
    uint64_t limit = memory_cgroup_limit(root, "/slice/unit");
    for (size_t i = COUNT_OF(levels); i-- > 0;) {
        unlink(files[i]);
        rmdir(folders[i]);
    }
    ck_assert_uint_eq(limit, cases[_i].limit);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("memory");
    tcase_add_loop_test(tests, the_least_limit_on_the_way_to_the_root_counts, 0, COUNT_OF(cases));
    Suite *suite = suite_create("memory");
    suite_add_tcase(suite, tests);
    return suite;
}
