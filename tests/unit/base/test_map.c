#include "drowse/map.h"
#include "unit.h"

#define KEYS 3000

START_TEST(random_insertions_and_removals_match_an_array)
{
    static uint32_t model[KEYS];
    AUTO(map) Map map = MAP_OF(uint32_t);
    size_t count = 0;
    for (uint32_t step = 1; step < 200000; step++) {
        uint64_t key = hash_mix(step) % KEYS;
        bool growing = step / 20000 % 2 == 0; /* through several sizes, in both directions */
        if (hash_mix(~(uint64_t)step) % 20 < (growing ? 18U : 1U)) {
            uint32_t *value = map_put(&map, key);
            ck_assert_uint_eq(*value, model[key]);
            count += model[key] == 0;
            *value = model[key] = step;
        } else {
            ck_assert(map_remove(&map, key) == (model[key] != 0));
            count -= model[key] != 0;
            model[key] = 0;
        }
    }
    ck_assert_uint_eq(map.count, count);
    MAP_FOREACH (each, &map) {
        ck_assert_uint_eq(*(uint32_t *)each.value, model[each.key]);
        count--;
    }
    ck_assert_uint_eq(count, 0);
}
END_TEST

START_TEST(a_map_without_values_is_a_set_of_any_keys)
{
    AUTO(map) Map set = {0};
    ck_assert_ptr_null(map_get(&set, 0));
    map_put(&set, 0);
    map_put(&set, UINT64_MAX);
    ck_assert_ptr_nonnull(map_get(&set, 0));
    ck_assert_ptr_nonnull(map_get(&set, UINT64_MAX));
    ck_assert_ptr_null(map_get(&set, 1));
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("map");
    tcase_set_timeout(cases, 60);
    tcase_add_test(cases, random_insertions_and_removals_match_an_array);
    tcase_add_test(cases, a_map_without_values_is_a_set_of_any_keys);
    Suite *suite = suite_create("map");
    suite_add_tcase(suite, cases);
    return suite;
}
