#include "fixture.h"

START_TEST(the_disk_sleeps_only_with_a_stick_and_without_a_hold)
{
    ck_assert_int_eq(tree_sleep(tree, NULL), -ENODEV);
    fall_asleep();
    ck_assert_int_eq(tree->mount->sleep.state, SLEEP_ASLEEP);
    tree_hold_awake(tree, true);
    ck_assert(status().asleep);
    ck_assert_int_eq(tree_wake_and_flush(tree, NULL), 0);
    ck_assert(tree->mount->sleep.state == SLEEP_AWAKE && tree_sleep(tree, NULL) == -EBUSY);
    tree_hold_awake(tree, false);
    ck_assert_int_eq(tree_sleep(tree, NULL), 0);
}
END_TEST

START_TEST(a_pulled_stick_has_the_keeper_flush_from_memory_and_end_the_claim)
{
    fall_asleep();
    make(tree->root, "new", S_IFREG);
    ck_assert_uint_eq(tree->writeback->claim, tree->stick->generation);
    tree_stick_removed(tree);
    ck_assert(!source_has("new"));
    work();
    ck_assert(source_has("new") && tree->writeback->claim == 0);
    ck_assert_int_eq(tree->stick->state, ATTACH_DETACHED);
}
END_TEST

START_TEST(an_idle_tree_makes_no_request_of_the_stick)
{
    fall_asleep();
    StickTraffic before = stick_traffic(tree->stick->io);
    work();
    ck_assert(status().asleep);
    StickTraffic after = stick_traffic(tree->stick->io);
    ck_assert_mem_eq(&before, &after, sizeof(before));
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        the_disk_sleeps_only_with_a_stick_and_without_a_hold,
        a_pulled_stick_has_the_keeper_flush_from_memory_and_end_the_claim,
        an_idle_tree_makes_no_request_of_the_stick,
        NULL,
    };
    return tree_suite("mount", tests);
}
