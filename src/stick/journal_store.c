/* Reading pending data back from the journal, where that is its only copy. */
#include "journal_frame.h"

#include <stdlib.h>
#include <string.h>

/* A frame is larger than most reads, so the next one usually wants the same frame again. */
#define RECENT_FRAMES 4

typedef struct Recent {
    JournalPlace place;
    Buffer *data;
} Recent;

struct JournalStore {
    BufferStore base;
    const Keys *keys;
    pthread_mutex_t lock; /* held while reading, so that the stick cannot be freed meanwhile */
    Stick *stick;
    Recent recent[RECENT_FRAMES];
    size_t reads;
};

static bool is_same_frame(const JournalPlace *a, const JournalPlace *b)
{
    return a->offset == b->offset && a->epoch == b->epoch && a->frame_bytes == b->frame_bytes &&
           a->check == b->check;
}

/* NULL if the file is gone, as it may be once its epoch is flushed, or if the stick has failed. */
static Buffer *read_frame_data(const JournalStore *store, const JournalPlace *place)
{
    uint8_t *bytes = NULL;
    ssize_t n = stick_read_file(store->stick, journal_name(place->epoch).text, place->offset,
                                place->frame_bytes, &bytes);
    if (n < 0)
        return NULL;
    FrameHeader header;
    JournalFrame frame;
    if (n == place->frame_bytes && frame_decode_header(bytes, &header) == 0) {
        JournalPlace found = frame_place(&header, bytes, place->offset);
        if (is_same_frame(&found, place) && frame_open(store->keys, &header, bytes, &frame) == 0)
            return buffer_adopt(bytes, frame.data.data, frame.data.left);
    }
    free(bytes);
    stick_fail(store->stick, "gave back other bytes than were written to its journal");
    return NULL;
}

static Buffer *find_frame_data(JournalStore *store, const JournalPlace *place)
{
    for (size_t i = 0; i < RECENT_FRAMES; i++)
        if (store->recent[i].data && is_same_frame(&store->recent[i].place, place))
            return store->recent[i].data;
    Buffer *data = store->stick ? read_frame_data(store, place) : NULL;
    if (data) {
        Recent *oldest = &store->recent[store->reads++ % RECENT_FRAMES];
        buffer_unref(oldest->data);
        *oldest = (Recent){*place, data};
    }
    return data;
}

static int fetch(BufferStore *base, const Extent *extent, Extent *fetched)
{
    JournalStore *store = (JournalStore *)base;
    const JournalPlace *place = buffer_place(extent->buffer);
    pthread_mutex_lock(&store->lock);
    Buffer *data = find_frame_data(store, place);
    fetched->skip = place->skip + extent->skip;
    fetched->buffer =
        data && fetched->skip + extent->length <= data->size ? buffer_ref(data) : NULL;
    pthread_mutex_unlock(&store->lock);
    return fetched->buffer ? 0 : -EIO;
}

JournalStore *journal_store_new(const Keys *keys)
{
    JournalStore *store = xmalloc(sizeof(*store));
    *store = (JournalStore){.base = {fetch}, .keys = keys, .lock = PTHREAD_MUTEX_INITIALIZER};
    return store;
}

void journal_store_use(JournalStore *store, Stick *stick)
{
    pthread_mutex_lock(&store->lock);
    store->stick = stick;
    for (size_t i = 0; i < RECENT_FRAMES; i++) {
        buffer_unref(store->recent[i].data);
        store->recent[i].data = NULL;
    }
    pthread_mutex_unlock(&store->lock);
}

void journal_store_free(JournalStore *store)
{
    journal_store_use(store, NULL);
    free(store);
}

Buffer *journal_store_new_buffer(JournalStore *store, size_t size, const JournalPlace *place)
{
    Buffer *buffer = buffer_stored(&store->base, size, sizeof(JournalPlace));
    if (place)
        *(JournalPlace *)buffer_place(buffer) = *place;
    return buffer;
}
