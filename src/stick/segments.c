#include "drowse/segments.h"
#include "drowse/map.h"

#include <endian.h>
#include <stdlib.h>
#include <string.h>

#define SEGMENT_LETTER 'S'
#define SEGMENT_ENDING "SEG"
#define SEGMENT_MAGIC "DRSG"
#define HEADER_BYTES 8
#define MAX_OPEN_FILES 64
#define VERIFIED_BYTES 32
#define ITEMS_AT_ONCE 4

typedef struct Segment {
    uint32_t number;
    int fd;
    uint64_t size; /* with what is still in the chunk */
    size_t users;
} Segment;

/* Each read costs a hand-over to a worker and back, so items that come in order share one. */
typedef struct Ahead {
    uint32_t segment;
    uint64_t offset, size;
    uint8_t *bytes;
    BlockPlace next; /* where the last item that was asked for ends */
} Ahead;

struct Segments {
    Stick *stick;
    const Keys *keys;
    uint64_t segment_bytes;
    uint64_t chunk_bytes;

    pthread_mutex_t lock; /* never held while waiting for the stick */
    pthread_cond_t released;
    Map all; /* number: Segment * */
    uint64_t bytes;
    size_t open_files;
    uint32_t next_number;
    Segment *head; /* being appended to */
    Writer chunk;  /* the end of the head, not yet on the stick */
    Ahead ahead;
};

static StickName segment_name(uint32_t number)
{
    return stick_name(SEGMENT_LETTER, number, SEGMENT_ENDING);
}

static Segment *find(const Segments *segments, uint32_t number)
{
    Segment **segment = map_get(&segments->all, number);
    return segment ? *segment : NULL;
}

static Segment *add(Segments *segments, uint32_t number, uint64_t size)
{
    Segment *segment = xmalloc(sizeof(*segment));
    *segment = (Segment){.number = number, .fd = -1, .size = size};
    *(Segment **)map_put(&segments->all, number) = segment;
    segments->bytes += size;
    return segment;
}

/* The last one speaks for all. A header that is merely damaged costs nothing. */
int segments_check_version(Stick *stick)
{
    AUTO(memory) StickFile *files = NULL;
    size_t count = 0;
    int r = stick_list(stick, SEGMENT_LETTER, SEGMENT_ENDING, &files, &count);
    if (r < 0 || count == 0)
        return r;
    AUTO(memory) uint8_t *header = NULL;
    int fd = stick_open_file(stick, segment_name(files[count - 1].number).text, STICK_READ);
    ssize_t n = fd < 0 ? 0 : stick_read(stick, fd, 0, HEADER_BYTES, &header);
    stick_close_file(stick, fd);
    bool newer = n == HEADER_BYTES && memcmp(header, SEGMENT_MAGIC, 4) == 0 &&
                 get_u32(&(Reader){.data = header + 4, .left = 4}) > STICK_FORMAT_VERSION;
    return newer ? -EPROTO : 0;
}

int segments_open(Stick *stick, const Keys *keys, uint64_t segment_bytes, uint64_t chunk_bytes,
                  Segments **ret)
{
    AUTO(memory) StickFile *files = NULL;
    size_t count = 0;
    int r = stick_list(stick, SEGMENT_LETTER, SEGMENT_ENDING, &files, &count);
    if (r < 0)
        return r;

    Segments *segments = xmalloc(sizeof(*segments));
    *segments = (Segments){
        .stick = stick,
        .keys = keys,
        .segment_bytes = segment_bytes,
        .chunk_bytes = chunk_bytes,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .released = PTHREAD_COND_INITIALIZER,
        .all = MAP_OF(Segment *),
        .next_number = count ? files[count - 1].number : 0,
    };
    for (size_t i = 0; i < count; i++)
        if (files[i].number != SEGMENT_OF_HOLES)
            add(segments, files[i].number, files[i].size);
    *ret = segments;
    return 0;
}

void segments_free(Segments *segments)
{
    if (!segments)
        return;
    MAP_FOREACH (each, &segments->all) {
        Segment *segment = *(Segment **)each.value;
        stick_close_file(segments->stick, segment->fd);
        free(segment);
    }
    map_cleanup(&segments->all);
    writer_cleanup(&segments->chunk);
    free(segments->ahead.bytes);
    free(segments);
}

