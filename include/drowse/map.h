/*
 * A hash table from 64-bit keys to fixed-size values stored in place, for tables of millions of
 * entries where a pointer and an allocation each would be most of the memory.
 *
 * Any key is allowed. A pointer to a value lasts until the next insertion or removal.
 */
#pragma once

#include "drowse/base.h"

typedef struct Map {
    size_t value_size; /* the only field to set: `Map map = MAP_OF(Type)` */
    size_t count;
    size_t capacity;
    uint8_t *slots;
    uint8_t *used;
} Map;

#define MAP_OF(type) ((Map){.value_size = sizeof(type)})

/* Empties the map and frees its memory. It can be used again. */
void map_cleanup(Map *map);
void *map_get(const Map *map, uint64_t key);
/* Returns the key's value, which is all zeros if the key is new. */
void *map_put(Map *map, uint64_t key) __attribute__((returns_nonnull));
bool map_remove(Map *map, uint64_t key);

/* Visits every entry, in no order. The map must not gain or lose keys meanwhile. */
typedef struct MapCursor {
    size_t next;
    uint64_t key;
    void *value;
} MapCursor;

bool map_next(const Map *map, MapCursor *cursor);
#define MAP_FOREACH(cursor, map) for (MapCursor cursor = {0}; map_next((map), &(cursor));)

/* Scrambles a number, one to one. */
uint64_t hash_mix(uint64_t value);
