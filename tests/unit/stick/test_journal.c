#include "drowse/io.h"
#include "drowse/journal.h"
#include "scratch.h"

#include <string.h>
#include <unistd.h>

#define GENERATION 77
#define FIRST "J0000001.LOG"
#define FRAME UINT64_C(4096)

static Journal *open_at(JournalEnd end)
{
    Journal *journal = NULL;
    end.generation = GENERATION;
    ck_assert_int_eq(journal_open(stick, &keys, &end, &journal), 0);
    return journal;
}

/* Each letter becomes a frame, and '|' starts the next epoch. */
static void append(Journal *journal, const char *letters)
{
    for (; *letters; letters++) {
        AUTO(writer) Writer record = {0};
        put_raw(&record, letters, 1);
        if (*letters == '|')
            journal_next_epoch(journal);
        else
            journal_append(journal, &record, NULL);
        ck_assert_int_eq(journal_sync(journal), 0);
    }
}

static void write_journal(const char *letters)
{
    Journal *journal = open_at((JournalEnd){0});
    append(journal, letters);
    journal_free(journal, false);
}

/* Frames past a gap show in capitals. */
static int collect(void *context, JournalFrame *frame)
{
    char *end = strchr(context, '\0');
    if (frame->records.left > 0)
        *end = (char)(frame->records.data[0] - (frame->past_gap ? 'a' - 'A' : 0));
    return 0;
}

static JournalScan expect(uint64_t flushed_epoch, const char *letters)
{
    char seen[32] = "";
    JournalScan scan;
    ck_assert_int_eq(journal_scan(stick, &keys, GENERATION, flushed_epoch, collect, seen, &scan),
                     0);
    ck_assert_str_eq(seen, letters);
    return scan;
}

START_TEST(records_come_back_in_order_from_the_epochs_not_flushed)
{
    write_journal("ab|c|d");
    JournalScan scan = expect(0, "abcd");
    ck_assert(!scan.damaged && scan.unreadable_bytes == 0 && scan.end.epoch == 3);
    expect(1, "cd");
    expect(3, "");
}
END_TEST

START_TEST(a_sync_is_one_sync_of_the_stick_and_shows_nothing)
{
    Journal *journal = open_at((JournalEnd){0});
    AUTO(writer) Writer record = {0};
    put_string(&record, "secret name");
    Buffer *data = buffer_new("secret data", 11);
    uint64_t before = stick_traffic(stick).syncs;
    for (int i = 0; i < 10; i++)
        journal_append(journal, &record, data);
    ck_assert_int_eq(journal_sync(journal), 0);
    ck_assert_int_eq(journal_sync(journal), 0);
    ck_assert_uint_eq(stick_traffic(stick).syncs - before, 1);
    ck_assert(!scratch_contains(FIRST, "secret"));
    buffer_unref(data);
    journal_free(journal, true);
    ck_assert_int_ne(access(scratch_path(FIRST), F_OK), 0);
}
END_TEST

static void write_packed(const char *letters)
{
    Journal *journal = open_at((JournalEnd){0});
    for (; *letters; letters++) {
        AUTO(writer) Writer record = {0};
        put_raw(&record, letters, 1);
        journal_append(journal, &record, NULL);
        ck_assert_int_eq(journal_write(journal), 0);
    }
    journal_free(journal, false);
}

START_TEST(written_records_are_in_the_file_and_share_a_page)
{
    write_packed("abcdefghij");
    JournalScan scan = expect(0, "abcdefghij");
    ck_assert(!scan.damaged && scan.unreadable_bytes == 0);
    ck_assert_uint_lt(scan.end.epoch_bytes, 2 * FRAME);
}
END_TEST

START_TEST(damage_to_a_frame_does_not_hide_the_others_in_its_page)
{
    write_packed("abc");
    uint64_t frame = (expect(0, "abc").end.epoch_bytes - FRAME) / 3;
    scratch_flip(FIRST, FRAME + frame + (uint64_t)_i);
    JournalScan scan = expect(0, "aC");
    ck_assert_uint_eq(scan.unreadable_bytes, frame);
}
END_TEST

START_TEST(a_torn_last_frame_is_reported_but_is_not_damage)
{
    write_journal("abc");
    ck_assert_int_eq(truncate(scratch_path(FIRST), 3 * FRAME + 50), 0);
    JournalScan scan = expect(0, "ab");
    ck_assert(!scan.damaged && scan.unreadable_bytes == 50);
}
END_TEST

