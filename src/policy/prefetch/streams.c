/*
 * Finds streams in the kernel's readahead, as SmartSaver does: a full window starts one and a
 * collapsed window ends it. Reads are asynchronous and may arrive a few windows out of order.
 */
#include "prefetch.h"

#include <math.h>
#include <stdlib.h>

#define REORDER_BYTES (8 * FULL_WINDOW)
#define SMALLEST_FILE (2 * FULL_WINDOW)
#define COLLAPSES_TO_END 3
#define WARM_UP_MS 300      /* players fill their buffer at speed before they play */
#define MEASURE_MS 1500     /* the shortest time that gives a rate */
#define RATE_WINDOW_MS 8000 /* the rate is taken over one to two of these */
#define BEAT_MS 500         /* reads that are closer together are one moment of reading */
#define BEATS_OF_A_PLAYER 4
/* A scanner on a busy machine reads as steadily as a fast player, but is soon done. */
#define BEATS_OF_A_FAST_PLAYER 7
#define SCANNER_BYTES_PER_S_MIN (2 * MIB)
#define PLAYER_BYTES_PER_S_MAX (16 * MIB) /* a Blu-ray has 100 Mbit/s at most */
#define CONSUMED_BYTES (512 * MIB)        /* more than a scanner reads of any file */
#define SPIN_UP_MAX_MS 15000
#define IDLE_MIN_MS (30 * SECOND_MS)
#define BETWEEN_FILES_MAX_MS (15 * MINUTE_MS) /* some players read each file in one go */

static const PolicyFile *current_file(const Stream *stream)
{
    return &stream->files[stream->current];
}

static bool near_its_end(const Stream *stream)
{
    return stream->head + 2 * FULL_WINDOW >= current_file(stream)->size;
}

bool stream_is_served(const Prefetch *prefetch, const Stream *stream)
{
    double rate = stream->bytes_per_s;
    uint64_t max_rate = prefetch->facts->settings.prefetch.max_bytes_per_s;
    return rate > 0 && rate < prefetch->facts->stick_bytes_per_s &&
           (!max_rate || rate <= (double)max_rate) &&
           rate * (double)prefetch->facts->break_even_ms / 1000 <
               (double)areas_prefetch_limit(prefetch->store);
}

bool stream_is_playing(const Stream *stream)
{
    bool fast = stream->bytes_per_s > SCANNER_BYTES_PER_S_MIN;
    return stream->beats >= (fast ? BEATS_OF_A_FAST_PLAYER : BEATS_OF_A_PLAYER) &&
           stream->bytes_per_s > 0 && stream->bytes_per_s <= PLAYER_BYTES_PER_S_MAX;
}

const Stream *streams_find(const Prefetch *prefetch, uint64_t file)
{
    for (const Stream *stream = prefetch->streams; stream < prefetch->streams + STREAMS_MAX;
         stream++)
        if (stream->files && current_file(stream)->id == file)
            return stream;
    return NULL;
}

bool streams_consume_file(const Prefetch *prefetch, const PolicyFile *file)
{
    const Stream *stream = streams_find(prefetch, file->id);
    return stream && (stream_is_playing(stream) ||
                      stream->head - stream->run_start >= MIN(file->size / 2, CONSUMED_BYTES));
}

bool streams_serve_file(const Prefetch *prefetch, uint64_t file)
{
    const Stream *stream = streams_find(prefetch, file);
    return stream && stream_is_served(prefetch, stream);
}

void stream_rewind(Stream *stream)
{
    stream->cut_short = false;
    stream->next_file = stream->current;
    stream->next_start = stream->start;
    stream->next_index = stream->head / BLOCK_BYTES;
}

unsigned stream_list(const Prefetch *prefetch, const Stream *stream)
{
    return LIST_STREAM + (unsigned)(stream - prefetch->streams);
}

/* Whoever stopped part of the way through is likely to go on from about there. */
static void keep_place(Prefetch *prefetch, const Stream *stream)
{
    if (!prefetch->facts->lead_ms || !stream_is_served(prefetch, stream) || near_its_end(stream))
        return;
    uint64_t around = (uint64_t)(stream->bytes_per_s * 2 * (double)prefetch->facts->lead_ms / 1000);
    for (uint64_t index = (stream->head - MIN(around, stream->head)) / BLOCK_BYTES;
         index * BLOCK_BYTES < stream->head + around; index++) {
        Block *block =
            lists_find(&prefetch->store->lists, (PolicyBlock){current_file(stream)->id, index});
        if (block_is_stored(block) && block->list < LIST_RECENT)
            replacement_hit(prefetch->store, block);
    }
}

static void end_stream(Prefetch *prefetch, Stream *stream)
{
    lists_move_all(&prefetch->store->lists, stream_list(prefetch, stream), LIST_SPENT);
    free(stream->files);
    *stream = (Stream){0};
}

void streams_end_all(Prefetch *prefetch)
{
    for (size_t i = 0; i < STREAMS_MAX; i++)
        end_stream(prefetch, &prefetch->streams[i]);
}

