#include "shelves.h"

#include "drowse/map.h"

#include <assert.h>
#include <stdlib.h>

#define FIRST_POOL_SIZE 256

Rack shelf_rack(unsigned shelf)
{
    return shelf < SHELF_SPENT      ? RACK_WANTED
           : shelf < SHELF_STREAM   ? RACK_SPARE
           : shelf < SHELF_RECENT   ? RACK_AHEAD
           : shelf < SHELF_FREQUENT ? RACK_RECENT
           : shelf < SHELF_ENVELOPE ? RACK_FREQUENT
           : shelf < SHELF_HOARD    ? RACK_ENVELOPES
           : shelf == SHELF_HOARD   ? RACK_HOARD
                                    : RACK_PIN;
}

uint64_t block_hash(PolicyBlock key)
{
    return hash_mix(key.file * UINT64_C(0x9e3779b97f4a7c15) + key.index);
}

static Block *at(const Shelves *shelves, uint32_t place)
{
    return place ? &shelves->pool[place] : NULL;
}

static uint32_t *bucket(const Shelves *shelves, PolicyBlock key)
{
    return &shelves->buckets[block_hash(key) & (shelves->pool_size - 1)];
}

static void chain(Shelves *shelves, uint32_t place)
{
    uint32_t *head = bucket(shelves, block_key(&shelves->pool[place]));
    shelves->pool[place].chain = *head;
    *head = place;
}

/* Only when no place is free, so every block is chained anew. */
static void grow(Shelves *shelves)
{
    shelves->pool_size = MAX(shelves->pool_size * 2, FIRST_POOL_SIZE);
    shelves->pool_used = MAX(shelves->pool_used, 1);
    shelves->pool = xrealloc(shelves->pool, shelves->pool_size, sizeof(Block));
    free(shelves->buckets);
    shelves->buckets = xcalloc(shelves->pool_size, sizeof(uint32_t));
    for (uint32_t place = 1; place < shelves->pool_used; place++)
        chain(shelves, place);
}

static void put_on(Shelves *shelves, Block *block, unsigned id)
{
    Shelf *shelf = &shelves->shelf[id];
    uint32_t place = (uint32_t)(block - shelves->pool);
    block->shelf = (uint16_t)id;
    block->previous = shelf->last;
    block->next = 0;
    *(shelf->last ? &shelves->pool[shelf->last].next : &shelf->first) = place;
    shelf->last = place;
    shelf->count++;
    shelf->bytes += block->bytes;
    shelves->rack_bytes[shelf_rack(id)] += block->bytes;
    ++*(block_is_stored(block) ? &shelves->stored_count : &shelves->wanted_count);
}

static void take_off(Shelves *shelves, Block *block)
{
    Shelf *shelf = &shelves->shelf[block->shelf];
    *(block->previous ? &shelves->pool[block->previous].next : &shelf->first) = block->next;
    *(block->next ? &shelves->pool[block->next].previous : &shelf->last) = block->previous;
    shelf->count--;
    shelf->bytes -= block->bytes;
    shelves->rack_bytes[shelf_rack(block->shelf)] -= block->bytes;
    --*(block_is_stored(block) ? &shelves->stored_count : &shelves->wanted_count);
}

void shelves_cleanup(Shelves *shelves)
{
    free(shelves->pool);
    free(shelves->buckets);
    *shelves = (Shelves){0};
}

Block *shelves_find(const Shelves *shelves, PolicyBlock key)
{
    Block *block = shelves->pool ? at(shelves, *bucket(shelves, key)) : NULL;
    while (block && (block->file != key.file || block->index != key.index))
        block = at(shelves, block->chain);
    return block;
}

Block *shelves_add(Shelves *shelves, PolicyBlock key, uint32_t bytes, unsigned shelf)
{
    assert(key.index <= UINT32_MAX);
    uint32_t place = shelves->first_free;
    if (place) {
        shelves->first_free = shelves->pool[place].chain;
    } else {
        if (shelves->pool_used == shelves->pool_size)
            grow(shelves);
        place = shelves->pool_used++;
    }
    Block *block = &shelves->pool[place];
    *block = (Block){.file = key.file, .index = (uint32_t)key.index, .bytes = bytes & INT32_MAX};
    chain(shelves, place);
    put_on(shelves, block, shelf);
    return block;
}

void shelves_remove(Shelves *shelves, Block *block)
{
    uint32_t place = (uint32_t)(block - shelves->pool);
    uint32_t *link = bucket(shelves, block_key(block));
    while (*link != place)
        link = &shelves->pool[*link].chain;
    *link = block->chain;
    take_off(shelves, block);
    *block = (Block){.shelf = SHELF_COUNT, .chain = shelves->first_free};
    shelves->first_free = place;
}

void shelves_move(Shelves *shelves, Block *block, unsigned shelf)
{
    take_off(shelves, block);
    put_on(shelves, block, shelf);
}

void shelves_resize(Shelves *shelves, Block *block, uint32_t bytes)
{
    take_off(shelves, block);
    block->bytes = bytes & INT32_MAX;
    put_on(shelves, block, block->shelf);
}

void shelves_move_all(Shelves *shelves, unsigned from, unsigned to)
{
    for (uint32_t n = shelves->shelf[from].count; n > 0; n--)
        shelves_move(shelves, &shelves->pool[shelves->shelf[from].first], to);
}

void shelves_clear(Shelves *shelves, unsigned shelf)
{
    while (shelves->shelf[shelf].first)
        shelves_remove(shelves, &shelves->pool[shelves->shelf[shelf].first]);
}

Block *shelves_first(const Shelves *shelves, unsigned shelf)
{
    return at(shelves, shelves->shelf[shelf].first);
}

Block *shelves_last(const Shelves *shelves, unsigned shelf)
{
    return at(shelves, shelves->shelf[shelf].last);
}

Block *shelves_next(const Shelves *shelves, const Block *block)
{
    return at(shelves, block->next);
}
