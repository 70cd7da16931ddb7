#include "drowse/extents.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* A buffer's header, allocation and extent, so that tiny writes count for what they take. */
#define BUFFER_OVERHEAD 128
#define PREFAULT_BYTES (64 * KIB)

Buffer *buffer_new(const void *data, size_t size)
{
    Buffer *buffer = xmalloc(sizeof(Buffer) + size);
    *buffer = (Buffer){.references = 1, .size = size, .data = (uint8_t *)(buffer + 1)};
    if (!data)
        return buffer;
    /* One call for all of its pages costs far less than a fault for each. */
    if (size >= PREFAULT_BYTES) {
        size_t lead = (uintptr_t)buffer->data % (size_t)getpagesize();
        madvise(buffer->data - lead, size + lead, MADV_POPULATE_WRITE);
    }
    memcpy(buffer->data, data, size);
    return buffer;
}

Buffer *buffer_adopt(void *memory, const uint8_t *data, size_t size)
{
    Buffer *buffer = xmalloc(sizeof(Buffer));
    uint8_t *start = (uint8_t *)memory + (data - (const uint8_t *)memory);
    *buffer = (Buffer){.references = 1, .size = size, .data = start, .adopted = memory};
    return buffer;
}

Buffer *buffer_stored(BufferStore *store, size_t size, size_t place_size)
{
    Buffer *buffer = xcalloc(1, sizeof(Buffer) + place_size);
    *buffer = (Buffer){.references = 1, .size = size, .store = store};
    return buffer;
}

void *buffer_place(Buffer *stored)
{
    assert(stored->store);
    return stored + 1;
}

void buffer_charge(Buffer *buffer, _Atomic uint64_t *account)
{
    uint64_t bytes = (buffer->store ? 0 : buffer->size) + BUFFER_OVERHEAD;
    if (buffer->account)
        *buffer->account -= bytes;
    buffer->account = account;
    if (account)
        *account += bytes;
}

Buffer *buffer_ref(Buffer *buffer)
{
    if (buffer)
        buffer->references++;
    return buffer;
}

void buffer_unref(Buffer *buffer)
{
    if (!buffer || --buffer->references > 0)
        return;
    buffer_charge(buffer, NULL);
    free(buffer->adopted);
    free(buffer);
}

int extent_fetch(const Extent *extent, Extent *fetched)
{
    BufferStore *store = extent->buffer ? extent->buffer->store : NULL;
    *fetched = *extent;
    fetched->buffer = store ? NULL : buffer_ref(extent->buffer);
    return store ? store->fetch(store, extent, fetched) : 0;
}

void extent_cleanup(Extent *extent)
{
    buffer_unref(extent->buffer);
    extent->buffer = NULL;
}

void extents_cleanup(Extents *extents)
{
    for (size_t i = 0; i < extents->count; i++)
        buffer_unref(extents->items[i].buffer);
    free(extents->items);
    *extents = (Extents){0};
}

size_t extents_find(const Extents *extents, uint64_t offset)
{
    size_t low = 0, high = extents->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (extent_end(&extents->items[middle]) > offset)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

static Extent clip(Extent extent, uint64_t offset, uint64_t end)
{
    end = MIN(end, extent_end(&extent));
    offset = MAX(offset, extent.offset);
    extent.skip += extent.buffer ? (size_t)(offset - extent.offset) : 0;
    extent.offset = offset;
    extent.length = end - offset;
    return extent;
}

static void insert(Extents *extents, size_t at, Extent extent)
{
    buffer_ref(extent.buffer);
    extents->items = array_grow(extents->items, extents->count, sizeof(Extent));
    memmove(extents->items + at + 1, extents->items + at, (extents->count - at) * sizeof(Extent));
    extents->items[at] = extent;
    extents->count++;
}

void extents_erase(Extents *extents, uint64_t offset, uint64_t end)
{
    size_t first = extents_find(extents, offset);
    if (offset >= end || first == extents->count)
        return;

    Extent head = extents->items[first];
    if (head.offset < offset) {
        extents->items[first++] = clip(head, 0, offset);
        if (extent_end(&head) > end) {
            insert(extents, first, clip(head, end, UINT64_MAX));
            return;
        }
    }

    size_t last = first;
    for (; last < extents->count && extent_end(&extents->items[last]) <= end; last++)
        buffer_unref(extents->items[last].buffer);
    if (last < extents->count)
        extents->items[last] = clip(extents->items[last], end, UINT64_MAX);
    memmove(extents->items + first, extents->items + last,
            (extents->count - last) * sizeof(Extent));
    extents->count -= last - first;
}

void extents_put(Extents *extents, Extent extent)
{
    if (extent.length == 0)
        return;
    extents_erase(extents, extent.offset, extent_end(&extent));
    insert(extents, extents_find(extents, extent.offset), extent);
}

void extents_retire(Extents *extents, uint64_t epoch)
{
    size_t kept = 0;
    for (size_t i = 0; i < extents->count; i++) {
        if (extents->items[i].epoch > epoch)
            extents->items[kept++] = extents->items[i];
        else
            buffer_unref(extents->items[i].buffer);
    }
    extents->count = kept;
}

void extents_append_slice(Extents *slice, const Extents *extents, uint64_t offset, uint64_t end)
{
    for (size_t i = extents_find(extents, offset);
         i < extents->count && extents->items[i].offset < end; i++)
        insert(slice, slice->count, clip(extents->items[i], offset, end));
}

Extents extents_slice(const Extents *extents, uint64_t offset, uint64_t end)
{
    Extents slice = {0};
    extents_append_slice(&slice, extents, offset, end);
    return slice;
}

bool extents_cover(const Extents *extents, uint64_t offset, uint64_t end)
{
    for (size_t i = extents_find(extents, offset);
         offset < end && i < extents->count && extents->items[i].offset <= offset; i++)
        offset = extent_end(&extents->items[i]);
    return offset >= end;
}

void extents_paint(const Extents *slice, uint64_t offset, uint8_t *buffer)
{
    for (size_t i = 0; i < slice->count; i++) {
        const Extent *extent = &slice->items[i];
        uint8_t *to = buffer + (extent->offset - offset);
        if (extent->buffer)
            memcpy(to, extent->buffer->data + extent->skip, extent->length);
        else
            memset(to, 0, extent->length);
    }
}