void streams_end_file(Prefetch *prefetch, uint64_t file)
{
    for (Stream *stream = prefetch->streams; stream < prefetch->streams + STREAMS_MAX; stream++)
        if (stream->files && current_file(stream)->id == file)
            end_stream(prefetch, stream);
}

static bool stream_is_idle(const Stream *stream, uint64_t now_ms)
{
    double gap_ms = stream->bytes_per_s > 0 ? 1000.0 * MIB / stream->bytes_per_s : 0;
    double limit_ms = near_its_end(stream) ? BETWEEN_FILES_MAX_MS
                                           : fmin(IDLE_MIN_MS + gap_ms, BETWEEN_FILES_MAX_MS);
    return (double)now_ms - (double)stream->read_ms > limit_ms;
}

static bool stream_is_played_out(const Stream *stream)
{
    return stream->current + 1 == stream->count && stream->head >= current_file(stream)->size;
}

uint64_t streams_playing(const Prefetch *prefetch, uint64_t now_ms)
{
    uint64_t count = 0;
    for (const Stream *stream = prefetch->streams; stream < prefetch->streams + STREAMS_MAX;
         stream++)
        count += stream_is_served(prefetch, stream) && !stream_is_idle(stream, now_ms) &&
                 !stream_is_played_out(stream);
    return count;
}

void streams_expire(Prefetch *prefetch)
{
    for (Stream *stream = prefetch->streams; stream < prefetch->streams + STREAMS_MAX; stream++) {
        if (stream->files && stream_is_idle(stream, prefetch->facts->now_ms)) {
            keep_place(prefetch, stream);
            prefetch->watches_series &= stream->previous_file || stream->count == 1;
            end_stream(prefetch, stream);
        }
    }
}

static void restart_measuring(Prefetch *prefetch, Stream *stream)
{
    stream->bytes_per_s = 0;
    stream->beats = 0;
    stream->warm_up_ms = prefetch->facts->now_ms + WARM_UP_MS;
}

/* Takes the slot of the least recent stream, sparing those that are being prefetched. */
static Stream *start_stream(Prefetch *prefetch, const PolicyFile *file, uint64_t offset)
{
    Stream *slot = prefetch->streams;
    for (Stream *other = slot + 1; other < prefetch->streams + STREAMS_MAX; other++) {
        int order = COMPARE(stream_is_served(prefetch, other), stream_is_served(prefetch, slot));
        if (order < 0 || (order == 0 && other->read_ms < slot->read_ms))
            slot = other;
    }
    end_stream(prefetch, slot);
    *slot = (Stream){
        .files = xmemdup(file, sizeof(*file)),
        .count = 1,
        .head = offset,
        .run_start = offset,
        .entered_ms = prefetch->facts->now_ms,
        .read_ms = prefetch->facts->now_ms,
        .in_order = offset == 0,
    };
    restart_measuring(prefetch, slot);
    return slot;
}

/* Moves on to `file` if that is what the stream could be expected to read next. */
static bool continue_into(Prefetch *prefetch, Stream *stream, const PolicyFile *file)
{
    if (!stream->full || !near_its_end(stream) || !file->folder ||
        current_file(stream)->folder != file->folder ||
        stream_is_idle(stream, prefetch->facts->now_ms))
        return false;
    size_t next = stream->current + 1;
    while (next < stream->count && stream->files[next].id != file->id)
        next++;
    bool expected = next < stream->count;
    if (!expected && (stream->current + 1 < stream->count || file->size < FULL_WINDOW))
        return false;

    bool skipped = !expected || next > stream->current + 1;
    stream->previous_file = current_file(stream)->id;
    stream->start += current_file(stream)->size;
    stream->head = stream->run_start = 0;
    stream->entered_ms = prefetch->facts->now_ms;
    stream->current = expected ? next : 0;
    stream->count = expected ? stream->count : 1;
    bool guessed_right = expected && stream->last_is_guess && next + 1 == stream->count;
    prefetch->watches_series |= guessed_right;
    if (!expected || guessed_right)
        stream->listed = stream->last_is_guess = false;
    stream->files[stream->current] = *file;
    if (skipped || stream->next_file < stream->current) {
        lists_move_all(&prefetch->store->lists, stream_list(prefetch, stream), LIST_SPENT);
        stream_rewind(stream);
    }
    return true;
}

static Stream *find_stream(Prefetch *prefetch, const PolicyFile *file, uint64_t offset)
{
    for (Stream *stream = prefetch->streams; stream < prefetch->streams + STREAMS_MAX; stream++)
        if (stream->files && current_file(stream)->id == file->id)
            return stream;
    if (offset < 2 * FULL_WINDOW)
        for (Stream *stream = prefetch->streams; stream < prefetch->streams + STREAMS_MAX; stream++)
            if (stream->files && continue_into(prefetch, stream, file))
                return stream;
    return NULL;
}

static double rate_since(Mark from, Mark to)
{
    if (to.ms - from.ms < MEASURE_MS || to.position <= from.position)
        return 0;
    return 1000.0 * (double)(to.position - from.position) / (double)(to.ms - from.ms);
}

