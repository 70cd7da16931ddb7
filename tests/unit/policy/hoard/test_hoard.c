/* The ranking of the hoard, and filling it. An entry's name serves as its whole path. */
#include "world.h"

#include <string.h>

#define PROJECT 7 /* folders 7 to 9 are one project */
#define NO_CACHE "cache.policy=none "

static HoardPlan plan;

static void use(const PolicyFile *file, int times)
{
    world.now += MINUTE;
    for (int i = 0; i < times; i++)
        policy_open(world.policy, world.now, file);
    pass(10 * SECOND);
}

static void rank(void)
{
    HoardRanking *ranking = policy_hoard_begin(world.policy, world.now);
    for (const PolicyEntry *entry = world.entries; entry < world.entries + world.entry_count;
         entry++) {
        HoardCandidate candidate = {
            .file = entry->file,
            .path = entry->name,
            .project = entry->file.folder >= PROJECT && entry->file.folder <= 9 ? PROJECT : 0,
            .pinned = strstr(entry->name, "pin"),
            .in_cache_folder = strstr(entry->name, "cache/"),
        };
        policy_hoard_offer(world.policy, ranking, &candidate);
    }
    hoard_plan_cleanup(&plan);
    policy_hoard_end(world.policy, ranking, &plan);
}

static void expect_ranking(const char *paths)
{
    rank();
    AUTO(writer) Writer text = {0};
    for (size_t i = 0; i < plan.count; i++) {
        put_raw(&text, " ", i > 0);
        put_raw(&text, plan.choices[i].path, strlen(plan.choices[i].path));
    }
    put_raw(&text, "", 1);
    ck_assert_str_eq((char *)text.data, paths);
}

static void hoard(void)
{
    wake(WAKE_COMMAND);
    rank();
    policy_hoard_adopt(world.policy, world.now, &plan);
    fill_all();
}

START_TEST(pins_come_first_then_files_by_use_even_after_a_remount)
{
    start(GIB, "");
    PolicyFile rare = new_file(1, "rare", KIB);
    PolicyFile often = new_file(2, "often", KIB);
    new_file(3, "never", KIB);
    new_file(4, "pin", KIB);
    use(&often, 9);
    use(&rare, 1);
    remount(MINUTE);
    expect_ranking("pin often rare");
}
END_TEST

START_TEST(recent_sessions_outweigh_old_ones_except_as_in_the_paper)
{
    for (int paper = 0; paper < 2; paper++) {
        start(GIB, paper ? "policy.preset=docked" : "");
        PolicyFile old = new_file(1, "old", KIB);
        PolicyFile recent = new_file(2, "recent", KIB);
        use(&old, 20);
        for (int session = 1; session <= 8; session++) {
            world.now += 2 * HOUR;
            use(&recent, 1);
            if (session == 4)
                expect_ranking(paper ? "old recent" : "recent old");
        }
        expect_ranking("recent");
    }
}
END_TEST

START_TEST(a_file_used_with_a_favourite_outranks_one_used_as_often_alone)
{
    start(GIB, "");
    PolicyFile alone = new_file(1, "alone", KIB);
    PolicyFile font = new_file(2, "font", KIB);
    PolicyFile office = new_file(3, "office", KIB);
    use(&office, 30);
    use(&alone, 1);
    world.now += MINUTE;
    policy_open(world.policy, world.now, &font);
    policy_open(world.policy, world.now, &office);
    expect_ranking("office font alone");
}
END_TEST

START_TEST(the_rest_of_a_project_in_use_follows_however_many_files_come_between)
{
    start(GIB, "cache.max_files=100");
    new_file(8, "p/docs/before", MIB);
    for (int i = 0; i < 3; i++)
        new_file(20, "other", KIB);
    PolicyFile used = new_file(9, "p/src/used", KIB);
    new_file(7, "p/huge", 100 * MIB);
    use(&used, 1);
    expect_ranking("p/src/used p/docs/before");

    HoardRanking *ranking = policy_hoard_begin(world.policy, world.now);
    for (uint64_t i = 0; i < 100000; i++) {
        HoardCandidate idle = {{i + 5000, 30, i, KIB}, "idle", .project = 100 + i / 10};
        HoardCandidate before = {world.entries[0].file, "before", .project = PROJECT};
        policy_hoard_offer(world.policy, ranking, i == 0 ? &before : &idle);
    }
    policy_hoard_offer(world.policy, ranking, &(HoardCandidate){used, "used", .project = PROJECT});
    hoard_plan_cleanup(&plan);
    policy_hoard_end(world.policy, ranking, &plan);
    ck_assert_uint_eq(plan.count, 2);
}
END_TEST

START_TEST(patterns_and_cache_tags_steer_it_and_pins_beat_them)
{
    start(GIB,
          "hoard.projects=off hoard.exclude=*.iso,/tmp/,build hoard.include=docs/*.pdf,cache/keep");
    static const char *const used[] = {"a/b.ISO",       "tmp/a",   "a/tmp/b", "a/build/b/c",
                                       "a/builder.txt", "cache/a", "pin.iso"};
    for (size_t i = 0; i < COUNT_OF(used); i++) {
        PolicyFile file = new_file(1, used[i], KIB);
        use(&file, 1);
    }
    new_file(2, "docs/a.pdf", KIB);
    new_file(2, "a/docs/a.pdf", KIB);
    new_file(2, "cache/keep", KIB);
    expect_ranking("pin.iso a/builder.txt a/tmp/b cache/keep docs/a.pdf");
}
END_TEST

