#include "world.h"

#include <stdlib.h>
#include <string.h>

typedef struct Stored {
    PolicyBlock block;
    uint32_t bytes;
} Stored;

World world;

static uint64_t key(uint64_t file, uint64_t index)
{
    return file << 32 | index;
}

void start(uint64_t capacity, const char *assignments)
{
    stop();
    world.now = UINT64_C(1700000000000);
    world.capacity = capacity;
    world.stored = MAP_OF(Stored);
    settings_default(&world.settings);
    AUTO(memory) char *copy = xstrdup(assignments);
    Error error;
    for (char *word = strtok(copy, " "); word; word = strtok(NULL, " "))
        ck_assert_msg(settings_assign(&world.settings, word, &error) == 0, "%s", error.message);
    ck_assert_int_eq(settings_finish(&world.settings, &error), 0);
    world.policy = policy_new(&world.settings, world.now);
    policy_attach(world.policy, world.now, capacity, STICK_SPEED);
}

void stop(void)
{
    policy_free(world.policy);
    map_cleanup(&world.stored);
    for (size_t i = 0; i < world.entry_count; i++)
        free((char *)world.entries[i].name);
    free(world.entries);
    world = (World){0};
}

void remount(uint64_t pause_ms)
{
    AUTO(writer) Writer disk = {0};
    AUTO(writer) Writer stick = {0};
    policy_flushed(world.policy, world.now); /* as at any unmount */
    policy_save(world.policy, world.now, POLICY_STATE_DISK, &disk);
    policy_save(world.policy, world.now, POLICY_STATE_STICK, &stick);
    ck_assert_uint_lt(disk.size, KIB);
    policy_free(world.policy);

    world.now += pause_ms;
    world.asleep = false;
    Policy *policy = world.policy = policy_new(&world.settings, world.now);
    ck_assert_int_eq(
        policy_load(policy, world.now, POLICY_STATE_DISK, (Reader){disk.data, disk.size, false}),
        0);
    policy_attach(policy, world.now, world.capacity, STICK_SPEED);
    MAP_FOREACH (entry, &world.stored) {
        const Stored *stored = entry.value;
        policy_stored(policy, world.now, stored->block, stored->bytes, FILL_CACHE);
    }
    ck_assert_int_eq(
        policy_load(policy, world.now, POLICY_STATE_STICK, (Reader){stick.data, stick.size, false}),
        0);
}

PolicyFile new_file(uint64_t folder, const char *name, uint64_t size)
{
    uint64_t id = 1000 + world.entry_count;
    PolicyFile file = {id, folder, hash_mix(id), size};
    ARRAY_PUSH(world.entries, world.entry_count, (PolicyEntry){file, xstrdup(name)});
    return file;
}

static void answer(uint64_t folder)
{
    AUTO(memory) PolicyEntry *entries = xcalloc(world.entry_count, sizeof(*entries));
    size_t count = 0;
    for (size_t i = 0; i < world.entry_count; i++)
        if (world.entries[i].file.folder == folder)
            entries[count++] = world.entries[i];
    policy_folder(world.policy, world.now, folder, entries, count);
}

static bool forget(PolicyBlock block)
{
    const Stored *stored = map_get(&world.stored, key(block.file, block.index));
    world.stored_bytes -= stored ? stored->bytes : 0;
    return map_remove(&world.stored, key(block.file, block.index));
}

static void store(const PolicyFill *fill)
{
    PolicyBlock block = {fill->file.id, fill->index};
    uint32_t bytes = (uint32_t)MIN(BLOCK_BYTES, fill->file.size - fill->index * BLOCK_BYTES);
    if (map_get(&world.stored, key(block.file, block.index)))
        ck_abort_msg("the policy asked for a block that is on the stick");
    *(Stored *)map_put(&world.stored, key(block.file, block.index)) = (Stored){block, bytes};
    world.stored_bytes += bytes;
    world.filled[fill->kind] += bytes;
    policy_stored(world.policy, world.now, block, bytes, fill->kind);
    policy_stick_io(world.policy, world.now, 0, bytes);
    if (world.stored_bytes + policy_writeback_room(world.policy) > world.capacity)
        ck_abort_msg("clean blocks took the journal's room");
}

void fill_all(void)
{
    policy_sleep_at(world.policy, world.now);
    while (policy_has_work(world.policy)) {
        for (uint64_t folder; policy_next_question(world.policy, &folder);)
            answer(folder);
        PolicyFill fill;
        bool wanted = policy_next_fill(world.policy, world.now, &fill);
        for (PolicyBlock block; policy_next_eviction(world.policy, &block); world.evictions++)
            if (!forget(block))
                ck_abort_msg("the policy evicted a block that is not on the stick");
        if (wanted)
            store(&fill);
    }
}

