/* What the cache keeps by recency and by frequency. */
#include "internal.h"
#include "store/internal.h"
#include "world.h"

/* Reads `hot` five times, then each of many other files once. */
static void hot_then_cold(const char *settings, PolicyFile *hot, PolicyFile *last)
{
    start(16 * MIB, settings);
    *hot = new_file(0, "hot", MIB);
    for (int i = 0; i < 5; i++)
        play(hot, MIB);
    for (int i = 0; i < 30; i++) {
        *last = new_file(0, "cold", MIB);
        play(last, MIB);
    }
    force_sleep();
}

START_TEST(lru_keeps_the_recent_lfu_the_frequent_and_combined_both)
{
    PolicyFile hot, last;
    hot_then_cold("policy.preset=nvcache cache.policy=lru", &hot, &last);
    ck_assert(!is_stored(&hot) && is_stored(&last));
    hot_then_cold("policy.preset=nvcache cache.policy=lfu", &hot, &last);
    ck_assert(is_stored(&hot) && !is_stored(&last));
    ck_assert_uint_eq(world.evictions, 0);
    hot_then_cold("policy.preset=nvcache", &hot, &last);
    ck_assert(is_stored(&hot) && is_stored(&last));
    hot_then_cold(ONLY_CACHE, &hot, &last);
    ck_assert(is_stored(&hot));
}
END_TEST

START_TEST(frequencies_outlast_a_remount)
{
    PolicyFile hot, last;
    hot_then_cold("policy.preset=best", &hot, &last);
    remount(HOUR);
    play(&hot, MIB);
    ck_assert_uint_eq(world.policy->store.lists.list[LIST_FREQUENT + 6].bytes, hot.size);
}
END_TEST

START_TEST(best_halves_frequencies_every_ten_thousand_reads)
{
    start(GIB, "policy.preset=best");
    PolicyFile hot = new_file(0, "hot", KIB);
    PolicyFile other = new_file(0, "other", 2 * BLOCK_BYTES);
    for (int i = 0; i < 8; i++) {
        read_at(&hot, 0, KIB);
        pass(2 * SECOND);
    }
    for (uint64_t i = 8; i < 10000; i++) {
        if (i == 9999)
            ck_assert_uint_eq(world.policy->store.lists.list[LIST_FREQUENT + 8].count, 1);
        read_at(&other, i % 2 * BLOCK_BYTES, KIB);
    }
    ck_assert_uint_eq(frequency_list(&world.policy->store, (PolicyBlock){hot.id, 0}),
                      LIST_FREQUENT + 4);
    ck_assert_uint_eq(world.policy->store.lists.list[LIST_FREQUENT + 4].count, 1);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        lru_keeps_the_recent_lfu_the_frequent_and_combined_both,
        frequencies_outlast_a_remount,
        best_halves_frequencies_every_ten_thousand_reads,
    };
    return world_suite("replacement", tests, COUNT_OF(tests));
}
