/*
 * The kernel between a program and a mount: a least-recently-used cache of pages that writes
 * through, and a readahead window that grows to 128 KiB while a file is read in order.
 */
#include "drowse/sim.h"
#include "pages.h"

#include <stdlib.h>

#define WINDOW_MAX (128 * KIB)
#define READERS 64

typedef struct Cached {
    uint32_t pages;
    uint64_t older, newer; /* keys, in a ring through the key RING */
} Cached;

#define RING UINT64_MAX

typedef struct Readahead {
    uint64_t file;
    uint64_t expected;    /* where the next read starts, if it is in order */
    uint64_t start, size; /* the last window */
} Readahead;

struct PageCache {
    EventSink below;
    uint64_t size, used;
    Map blocks;
    Readahead readers[READERS];
};

static Cached *at(PageCache *cache, uint64_t key)
{
    return map_put(&cache->blocks, key);
}

static void unlink_block(PageCache *cache, uint64_t key)
{
    Cached cached = *at(cache, key);
    at(cache, cached.older)->newer = cached.newer;
    at(cache, cached.newer)->older = cached.older;
    cache->used -= page_bytes(cached.pages);
}

static void forget(PageCache *cache, uint64_t key)
{
    unlink_block(cache, key);
    map_remove(&cache->blocks, key);
}

/* Marks the pages as present and just used, and returns those that were missing. */
static uint32_t use_pages(PageCache *cache, const Piece *piece)
{
    uint32_t had = at(cache, piece->key)->pages;
    if (had)
        unlink_block(cache, piece->key);
    uint64_t newest = at(cache, RING)->older;
    *at(cache, piece->key) = (Cached){had | piece->pages, newest, RING};
    at(cache, newest)->newer = piece->key;
    at(cache, RING)->older = piece->key;
    cache->used += page_bytes(had | piece->pages);
    while (cache->used > cache->size)
        forget(cache, at(cache, RING)->newer);
    return piece->pages & ~had;
}

void page_cache_drop(PageCache *cache)
{
    map_cleanup(&cache->blocks);
    *cache = (PageCache){cache->below, cache->size, .blocks = MAP_OF(Cached)};
    *at(cache, RING) = (Cached){0, RING, RING};
}

PageCache *page_cache_new(uint64_t bytes, EventSink below)
{
    PageCache *cache = xcalloc(1, sizeof(*cache));
    cache->below = below;
    cache->size = bytes;
    page_cache_drop(cache);
    return cache;
}

void page_cache_free(PageCache *cache)
{
    if (cache)
        map_cleanup(&cache->blocks);
    free(cache);
}

/* Asks in one request for the range from its first missing page to its last. */
static void fetch(PageCache *cache, const Event *event, uint64_t offset, uint64_t length)
{
    Event read = *event;
    uint64_t end = 0;
    length = read_length(&event->file, offset, length);
    for (Piece piece = pieces(event->file.id, offset, length); next_piece(&piece);) {
        uint32_t missing = use_pages(cache, &piece);
        uint64_t base = piece.block.index * BLOCK_BYTES;
        if (missing && !end)
            read.offset = base + (uint64_t)__builtin_ctz(missing) * PAGE_BYTES;
        if (missing)
            end = base + BLOCK_BYTES - (uint64_t)__builtin_clz(missing) * PAGE_BYTES;
    }
    read.length = end - read.offset;
    if (end)
        cache->below.take(cache->below.context, &read);
}

static void take_read(PageCache *cache, const Event *event)
{
    Readahead *reader = &cache->readers[hash_mix(event->file.id) % READERS];
    uint64_t end = event->offset + read_length(&event->file, event->offset, event->length);
    if (event->offset == 0 || reader->file != event->file.id || event->offset != reader->expected) {
        uint64_t size =
            event->offset == 0 ? MIN(4 * roundup(event->length, PAGE_BYTES), WINDOW_MAX) : 0;
        *reader = (Readahead){event->file.id, end, event->offset, size};
        fetch(cache, event, event->offset, MAX(size, event->length));
        if (size == 0)
            return;
    } else if (reader->size == 0) {
        *reader = (Readahead){event->file.id, end, event->offset, 4 * PAGE_BYTES};
        fetch(cache, event, reader->start, reader->size);
    }

    /* Reading into the last window starts the next one. */
    reader->expected = end;
    while (end > reader->start + (reader->start == 0 ? reader->size / 4 : 0)) {
        reader->start += reader->size;
        reader->size = MIN(2 * reader->size, WINDOW_MAX);
        fetch(cache, event, reader->start, reader->size);
    }
    fetch(cache, event, event->offset, event->length);
}

static void take(void *context, const Event *event)
{
    PageCache *cache = context;
    if (event->kind == EVENT_READ) {
        if (event->length > 0)
            take_read(cache, event);
        return;
    }
    if (event->kind == EVENT_WRITE)
        for (Piece piece = pieces(event->file.id, event->offset, event->length);
             next_piece(&piece);)
            use_pages(cache, &piece);
    if (event->kind == EVENT_REMOVE)
        for (Piece piece = pieces(event->file.id, 0, MIN(event->file.size, cache->size));
             next_piece(&piece);)
            if (map_get(&cache->blocks, piece.key))
                forget(cache, piece.key);
    cache->below.take(cache->below.context, event);
}

EventSink page_cache_sink(PageCache *cache)
{
    return (EventSink){take, cache};
}
