#include "drowse/segments.h"
#include "scratch.h"

#include <string.h>

static Segments *open_segments(void)
{
    Segments *segments = NULL;
    ck_assert_int_eq(segments_open(stick, &keys, 256, 128, &segments), 0);
    return segments;
}

static BlockPlace append(Segments *segments, uint64_t file, uint64_t index, const char *text)
{
    BlockPlace place;
    Reader plain = {.data = (const uint8_t *)text, .left = strlen(text) + 1};
    ck_assert_int_eq(segments_append(segments, file, index, plain, &place), 0);
    return place;
}

static void expect(Segments *segments, uint64_t file, uint64_t index, BlockPlace place, int r,
                   const char *text)
{
    AUTO(memory) uint8_t *memory = NULL;
    Reader plain;
    ck_assert_int_eq(segments_read(segments, file, index, place, &memory, &plain), r);
    if (r == 0)
        ck_assert_str_eq((const char *)plain.data, text);
}

START_TEST(blocks_can_be_read_before_and_after_they_are_written_in_many_segments)
{
    Segments *segments = open_segments();
    BlockPlace places[400];
    for (size_t i = 0; i < COUNT_OF(places); i++) {
        places[i] = append(segments, 5, i, "secret");
        expect(segments, 5, i, places[i], 0, "secret");
    }
    ck_assert_int_eq(segments_sync(segments), 0);
    uint64_t bytes = segments_bytes(segments);
    segments_free(segments);
    ck_assert(!scratch_contains("S0000001.SEG", "secret"));

    segments = open_segments();
    ck_assert_uint_eq(segments_bytes(segments), bytes);
    for (size_t i = 0; i < COUNT_OF(places); i++)
        expect(segments, 5, i, places[i], 0, "secret");
    ck_assert_int_eq(segments_remove(segments, places[0].segment), 0);
    expect(segments, 5, 0, places[0], -ENOENT, NULL);
    segments_free(segments);
}
END_TEST

START_TEST(a_block_does_not_pass_for_another_or_for_its_own_newer_copy)
{
    Segments *segments = open_segments();
    BlockPlace old = append(segments, 5, 0, "old"), new = append(segments, 5, 0, "new");
    expect(segments, 6, 0, new, -EBADMSG, NULL);
    expect(segments, 5, 1, new, -EBADMSG, NULL);
    new.offset = old.offset;
    expect(segments, 5, 0, new, -EBADMSG, NULL);
    segments_free(segments);
}
END_TEST

START_TEST(a_flipped_bit_is_caught)
{
    Segments *segments = open_segments();
    BlockPlace place = append(segments, 5, 0, "text");
    ck_assert_int_eq(segments_sync(segments), 0);
    scratch_flip("S0000001.SEG", place.offset + SEAL_NONCE_BYTES);
    expect(segments, 5, 0, place, -EBADMSG, NULL);
    segments_free(segments);
}
END_TEST

START_TEST(blocks_that_come_in_order_share_reads_and_a_damaged_one_spoils_no_other)
{
    Segments *segments = NULL;
    ck_assert_int_eq(segments_open(stick, &keys, MIB, MIB, &segments), 0);
    BlockPlace places[10];
    for (size_t i = 0; i < COUNT_OF(places); i++)
        places[i] = append(segments, 5, i, "text");
    ck_assert_int_eq(segments_sync(segments), 0);
    scratch_flip("S0000001.SEG", places[3].offset + SEAL_NONCE_BYTES);

    size_t reads = 0;
    for (size_t i = 0; i < COUNT_OF(places); i++) {
        uint64_t before = stick_traffic(stick).read_bytes;
        expect(segments, 5, i, places[i], i == 3 ? -EBADMSG : 0, "text");
        reads += stick_traffic(stick).read_bytes != before;
    }
    ck_assert_uint_eq(reads, 4);
    segments_free(segments);
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("segments");
    tcase_add_checked_fixture(cases, scratch_set_up, scratch_tear_down);
    tcase_set_timeout(cases, 60);
    tcase_add_test(cases, blocks_can_be_read_before_and_after_they_are_written_in_many_segments);
    tcase_add_test(cases, a_block_does_not_pass_for_another_or_for_its_own_newer_copy);
    tcase_add_test(cases, a_flipped_bit_is_caught);
    tcase_add_test(cases, blocks_that_come_in_order_share_reads_and_a_damaged_one_spoils_no_other);
    Suite *suite = suite_create("segments");
    suite_add_tcase(suite, cases);
    return suite;
}
