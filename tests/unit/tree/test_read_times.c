#include "unit.h"

#include "tree/route/read_times.h"

#define SECOND_US UINT64_C(1000000)

typedef struct Speed {
    uint64_t seek_us, megabytes_per_s;
} Speed;

static const Speed hard_disk = {12000, 150}, ssd = {100, 500}, cheap_stick = {1000, 30};

/* Two devices with one head each, and a program that reads from whichever is chosen. */
typedef struct World {
    Speed speeds[DEVICES];
    ReadTimes times;
    uint64_t now_us, next_file;
    struct {
        uint64_t file, end;
    } heads[DEVICES];
    uint64_t bytes[DEVICES];
} World;

static World world_with(Speed stick, Speed disk)
{
    return (World){.speeds = {[DEVICE_STICK] = stick, [DEVICE_DISK] = disk}, .now_us = SECOND_US};
}

static void serve(World *world, Read read, Device device)
{
    read.began_us = world->now_us;
    device = device == DEVICE_EITHER ? read_times_sooner(&world->times, &read) : device;
    read.device = device;
    read_times_begin(&world->times, &read);
    if (world->heads[device].file != read.file || world->heads[device].end != read.offset)
        world->now_us += world->speeds[device].seek_us;
    world->now_us += read.bytes / world->speeds[device].megabytes_per_s;
    world->heads[device].file = read.file;
    world->heads[device].end = read.offset + read.bytes;
    world->bytes[device] += read.bytes;
    read_times_end(&world->times, &read, world->now_us);
}

/* Returns how long it took. */
static uint64_t read_files(World *world, size_t count, uint64_t size, Device device)
{
    uint64_t began_us = world->now_us;
    world->bytes[DEVICE_STICK] = world->bytes[DEVICE_DISK] = 0;
    for (size_t i = 0; i < count; i++) {
        Read read = {.file = ++world->next_file, .file_bytes = size};
        for (; read.offset < size; read.offset += read.bytes) {
            read.bytes = MIN(BLOCK_BYTES, size - read.offset);
            serve(world, read, device);
        }
    }
    return world->now_us - began_us;
}

START_TEST(a_stick_that_is_faster_in_all_ways_gets_every_read)
{
    World world = world_with(ssd, hard_disk);
    for (uint64_t size = KIB; size <= 16 * GIB; size *= 8) {
        read_files(&world, 1, size, DEVICE_EITHER);
        ck_assert_uint_eq(world.bytes[DEVICE_DISK], 0);
    }
}
END_TEST

START_TEST(scattered_reads_of_a_large_file_stay_on_a_cheap_stick)
{
    World world = world_with(cheap_stick, hard_disk);
    read_files(&world, 1, 100 * MIB, DEVICE_EITHER);
    world.bytes[DEVICE_DISK] = 0;
    for (uint64_t i = 1; i < 5000; i++)
        serve(&world, (Read){99, 10 * GIB, i * 7919 % 10000 * MIB, .bytes = BLOCK_BYTES},
              DEVICE_EITHER);
    ck_assert_uint_eq(world.bytes[DEVICE_DISK], 0);
}
END_TEST

START_TEST(files_of_any_size_take_little_longer_than_on_the_better_device)
{
    const Speed sticks[] = {ssd, cheap_stick, {500, 100}, {3000, 5}, {40000, 20}, {60000, 300}};
    const Speed disks[] = {hard_disk, {20000, 60}, {6000, 250}};
    for (size_t each = 0; each < COUNT_OF(sticks) * COUNT_OF(disks); each++) {
        for (uint64_t size = 4 * KIB; size <= GIB; size *= 4) {
            World world = world_with(sticks[each / COUNT_OF(disks)], disks[each % COUNT_OF(disks)]);
            World stick_only = world, disk_only = world;
            size_t count = MIN(4 * GIB / size, 500);
            uint64_t stick_us = read_files(&stick_only, count, size, DEVICE_STICK);
            uint64_t disk_us = read_files(&disk_only, count, size, DEVICE_DISK);
            uint64_t took_us = read_files(&world, count, size, DEVICE_EITHER);
            ck_assert_msg(took_us <= disk_us * 3 / 2 && took_us <= stick_us * 3 / 2,
                          "pair %zu, %ju bytes: %ju us, where the stick takes %ju and the disk %ju",
                          each, (uintmax_t)size, (uintmax_t)took_us, (uintmax_t)stick_us,
                          (uintmax_t)disk_us);
        }
    }
}
END_TEST

