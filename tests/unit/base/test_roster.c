#include "unit.h"

#include "drowse/roster.h"

#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define ROWS 20000

static Roster *open_roster(int fd)
{
    Roster *roster = NULL;
    ck_assert_int_eq(roster_open(fd, &roster), 0);
    return roster;
}

static uint64_t bytes_of(int fd)
{
    struct stat st;
    ck_assert_int_eq(fstat(fd, &st), 0);
    return (uint64_t)st.st_blocks * 512;
}

START_TEST(the_next_roster_has_the_rows_that_were_left_and_reuses_the_others)
{
    AUTO(fd) int fd = memfd_create("roster", MFD_CLOEXEC);
    Roster *roster = open_roster(fd);
    for (uint32_t i = 1; i <= ROWS; i++)
        ck_assert_uint_eq(roster_add(roster, i, i + 1, i + 2, 7), i);
    for (uint32_t i = 2; i <= ROWS; i += 2)
        roster_remove(roster, i);
    uint32_t size = roster_size(roster);
    roster_free(roster);

    roster = open_roster(fd);
    for (uint32_t i = 0; i < ROWS / 2; i++)
        ck_assert_uint_eq(roster_add(roster, 0, 0, 0, 1) % 2, 0);
    for (uint32_t i = 1; i <= ROWS; i += 2) {
        const RosterRow *row = roster_row(roster, i);
        ck_assert(row->number == i && row->id == i + 1 && row->folder == i + 2 &&
                  row->lookups == 7);
    }
    ck_assert_uint_eq(roster_size(roster), size);
    roster_free(roster);
}

START_TEST(memory_is_given_back_as_rows_go)
{
    AUTO(fd) int fd = memfd_create("roster", MFD_CLOEXEC);
    Roster *roster = open_roster(fd);
    for (uint32_t i = 1; i <= 10 * ROWS; i++)
        roster_add(roster, i, i, 0, 1);
    uint64_t full_bytes = bytes_of(fd);
    for (uint32_t i = 1; i <= 10 * ROWS; i++)
        roster_remove(roster, _i ? i : 10 * ROWS + 1 - i);
    ck_assert_uint_lt(bytes_of(fd), full_bytes / 2);
    roster_free(roster);
}

Suite *test_suite(void)
{
    TCase *cases = tcase_create("roster");
    tcase_add_test(cases, the_next_roster_has_the_rows_that_were_left_and_reuses_the_others);
    tcase_add_loop_test(cases, memory_is_given_back_as_rows_go, 0, 2);
    Suite *suite = suite_create("roster");
    suite_add_tcase(suite, cases);
    return suite;
}
