/*
 * SmartSaver's prefetcher. All streams are filled for the same playing time, so that they run dry
 * together. That time doubles when a stream that ran dry wakes the disk (the paper's "bump"). It
 * falls to the gap between the last two wake-ups for anything else (the paper's "holes"), since
 * copying further would not lengthen the sleep. prefetch.horizon sets a longer time outright.
 */
#include "prefetch.h"

#include <math.h>

#define GUESS_S 30.0     /* of a file that may be played next: enough to start the disk meanwhile */
#define LEADS_IN_STOCK 3 /* with less, the disk would have to start again as soon as it stopped */

void prefetch_init(Prefetch *prefetch, Store *store)
{
    *prefetch = (Prefetch){store->facts, store, .time_ms = store->facts->break_even_ms};
}

static bool is_stored(const Prefetch *prefetch, const PolicyFile *file, uint64_t offset)
{
    return store_has(prefetch->store, (PolicyBlock){file->id, offset / BLOCK_BYTES});
}

/* Whether the stick lacks what the stream will ask for by the time that the disk could be up. */
static bool is_running_dry(const Prefetch *prefetch, const Stream *stream)
{
    uint64_t lead_ms = prefetch->facts->lead_ms;
    uint64_t ahead = FULL_WINDOW + (uint64_t)(stream->bytes_per_s * (double)lead_ms / 1000);
    uint64_t offset = stream->head;
    for (size_t at = stream->current; at < stream->count; at++, offset = 0) {
        const PolicyFile *file = &stream->files[at];
        for (; offset < file->size; offset += BLOCK_BYTES) {
            if (!is_stored(prefetch, file, offset))
                return true;
            if (ahead < BLOCK_BYTES)
                return false;
            ahead -= MIN(BLOCK_BYTES, file->size - offset);
        }
    }
    return false;
}

bool prefetch_read(Prefetch *prefetch, const PolicyFile *file, uint64_t offset, uint64_t length,
                   bool hit)
{
    Stream *stream = prefetch->facts->capacity && prefetch->facts->settings.prefetch.streams
                         ? streams_read(prefetch, file, offset, length, hit)
                         : NULL;
    bool streamed = stream && stream_is_served(prefetch, stream);
    prefetch->due |= streamed;
    if (!hit)
        prefetch->ran_dry = streamed;
    /* Looking ahead takes many lookups, so it is done once at each of the stream's beats. */
    if (stream && stream->looked_ms != stream->beat_ms) {
        stream->looked_ms = stream->beat_ms;
        /* A reader of pending changes has hits too, though none of its blocks are stored. */
        stream->running_dry = stream_is_playing(stream) && prefetch->facts->lead_ms &&
                              is_stored(prefetch, file, offset) && is_running_dry(prefetch, stream);
        prefetch->running_dry |= stream->running_dry && prefetch->facts->asleep;
    }
    return streamed;
}

void prefetch_look_again(Prefetch *prefetch)
{
    prefetch->due = true;
}

void prefetch_note_cuts(Prefetch *prefetch)
{
    unsigned cut = store_take_cut_streams(prefetch->store);
    for (unsigned i = 0; cut >> i; i++)
        if (cut >> i & 1)
            prefetch->streams[i].cut_short = prefetch->cramped = true;
}

void prefetch_woke(Prefetch *prefetch, WakeCause cause)
{
    if (cause == WAKE_PREFETCH || (cause == WAKE_READ && prefetch->ran_dry)) {
        prefetch->time_ms *= 2;
        if (prefetch->cramped)
            areas_starved(prefetch->store, AREA_PREFETCH);
    } else {
        if (prefetch->hole_ms)
            prefetch->time_ms = MIN(prefetch->time_ms, prefetch->facts->now_ms - prefetch->hole_ms);
        prefetch->hole_ms = prefetch->facts->now_ms;
    }
    prefetch->time_ms = MAX(MIN(prefetch->time_ms, prefetch->facts->settings.prefetch.max_time_ms),
                            prefetch->facts->break_even_ms);

    /* Any wake-up refills every stream, from a fresh look at its folder. */
    for (Stream *stream = prefetch->streams; stream < prefetch->streams + STREAMS_MAX; stream++) {
        stream->listed = false;
        stream_rewind(stream);
    }
    prefetch->ran_dry = prefetch->running_dry = prefetch->cramped = false;
    prefetch->due = true;
}

static double lead_goal_s(const Prefetch *prefetch)
{
    uint64_t ms = MAX(prefetch->time_ms, LEADS_IN_STOCK * prefetch->facts->lead_ms);
    if (stick_can_spare_writes(prefetch->facts))
        ms = MAX(ms, prefetch->facts->settings.prefetch.horizon_ms);
    return (double)ms / 1000;
}

/* How long the stream can play from the blocks that were fetched for it. */
static double stock_s(const Prefetch *prefetch, const Stream *stream)
{
    return (double)prefetch->store->lists.list[stream_list(prefetch, stream)].bytes /
           stream->bytes_per_s;
}

