#include "lists.h"

#include "drowse/map.h"

#include <assert.h>
#include <stdlib.h>

#define FIRST_POOL_SIZE 256

/* What looking at packed blocks changes. */
typedef struct PackedView {
    Block copy;
    PolicyBlock last_taken[LIST_COUNT - LIST_FILLER_STARTS]; /* by lists_first() */
} PackedView;

ListGroup list_group(unsigned list)
{
    return list < LIST_SPENT      ? GROUP_WANTED
           : list < LIST_STREAM   ? GROUP_SPARE
           : list < LIST_RECENT   ? GROUP_AHEAD
           : list < LIST_FREQUENT ? GROUP_RECENT
           : list < LIST_ENVELOPE ? GROUP_FREQUENT
           : list < LIST_HOARD    ? GROUP_ENVELOPES
           : list == LIST_HOARD   ? GROUP_HOARD
           : list == LIST_PIN     ? GROUP_PIN
                                  : GROUP_FILLER;
}

uint64_t block_hash(PolicyBlock key)
{
    return hash_mix(key.file * UINT64_C(0x9e3779b97f4a7c15) + key.index);
}

static Block *at(const Lists *lists, uint32_t place)
{
    return place ? &lists->pool[place] : NULL;
}

static uint32_t *bucket(const Lists *lists, PolicyBlock key)
{
    return &lists->buckets[block_hash(key) & (lists->pool_size - 1)];
}

static void chain(Lists *lists, uint32_t place)
{
    uint32_t *head = bucket(lists, block_key(&lists->pool[place]));
    lists->pool[place].chain = *head;
    *head = place;
}

/* Called only when no place in the pool is free, so every place holds a block to rehash. */
static void grow(Lists *lists)
{
    lists->pool_size = MAX(lists->pool_size * 2, FIRST_POOL_SIZE);
    lists->pool_used = MAX(lists->pool_used, 1);
    lists->pool = xrealloc(lists->pool, lists->pool_size, sizeof(Block));
    free(lists->buckets);
    lists->buckets = xcalloc(lists->pool_size, sizeof(uint32_t));
    for (uint32_t place = 1; place < lists->pool_used; place++)
        chain(lists, place);
}

static bool is_packed(const Lists *lists, const Block *block)
{
    return lists->view && block == &lists->view->copy;
}

static void count_in(Lists *lists, const Block *block)
{
    BlockList *list = &lists->list[block->list];
    list->count++;
    list->packed_count += is_packed(lists, block);
    list->bytes += block->bytes;
    lists->group_bytes[list_group(block->list)] += block->bytes;
    ++*(block_is_stored(block) ? &lists->stored_count : &lists->wanted_count);
}

static void count_out(Lists *lists, const Block *block)
{
    BlockList *list = &lists->list[block->list];
    list->count--;
    list->packed_count -= is_packed(lists, block);
    list->bytes -= block->bytes;
    lists->group_bytes[list_group(block->list)] -= block->bytes;
    --*(block_is_stored(block) ? &lists->stored_count : &lists->wanted_count);
}

static uint32_t ordered_count(const Lists *lists, unsigned list)
{
    return lists->list[list].count - lists->list[list].packed_count;
}

static Block *copy_of(const Lists *lists, const PackedRow *row)
{
    lists->view->copy = (Block){.file = row->file,
                                .index = (uint32_t)row->index,
                                .bytes = row->values[0] & INT32_MAX,
                                .list = (uint16_t)(LIST_FILLER_STARTS + row->values[1])};
    return &lists->view->copy;
}

static void put_on(Lists *lists, Block *block, unsigned id)
{
    BlockList *list = &lists->list[id];
    uint32_t place = (uint32_t)(block - lists->pool);
    block->list = (uint16_t)id;
    block->previous = list->last;
    block->next = 0;
    *(list->last ? &lists->pool[list->last].next : &list->first) = place;
    list->last = place;
    count_in(lists, block);
}

static void take_off(Lists *lists, Block *block)
{
    BlockList *list = &lists->list[block->list];
    *(block->previous ? &lists->pool[block->previous].next : &list->first) = block->next;
    *(block->next ? &lists->pool[block->next].previous : &list->last) = block->previous;
    count_out(lists, block);
}