START_TEST(a_long_run_leaves_a_cheap_stick_and_seldom_comes_back)
{
    World world = world_with(cheap_stick, hard_disk);
    read_files(&world, 1, 20 * GIB, DEVICE_EITHER);
    ck_assert_uint_lt(world.bytes[DEVICE_STICK], 20 * MIB);
}
END_TEST

START_TEST(a_stick_that_was_slow_for_a_while_is_tried_again)
{
    World world = world_with((Speed){100000, 1}, hard_disk);
    read_files(&world, 500, 4 * KIB, DEVICE_EITHER);
    ck_assert_uint_lt(world.bytes[DEVICE_STICK], world.bytes[DEVICE_DISK] / 10);

    world.speeds[DEVICE_STICK] = ssd;
    world.now_us += 60 * SECOND_US;
    read_files(&world, 100, 4 * KIB, DEVICE_EITHER);
    ck_assert_uint_eq(world.bytes[DEVICE_DISK], 0);
}
END_TEST

START_TEST(one_slow_answer_does_not_turn_scattered_reads_from_the_stick)
{
    World world = world_with((Speed){SECOND_US, 500}, hard_disk);
    read_files(&world, 1, 4 * KIB, DEVICE_EITHER);
    world.speeds[DEVICE_STICK] = ssd;
    read_files(&world, 100, 4 * KIB, DEVICE_EITHER);
    ck_assert_uint_eq(world.bytes[DEVICE_DISK], 0);
}
END_TEST

START_TEST(reads_that_the_kernel_had_cached_do_not_draw_scattered_ones_to_the_disk)
{
    World world = world_with(cheap_stick, (Speed){20, 2000});
    read_files(&world, 100, 4 * KIB, DEVICE_DISK);
    read_files(&world, 100, 4 * KIB, DEVICE_EITHER);
    ck_assert_uint_eq(world.bytes[DEVICE_DISK], 0);
}
END_TEST

START_TEST(neither_a_spin_up_nor_the_wait_behind_it_counts_as_reading)
{
    World world = world_with(cheap_stick, hard_disk);
    Read first = {1, GIB, 0, BLOCK_BYTES, world.now_us, DEVICE_DISK, .wakes = true};
    Read second = {1, GIB, BLOCK_BYTES, BLOCK_BYTES, world.now_us, .device = DEVICE_DISK};
    read_times_begin(&world.times, &first);
    read_times_begin(&world.times, &second);
    read_times_end(&world.times, &first, world.now_us += 8 * SECOND_US);
    read_times_end(&world.times, &second, world.now_us += 1000);

    world.next_file = 1;
    read_files(&world, 1, 20 * MIB, DEVICE_EITHER);
    ck_assert_uint_lt(world.bytes[DEVICE_STICK], MIB);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("read_times");
    TCase *tests = tcase_create("read_times");
    tcase_set_timeout(tests, 60);
    tcase_add_test(tests, a_stick_that_is_faster_in_all_ways_gets_every_read);
    tcase_add_test(tests, scattered_reads_of_a_large_file_stay_on_a_cheap_stick);
    tcase_add_test(tests, files_of_any_size_take_little_longer_than_on_the_better_device);
    tcase_add_test(tests, a_long_run_leaves_a_cheap_stick_and_seldom_comes_back);
    tcase_add_test(tests, a_stick_that_was_slow_for_a_while_is_tried_again);
    tcase_add_test(tests, one_slow_answer_does_not_turn_scattered_reads_from_the_stick);
    tcase_add_test(tests, reads_that_the_kernel_had_cached_do_not_draw_scattered_ones_to_the_disk);
    tcase_add_test(tests, neither_a_spin_up_nor_the_wait_behind_it_counts_as_reading);
    suite_add_tcase(suite, tests);
    return suite;
}
