#include "drowse/extents.h"

#include <stdlib.h>
#include <string.h>

#define MAX_RUN 128

static uint64_t run_end(const Extents *run)
{
    return extent_end(&run->items[run->count - 1]);
}

/* The index of the first run that ends after `offset`, or the count. */
static size_t find_run(const ExtentMap *map, uint64_t offset)
{
    size_t low = 0, high = map->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (run_end(&map->runs[middle]) > offset)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

static void split_if_long(ExtentMap *map, size_t at)
{
    if (at >= map->count || map->runs[at].count <= MAX_RUN)
        return;
    uint64_t middle = map->runs[at].items[MAX_RUN / 2].offset;
    map->runs = array_grow(map->runs, map->count, sizeof(Extents));
    memmove(map->runs + at + 1, map->runs + at, (map->count++ - at) * sizeof(Extents));
    /* Both halves are copied, since the run's own memory is four times what a half needs. */
    AUTO(extents) Extents whole = map->runs[at];
    map->runs[at] = extents_slice(&whole, 0, middle);
    map->runs[at + 1] = extents_slice(&whole, middle, UINT64_MAX);
}

static void drop_empty_runs(ExtentMap *map, size_t first, size_t end)
{
    size_t kept = first;
    for (size_t i = first; i < end; i++) {
        if (map->runs[i].count > 0)
            map->runs[kept++] = map->runs[i];
        else
            extents_cleanup(&map->runs[i]);
    }
    if (kept < end)
        memmove(map->runs + kept, map->runs + end, (map->count - end) * sizeof(Extents));
    map->count -= end - kept;
}

void extent_map_cleanup(ExtentMap *map)
{
    for (size_t i = 0; i < map->count; i++)
        extents_cleanup(&map->runs[i]);
    free(map->runs);
    *map = (ExtentMap){0};
}

void extent_map_erase(ExtentMap *map, uint64_t offset, uint64_t end)
{
    size_t first = find_run(map, offset), next = first;
    while (next < map->count && map->runs[next].items[0].offset < end)
        extents_erase(&map->runs[next++], offset, end);
    drop_empty_runs(map, first, next);
    split_if_long(map, first); /* erasing the middle of an extent makes two of it */
}

void extent_map_put(ExtentMap *map, Extent extent)
{
    if (extent.length == 0)
        return;
    extent_map_erase(map, extent.offset, extent_end(&extent));
    size_t at = find_run(map, extent.offset);
    if (map->count == 0)
        ARRAY_PUSH(map->runs, map->count, (Extents){0});
    at = MIN(at, map->count - 1);
    extents_put(&map->runs[at], extent);
    split_if_long(map, at);
}

void extent_map_retire(ExtentMap *map, uint64_t epoch)
{
    for (size_t i = 0; i < map->count; i++)
        extents_retire(&map->runs[i], epoch);
    drop_empty_runs(map, 0, map->count);
}

Extents extent_map_slice(const ExtentMap *map, uint64_t offset, uint64_t end)
{
    Extents slice = {0};
    for (size_t i = find_run(map, offset); i < map->count && map->runs[i].items[0].offset < end;
         i++)
        extents_append_slice(&slice, &map->runs[i], offset, end);
    return slice;
}

const Extent *extent_map_find(const ExtentMap *map, uint64_t offset)
{
    size_t at = find_run(map, offset);
    return at < map->count ? &map->runs[at].items[extents_find(&map->runs[at], offset)] : NULL;
}

bool extent_map_covers(const ExtentMap *map, uint64_t offset, uint64_t end)
{
    for (const Extent *next;
         offset < end && (next = extent_map_find(map, offset)) && next->offset <= offset;)
        offset = extent_end(next);
    return offset >= end;
}
