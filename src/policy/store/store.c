/* Blocks arriving and being read, pins, and what of all that outlasts a mount. */
#include "internal.h"

#include <math.h>
#include <stdlib.h>

#define VALUE_MAX 1e18
/* Up to this size, a write shows that all of a file is in use, as it is of a database. */
#define WRITTEN_WHOLE_MAX (64 * MIB)
/* Stands in the saved state where the number of a list would. */
#define SAVED_PACKED (LIST_COUNT - LIST_RECENT + 1)
/*
 * A file costs the stick about 150 bytes that are not counted here, for its seal and in the
 * catalog. With one file for this many bytes, that stays well within what is kept back for the
 * catalog.
 */
#define BYTES_PER_FILE_MIN (2 * KIB)

void store_init(Store *store, const Facts *facts, const Spindown *spindown)
{
    *store = (Store){facts, .spindown = spindown};
}

void store_clear(Store *store)
{
    lists_cleanup(&store->lists);
    map_cleanup(&store->pinned);
    free(store->evictions);
    *store = (Store){store->facts, store->spindown, .frequency = store->frequency};
}

void store_cleanup(Store *store)
{
    store_clear(store);
    free(store->frequency.counts);
}

uint64_t store_max_files(const Store *store)
{
    return MIN(store->facts->settings.cache.max_files,
               MAX(store->facts->capacity / BYTES_PER_FILE_MIN, 100));
}

void store_pin(Store *store, uint64_t file, bool pinned)
{
    if (pinned)
        map_put(&store->pinned, file);
    else
        map_remove(&store->pinned, file);
}

void store_release_hoard(Store *store)
{
    map_cleanup(&store->pinned);
    lists_move_all(&store->lists, LIST_HOARD, replacement_loose_list(store));
    lists_move_all(&store->lists, LIST_PIN, replacement_loose_list(store));
}

bool store_is_pinned(const Store *store, uint64_t file)
{
    return map_get(&store->pinned, file) != NULL;
}

void store_start_fill(Store *store, const PolicyFile *file, uint64_t index, unsigned list,
                      bool absorbed, PolicyFill *fill)
{
    FillKind kind = list == LIST_PIN     ? FILL_PIN
                    : list >= LIST_HOARD ? FILL_HOARD
                    : list < LIST_RECENT ? FILL_PREFETCH
                                         : FILL_CACHE;
    *fill = (PolicyFill){*file, index, kind};
    store->filling = (Block){
        .file = file->id, .index = (uint32_t)index, .target = (uint16_t)list, .absorbed = absorbed};
}

static unsigned list_for(const Store *store, FillKind kind)
{
    return kind == FILL_PIN        ? LIST_PIN
           : kind == FILL_UNKNOWN  ? LIST_FILLER_STALE
           : kind == FILL_HOARD    ? LIST_HOARD
           : kind == FILL_PREFETCH ? LIST_SPENT
                                   : replacement_loose_list(store);
}

bool store_add(Store *store, PolicyBlock block, uint32_t bytes, FillKind kind,
               unsigned live_streams)
{
    const Block *filling = &store->filling;
    bool asked = filling->target && filling->file == block.file && filling->index == block.index;
    unsigned list = asked ? filling->target : list_for(store, kind);
    if (list_group(list) == GROUP_AHEAD && !(live_streams >> (list - LIST_STREAM) & 1))
        list = LIST_SPENT;
    if (list == LIST_PIN && !asked)
        map_put(&store->pinned, block.file);

    Block *old = lists_find(&store->lists, block);
    bool absorbed = (asked && filling->absorbed) || (old && old->absorbed);
    if (old)
        lists_remove(&store->lists, old);
    Block *added = lists_add(&store->lists, block, MIN(bytes, BLOCK_BYTES), list);
    added->absorbed = absorbed;
    if (kind == FILL_UNKNOWN && !asked)
        lists_pack(&store->lists, added, list);
    else if (block_is_filler(added))
        lists_move(&store->lists, added, list); /* which packs it if the list is long */
    store->filling.target = 0;
    return asked;
}

