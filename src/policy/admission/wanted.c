/* The blocks that are wanted on the stick but not yet there, and the files that they belong to. */
#include "admission.h"

/* Of small files that wait to be copied. It bounds the memory that a burst of them takes. */
#define WAITING_FILES_MAX 50000

void wanted_prune_files(Admission *admission)
{
    Map kept = MAP_OF(PolicyFile);
    for (uint32_t place = 1; place < admission->store->lists.pool_used; place++) {
        const Block *block = &admission->store->lists.pool[place];
        const PolicyFile *file = block->absorbed || !block_is_stored(block)
                                     ? map_get(&admission->files, block->file)
                                     : NULL;
        if (file)
            *(PolicyFile *)map_put(&kept, block->file) = *file;
    }
    map_cleanup(&admission->files);
    admission->files = kept;
    admission->files_kept = kept.count;
}

void wanted_remember_file(Admission *admission, const PolicyFile *file)
{
    if (admission->files.count > 2 * admission->files_kept + FILES_SLACK)
        wanted_prune_files(admission);
    *(PolicyFile *)map_put(&admission->files, file->id) = *file;
}

static bool may_want_more(const Admission *admission)
{
    return admission->store->lists.wanted_count <
           MIN(store_max_files(admission->store) / 2, WAITING_FILES_MAX) +
               admission->facts->capacity / BLOCK_BYTES;
}

/* At the limit, drops the oldest block that waits for admission. False if there is none. */
bool wanted_make_way(Admission *admission, Direction direction)
{
    if (may_want_more(admission))
        return true;
    Block *oldest = lists_first(&admission->store->lists, LIST_WRITTEN);
    if (!oldest && direction == READING)
        oldest = lists_first(&admission->store->lists, LIST_READ);
    if (oldest)
        lists_remove(&admission->store->lists, oldest);
    return oldest != NULL;
}

void wanted_accept(Admission *admission, Block *block, Direction direction)
{
    unsigned list = block->target == LIST_ABSORBED ? LIST_ABSORBED
                    : direction == READING         ? LIST_READ
                                                   : LIST_WRITTEN;
    if (list == LIST_WRITTEN && !admission->first_write_ms)
        admission->first_write_ms = admission->facts->now_ms;
    lists_move(&admission->store->lists, block, list);
}

bool wanted_cover(const Admission *admission, uint64_t file, uint64_t first, uint64_t last)
{
    if (admission->facts->settings.cache.policy == CACHE_POLICY_NONE ||
        admission->facts->settings.cache.delay_ms == NEVER)
        return false;
    for (uint64_t index = first; index <= last; index++) {
        const Block *block = lists_find(&admission->store->lists, (PolicyBlock){file, index});
        if (!block || block->list == LIST_BURST_READ)
            return false;
    }
    return true;
}

void wanted_dropped(Admission *admission, Block *block)
{
    if (block->absorbed && map_get(&admission->files, block->file))
        lists_move(&admission->store->lists, block, LIST_ABSORBED);
    else
        lists_remove(&admission->store->lists, block);
}

void wanted_flushed(Admission *admission)
{
    Lists *lists = &admission->store->lists;
    for (Block *block = lists_first(lists, LIST_BURST_WRITE); block;
         block = lists_next(lists, block))
        block->target = 0;
    for (Block *block; (block = lists_first(lists, LIST_ABSORBED));) {
        block->target = 0;
        wanted_accept(admission, block, WRITING);
    }
}

uint64_t wanted_enqueue(Admission *admission, const PolicyFile *file, unsigned target)
{
    uint64_t missing = 0;
    for (uint64_t index = 0; block_size(file, index) && may_want_more(admission); index++) {
        PolicyBlock key = {file->id, index};
        if (lists_find(&admission->store->lists, key) || store_has(admission->store, key))
            continue;
        wanted_remember_file(admission, file);
        Block *block =
            lists_add(&admission->store->lists, key, block_size(file, index), LIST_QUEUE);
        block->target = (uint16_t)target;
        missing += block->bytes;
    }
    return missing;
}

void wanted_forget_file(Admission *admission, uint64_t file)
{
    map_remove(&admission->files, file);
}

void wanted_clear(Admission *admission)
{
    map_cleanup(&admission->files);
    admission->files_kept = admission->first_read_ms = admission->last_read_ms =
        admission->first_write_ms = 0;
}