static bool holds(const Segment *segment, BlockPlace place)
{
    return segment && (uint64_t)place.offset + place.length + SEAL_OVERHEAD <= segment->size;
}

/* Reads through the segment's descriptor, or else opens one and keeps it if there is room. */
static ssize_t read_file(Segments *segments, Segment *segment, uint64_t offset, size_t size,
                         uint8_t **bytes)
{
    int shared = segment->fd;
    segment->users++;
    pthread_mutex_unlock(&segments->lock);

    int fd = shared;
    if (fd < 0)
        fd = stick_open_file(segments->stick, segment_name(segment->number).text, STICK_READ);
    ssize_t n = fd == -ENOENT ? 0 : fd;
    if (fd >= 0)
        n = stick_read(segments->stick, fd, offset, size, bytes);

    pthread_mutex_lock(&segments->lock);
    int surplus = shared < 0 ? fd : -1;
    if (surplus >= 0 && segment->fd < 0) {
        segment->fd = fd_take(&surplus);
        segments->open_files++;
    }
    MAP_FOREACH (each, &segments->all) {
        Segment *idle = *(Segment **)each.value;
        if (surplus >= 0 || segments->open_files <= MAX_OPEN_FILES)
            break;
        if (idle->fd >= 0 && idle->users == 0 && idle != segments->head) {
            surplus = fd_take(&idle->fd);
            segments->open_files--;
        }
    }
    if (--segment->users == 0)
        pthread_cond_broadcast(&segments->released);
    pthread_mutex_unlock(&segments->lock);
    stick_close_file(segments->stick, surplus);
    return n;
}

/* Copies out the first item of a longer read, and keeps the rest for the calls to come. */
static ssize_t keep_ahead(Segments *segments, BlockPlace place, uint8_t **item, size_t read_bytes)
{
    size_t size = place.length + SEAL_OVERHEAD;
    pthread_mutex_lock(&segments->lock);
    Ahead *ahead = &segments->ahead;
    free(ahead->bytes);
    *ahead = (Ahead){place.segment, place.offset, read_bytes, *item, ahead->next};
    *item = xmemdup(ahead->bytes, size);
    pthread_mutex_unlock(&segments->lock);
    return (ssize_t)size;
}

static ssize_t read_item(Segments *segments, BlockPlace place, uint8_t **item)
{
    size_t size = place.length + SEAL_OVERHEAD;
    pthread_mutex_lock(&segments->lock);
    Segment *segment = find(segments, place.segment);
    if (!holds(segment, place)) {
        pthread_mutex_unlock(&segments->lock);
        return -ENOENT;
    }

    Ahead *ahead = &segments->ahead;
    bool in_order = place.segment == ahead->next.segment && place.offset == ahead->next.offset;
    ahead->next = (BlockPlace){.segment = place.segment, .offset = place.offset + (uint32_t)size};
    uint64_t chunk_at = segment->size - (segment == segments->head ? segments->chunk.size : 0);
    if (place.offset >= chunk_at) {
        *item = xmemdup(segments->chunk.data + (place.offset - chunk_at), size);
    } else if (place.segment == ahead->segment && place.offset >= ahead->offset &&
               place.offset + size <= ahead->offset + ahead->size) {
        *item = xmemdup(ahead->bytes + (place.offset - ahead->offset), size);
    } else {
        size_t more = in_order ? MIN(ITEMS_AT_ONCE * size, chunk_at - place.offset) : 0;
        ssize_t n = read_file(segments, segment, place.offset, MAX(size, more), item);
        return n > (ssize_t)size ? keep_ahead(segments, place, item, (size_t)n) : n;
    }
    pthread_mutex_unlock(&segments->lock);
    return (ssize_t)size;
}

static uint32_t check_of(const uint8_t *item)
{
    return get_u32(&(Reader){.data = item, .left = sizeof(uint32_t)});
}

int segments_read(Segments *segments, uint64_t file, uint64_t index, BlockPlace place,
                  uint8_t **memory, Reader *plain)
{
    if (place.segment == SEGMENT_OF_HOLES && place.length == 0 && place.check == 0) {
        *memory = xmalloc(1);
        *plain = (Reader){.data = *memory};
        return 0;
    }
    ssize_t n = read_item(segments, place, memory);
    if (n < 0)
        return (int)n;
    if (n != place.length + SEAL_OVERHEAD || check_of(*memory) != place.check)
        return -EBADMSG;
    uint64_t identity[] = {htole64(file), htole64(index)};
    return unseal(segments->keys, (SealContext){SEAL_BLOCK, identity, sizeof(identity)}, *memory,
                  (size_t)n, plain);
}

