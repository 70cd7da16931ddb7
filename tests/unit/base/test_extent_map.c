#include "drowse/extents.h"
#include "drowse/map.h"
#include "unit.h"

#define SPACE 20000

static uint64_t below(uint64_t *state, uint64_t limit)
{
    return hash_mix(++*state) % limit;
}

static void expect_same(const ExtentMap *map, const Extents *plain, uint64_t offset, uint64_t end)
{
    AUTO(extents) Extents found = extent_map_slice(map, offset, end);
    AUTO(extents) Extents wanted = extents_slice(plain, offset, end);
    bool same = found.count == wanted.count &&
                extent_map_covers(map, offset, end) == extents_cover(plain, offset, end);
    for (size_t i = 0; i < found.count && same; i++) {
        const Extent *a = &found.items[i], *b = &wanted.items[i];
        same = a->offset == b->offset && a->length == b->length && a->epoch == b->epoch &&
               a->skip == b->skip;
    }
    ck_assert(same);
}

START_TEST(random_changes_give_what_one_array_gives_in_short_runs)
{
    _Atomic uint64_t account = 0;
    Buffer *buffer = buffer_new(NULL, SPACE);
    buffer_charge(buffer, &account);
    ExtentMap map = {0};
    Extents plain = {0};
    size_t most_runs = 0;
    uint64_t state = (uint64_t)_i << 32;
    for (uint64_t step = 1; step <= 12000; step++) {
        uint64_t offset = below(&state, SPACE);
        uint64_t length = 1 + below(&state, step % 1000 == 500 ? SPACE / 4 : 8);
        if (step % 4000 == 0) {
            extent_map_retire(&map, step - 1000);
            extents_retire(&plain, step - 1000);
        } else if (below(&state, 4) == 0) {
            extent_map_erase(&map, offset, offset + length);
            extents_erase(&plain, offset, offset + length);
        } else {
            extent_map_put(&map, (Extent){offset, length, step, buffer, 0});
            extents_put(&plain, (Extent){offset, length, step, buffer, 0});
        }
        expect_same(&map, &plain, offset - MIN(offset, 3), offset + length + 3);
        most_runs = MAX(most_runs, map.count);
    }
    expect_same(&map, &plain, 0, UINT64_MAX);
    ck_assert_uint_gt(most_runs, 10);

    extent_map_cleanup(&map);
    extents_cleanup(&plain);
    buffer_unref(buffer);
    ck_assert_uint_eq(account, 0);
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("extent map");
    tcase_set_timeout(cases, 60);
    tcase_add_loop_test(cases, random_changes_give_what_one_array_gives_in_short_runs, 0, 3);
    Suite *suite = suite_create("extent map");
    suite_add_tcase(suite, cases);
    return suite;
}
