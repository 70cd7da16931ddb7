/* Open addressing with linear probing. Removal shifts entries back, so there are no tombstones. */
#include "drowse/map.h"

#include <stdlib.h>
#include <string.h>

#define MIN_CAPACITY 2

uint64_t hash_mix(uint64_t value)
{
    value = (value ^ value >> 32) * UINT64_C(0xd6e8feb86659fd93);
    value = (value ^ value >> 32) * UINT64_C(0xd6e8feb86659fd93);
    return value ^ value >> 32;
}

static size_t stride(const Map *map)
{
    return sizeof(uint64_t) + roundup(map->value_size, sizeof(uint64_t));
}

static uint64_t *slot(const Map *map, size_t index)
{
    return (uint64_t *)(void *)(map->slots + index * stride(map));
}

/* The capacity salts the hash, or copying one map into another in slot order would cluster. */
static size_t home(const Map *map, uint64_t key)
{
    return (size_t)hash_mix(key + map->capacity) & (map->capacity - 1);
}

/* The slot that holds the key, or the free one where it belongs. */
static size_t find(const Map *map, uint64_t key)
{
    size_t index = home(map, key);
    while (map->used[index] && *slot(map, index) != key)
        index = (index + 1) & (map->capacity - 1);
    return index;
}

static void resize(Map *map, size_t capacity)
{
    Map old = *map;
    map->capacity = capacity;
    map->slots = xmalloc(capacity * (stride(map) + 1));
    map->used = memset(map->slots + capacity * stride(map), 0, capacity);
    for (size_t i = 0; i < old.capacity; i++) {
        if (!old.used[i])
            continue;
        size_t index = find(map, *slot(&old, i));
        memcpy(slot(map, index), slot(&old, i), stride(map));
        map->used[index] = 1;
    }
    free(old.slots);
}

void map_cleanup(Map *map)
{
    free(map->slots);
    *map = (Map){.value_size = map->value_size};
}

void *map_get(const Map *map, uint64_t key)
{
    if (map->count == 0)
        return NULL;
    size_t index = find(map, key);
    return map->used[index] ? slot(map, index) + 1 : NULL;
}

void *map_put(Map *map, uint64_t key)
{
    void *value = map_get(map, key);
    if (value)
        return value;

    if ((map->count + 1) * 5 > map->capacity * 4)
        resize(map, MAX(map->capacity * 2, MIN_CAPACITY));
    size_t index = find(map, key);
    map->used[index] = 1;
    map->count++;
    *slot(map, index) = key;
    return memset(slot(map, index) + 1, 0, map->value_size);
}

bool map_remove(Map *map, uint64_t key)
{
    if (!map_get(map, key))
        return false;

    size_t mask = map->capacity - 1;
    size_t gap = find(map, key);
    for (size_t i = (gap + 1) & mask; map->used[i]; i = (i + 1) & mask) {
        if (((i - home(map, *slot(map, i))) & mask) >= ((i - gap) & mask)) {
            memcpy(slot(map, gap), slot(map, i), stride(map));
            gap = i;
        }
    }
    map->used[gap] = 0;
    map->count--;
    if (map->capacity > 64 && map->count * 8 < map->capacity)
        resize(map, map->capacity / 2);
    return true;
}

bool map_next(const Map *map, MapCursor *cursor)
{
    while (cursor->next < map->capacity) {
        size_t index = cursor->next++;
        if (map->used[index]) {
            cursor->key = *slot(map, index);
            cursor->value = slot(map, index) + 1;
            return true;
        }
    }
    return false;
}