START_TEST(a_bad_frame_before_synced_ones_is_damage_and_those_are_still_found)
{
    write_journal("abc");
    scratch_flip(FIRST, 2 * FRAME + 66);
    ck_assert(expect(0, "aC").damaged);
}
END_TEST

START_TEST(frames_cut_from_the_end_of_an_earlier_epoch_are_damage)
{
    write_journal("ab|c");
    ck_assert_int_eq(truncate(scratch_path(FIRST), 2 * FRAME), 0);
    ck_assert(expect(0, "aC").damaged);
}
END_TEST

START_TEST(a_missing_epoch_is_damage)
{
    write_journal("a|b");
    ck_assert_int_eq(unlink(scratch_path(FIRST)), 0);
    ck_assert(expect(0, "B").damaged);
}
END_TEST

START_TEST(a_recovered_journal_goes_on_from_its_last_valid_frame)
{
    write_journal("abc");
    scratch_flip(FIRST, 3 * FRAME + 66);
    Journal *journal = open_at(expect(0, "ab").end);
    append(journal, "d");
    journal_free(journal, false);
    JournalScan scan = expect(0, "abd");
    ck_assert(!scan.damaged && scan.unreadable_bytes == 0);
}
END_TEST

/* At each sync of the folder: '1' or '2' for the one journal file there is, 'b' for both. */
static char at_folder_syncs[8];

static int note_files(const IoStep *step)
{
    if (step->kind == IO_SYNC) {
        bool first = access(scratch_path(FIRST), F_OK) == 0;
        bool second = access(scratch_path("J0000002.LOG"), F_OK) == 0;
        *strchr(at_folder_syncs, '\0') = "-12b"[first + 2 * second];
    }
    return 0;
}

static void ignore(UNUSED const IoStep *step)
{
}

/* Run with the first epoch pending, and with it flushed. */
START_TEST(the_old_file_is_durable_before_the_next_and_stays_until_that_is)
{
    static const IoObserver observer = {note_files, ignore};
    write_journal("a");
    JournalEnd end = expect((uint64_t)_i, _i ? "" : "a").end;
    memset(at_folder_syncs, 0, sizeof(at_folder_syncs));
    io_observe(&observer);
    journal_free(open_at(end), false);
    io_observe(NULL);
    ck_assert_str_eq(at_folder_syncs, "1b");
    ck_assert_int_eq(access(scratch_path(FIRST), F_OK), -_i);
}
END_TEST

START_TEST(another_generation_yields_nothing)
{
    write_journal("a");
    uint64_t generations[2];
    ck_assert_int_eq(journal_generations(stick, &keys, generations, 2), 1);
    ck_assert_uint_eq(generations[0], GENERATION);
    char seen[4] = "";
    ck_assert_int_eq(
        journal_scan(stick, &keys, GENERATION + 1, 0, collect, seen, &(JournalScan){0}), 0);
    ck_assert_str_eq(seen, "");
}
END_TEST

START_TEST(a_journal_of_a_newer_format_is_refused)
{
    write_journal("");
    scratch_flip(FIRST, 5); /* the second byte of the version */
    ck_assert_int_eq(journal_generations(stick, &keys, &(uint64_t){0}, 1), -EPROTO);
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("journal");
    tcase_add_checked_fixture(cases, scratch_set_up, scratch_tear_down);
    tcase_set_timeout(cases, 60);
    tcase_add_test(cases, records_come_back_in_order_from_the_epochs_not_flushed);
    tcase_add_test(cases, a_sync_is_one_sync_of_the_stick_and_shows_nothing);
    tcase_add_test(cases, written_records_are_in_the_file_and_share_a_page);
    tcase_add_loop_test(cases, damage_to_a_frame_does_not_hide_the_others_in_its_page, 0, 82);
    tcase_add_test(cases, a_torn_last_frame_is_reported_but_is_not_damage);
    tcase_add_test(cases, a_bad_frame_before_synced_ones_is_damage_and_those_are_still_found);
    tcase_add_test(cases, frames_cut_from_the_end_of_an_earlier_epoch_are_damage);
    tcase_add_test(cases, a_missing_epoch_is_damage);
    tcase_add_test(cases, a_recovered_journal_goes_on_from_its_last_valid_frame);
    tcase_add_loop_test(cases, the_old_file_is_durable_before_the_next_and_stays_until_that_is, 0,
                        2);
    tcase_add_test(cases, another_generation_yields_nothing);
    tcase_add_test(cases, a_journal_of_a_newer_format_is_refused);
    Suite *suite = suite_create("journal");
    suite_add_tcase(suite, cases);
    return suite;
}
