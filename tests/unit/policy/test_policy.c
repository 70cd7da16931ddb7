/* Seeded random events and damaged state. world.c checks every decision as it is made. */
#include "world.h"

#include <stdlib.h>

static uint64_t state;

static uint64_t below(uint64_t limit)
{
    return hash_mix(state += UINT64_C(0x9e3779b97f4a7c15)) % limit;
}

static void hoard_some(void)
{
    HoardRanking *ranking = policy_hoard_begin(world.policy, world.now);
    for (size_t i = 0; i < world.entry_count; i++) {
        HoardCandidate candidate = {world.entries[i].file, "a", .pinned = below(20) == 0};
        policy_hoard_offer(world.policy, ranking, &candidate);
    }
    AUTO(hoard_plan) HoardPlan plan = {0};
    policy_hoard_end(world.policy, ranking, &plan);
    policy_hoard_adopt(world.policy, world.now, &plan);
}

static void act(void)
{
    const PolicyFile *file = &world.entries[below(world.entry_count)].file;
    uint64_t offset = below(file->size) / BLOCK_BYTES * BLOCK_BYTES;
    uint64_t choice = below(100);
    if (choice < 25)
        read_at(file, offset, 1 + below(MIB));
    else if (choice < 45)
        play_part(file, below(2) * offset, file->size, 16 * KIB << below(12));
    else if (choice < 55)
        write_all(file);
    else if (choice < 65)
        policy_open(world.policy, world.now, file);
    else if (choice < 70)
        drop_all(file);
    else if (choice < 73)
        policy_remove(world.policy, world.now, file->id);
    else if (choice < 78)
        wake((WakeCause)(1 + below(WAKE_OUTSIDE)));
    else if (choice < 82)
        policy_flushed(world.policy, world.now);
    else if (choice < 85)
        policy_power(world.policy, world.now, (PowerState)below(POWER_MAINS + 1));
    else if (choice < 87)
        hoard_some();
    else if (choice < 88)
        remount(below(DAY));
    else if (choice < 92)
        force_sleep();
    else if (choice < 93)
        policy_spun_up(world.policy, world.now, below(4) * below(4 * SECOND));
    pass(below(UINT64_C(1) << below(16)));
}

static void run(uint64_t seed, int steps)
{
    state = seed;
    const char *preset = settings_preset_name((Preset)(seed % 2 * seed % PRESET_COUNT));
    AUTO(memory) char *settings = xasprintf("policy.preset=%s", preset);
    start(4 * MIB << below(6), settings);
    for (int i = 0; i < 60; i++)
        new_file(1 + below(4), below(2) ? "a.mp3" : "b.c", 1 + below(KIB << below(15)));
    for (int i = 0; i < steps; i++) {
        act();
        fill_all();
        PolicyFigures now = figures();
        if (now.cache.used + now.prefetch.used != world.stored_bytes)
            ck_abort_msg("seed %d, step %d: the policy lost count of the stick", (int)seed, i);
    }
}

START_TEST(the_policy_and_the_stick_agree_whatever_happens)
{
    for (uint64_t seed = 0; seed < (getenv("DROWSE_LONG") ? 2000U : 60U); seed++)
        run(seed, 1000);
}
END_TEST

START_TEST(damaged_state_is_harmless_and_a_newer_version_is_refused)
{
    for (uint64_t seed = 0; seed < 40; seed++) {
        run(seed, 100);
        PolicyState which = seed % 4 ? POLICY_STATE_STICK : POLICY_STATE_DISK;
        AUTO(writer) Writer saved = {0};
        policy_save(world.policy, world.now, which, &saved);
        ck_assert_int_eq(policy_load(world.policy, world.now, which,
                                     (Reader){saved.data, below(saved.size), false}),
                         -EBADMSG);
        Reader whole = {saved.data, saved.size, false};
        for (int round = 0; round < 50; round++) {
            saved.data[1 + below(1 + below(saved.size - 1))] = (uint8_t)below(256);
            policy_load(world.policy, world.now, which, whole);
            act();
        }
        saved.data[0]++;
        ck_assert_int_eq(policy_load(world.policy, world.now, which, whole), -EPROTONOSUPPORT);
    }
}
END_TEST

START_TEST(the_state_that_version_1_kept_on_the_disk_loads)
{
    start(GIB, "");
    AUTO(writer) Writer saved = {0};
    put_number(&saved, 1);
    put_number(&saved, world.now);
    put_number(&saved, true);
    put_double(&saved, 123);
    for (int expert = 1; expert <= 100; expert++)
        put_u32(&saved, expert == 20 ? 4000000000U : 0);
    ck_assert_int_eq(policy_load(world.policy, world.now, POLICY_STATE_DISK,
                                 (Reader){saved.data, saved.size, false}),
                     0);
    ck_assert_double_eq(figures().starts_left, 123);
    ck_assert_double_eq_tol((double)figures().timeout_ms, 0.2 * 7940 / 1.6, 1);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        the_policy_and_the_stick_agree_whatever_happens,
        damaged_state_is_harmless_and_a_newer_version_is_refused,
        the_state_that_version_1_kept_on_the_disk_loads,
    };
    return world_suite("policy", tests, COUNT_OF(tests));
}