START_TEST(a_backup_leaves_no_mark_on_the_ranking)
{
    start(64 * MIB, "");
    for (int i = 0; i < 200; i++) {
        PolicyFile file = new_file(1, "photo", MIB);
        policy_open(world.policy, world.now, &file);
        play(&file, 64 * MIB);
    }
    expect_ranking("");
}
END_TEST

START_TEST(pins_that_do_not_fit_are_counted_and_left_out)
{
    start(64 * MIB, "");
    new_file(1, "pin1", 40 * MIB);
    new_file(1, "pin2", 40 * MIB);
    expect_ranking("pin1");
    ck_assert_uint_eq(plan.pinned_bytes, 80 * MIB);
    ck_assert_uint_lt(plan.room, 64 * MIB);
}
END_TEST

START_TEST(only_what_is_missing_is_copied)
{
    start(GIB, NO_CACHE);
    PolicyFile changed = new_file(1, "changed", MIB);
    PolicyFile same = new_file(2, "same", MIB);
    use(&changed, 1);
    use(&same, 1);
    hoard();
    drop_all(&changed);
    hoard();
    ck_assert_uint_eq(world.filled[FILL_HOARD], 3 * MIB);
    ck_assert_uint_eq(figures().hoarded_bytes, 2 * MIB);
}
END_TEST

START_TEST(a_pin_survives_pressure_rewriting_and_a_remount)
{
    start(64 * MIB, "policy.preset=nvcache");
    PolicyFile pin = new_file(1, "pin", 30 * MIB);
    hoard();
    remount(MINUTE);
    ck_assert(policy_is_pinned(world.policy, pin.id));
    write_all(&pin);
    PolicyFile other = new_file(2, "other", 200 * MIB);
    play(&other, 4 * MIB);
    force_sleep();
    ck_assert(is_stored(&pin));
}
END_TEST

START_TEST(docking_asks_for_a_hoard_and_undocking_interrupts_it)
{
    start(GIB, NO_CACHE);
    new_file(1, "pin", 10 * MIB);
    ck_assert(!policy_wants_hoard(world.policy, world.now));
    policy_power(world.policy, world.now, POWER_DOCKED);
    ck_assert(policy_wants_hoard(world.policy, world.now));
    rank();
    policy_hoard_adopt(world.policy, world.now, &plan);
    ck_assert(!policy_wants_hoard(world.policy, world.now + DAY));
    ck_assert_uint_eq(policy_hoard_remaining(world.policy), 10 * MIB);

    policy_power(world.policy, world.now, POWER_BATTERY);
    fill_all();
    ck_assert_uint_eq(policy_hoard_remaining(world.policy) + world.stored_bytes, 0);
}
END_TEST

START_TEST(a_full_hoard_gives_way_to_the_cache_only_away_from_the_dock)
{
    start(64 * MIB, "hoard.share=100% hoard.include=* cache.skip_scans=off prefetch.streams=off");
    policy_power(world.policy, world.now, POWER_DOCKED);
    for (int i = 0; i < 100; i++)
        new_file(1, "hoarded", MIB);
    hoard();
    uint64_t full = figures().hoarded_bytes;
    ck_assert_uint_gt(full, 48 * MIB);

    PolicyFile file = new_file(2, "new", 4 * MIB);
    read_at(&file, 0, file.size);
    pass(MINUTE);
    ck_assert_uint_eq(figures().hoarded_bytes, full);

    policy_power(world.policy, world.now, POWER_BATTERY);
    read_at(&file, 0, file.size);
    pass(MINUTE);
    ck_assert(is_stored(&file));
    ck_assert_uint_lt(figures().hoarded_bytes, full);
}
END_TEST

START_TEST(a_machine_with_no_battery_hoards_only_while_awake_anyway)
{
    start(GIB, "");
    policy_power(world.policy, world.now, POWER_MAINS);
    rank();
    PolicyFile file = new_file(1, "a", KIB);
    use(&file, 1);
    pass(DAY);
    ck_assert(!policy_wants_hoard(world.policy, world.now));
    wake(WAKE_METADATA);
    ck_assert(policy_wants_hoard(world.policy, world.now));
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        pins_come_first_then_files_by_use_even_after_a_remount,
        recent_sessions_outweigh_old_ones_except_as_in_the_paper,
        a_file_used_with_a_favourite_outranks_one_used_as_often_alone,
        the_rest_of_a_project_in_use_follows_however_many_files_come_between,
        patterns_and_cache_tags_steer_it_and_pins_beat_them,
        a_backup_leaves_no_mark_on_the_ranking,
        pins_that_do_not_fit_are_counted_and_left_out,
        only_what_is_missing_is_copied,
        a_pin_survives_pressure_rewriting_and_a_remount,
        docking_asks_for_a_hoard_and_undocking_interrupts_it,
        a_full_hoard_gives_way_to_the_cache_only_away_from_the_dock,
        a_machine_with_no_battery_hoards_only_while_awake_anyway,
    };
    return world_suite("hoard", tests, COUNT_OF(tests));
}
