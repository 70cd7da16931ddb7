/*
 * Turns reads, opens and writes into wanted blocks, and admits them when they have waited enough.
 */
#include "admission.h"

/* A block counts as this many bytes at least, or a backup of tiny files would never be a scan. */
#define LEAST_CHARGE (4 * KIB)
#define FAMILIAR_FILE_MAX (4 * MIB)
#define OPENED_ONCE_MAX MIB
#define OPENED_AGAIN_MAX (64 * MIB)
#define READ_WAIT_MAX_MS MINUTE_MS
#define WRITE_WAIT_MAX_MS (10 * MINUTE_MS) /* long, as what was written is often written again */
#define HOLE_BLOCKS_MAX 8

void admission_init(Admission *admission, Prefetch *prefetch, History *history)
{
    *admission =
        (Admission){prefetch->facts, prefetch->store,           prefetch,
                    history,         .looks = MAP_OF(uint64_t), .files = MAP_OF(PolicyFile)};
    admission->bursts[READING].uses = admission->bursts[WRITING].uses = MAP_OF(FileUse);
}

void admission_cleanup(Admission *admission)
{
    wanted_clear(admission);
    map_cleanup(&admission->looks);
    map_cleanup(&admission->bursts[READING].uses);
    map_cleanup(&admission->bursts[WRITING].uses);
}

/* A scan reads things once. A small file with a history, or a pin, is wanted whoever reads it. */
static bool may_be_scan(const Admission *admission, const PolicyFile *file)
{
    return admission->facts->settings.cache.skip_scans &&
           !store_is_pinned(admission->store, file->id) &&
           (file->size > FAMILIAR_FILE_MAX || !history_find(admission->history, file->place));
}

/* For a block that is on no list. `length` is how much of it the program touched. */
static Block *want(Admission *admission, const PolicyFile *file, uint64_t index, uint64_t length,
                   Direction direction)
{
    uint32_t bytes = block_size(file, index);
    bool maybe_scan = may_be_scan(admission, file);
    uint64_t charge = MAX(admission->bursts[direction].scanning ? length : bytes, LEAST_CHARGE);
    if (!bytes)
        return NULL;
    bool in_scan = maybe_scan && !scans_feed(admission, direction, charge);
    bool looked = maybe_scan && direction == READING && scans_look(admission, file, bytes);
    if ((in_scan && !looked) || !admission->facts->capacity ||
        !wanted_make_way(admission, direction))
        return NULL;

    wanted_remember_file(admission, file);
    Block *block = lists_add(&admission->store->lists, (PolicyBlock){file->id, index}, bytes,
                             direction == READING ? LIST_BURST_READ : LIST_BURST_WRITE);
    if (!maybe_scan)
        wanted_accept(admission, block, direction);
    return block;
}

void admission_read(Admission *admission, const PolicyFile *file, uint64_t first, uint64_t last)
{
    for (uint64_t index = first; index <= last; index++) {
        Block *block = lists_find(&admission->store->lists, (PolicyBlock){file->id, index});
        if (!block && store_next_data(admission->store, file->id, index) == index)
            block = want(admission, file, index, block_size(file, index), READING);
        else if (block && (block->list == LIST_READ || block->list == LIST_WRITTEN))
            lists_move(&admission->store->lists, block, LIST_READ);
        if (block && !block_is_stored(block)) {
            admission->first_read_ms =
                admission->first_read_ms ? admission->first_read_ms : admission->facts->now_ms;
            admission->last_read_ms = admission->facts->now_ms;
        }
    }
}

/* An open may be a glance at the header, so a larger file has to be opened again to count. */
void admission_open(Admission *admission, const PolicyFile *file)
{
    const Use *use = history_find(admission->history, file->place);
    bool again = use && (use->counts[0] > 1 || use->session != admission->history->session ||
                         use->counts[1]);
    uint64_t largest =
        again ? MIN(OPENED_AGAIN_MAX, admission->facts->capacity / 8) : OPENED_ONCE_MAX;
    if (!admission->facts->settings.cache.opens || file->size > largest ||
        streams_serve_file(admission->prefetch, file->id))
        return;

    for (uint64_t index = 0; block_size(file, index); index++) {
        Block *block = lists_find(&admission->store->lists, (PolicyBlock){file->id, index});
        if (!block) {
            admission_read(admission, file, index, index);
        } else if (block->list >= LIST_RECENT) {
            replacement_count(admission->store, block_key(block), block->bytes, READING);
            replacement_hit(admission->store, block);
        }
    }
}

static void write_block(Admission *admission, const PolicyFile *file, uint64_t index,
                        uint64_t length, bool absorbed)
{
    Lists *lists = &admission->store->lists;
    bool wanted =
        admission->facts->settings.cache.writes || store_is_pinned(admission->store, file->id);
    Block *block = lists_unpack(lists, lists_find(lists, (PolicyBlock){file->id, index}));
    replacement_count(admission->store, (PolicyBlock){file->id, index}, (uint32_t)length, WRITING);
    /* After a change that went straight to the disk, there is no flush to wait for. */
    bool waits_in_vain = block && block->list == LIST_ABSORBED && !absorbed;
    if (block && !(block_is_stored(block) && absorbed) &&
        (!wanted || block->list >= LIST_QUEUE || waits_in_vain)) {
        lists_remove(lists, block);
        block = NULL;
    }
    if (!wanted)
        return;

    if (!block) {
        block = want(admission, file, index, length, WRITING);
    } else {
        wanted_remember_file(admission, file);
        uint32_t bytes = block_size(file, index);
        if (!block_is_stored(block) && bytes > block->bytes) {
            uint32_t growth = bytes - block->bytes;
            lists_resize(lists, block, bytes);
            if (block->list == LIST_BURST_WRITE && !scans_feed(admission, WRITING, growth))
                return;
        }
    }
    if (!block || !absorbed)
        return;
    block->absorbed = true;
    block->target = LIST_ABSORBED;
    if (!block_is_stored(block) && block->list != LIST_BURST_WRITE)
        lists_move(lists, block, LIST_ABSORBED);
}

