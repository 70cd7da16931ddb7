/*
 * What is offered to the cache: blocks that missed, files that were opened, and, as BEST's active
 * write caching, blocks that were written. They wait, so that copying them does not compete with
 * the program that uses them, then face admission together, then queue for their fill.
 */
#include "internal.h"

#define LEAST_CHARGE (4 * KIB) /* of a block towards a scan, or tiny files would never make one */
#define FAMILIAR_FILE_MAX (4 * MIB)
#define OPENED_ONCE_MAX MIB
#define OPENED_AGAIN_MAX (64 * MIB)
#define READ_WAIT_MAX_MS MINUTE_MS
#define WRITE_WAIT_MAX_MS (10 * MINUTE_MS) /* long, as what was written is often written again */
#define HOLE_BLOCKS_MAX 8
#define FILES_SLACK 4096

/* Forgets the files that no block needs any longer. */
static void prune_files(Policy *policy)
{
    Wishes *wishes = &policy->wishes;
    Map kept = MAP_OF(PolicyFile);
    for (uint32_t place = 1; place < policy->shelves.pool_used; place++) {
        const Block *block = &policy->shelves.pool[place];
        const PolicyFile *file = block->absorbed || !block_is_stored(block)
                                     ? map_get(&wishes->files, block->file)
                                     : NULL;
        if (file)
            *(PolicyFile *)map_put(&kept, block->file) = *file;
    }
    map_cleanup(&wishes->files);
    wishes->files = kept;
    wishes->files_kept = kept.count;
}

static void remember_file(Policy *policy, const PolicyFile *file)
{
    if (policy->wishes.files.count > 2 * policy->wishes.files_kept + FILES_SLACK)
        prune_files(policy);
    *(PolicyFile *)map_put(&policy->wishes.files, file->id) = *file;
}

static bool may_want_more(const Policy *policy)
{
    return policy->shelves.wanted_count <
           policy->settings.cache.max_files / 2 + policy->capacity / BLOCK_BYTES;
}

/* The oldest wish gives way. Pending changes are bounded already, and the queue by admission. */
static bool make_way(Policy *policy, Direction direction)
{
    if (may_want_more(policy))
        return true;
    Block *oldest = shelves_first(&policy->shelves, SHELF_WRITTEN);
    if (!oldest && direction == READING)
        oldest = shelves_first(&policy->shelves, SHELF_READ);
    if (oldest)
        shelves_remove(&policy->shelves, oldest);
    return oldest != NULL;
}

void wishes_accept(Policy *policy, Block *block, Direction direction)
{
    Wishes *wishes = &policy->wishes;
    unsigned shelf = block->target == SHELF_ABSORBED ? SHELF_ABSORBED
                     : direction == READING          ? SHELF_READ
                                                     : SHELF_WRITTEN;
    if (shelf == SHELF_WRITTEN && !wishes->first_write_ms)
        wishes->first_write_ms = policy->now_ms;
    shelves_move(&policy->shelves, block, shelf);
}

/* A scan reads things once. A small file with a history, or a pin, is wanted whoever reads it. */
static bool may_be_scan(const Policy *policy, const PolicyFile *file)
{
    return policy->settings.cache.skip_scans && !policy_is_pinned(policy, file->id) &&
           (file->size > FAMILIAR_FILE_MAX || !map_get(&policy->history.files, file->place));
}

/* For a block that is on no shelf. `length` is how much of it the program touched. */
static Block *want(Policy *policy, const PolicyFile *file, uint64_t index, uint64_t length,
                   Direction direction)
{
    uint32_t bytes = block_size(file, index);
    bool doubtful = may_be_scan(policy, file);
    uint64_t charge = MAX(policy->bursts[direction].scanning ? length : bytes, LEAST_CHARGE);
    if (!bytes || (doubtful && !scans_feed(policy, direction, charge)) || !policy->capacity ||
        !make_way(policy, direction))
        return NULL;

    remember_file(policy, file);
    Block *block = shelves_add(&policy->shelves, (PolicyBlock){file->id, index}, bytes,
                               direction == READING ? SHELF_BURST_READ : SHELF_BURST_WRITE);
    if (!doubtful)
        wishes_accept(policy, block, direction);
    return block;
}

bool wishes_cover(const Policy *policy, uint64_t file, uint64_t first, uint64_t last)
{
    if (policy->settings.cache.policy == CACHE_POLICY_NONE ||
        policy->settings.cache.delay_ms == NEVER)
        return false;
    for (uint64_t index = first; index <= last; index++) {
        const Block *block = shelves_find(&policy->shelves, (PolicyBlock){file, index});
        if (!block || block->shelf == SHELF_BURST_READ)
            return false;
    }
    return true;
}

