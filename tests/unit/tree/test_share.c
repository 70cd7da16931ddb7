#include "unit.h"

#include "tree/attachment/share.h"

#include <fcntl.h>
#include <stdlib.h>

/* Nothing can be adopted on /proc or /sys, so no real mount takes part. */
static Share join(const char *file_system, bool reserved, uint64_t bytes)
{
    AUTO(fd) int fd = open(file_system, O_PATH);
    Share share;
    share_join(&share, fd, reserved);
    share_tell(&share, bytes);
    return share;
}

START_TEST(mounts_see_what_the_others_on_their_own_stick_last_told)
{
    Share ours = join("/proc", false, GIB), other = join("/proc", false, 9 * GIB);
    Share reserving = join("/proc", true, 70 * MIB), elsewhere = join("/sys", false, MIB);
    share_tell(&other, 5 * MIB);
    Neighbours seen = share_neighbours(&ours);
    ck_assert_uint_eq(seen.count, 1);
    ck_assert_uint_eq(seen.used_bytes[0], 5 * MIB);
    ck_assert_uint_eq(seen.promised_bytes, 70 * MIB);
    ck_assert_uint_eq(share_neighbours(&elsewhere).count, 0);

    share_leave(&other);
    share_leave(&reserving);
    seen = share_neighbours(&ours);
    ck_assert(seen.count == 0 && seen.promised_bytes == 0);
}
END_TEST

START_TEST(many_mounts_each_find_a_place)
{
    Share last;
    for (int i = 0; i < MOST_NEIGHBOURS; i++)
        last = join("/proc", false, MIB);
    ck_assert_uint_eq(share_neighbours(&last).count, MOST_NEIGHBOURS - 1);
}
END_TEST

static SharePart part_of(size_t mount, const uint64_t *used, size_t count, uint64_t free_bytes)
{
    Neighbours neighbours = {0};
    for (size_t i = 0; i < count; i++)
        if (i != mount)
            neighbours.used_bytes[neighbours.count++] = used[i];
    return share_part(&neighbours, free_bytes, used[mount]);
}

START_TEST(mounts_that_all_grow_at_once_never_overfill_the_stick)
{
    unsigned seed = 1;
    for (int round = 0; round < 10000; round++) {
        size_t count = 1 + (size_t)rand_r(&seed) % 6;
        uint64_t used[6], free_bytes = (uint64_t)(rand_r(&seed) % 1000) * MIB, growth = 0;
        for (size_t i = 0; i < count; i++)
            used[i] = (uint64_t)(rand_r(&seed) % 1000) * MIB;
        for (size_t i = 0; i < count; i++) {
            uint64_t size = part_of(i, used, count, free_bytes).bytes;
            growth += size - MIN(used[i], size);
        }
        ck_assert_uint_le(growth, free_bytes);
    }
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("share");
    TCase *tests = tcase_create("share");
    tcase_add_test(tests, mounts_see_what_the_others_on_their_own_stick_last_told);
    tcase_add_test(tests, many_mounts_each_find_a_place);
    tcase_add_test(tests, mounts_that_all_grow_at_once_never_overfill_the_stick);
    suite_add_tcase(suite, tests);
    return suite;
}