void admission_write(Admission *admission, const PolicyFile *file, uint64_t offset, uint64_t length,
                     bool absorbed)
{
    PolicyFile grown = *file;
    grown.size = MAX(file->size, offset + length);
    for (uint64_t index = offset / BLOCK_BYTES; index * BLOCK_BYTES < offset + length; index++)
        write_block(admission, &grown, index, MIN(length, BLOCK_BYTES), absorbed);
}

/* A small new hole is often read at once, through a mapping. Of a large one, cache the ends. */
void admission_reshape(Admission *admission, const PolicyFile *file, uint64_t offset,
                       uint64_t length, bool absorbed)
{
    uint64_t first = offset / BLOCK_BYTES, last = (offset + length - 1) / BLOCK_BYTES;
    uint64_t step = last - first < HOLE_BLOCKS_MAX ? 1 : last - first;
    for (uint64_t index = first; index <= last; index += step) {
        const Block *block = lists_find(&admission->store->lists, (PolicyBlock){file->id, index});
        if (absorbed || !block || block->list == LIST_ABSORBED)
            write_block(admission, file, index, 0, absorbed);
    }
}

/*
 * What a player missed may be evicted first. That happens before its stream is recognised, and when
 * there is too little room to prefetch it, in which case it must not displace other films' starts.
 */
static bool was_played(const Admission *admission, const PolicyFile *file)
{
    const Stream *stream = streams_find(admission->prefetch, file->id);
    return stream && ((admission->facts->power != POWER_DOCKED &&
                       stream_is_served(admission->prefetch, stream)) ||
                      (stream_is_playing(stream) && store_has_start(admission->store, file)));
}

static void admit(Admission *admission, unsigned list)
{
    Lists *lists = &admission->store->lists;
    for (Block *block = lists_first(lists, list), *next; block; block = next) {
        next = lists_next(lists, block);
        const PolicyFile *file = map_get(&admission->files, block->file);
        if (!file) {
            lists_remove(lists, block);
        } else if (store_is_pinned(admission->store, block->file)) {
            block->target = LIST_PIN;
            lists_move(lists, block, LIST_QUEUE);
        } else if (list == LIST_READ && was_played(admission, file)) {
            block->target = LIST_SPENT;
            lists_move(lists, block, LIST_QUEUE);
        }
    }
    if (lists->list[list].count > 0)
        replacement_admit(
            admission->store, list,
            admission->first_read_ms ? admission->last_read_ms - admission->first_read_ms : 0);
}

static bool reads_are_due(const Admission *admission)
{
    uint64_t delay_ms = admission->facts->settings.cache.delay_ms;
    uint64_t quiet_ms =
        admission->facts->now_ms - MAX(admission->last_read_ms, admission->bursts[READING].fed_ms);
    /* A docked disk never sleeps, so its busy period ends when it would have. */
    if (delay_ms == NEVER)
        return admission->facts->power == POWER_DOCKED &&
               quiet_ms >=
                   spindown_timeout_ms(admission->store->spindown, admission->facts->now_ms);
    return quiet_ms >= delay_ms ||
           admission->facts->now_ms - admission->first_read_ms >= READ_WAIT_MAX_MS;
}

void admission_advance(Admission *admission, bool admit_all)
{
    const BlockList *list = admission->store->lists.list;
    if (admission->facts->asleep)
        return;

    if (list[LIST_READ].count > 0 && (admit_all || reads_are_due(admission))) {
        admit(admission, LIST_READ);
        admission->first_read_ms = list[LIST_BURST_READ].count > 0 ? admission->facts->now_ms : 0;
    }
    if (admission->first_write_ms &&
        (admit_all || admission->facts->settings.cache.delay_ms == 0 ||
         admission->facts->now_ms - admission->first_write_ms >= WRITE_WAIT_MAX_MS)) {
        admit(admission, LIST_WRITTEN);
        admission->first_write_ms = 0;
    }
    if (admit_all && admission->files.count > FILES_SLACK / 4)
        wanted_prune_files(admission);
}

bool admission_next_fill(Admission *admission, PolicyFill *fill)
{
    for (Block *block; (block = lists_first(&admission->store->lists, LIST_QUEUE));) {
        const PolicyFile *file = map_get(&admission->files, block->file);
        bool good = file && (block->target == LIST_PIN || !stick_is_spent(admission->facts)) &&
                    replacement_place(admission->store, block) &&
                    store_make_room(admission->store, block->target, block->bytes);
        if (good) {
            /* If it has a pending write, the next flush drops this copy and it is wanted again. */
            bool absorbed = block->absorbed && admission->facts->pending > 0;
            store_start_fill(admission->store, file, block->index, block->target, absorbed, fill);
        }
        lists_remove(&admission->store->lists, block);
        if (good)
            return true;
    }
    return false;
}
