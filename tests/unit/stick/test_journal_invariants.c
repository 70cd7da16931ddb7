/* The journal's fields are private, and nothing but a fault could break them. */
#include "../../../src/stick/journal.c" /* NOLINT(bugprone-suspicious-include) */
#include "unit.h"

static const char *broken_with(Journal journal)
{
    journal.lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    const char *broken = journal_broken_invariant(&journal);
    return broken ? broken : "none";
}

#define NAMES(name, ...) ck_assert_mem_eq(broken_with((Journal){__VA_ARGS__}), name, 2)

START_TEST(the_checker_names_each_invariant_that_is_broken)
{
    Frame second = {.epoch = 2, .start = 20, .end = 30};
    Frame first = {&second, .epoch = 2, .start = 10, .end = 20};
    NAMES("none", .first = &first, .last = &second, .written = 10, .queued = 30);
    NAMES("J1", .first = &first, .last = &second, .written = 20, .queued = 30);
    NAMES("J1", .first = &first, .last = &second, .queued = 30, .retired_epoch = 2);
    first.end = 15;
    NAMES("J1", .first = &first, .last = &second, .written = 10, .queued = 30);
    NAMES("J2", .durable = 20, .written = 10, .queued = 30);
    NAMES("J2", .written = 40, .queued = 30);
    NAMES("J3", .tail.next = {.sequence = 1, .durable = 2});
}

Suite *test_suite(void)
{
    TCase *cases = tcase_create("invariants");
    tcase_add_test(cases, the_checker_names_each_invariant_that_is_broken);
    Suite *suite = suite_create("journal invariants");
    suite_add_tcase(suite, cases);
    return suite;
}