void wishes_read(Policy *policy, const PolicyFile *file, uint64_t first, uint64_t last)
{
    Wishes *wishes = &policy->wishes;
    for (uint64_t index = first; index <= last; index++) {
        Block *block = shelves_find(&policy->shelves, (PolicyBlock){file->id, index});
        if (!block)
            block = want(policy, file, index, block_size(file, index), READING);
        else if (block->shelf == SHELF_READ || block->shelf == SHELF_WRITTEN)
            shelves_move(&policy->shelves, block, SHELF_READ);
        if (block && !block_is_stored(block)) {
            wishes->first_read_ms = wishes->first_read_ms ? wishes->first_read_ms : policy->now_ms;
            wishes->last_read_ms = policy->now_ms;
        }
    }
}

/* An open may be a glance at the header, so a larger file has to be opened again to count. */
void wishes_open(Policy *policy, const PolicyFile *file)
{
    const Use *use = map_get(&policy->history.files, file->place);
    bool again =
        use && (use->counts[0] > 1 || use->spell != policy->history.spell || use->counts[1]);
    uint64_t largest = again ? MIN(OPENED_AGAIN_MAX, policy->capacity / 8) : OPENED_ONCE_MAX;
    if (!policy->settings.cache.opens || file->size > largest ||
        prefetch_serves_file(policy, file->id))
        return;

    for (uint64_t index = 0; block_size(file, index); index++) {
        Block *block = shelves_find(&policy->shelves, (PolicyBlock){file->id, index});
        if (!block) {
            wishes_read(policy, file, index, index);
        } else if (block->shelf >= SHELF_RECENT) {
            cache_count(policy, block_key(block), block->bytes, READING);
            cache_hit(policy, block);
        }
    }
}

static void write_block(Policy *policy, const PolicyFile *file, uint64_t index, uint64_t length,
                        bool absorbed)
{
    Shelves *shelves = &policy->shelves;
    bool wanted = policy->settings.cache.writes || policy_is_pinned(policy, file->id);
    Block *block = shelves_find(shelves, (PolicyBlock){file->id, index});
    cache_count(policy, (PolicyBlock){file->id, index}, (uint32_t)length, WRITING);
    if (block && !(block_is_stored(block) && absorbed) &&
        (!wanted || block->shelf >= SHELF_QUEUE)) {
        shelves_remove(shelves, block);
        block = NULL;
    }
    if (!wanted)
        return;

    if (!block) {
        block = want(policy, file, index, length, WRITING);
    } else {
        remember_file(policy, file);
        uint32_t bytes = block_size(file, index);
        if (!block_is_stored(block) && bytes > block->bytes) {
            uint32_t growth = bytes - block->bytes;
            shelves_resize(shelves, block, bytes);
            if (block->shelf == SHELF_BURST_WRITE && !scans_feed(policy, WRITING, growth))
                return;
        }
    }
    if (!block || !absorbed)
        return;
    block->absorbed = true;
    block->target = SHELF_ABSORBED;
    if (!block_is_stored(block) && block->shelf != SHELF_BURST_WRITE)
        shelves_move(shelves, block, SHELF_ABSORBED);
}

void wishes_write(Policy *policy, const PolicyFile *file, uint64_t offset, uint64_t length,
                  bool absorbed)
{
    PolicyFile grown = *file;
    grown.size = MAX(file->size, offset + length);
    for (uint64_t index = offset / BLOCK_BYTES; index * BLOCK_BYTES < offset + length; index++)
        write_block(policy, &grown, index, MIN(length, BLOCK_BYTES), absorbed);
}

/* A small hole is about to be mapped, as SQLite's index is. A large one may never be read. */
void wishes_reshape(Policy *policy, const PolicyFile *file, uint64_t offset, uint64_t length,
                    bool absorbed)
{
    uint64_t first = offset / BLOCK_BYTES, last = (offset + length - 1) / BLOCK_BYTES;
    uint64_t step = last - first < HOLE_BLOCKS_MAX ? 1 : last - first;
    for (uint64_t index = first; index <= last; index += step)
        if (absorbed || !shelves_find(&policy->shelves, (PolicyBlock){file->id, index}))
            write_block(policy, file, index, 0, absorbed);
}

