/*
 * Pending contents: ranges of a file that lie over what the disk has. The bytes are in shared,
 * immutable buffers, so the journal, a flush and readers each keep theirs without a copy or a lock.
 */
#pragma once

#include "drowse/base.h"

#include <stdatomic.h>

typedef struct BufferStore BufferStore;

typedef struct Buffer {
    atomic_size_t references;
    _Atomic uint64_t *account; /* charged for this buffer's memory while it lives; may be NULL */
    size_t size;
    uint8_t *data;
    BufferStore *store; /* if set, the bytes are there and not in memory; see extent_fetch() */
    void *adopted;      /* the allocation that `data` lies in, if it is not the buffer's own */
} Buffer;

/* With `data` NULL the caller fills it in. */
Buffer *buffer_new(const void *data, size_t size);
/* Takes `memory`, in which `data` lies. */
Buffer *buffer_adopt(void *memory, const uint8_t *data, size_t size);
/* Stands for `size` bytes in a store, which can note where they are in `place_size` more bytes. */
Buffer *buffer_stored(BufferStore *store, size_t size, size_t place_size);
void *buffer_place(Buffer *stored);
/* Moves the charge for its memory to another account. The caller must have a reference. */
void buffer_charge(Buffer *buffer, _Atomic uint64_t *account);
/* Both accept NULL. */
Buffer *buffer_ref(Buffer *buffer);
void buffer_unref(Buffer *buffer);

typedef struct Extent {
    uint64_t offset;
    uint64_t length;
    uint64_t epoch;
    Buffer *buffer; /* NULL: a hole */
    size_t skip;    /* where in the buffer it starts */
} Extent;

/* A file that holds the bytes of buffers. It must outlast them. */
struct BufferStore {
    /* Sets `buffer`, as a reference of its own, and `skip` of `fetched`. Any thread may call. */
    int (*fetch)(BufferStore *store, const Extent *extent, Extent *fetched);
};

/* Gives the same extent with its bytes in memory, to be cleaned up. May wait for a device. */
int extent_fetch(const Extent *extent, Extent *fetched);
void extent_cleanup(Extent *extent);

/* In order of offset, and never overlapping. */
typedef struct Extents {
    Extent *items;
    size_t count;
} Extents;

static inline uint64_t extent_end(const Extent *extent)
{
    return extent->offset + extent->length;
}

void extents_cleanup(Extents *extents);
/* Replaces whatever was in its range, and takes a reference of its own. */
void extents_put(Extents *extents, Extent extent);
void extents_erase(Extents *extents, uint64_t offset, uint64_t end);
/* Forgets the extents of this epoch and earlier ones. */
void extents_retire(Extents *extents, uint64_t epoch);
/* A copy of the part between `offset` and `end`. */
Extents extents_slice(const Extents *extents, uint64_t offset, uint64_t end);
/* The same, added to a `slice` that ends before it. */
void extents_append_slice(Extents *slice, const Extents *extents, uint64_t offset, uint64_t end);
/* The index of the first extent that ends after `offset`, or the count. */
size_t extents_find(const Extents *extents, uint64_t offset);
/* Whether no byte between `offset` and `end` shows through. */
bool extents_cover(const Extents *extents, uint64_t offset, uint64_t end);
/* Lays a slice over `buffer`, which holds the file's bytes from `offset` on. */
void extents_paint(const Extents *slice, uint64_t offset, uint8_t *buffer);

/*
 * The same as Extents, for a set that grows large in any order. It is cut into short runs, so that
 * putting an extent in the middle moves only the rest of its run.
 */
typedef struct ExtentMap {
    Extents *runs; /* in order, and none empty */
    size_t count;
} ExtentMap;

void extent_map_cleanup(ExtentMap *map);
void extent_map_put(ExtentMap *map, Extent extent);
void extent_map_erase(ExtentMap *map, uint64_t offset, uint64_t end);
void extent_map_retire(ExtentMap *map, uint64_t epoch);
Extents extent_map_slice(const ExtentMap *map, uint64_t offset, uint64_t end);
/* The first extent that ends after `offset`, or NULL. It lasts until the map is changed. */
const Extent *extent_map_find(const ExtentMap *map, uint64_t offset);
bool extent_map_covers(const ExtentMap *map, uint64_t offset, uint64_t end);