void force_sleep(void)
{
    if (world.asleep)
        return;
    policy_settle(world.policy, world.now);
    fill_all();
    policy_slept(world.policy, world.now);
    world.asleep = true;
}

void pass(uint64_t ms)
{
    uint64_t end = world.now + ms;
    while (!world.asleep && world.now < end) {
        fill_all();
        uint64_t left = time_to_sleep();
        if (left == 0)
            force_sleep();
        else
            world.now += MIN(MIN(left, 5 * SECOND), end - world.now);
    }
    world.now = end;
}

void wake(WakeCause cause)
{
    if (!world.asleep)
        return;
    world.asleep = false;
    world.wakeups++;
    world.waits += cause == WAKE_READ;
    policy_woke(world.policy, world.now, cause);
}

bool read_at(const PolicyFile *file, uint64_t offset, uint64_t length)
{
    bool hit = true;
    for (uint64_t i = offset / BLOCK_BYTES; i * BLOCK_BYTES < MIN(offset + length, file->size); i++)
        hit &= has_block(file, i * BLOCK_BYTES);
    policy_read(world.policy, world.now, file, offset, length, hit);
    if (!hit)
        wake(WAKE_READ);
    else if (policy_wants_wake(world.policy))
        wake(WAKE_PREFETCH);
    return hit;
}

void play_part(const PolicyFile *file, uint64_t from, uint64_t to, uint64_t bytes_per_s)
{
    for (uint64_t offset = from; offset < to; offset += BLOCK_BYTES) {
        uint64_t length = MIN(BLOCK_BYTES, to - offset);
        read_at(file, offset, length);
        pass(length * SECOND / bytes_per_s);
    }
}

void play(const PolicyFile *file, uint64_t bytes_per_s)
{
    play_part(file, 0, file->size, bytes_per_s);
}

PolicyFile use_for(uint64_t size, uint64_t seconds)
{
    PolicyFile file = new_file(0, "f", size);
    play(&file, size / seconds);
    force_sleep();
    return file;
}

size_t read_tree(uint64_t bytes)
{
    size_t first = world.entry_count;
    for (uint64_t done = 0; done < bytes; done += 64 * KIB) {
        PolicyFile file = new_file(1 + world.entry_count / 100, "f.c", 64 * KIB);
        policy_open(world.policy, world.now, &file);
        play(&file, AT_SPEED);
    }
    return first;
}

void drop_block(const PolicyFile *file, uint64_t offset)
{
    PolicyBlock block = {file->id, offset / BLOCK_BYTES};
    if (forget(block))
        policy_dropped(world.policy, block);
}

void drop_all(const PolicyFile *file)
{
    for (uint64_t offset = 0; offset < file->size; offset += BLOCK_BYTES)
        drop_block(file, offset);
}

void write_all(const PolicyFile *file)
{
    policy_write(world.policy, world.now, file, 0, file->size, world.asleep);
    if (!world.asleep)
        drop_all(file);
}

bool has_block(const PolicyFile *file, uint64_t offset)
{
    return map_get(&world.stored, key(file->id, offset / BLOCK_BYTES)) != NULL;
}

uint64_t stored_bytes(const PolicyFile *file)
{
    uint64_t bytes = 0;
    for (uint64_t i = 0; i * BLOCK_BYTES < file->size; i++) {
        const Stored *stored = map_get(&world.stored, key(file->id, i));
        bytes += stored ? stored->bytes : 0;
    }
    return bytes;
}

bool is_stored(const PolicyFile *file)
{
    return stored_bytes(file) == file->size;
}

PolicyFigures figures(void)
{
    PolicyFigures now;
    policy_figures(world.policy, world.now, &now);
    return now;
}

uint64_t time_to_sleep(void)
{
    uint64_t at = policy_sleep_at(world.policy, world.now);
    return at == NEVER ? NEVER : at - MIN(at, world.now);
}

Suite *world_suite(const char *name, const TTest *const *tests, size_t count)
{
    Suite *suite = suite_create(name);
    TCase *all = tcase_create("all");
    tcase_set_timeout(all, 120);
    tcase_add_checked_fixture(all, NULL, stop);
    for (size_t i = 0; i < count; i++)
        tcase_add_test(all, tests[i]);
    suite_add_tcase(suite, all);
    return suite;
}