/* Moves the stream's cursor to its next missing block; false if there is none within the goal. */
static bool find_missing(Prefetch *prefetch, Stream *stream, double goal_s)
{
    double goal = (double)(stream->start + stream->head) + goal_s * stream->bytes_per_s;
    if (stream->next_file == stream->current)
        stream->next_index = MAX(stream->next_index, stream->head / BLOCK_BYTES);

    while ((double)(stream->next_start + stream->next_index * BLOCK_BYTES) < goal) {
        const PolicyFile *file = &stream->files[stream->next_file];
        if (stream->last_is_guess && stream->next_file + 1 == stream->count &&
            (double)(stream->next_index * BLOCK_BYTES) >= GUESS_S * stream->bytes_per_s)
            return false;
        stream->next_index = store_next_data(prefetch->store, file->id, stream->next_index);
        if (block_size(file, stream->next_index) == 0) {
            if (stream->next_file + 1 == stream->count)
                return false;
            stream->next_start += file->size;
            stream->next_file++;
            stream->next_index = 0;
            continue;
        }
        Block *block =
            lists_find(&prefetch->store->lists, (PolicyBlock){file->id, stream->next_index});
        if (!block_is_stored(block))
            return true;
        if (list_group(block->list) == GROUP_SPARE || block->list >= LIST_FILLER_REST)
            lists_move(&prefetch->store->lists, block, stream_list(prefetch, stream));
        stream->next_index++;
    }
    return false;
}

/* Lists the streams to refill, or none if together they leave the disk no time to sleep. */
static size_t served_streams(Prefetch *prefetch, Stream **served)
{
    size_t count = 0;
    double total = 0;
    streams_expire(prefetch);
    for (Stream *stream = prefetch->streams; stream < prefetch->streams + STREAMS_MAX; stream++) {
        if (!stream_is_served(prefetch, stream))
            continue;
        served[count++] = stream;
        if (stream->head < stream->files[stream->current].size)
            total += stream->bytes_per_s;
    }
    double bytes = total * (double)prefetch->facts->break_even_ms / 1000;
    return total < prefetch->facts->stick_bytes_per_s &&
                   bytes < (double)areas_prefetch_limit(prefetch->store)
               ? count
               : 0;
}

/* With the area full, a stream that is far better stocked gives up its furthest blocks. */
static bool take_from_richest(Prefetch *prefetch, Stream **served, size_t count,
                              const Stream *needy)
{
    Stream *richest = served[0];
    for (size_t i = 1; i < count; i++)
        if (stock_s(prefetch, served[i]) > stock_s(prefetch, richest))
            richest = served[i];
    double margin_s = 2 * BLOCK_BYTES / fmin(richest->bytes_per_s, needy->bytes_per_s);
    if (stock_s(prefetch, richest) <= 1.25 * stock_s(prefetch, needy) + margin_s)
        return false;

    unsigned list = stream_list(prefetch, richest);
    for (uint32_t n = prefetch->store->lists.list[list].count / 16 + 1; n > 0; n--)
        store_evict(prefetch->store, lists_last(&prefetch->store->lists, list));
    stream_rewind(richest);
    return true;
}

static bool next_stream_fill(Prefetch *prefetch, PolicyFill *fill)
{
    Stream *served[STREAMS_MAX];
    size_t count = served_streams(prefetch, served);
    double goal_s = lead_goal_s(prefetch);

    Stream *needy = NULL;
    for (size_t i = 0; i < count; i++) {
        Stream *stream = served[i];
        if (prefetch->facts->settings.prefetch.follow && !stream->listed)
            folders_ask(prefetch, stream->files[stream->current].folder);
        if (!stream->cut_short && find_missing(prefetch, stream, goal_s) &&
            (!needy || stock_s(prefetch, stream) < stock_s(prefetch, needy)))
            needy = stream;
    }
    if (!needy)
        return false;

    const PolicyFile *file = &needy->files[needy->next_file];
    unsigned list = stream_list(prefetch, needy);
    while (!store_make_room(prefetch->store, list, block_size(file, needy->next_index))) {
        prefetch->cramped = true;
        if (!take_from_richest(prefetch, served, count, needy))
            return false;
    }
    store_start_fill(prefetch->store, file, needy->next_index++, list, false, fill);
    return true;
}

bool prefetch_next_fill(Prefetch *prefetch, bool scanning, PolicyFill *fill)
{
    /* Nothing is gained while the disk spins anyway: when docked, or under a scan. */
    bool useful = prefetch->facts->power != POWER_DOCKED || prefetch->store->spindown->settling;
    prefetch->due = prefetch->due && useful && !scanning && !stick_is_spent(prefetch->facts) &&
                    next_stream_fill(prefetch, fill);
    return prefetch->due;
}