/* A wait for the disk to spin up would make a copy at full speed look like a slow stream. */
static void measure(Prefetch *prefetch, Stream *stream, bool hit)
{
    uint64_t now_ms = prefetch->facts->now_ms;
    Mark here = {now_ms, stream->start + stream->head};
    if (stream->bytes_per_s <= 0 && now_ms - stream->read_ms < SPIN_UP_MAX_MS) {
        uint64_t woke_ms = prefetch->facts->asleep ? now_ms : prefetch->facts->woke_ms;
        uint64_t up_ms = woke_ms + prefetch->facts->settings.disk.model.spinup_ms;
        if (!hit && now_ms < up_ms) {
            stream->warm_up_ms = up_ms;
            stream->spinning_up = true;
        } else if (stream->spinning_up) {
            stream->warm_up_ms = now_ms + WARM_UP_MS;
            stream->spinning_up = false;
        }
        if (now_ms < stream->warm_up_ms) {
            stream->older = stream->newer = here;
            return;
        }
    }

    double rate = fmax(rate_since(stream->older, here), rate_since(stream->newer, here));
    if (rate > 0 && stream->full)
        stream->bytes_per_s = rate;
    if (now_ms - stream->newer.ms >= RATE_WINDOW_MS) {
        stream->older = stream->newer;
        stream->newer = here;
    }
}

/* A full window somewhere else is a seek. What was fetched stays until its room is needed. */
static void seek(Prefetch *prefetch, Stream *stream, uint64_t offset)
{
    lists_move_all(&prefetch->store->lists, stream_list(prefetch, stream), LIST_SPENT);
    stream->head = stream->run_start = offset;
    stream->in_order = false;
    stream->read_ms = prefetch->facts->now_ms;
    restart_measuring(prefetch, stream);
    stream_rewind(stream);
}

/* Short of memory, the kernel loses its readahead and asks for it again in pieces. */
static bool is_thrashing(const Prefetch *prefetch, const Stream *stream, uint64_t offset)
{
    uint64_t step = MAX(offset, stream->last_offset) - MIN(offset, stream->last_offset);
    return prefetch->facts->settings.prefetch.patience_ms && step < FULL_WINDOW &&
           offset < stream->head && offset + REORDER_BYTES >= stream->head;
}

Stream *streams_read(Prefetch *prefetch, const PolicyFile *file, uint64_t offset, uint64_t length,
                     bool hit)
{
    bool full = length >= FULL_WINDOW;
    uint64_t end = offset + length;
    Stream *stream = find_stream(prefetch, file, offset);
    bool fresh = !stream;
    if (fresh && (file->size < SMALLEST_FILE || (!full && offset > 0)))
        return NULL;
    if (fresh)
        stream = start_stream(prefetch, file, offset);

    uint64_t slack = full ? MAX(REORDER_BYTES, 4 * length) : FULL_WINDOW;
    bool near = offset <= stream->head + slack && end + slack >= stream->head;
    /* The window starts small in each file, and the end of the file cuts it short. */
    bool may_be_small = !stream->full || offset < 2 * FULL_WINDOW || end >= file->size;
    bool alive = full || (near && may_be_small) || is_thrashing(prefetch, stream, offset);
    stream->last_offset = offset;
    stream->collapses = alive ? 0 : stream->collapses + 1;
    if (stream->collapses >= COLLAPSES_TO_END)
        end_stream(prefetch, stream);
    if (!stream->files || (!near && !full))
        return NULL;

    if (!near)
        seek(prefetch, stream, offset);
    stream->in_order |= near && !fresh;
    stream->full |= full;
    stream->missed = !hit;
    if (end > stream->head && prefetch->facts->now_ms >= stream->beat_ms + BEAT_MS) {
        stream->beats++;
        stream->beat_ms = prefetch->facts->now_ms;
    }
    stream->head = MAX(stream->head, end);
    stream->files[stream->current].size = file->size;
    measure(prefetch, stream, hit);
    stream->read_ms = prefetch->facts->now_ms;
    return stream;
}

uint64_t streams_hold_until(const Prefetch *prefetch)
{
    /* A fixed time-out is exceeded only for a reader that has shown a full window. */
    bool fixed = prefetch->facts->settings.disk.timeout_ms > 0;
    uint64_t until_ms = 0;
    if (!prefetch->facts->settings.prefetch.patience_ms)
        return 0;
    for (const Stream *stream = prefetch->streams; stream < prefetch->streams + STREAMS_MAX;
         stream++)
        if (stream->files &&
            (stream->running_dry ||
             (stream->missed && stream->in_order && (stream->full || !fixed) &&
              stream->head < current_file(stream)->size && !stream_is_served(prefetch, stream))))
            until_ms =
                MAX(until_ms, stream->read_ms + prefetch->facts->settings.prefetch.patience_ms);
    return until_ms;
}

unsigned streams_live(const Prefetch *prefetch)
{
    unsigned live = 0;
    for (unsigned i = 0; i < STREAMS_MAX; i++)
        live |= prefetch->streams[i].files ? 1U << i : 0;
    return live;
}
