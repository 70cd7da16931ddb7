/* Backups and bulk copies stay off the stick. */
#include "world.h"

static uint64_t tree_stored(size_t first, size_t end)
{
    uint64_t bytes = 0;
    for (size_t i = first; i < end; i++)
        bytes += stored_bytes(&world.entries[i].file);
    return bytes;
}

START_TEST(a_source_tree_is_cached_and_a_backup_pass_is_not)
{
    static const char *const presets[] = {"", "policy.preset=smartsaver"};
    for (size_t i = 0; i < COUNT_OF(presets); i++) {
        start(128 * MIB, presets[i]);
        read_tree(40 * MIB);
        force_sleep();
        ck_assert_uint_eq(world.stored_bytes, 40 * MIB);

        for (int night = 0; night < 3; night++) {
            size_t first = read_tree(200 * MIB);
            pass(DAY);
            ck_assert_uint_lt(tree_stored(first, world.entry_count), 2 * MIB);
            ck_assert_uint_eq(world.evictions, 0);
        }
    }
}
END_TEST

START_TEST(a_backup_is_a_scan_even_on_a_stick_that_could_hold_it)
{
    start(16 * GIB, "");
    read_tree(GIB);
    force_sleep();
    ck_assert_uint_eq(world.stored_bytes, 0);
}
END_TEST

static void back_up_with_pauses(PowerState power, uint64_t pause_ms)
{
    start(GIB, "");
    policy_power(world.policy, world.now, power);
    for (uint64_t i = 0; i < 200; i++) {
        PolicyFile photo = new_file(1 + i, "photo", 16 * MIB);
        play(&photo, 50 * MIB);
        pass(pause_ms);
    }
    ck_assert_uint_lt(world.stored_bytes, 200 * (16 * MIB) / 20);

    pass(MINUTE);
    PolicyFile paper = new_file(999, "paper", 16 * MIB);
    play(&paper, 50 * MIB);
    force_sleep();
    ck_assert(is_stored(&paper));
}

START_TEST(a_backup_that_stops_to_upload_is_still_one_scan)
{
    back_up_with_pauses(POWER_DOCKED, 3 * SECOND);
    back_up_with_pauses(POWER_BATTERY, 3 * SECOND);
    back_up_with_pauses(POWER_BATTERY, 8 * SECOND);
}
END_TEST

START_TEST(opens_reported_late_do_not_bring_the_end_of_a_scan)
{
    start(128 * MIB, "");
    read_tree(200 * MIB);
    force_sleep();
    for (size_t i = world.entry_count - 300; i < world.entry_count; i++)
        policy_open(world.policy, world.now + SECOND, &world.entries[i].file);
    pass(MINUTE);
    wake(WAKE_COMMAND);
    force_sleep();
    ck_assert_uint_eq(world.stored_bytes, 0);
}
END_TEST

START_TEST(a_bulk_copy_is_not_cached_but_a_familiar_file_saved_meanwhile_is)
{
    start(128 * MIB, "");
    PolicyFile notes = use_for(8 * KIB, 1);
    PolicyFile copy = new_file(1, "copy", 200 * MIB);
    wake(WAKE_OVERFLOW);
    write_all(&copy);
    write_all(&notes);
    force_sleep();
    ck_assert_uint_eq(world.stored_bytes, notes.size);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        a_source_tree_is_cached_and_a_backup_pass_is_not,
        a_backup_is_a_scan_even_on_a_stick_that_could_hold_it,
        a_backup_that_stops_to_upload_is_still_one_scan,
        opens_reported_late_do_not_bring_the_end_of_a_scan,
        a_bulk_copy_is_not_cached_but_a_familiar_file_saved_meanwhile_is,
    };
    return world_suite("scans", tests, COUNT_OF(tests));
}
