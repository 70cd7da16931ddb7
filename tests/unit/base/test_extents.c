#include "drowse/extents.h"
#include "drowse/map.h"
#include "unit.h"

#include <string.h>

#define FILE_BYTES 600
#define SHOWS_THROUGH 0xff

typedef struct Model {
    uint8_t bytes[FILE_BYTES];
    uint64_t epochs[FILE_BYTES];
} Model;

static void change_both(Extents *extents, Model *model, uint64_t step, _Atomic uint64_t *account)
{
    uint64_t offset = hash_mix(step) % FILE_BYTES, choice = hash_mix(step << 20) % 40;
    uint64_t length = MIN(hash_mix(step << 40) % 90, FILE_BYTES - offset), epoch = step / 50 + 2;
    if (choice == 0) {
        extents_retire(extents, epoch - 1);
        for (size_t i = 0; i < FILE_BYTES; i++)
            model->bytes[i] = model->epochs[i] < epoch ? SHOWS_THROUGH : model->bytes[i];
        return;
    }
    if (choice < 8) {
        extents_erase(extents, offset, offset + length);
        memset(model->bytes + offset, SHOWS_THROUGH, length);
        return;
    }
    Buffer *buffer = choice < 14 ? NULL : buffer_new(NULL, length);
    for (size_t i = 0; i < length; i++) {
        model->bytes[offset + i] = buffer ? (buffer->data[i] = (uint8_t)((step + i) % 251)) : 0;
        model->epochs[offset + i] = epoch;
    }
    if (buffer)
        buffer_charge(buffer, account);
    extents_put(extents, (Extent){offset, length, epoch, buffer, 0});
    buffer_unref(buffer);
}

START_TEST(random_changes_match_an_array_and_leave_nothing_charged)
{
    static Model model;
    memset(model.bytes, SHOWS_THROUGH, FILE_BYTES);
    _Atomic uint64_t account = 0;
    Extents extents = {0};
    for (uint64_t step = 1; step < 5000; step++) {
        change_both(&extents, &model, step, &account);
        uint64_t offset = hash_mix(step << 8) % FILE_BYTES;
        uint64_t end = MIN(offset + 1 + hash_mix(step << 30) % 200, FILE_BYTES);
        uint8_t seen[FILE_BYTES];
        memset(seen, SHOWS_THROUGH, sizeof(seen));
        AUTO(extents) Extents slice = extents_slice(&extents, offset, end);
        extents_paint(&slice, offset, seen);
        ck_assert_mem_eq(seen, model.bytes + offset, end - offset);
        ck_assert(extents_cover(&extents, offset, end) ==
                  !memchr(seen, SHOWS_THROUGH, end - offset));
    }
    ck_assert_uint_gt(account, 0);
    extents_cleanup(&extents);
    ck_assert_uint_eq(account, 0);
}
END_TEST

START_TEST(a_slice_keeps_its_bytes_when_the_file_is_overwritten)
{
    AUTO(extents) Extents extents = {0};
    Buffer *buffer = buffer_new("abcdef", 6);
    extents_put(&extents, (Extent){10, 6, 1, buffer, 0});
    buffer_unref(buffer);
    AUTO(extents) Extents slice = extents_slice(&extents, 12, 15);
    extents_erase(&extents, 0, UINT64_MAX);
    uint8_t seen[3];
    extents_paint(&slice, 12, seen);
    ck_assert_mem_eq(seen, "cde", 3);
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("extents");
    tcase_set_timeout(cases, 60);
    tcase_add_test(cases, random_changes_match_an_array_and_leave_nothing_charged);
    tcase_add_test(cases, a_slice_keeps_its_bytes_when_the_file_is_overwritten);
    Suite *suite = suite_create("extents");
    suite_add_tcase(suite, cases);
    return suite;
}
