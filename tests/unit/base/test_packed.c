#include "drowse/map.h"
#include "drowse/packed.h"
#include "unit.h"

#include <string.h>

#define FILES UINT64_C(60)
#define INDEXES 50
#define PLACES (FILES * INDEXES)

/* In order, with files and indexes that follow each other, lie far apart, and reach the limits. */
static PackedRow row_at(size_t place, uint64_t seed)
{
    uint64_t file = place / INDEXES, index = place % INDEXES;
    PackedRow row = {file < 30 ? file : UINT64_MAX - (FILES - 1 - file) * (file % 2 + 1000000007),
                     .index = index < 40 ? index : UINT64_MAX - 1 - (INDEXES - 1 - index) * 300};
    for (unsigned i = 0; i < PACKED_VALUES; i++) {
        uint64_t random = hash_mix(seed * PACKED_VALUES + i);
        row.values[i] = random % 3 ? random % 2 : random >> hash_mix(random) % 64;
    }
    return row;
}

static void require_row(const PackedRow *row, size_t place, uint64_t seed)
{
    PackedRow expected = row_at(place, seed);
    if (memcmp(row, &expected, sizeof(expected)) != 0)
        ck_abort_msg("the row at %zu is wrong", place);
}

static void require_same(const Packed *packed, const uint64_t *seeds)
{
    size_t place = 0, count = 0;
    PACKED_FOREACH (row, packed) {
        while (place < PLACES && !seeds[place])
            place++;
        if (place == PLACES)
            ck_abort_msg("there is a row too many");
        require_row(&row, place, seeds[place]);
        place++;
        count++;
    }
    for (; place < PLACES; place++)
        if (seeds[place])
            ck_abort_msg("the row at %zu is missing", place);
    ck_assert_uint_eq(packed->count, count);
}

START_TEST(random_changes_match_an_array)
{
    static uint64_t seeds[PLACES];
    AUTO(packed) Packed packed = {0};
    for (uint64_t step = 1; step < 120000; step++) {
        size_t place = hash_mix(step) % PLACES;
        PackedRow row = row_at(place, step), found;
        if (packed_get(&packed, row.file, row.index, &found) != (seeds[place] != 0))
            ck_abort_msg("step %ju finds the wrong thing", (uintmax_t)step);
        if (seeds[place])
            require_row(&found, place, seeds[place]);

        bool growing = step / 30000 % 2 == 0;
        if (hash_mix(~step) % 200 < (growing ? 180U : 1U)) {
            packed_put(&packed, &row);
            seeds[place] = step;
        } else {
            packed_remove(&packed, row.file, row.index);
            seeds[place] = 0;
        }
        if (step % 1000 == 0)
            require_same(&packed, seeds);
    }
}
END_TEST

START_TEST(rows_can_arrive_in_either_order_and_be_removed_while_they_are_visited)
{
    static uint64_t seeds[PLACES];
    AUTO(packed) Packed packed = {0};
    for (size_t i = 0; i < PLACES; i++) {
        size_t place = _i ? i : PLACES - 1 - i;
        PackedRow row = row_at(place, seeds[place] = i + 1);
        packed_put(&packed, &row);
    }
    require_same(&packed, seeds);

    PACKED_FOREACH_OF_FILE (row, &packed, 7, 2)
        ck_assert(packed_remove(&packed, row.file, row.index));
    memset(&seeds[7 * INDEXES + 2], 0, (INDEXES - 2) * sizeof(*seeds));
    require_same(&packed, seeds);
    PACKED_FOREACH (row, &packed)
        packed_remove(&packed, row.file, row.index);
    ck_assert(packed.count == 0 && !packed_remove(&packed, 0, 0));
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("packed");
    tcase_set_timeout(cases, 60);
    tcase_add_test(cases, random_changes_match_an_array);
    tcase_add_loop_test(
        cases, rows_can_arrive_in_either_order_and_be_removed_while_they_are_visited, 0, 2);
    Suite *suite = suite_create("packed");
    suite_add_tcase(suite, cases);
    return suite;
}