void store_read(Store *store, PolicyBlock key, uint64_t offset, uint64_t end, bool streamed)
{
    replacement_count(store, key, (uint32_t)MIN(end - offset, BLOCK_BYTES), READING);
    Block *block = lists_find(&store->lists, key);
    if (!block_is_stored(block))
        return;
    ListGroup group = list_group(block->list);
    if (group == GROUP_AHEAD || (group == GROUP_SPARE && streamed)) {
        if (end >= key.index * BLOCK_BYTES + block->bytes)
            lists_move(&store->lists, block, LIST_SPENT);
    } else if (block->list == LIST_FILLER_REST && !streamed && end - offset < BLOCK_BYTES / 2) {
        /* Scanners look at the ends of a file, and backups read it in large pieces. This is use. */
        lists_move(&store->lists, block, replacement_loose_list(store));
    } else {
        replacement_hit(store, block);
    }
}

void store_write(Store *store, const PolicyFile *file)
{
    uint64_t second = store->facts->now_ms / SECOND_MS;
    if (store->lists.group_bytes[GROUP_FILLER] == 0 || file->size > WRITTEN_WHOLE_MAX ||
        (store->written_file == file->id && store->written_second == second))
        return;
    store->written_file = file->id;
    store->written_second = second;
    for (uint64_t index = 0; block_size(file, index); index++) {
        Block *block = lists_find(&store->lists, (PolicyBlock){file->id, index});
        if (block_is_filler(block))
            lists_move(&store->lists, block, replacement_loose_list(store));
    }
}

bool store_has_start(const Store *store, const PolicyFile *file)
{
    const Block *block = lists_find(&store->lists, (PolicyBlock){file->id, 0});
    return file->size > FILLER_SMALL_MAX && block && block->list == LIST_FILLER_STARTS;
}

void store_find_holes_with(Store *store, HoleFinder *finder, void *context)
{
    store->find_hole = finder;
    store->hole_context = context;
}

static bool next_hole(const Store *store, PolicyBlock from, uint64_t *first, uint64_t *end)
{
    return store->find_hole && store->find_hole(store->hole_context, from, first, end);
}

uint64_t store_next_data(const Store *store, uint64_t file, uint64_t index)
{
    uint64_t first, end;
    while (next_hole(store, (PolicyBlock){file, index}, &first, &end) && first <= index)
        index = end;
    return index;
}

uint64_t store_data_bytes(const Store *store, const PolicyFile *file)
{
    uint64_t bytes = file->size, first, end = 0;
    while (next_hole(store, (PolicyBlock){file->id, end}, &first, &end))
        bytes -= minus(MIN(end * BLOCK_BYTES, file->size), first * BLOCK_BYTES);
    return bytes;
}

bool store_has(const Store *store, PolicyBlock key)
{
    return block_is_stored(lists_find(&store->lists, key)) ||
           store_next_data(store, key.file, key.index) > key.index;
}

const char *store_why(const Store *store, uint64_t file)
{
    const Block *block =
        lists_find(&store->lists, (PolicyBlock){file, store_next_data(store, file, 0)});
    if (store_is_pinned(store, file))
        return "pinned";
    if (block_is_filler(block))
        return "fills spare room";
    if (block && block->list == LIST_HOARD)
        return "likely to be used";
    if (block && block->list == LIST_NEIGHBOURS)
        return "beside a file that was read";
    return block_is_stored(block) && block->list < LIST_RECENT ? "copied for a player"
                                                               : "read or written";
}

/* Only the places where the list changes, and then a 0. */
static void save_packed(const Lists *lists, Writer *writer)
{
    unsigned list = LIST_COUNT;
    uint64_t file = 0;
    for (const Block *block = lists_seek_packed(lists, (PolicyBlock){0}); block;
         block = lists_seek_packed(lists, (PolicyBlock){block->file, block->index + UINT64_C(1)})) {
        if (block->list == list)
            continue;
        list = block->list;
        put_number(writer, list - LIST_FILLER_STARTS + 1);
        put_number(writer, block->file - file);
        put_number(writer, block->index);
        file = block->file;
    }
    put_number(writer, 0);
}