void wishes_dropped(Policy *policy, Block *block)
{
    if (block->absorbed && map_get(&policy->wishes.files, block->file))
        shelves_move(&policy->shelves, block, SHELF_ABSORBED);
    else
        shelves_remove(&policy->shelves, block);
}

void wishes_flushed(Policy *policy)
{
    Shelves *shelves = &policy->shelves;
    for (Block *block = shelves_first(shelves, SHELF_BURST_WRITE); block;
         block = shelves_next(shelves, block))
        block->target = 0;
    for (Block *block; (block = shelves_first(shelves, SHELF_ABSORBED));) {
        block->target = 0;
        wishes_accept(policy, block, WRITING);
    }
}

uint64_t wishes_enqueue(Policy *policy, const PolicyFile *file, unsigned target)
{
    uint64_t missing = 0;
    for (uint64_t index = 0; block_size(file, index) && may_want_more(policy); index++) {
        PolicyBlock key = {file->id, index};
        if (shelves_find(&policy->shelves, key))
            continue;
        remember_file(policy, file);
        Block *block = shelves_add(&policy->shelves, key, block_size(file, index), SHELF_QUEUE);
        block->target = (uint16_t)target;
        missing += block->bytes;
    }
    return missing;
}

static void admit(Policy *policy, unsigned shelf)
{
    Shelves *shelves = &policy->shelves;
    for (Block *block = shelves_first(shelves, shelf), *next; block; block = next) {
        next = shelves_next(shelves, block);
        if (!map_get(&policy->wishes.files, block->file)) {
            shelves_remove(shelves, block);
        } else if (policy_is_pinned(policy, block->file)) {
            block->target = SHELF_PIN;
            shelves_move(shelves, block, SHELF_QUEUE);
        } else if (shelf == SHELF_READ && policy->power != POWER_DOCKED &&
                   prefetch_serves_file(policy, block->file)) {
            /* The start of a stream is worth no more than the rest once that is played. */
            block->target = SHELF_SPENT;
            shelves_move(shelves, block, SHELF_QUEUE);
        }
    }
    if (shelves->shelf[shelf].count > 0)
        cache_admit(policy, shelf);
}

static bool reads_are_due(const Policy *policy)
{
    const Wishes *wishes = &policy->wishes;
    uint64_t delay_ms = policy->settings.cache.delay_ms;
    uint64_t quiet_ms = policy->now_ms - MAX(wishes->last_read_ms, policy->bursts[READING].fed_ms);
    /* A docked disk never sleeps, so its busy period ends when it would have. */
    if (delay_ms == NEVER)
        return policy->power == POWER_DOCKED &&
               quiet_ms >= spindown_timeout_ms(policy, policy->now_ms);
    return quiet_ms >= delay_ms || policy->now_ms - wishes->first_read_ms >= READ_WAIT_MAX_MS;
}

void wishes_advance(Policy *policy, bool admit_all)
{
    Wishes *wishes = &policy->wishes;
    const Shelf *shelf = policy->shelves.shelf;
    if (policy->asleep)
        return;

    if (shelf[SHELF_READ].count > 0 && (admit_all || reads_are_due(policy))) {
        admit(policy, SHELF_READ);
        wishes->first_read_ms = shelf[SHELF_BURST_READ].count > 0 ? policy->now_ms : 0;
    }
    if (wishes->first_write_ms && (admit_all || policy->settings.cache.delay_ms == 0 ||
                                   policy->now_ms - wishes->first_write_ms >= WRITE_WAIT_MAX_MS)) {
        admit(policy, SHELF_WRITTEN);
        wishes->first_write_ms = 0;
    }
    if (admit_all && wishes->files.count > FILES_SLACK / 4)
        prune_files(policy);
}

bool wishes_next_fill(Policy *policy, PolicyFill *fill)
{
    for (Block *block; (block = shelves_first(&policy->shelves, SHELF_QUEUE));) {
        const PolicyFile *file = map_get(&policy->wishes.files, block->file);
        bool good = file && (block->target == SHELF_PIN || !policy_stick_is_spent(policy)) &&
                    cache_place(policy, block) &&
                    areas_make_room(policy, block->target, block->bytes);
        if (good) {
            policy_start_fill(policy, file, block->index, block->target, fill);
            /* It may have been written after the last flush began, and so be dropped again. */
            policy->filling.absorbed = block->absorbed && policy->writeback.pending > 0;
        }
        shelves_remove(&policy->shelves, block);
        if (good)
            return true;
    }
    return false;
}