int segments_sync(Segments *segments)
{
    const Writer *chunk = &segments->chunk;
    if (!segments->head || chunk->size == 0)
        return 0;

    /* Readers go on using the chunk until the stick has it. */
    const Segment *head = segments->head;
    Writer copy = {0};
    put_raw(&copy, chunk->data, chunk->size);
    int r = stick_write(segments->stick, head->fd, head->size - chunk->size, &copy, true);
    if (r == 0 && chunk->size >= VERIFIED_BYTES)
        r = stick_verify(segments->stick, head->fd, head->size - VERIFIED_BYTES,
                         chunk->data + chunk->size - VERIFIED_BYTES, VERIFIED_BYTES);

    pthread_mutex_lock(&segments->lock);
    writer_cleanup(&segments->chunk);
    pthread_mutex_unlock(&segments->lock);
    return r;
}

static int start_segment(Segments *segments)
{
    int r = segments_sync(segments);
    if (r < 0)
        return r;
    uint32_t number;
    do
        number = ++segments->next_number & STICK_NUMBER_MASK;
    while (number == SEGMENT_OF_HOLES || find(segments, number));
    int fd = stick_open_file(segments->stick, segment_name(number).text, STICK_CREATE);
    if (fd < 0)
        return fd;

    pthread_mutex_lock(&segments->lock);
    put_raw(&segments->chunk, SEGMENT_MAGIC, 4);
    put_u32(&segments->chunk, STICK_FORMAT_VERSION);
    segments->head = add(segments, number, segments->chunk.size);
    segments->head->fd = fd;
    segments->open_files++;
    pthread_mutex_unlock(&segments->lock);
    return 0;
}

int segments_append(Segments *segments, uint64_t file, uint64_t index, Reader plain,
                    BlockPlace *place)
{
    AUTO(writer) Writer item = {0};
    uint64_t identity[] = {htole64(file), htole64(index)};
    put_sealed(&item, segments->keys, (SealContext){SEAL_BLOCK, identity, sizeof(identity)},
               plain.data, plain.left);
    if (!segments->head || segments->head->size + item.size > segments->segment_bytes) {
        int r = start_segment(segments);
        if (r < 0)
            return r;
    }

    pthread_mutex_lock(&segments->lock);
    Segment *head = segments->head;
    *place =
        (BlockPlace){head->number, (uint32_t)head->size, (uint32_t)plain.left, check_of(item.data)};
    put_raw(&segments->chunk, item.data, item.size);
    head->size += item.size;
    segments->bytes += item.size;
    pthread_mutex_unlock(&segments->lock);
    return segments->chunk.size >= segments->chunk_bytes ? segments_sync(segments) : 0;
}

int segments_remove(Segments *segments, uint32_t number)
{
    pthread_mutex_lock(&segments->lock);
    AUTO(memory) Segment *segment = find(segments, number);
    map_remove(&segments->all, number);
    segments->bytes -= segment->size;
    while (segment->users > 0)
        pthread_cond_wait(&segments->released, &segments->lock);
    segments->open_files -= segment->fd >= 0;
    pthread_mutex_unlock(&segments->lock);

    stick_close_file(segments->stick, segment->fd);
    return stick_remove(segments->stick, segment_name(number).text);
}

uint64_t segments_bytes(Segments *segments)
{
    pthread_mutex_lock(&segments->lock);
    uint64_t bytes = segments->bytes;
    pthread_mutex_unlock(&segments->lock);
    return bytes;
}

bool segments_hold(Segments *segments, BlockPlace place)
{
    pthread_mutex_lock(&segments->lock);
    bool held = holds(find(segments, place.segment), place);
    pthread_mutex_unlock(&segments->lock);
    return held;
}

StickFile *segments_list(Segments *segments, size_t *count)
{
    StickFile *files = NULL;
    *count = 0;
    pthread_mutex_lock(&segments->lock);
    MAP_FOREACH (each, &segments->all) {
        const Segment *segment = *(Segment **)each.value;
        if (segment != segments->head)
            ARRAY_PUSH(files, *count, (StickFile){segment->number, segment->size});
    }
    pthread_mutex_unlock(&segments->lock);
    return files;
}