static void save_lists(const Store *store, Writer *writer)
{
    const Lists *lists = &store->lists;
    put_double(writer, store->envelopes.inflation);
    if (lists->packed.count > 0) {
        put_number(writer, SAVED_PACKED);
        save_packed(lists, writer);
    }
    for (unsigned list = LIST_RECENT; list < LIST_COUNT; list++) {
        uint32_t count = lists->list[list].count - lists->list[list].packed_count;
        if (count == 0)
            continue;
        put_number(writer, list - LIST_RECENT + 1);
        if (list_group(list) == GROUP_ENVELOPES) {
            put_double(writer, store->envelopes.of[list - LIST_ENVELOPE].saving_rate);
            put_double(writer, store->envelopes.of[list - LIST_ENVELOPE].value);
        }
        put_number(writer, count);
        for (const Block *block = lists_first(lists, list); block;
             block = lists_next(lists, block)) {
            put_number(writer, block->file);
            put_number(writer, block->index);
        }
    }
    put_number(writer, 0);
}

void store_save(const Store *store, Writer *writer)
{
    put_number(writer, store->facts->settings.policy.preset);
    put_number(writer, store->facts->capacity);
    put_number(writer, store->areas.room[AREA_PREFETCH]);
    put_number(writer, store->areas.room[AREA_WRITEBACK]);
    save_lists(store, writer);
}

static double get_value(Reader *reader)
{
    return fmin(fmax(get_double(reader), 0), VALUE_MAX);
}

static void restore_block(Store *store, PolicyBlock key, unsigned list)
{
    Block *block = lists_find(&store->lists, key);
    /* The stick may last have been used with another cache policy. */
    if (!block_is_stored(block) || block->list == LIST_PIN ||
        (list < LIST_HOARD && !replacement_uses_list(store, list)))
        return;
    lists_move(&store->lists, block, list);
    if (list == LIST_PIN)
        map_put(&store->pinned, key.file);
    if (list_group(list) == GROUP_FREQUENT)
        frequency_raise(store, key, list - LIST_FREQUENT);
}

static void load_packed(Lists *lists, Reader *reader)
{
    Block *block = lists_seek_packed(lists, (PolicyBlock){0});
    PolicyBlock end = {0};
    for (uint64_t number = 0, next = 1; next != 0 && !reader->failed; number = next) {
        next = get_number(reader);
        reader->failed |= next > LIST_COUNT - LIST_FILLER_STARTS;
        end.file = next ? end.file + get_number(reader) : UINT64_MAX;
        end.index = next ? get_number(reader) : UINT64_MAX;
        while (block && !reader->failed &&
               (block->file != end.file ? block->file < end.file : block->index < end.index)) {
            PolicyBlock after = {block->file, block->index + UINT64_C(1)};
            if (number != 0)
                lists_pack(lists, block, LIST_FILLER_STARTS + (unsigned)number - 1);
            block = lists_seek_packed(lists, after);
        }
    }
}

static void load_lists(Store *store, Reader *reader)
{
    store->envelopes.inflation = get_value(reader);
    for (uint64_t number; (number = get_number(reader)) != 0;) {
        if (number == SAVED_PACKED) {
            load_packed(&store->lists, reader);
            continue;
        }
        if (number > LIST_COUNT - LIST_RECENT) {
            reader->failed = true;
            return;
        }
        unsigned list = LIST_RECENT + (unsigned)number - 1;
        if (list_group(list) == GROUP_ENVELOPES) {
            store->envelopes.of[list - LIST_ENVELOPE].saving_rate = get_value(reader);
            store->envelopes.of[list - LIST_ENVELOPE].value = get_value(reader);
        }
        for (uint64_t count = get_number(reader); count > 0 && !reader->failed; count--) {
            PolicyBlock key = {.file = get_number(reader)};
            key.index = get_number(reader);
            restore_block(store, key, list);
        }
    }
}

void store_load(Store *store, Reader *reader)
{
    bool same = get_number(reader) == store->facts->settings.policy.preset;
    same &= get_number(reader) == store->facts->capacity;
    uint64_t prefetch_room = get_number(reader);
    uint64_t writeback_room = get_number(reader);
    if (same && !reader->failed)
        areas_restore(store, prefetch_room, writeback_room);
    load_lists(store, reader);
}