void lists_cleanup(Lists *lists)
{
    free(lists->pool);
    free(lists->buckets);
    packed_cleanup(&lists->packed);
    free(lists->view);
    *lists = (Lists){0};
}

Block *lists_find(const Lists *lists, PolicyBlock key)
{
    Block *block = lists->pool ? at(lists, *bucket(lists, key)) : NULL;
    while (block && (block->file != key.file || block->index != key.index))
        block = at(lists, block->chain);
    PackedRow row;
    if (!block && packed_get(&lists->packed, key.file, key.index, &row))
        return copy_of(lists, &row);
    return block;
}

Block *lists_add(Lists *lists, PolicyBlock key, uint32_t bytes, unsigned list)
{
    assert(key.index <= UINT32_MAX);
    uint32_t place = lists->first_free;
    if (place) {
        lists->first_free = lists->pool[place].chain;
    } else {
        if (lists->pool_used == lists->pool_size)
            grow(lists);
        place = lists->pool_used++;
    }
    Block *block = &lists->pool[place];
    *block = (Block){.file = key.file, .index = (uint32_t)key.index, .bytes = bytes & INT32_MAX};
    chain(lists, place);
    put_on(lists, block, list);
    return block;
}

void lists_remove(Lists *lists, Block *block)
{
    if (is_packed(lists, block)) {
        count_out(lists, block);
        packed_remove(&lists->packed, block->file, block->index);
        return;
    }
    uint32_t place = (uint32_t)(block - lists->pool);
    uint32_t *link = bucket(lists, block_key(block));
    while (*link != place)
        link = &lists->pool[*link].chain;
    *link = block->chain;
    take_off(lists, block);
    *block = (Block){.list = LIST_COUNT, .chain = lists->first_free};
    lists->first_free = place;
}

void lists_pack(Lists *lists, Block *block, unsigned list)
{
    assert(list_group(list) == GROUP_FILLER);
    PackedRow row = {block->file, block->index, {block->bytes, list - LIST_FILLER_STARTS}};
    if (is_packed(lists, block))
        count_out(lists, block);
    else
        lists_remove(lists, block);
    if (!lists->view)
        lists->view = xcalloc(1, sizeof(PackedView));
    packed_put(&lists->packed, &row);
    count_in(lists, copy_of(lists, &row));
}

Block *lists_unpack(Lists *lists, Block *block)
{
    if (!is_packed(lists, block))
        return block;
    lists_remove(lists, block);
    return lists_add(lists, block_key(block), block->bytes, block->list);
}

void lists_move(Lists *lists, Block *block, unsigned list)
{
    /* A packed block has no room for `absorbed`. */
    if (list_group(list) == GROUP_FILLER && ordered_count(lists, list) >= POLICY_ORDERED_BLOCKS &&
        !block->absorbed) {
        lists_pack(lists, block, list);
        return;
    }
    block = lists_unpack(lists, block);
    take_off(lists, block);
    put_on(lists, block, list);
}

void lists_resize(Lists *lists, Block *block, uint32_t bytes)
{
    assert(!is_packed(lists, block));
    take_off(lists, block);
    block->bytes = bytes & INT32_MAX;
    put_on(lists, block, block->list);
}

void lists_move_all(Lists *lists, unsigned from, unsigned to)
{
    for (uint32_t n = lists->list[from].count; n > 0; n--)
        lists_move(lists, lists_first(lists, from), to);
}

Block *lists_seek_packed(const Lists *lists, PolicyBlock key)
{
    PackedRow row;
    return packed_seek(&lists->packed, key.file, key.index, &row) ? copy_of(lists, &row) : NULL;
}

Block *lists_first(const Lists *lists, unsigned list)
{
    if (lists->list[list].first || lists->list[list].packed_count == 0)
        return at(lists, lists->list[list].first);

    /* The search goes on from where it last ended, and round, so emptying a list is one pass. */
    PolicyBlock *key = &lists->view->last_taken[list - LIST_FILLER_STARTS];
    for (;;) {
        Block *block = lists_seek_packed(lists, *key);
        *key = block ? block_key(block) : (PolicyBlock){0};
        if (block && block->list == list)
            return block;
        key->index += block != NULL;
    }
}

Block *lists_last(const Lists *lists, unsigned list)
{
    return at(lists, lists->list[list].last);
}

Block *lists_next(const Lists *lists, const Block *block)
{
    return at(lists, block->next);
}
