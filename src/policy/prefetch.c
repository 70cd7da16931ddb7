/*
 * SmartSaver's prefetcher. All streams are filled for the same playing time, so that they run dry
 * together. That time doubles on a bump, a wake-up because a stream ran dry, and falls to the gap
 * between the last two holes, wake-ups for anything else. prefetch.horizon goes further.
 */
#include "internal.h"

#include <math.h>

/* With less of the flash budget left, keep to the paper's time. */
#define HORIZON_STICK_LEVEL 0.25

bool prefetch_serves(const Policy *policy, const Stream *stream)
{
    double rate = stream->bytes_per_s;
    uint64_t max_rate = policy->settings.prefetch.max_bytes_per_s;
    return rate > 0 && rate < policy->stick_bytes_per_s &&
           (!max_rate || rate <= (double)max_rate) &&
           rate * (double)policy->break_even_ms / 1000 < (double)areas_prefetch_limit(policy);
}

bool prefetch_serves_file(const Policy *policy, uint64_t file)
{
    for (const Stream *stream = policy->streams; stream < policy->streams + STREAMS_MAX; stream++)
        if (stream->files && stream->files[stream->current].id == file)
            return prefetch_serves(policy, stream);
    return false;
}

void prefetch_rewind(Stream *stream)
{
    stream->cut_short = false;
    stream->next_file = stream->current;
    stream->next_start = stream->start;
    stream->next_index = stream->head / BLOCK_BYTES;
}

void prefetch_woke(Policy *policy, WakeCause cause)
{
    Prefetch *prefetch = &policy->prefetch;
    if (cause == WAKE_READ && prefetch->ran_dry) {
        prefetch->time_ms *= 2;
        if (prefetch->cramped)
            areas_starved(policy, AREA_PREFETCH);
    } else {
        if (prefetch->hole_ms)
            prefetch->time_ms = MIN(prefetch->time_ms, policy->now_ms - prefetch->hole_ms);
        prefetch->hole_ms = policy->now_ms;
    }
    prefetch->time_ms =
        MAX(MIN(prefetch->time_ms, policy->settings.prefetch.max_time_ms), policy->break_even_ms);

    /* Any wake-up refills every stream, from a fresh look at its folder. */
    for (Stream *stream = policy->streams; stream < policy->streams + STREAMS_MAX; stream++) {
        stream->listed = false;
        prefetch_rewind(stream);
    }
    prefetch->ran_dry = prefetch->cramped = false;
    prefetch->due = true;
}

static double lead_goal_s(const Policy *policy)
{
    uint64_t ms = policy->prefetch.time_ms;
    if (budget_level(&policy->stick_writes, policy->now_ms) >= HORIZON_STICK_LEVEL)
        ms = MAX(ms, policy->settings.prefetch.horizon_ms);
    return (double)ms / 1000;
}

/* How long the stream can play from the blocks that were fetched for it. */
static double stock_s(const Policy *policy, const Stream *stream)
{
    return (double)policy->shelves.shelf[stream_shelf(policy, stream)].bytes / stream->bytes_per_s;
}

/* Moves the stream's cursor to its next missing block; false if there is none within the goal. */
static bool find_missing(Policy *policy, Stream *stream, double goal_s)
{
    double goal = (double)(stream->start + stream->head) + goal_s * stream->bytes_per_s;
    if (stream->next_file == stream->current)
        stream->next_index = MAX(stream->next_index, stream->head / BLOCK_BYTES);

    while ((double)(stream->next_start + stream->next_index * BLOCK_BYTES) < goal) {
        const PolicyFile *file = &stream->files[stream->next_file];
        if (block_size(file, stream->next_index) == 0) {
            if (stream->next_file + 1 == stream->count)
                return false;
            stream->next_start += file->size;
            stream->next_file++;
            stream->next_index = 0;
            continue;
        }
        Block *block = shelves_find(&policy->shelves, (PolicyBlock){file->id, stream->next_index});
        if (!block_is_stored(block))
            return true;
        if (shelf_rack(block->shelf) == RACK_SPARE)
            shelves_move(&policy->shelves, block, stream_shelf(policy, stream));
        stream->next_index++;
    }
    return false;
}

/* Lists the streams to refill. Together, too, they must leave the disk time to sleep. */
static size_t served_streams(Policy *policy, Stream **served)
{
    size_t count = 0;
    double total = 0;
    streams_expire(policy);
    for (Stream *stream = policy->streams; stream < policy->streams + STREAMS_MAX; stream++) {
        if (!prefetch_serves(policy, stream))
            continue;
        served[count++] = stream;
        if (stream->head < stream->files[stream->current].size)
            total += stream->bytes_per_s;
    }
    double bytes = total * (double)policy->break_even_ms / 1000;
    return total < policy->stick_bytes_per_s && bytes < (double)areas_prefetch_limit(policy) ? count
                                                                                             : 0;
}

/* With the area full, a stream that is far better stocked gives up its furthest blocks. */
static bool take_from_richest(Policy *policy, Stream **served, size_t count, const Stream *needy)
{
    Stream *richest = served[0];
    for (size_t i = 1; i < count; i++)
        if (stock_s(policy, served[i]) > stock_s(policy, richest))
            richest = served[i];
    double margin_s = 2 * BLOCK_BYTES / fmin(richest->bytes_per_s, needy->bytes_per_s);
    if (stock_s(policy, richest) <= 1.25 * stock_s(policy, needy) + margin_s)
        return false;

    unsigned shelf = stream_shelf(policy, richest);
    for (uint32_t n = policy->shelves.shelf[shelf].count / 16 + 1; n > 0; n--)
        areas_evict(policy, shelves_last(&policy->shelves, shelf));
    prefetch_rewind(richest);
    return true;
}

Block *prefetch_victim(Policy *policy)
{
    const Shelf *shelves = &policy->shelves.shelf[SHELF_STREAM];
    unsigned largest = 0;
    for (unsigned i = 1; i < STREAMS_MAX; i++)
        if (shelves[i].bytes > shelves[largest].bytes)
            largest = i;
    policy->streams[largest].cut_short = policy->prefetch.cramped = true;
    return shelves_last(&policy->shelves, SHELF_STREAM + largest);
}

static bool next_stream_fill(Policy *policy, PolicyFill *fill)
{
    Stream *served[STREAMS_MAX];
    size_t count = served_streams(policy, served);
    double goal_s = lead_goal_s(policy);

    Stream *needy = NULL;
    for (size_t i = 0; i < count; i++) {
        Stream *stream = served[i];
        if (policy->settings.prefetch.follow && !stream->listed)
            folders_ask(policy, stream->files[stream->current].folder);
        if (!stream->cut_short && find_missing(policy, stream, goal_s) &&
            (!needy || stock_s(policy, stream) < stock_s(policy, needy)))
            needy = stream;
    }
    if (!needy)
        return false;

    const PolicyFile *file = &needy->files[needy->next_file];
    unsigned shelf = stream_shelf(policy, needy);
    while (!areas_make_room(policy, shelf, block_size(file, needy->next_index))) {
        policy->prefetch.cramped = true;
        if (!take_from_richest(policy, served, count, needy))
            return false;
    }
    policy_start_fill(policy, file, needy->next_index++, shelf, fill);
    return true;
}

bool prefetch_next_fill(Policy *policy, PolicyFill *fill)
{
    /* Nothing is gained while the disk spins anyway: when docked, or under a scan. */
    bool useful = policy->power != POWER_DOCKED || policy->settling;
    policy->prefetch.due = policy->prefetch.due && useful && !policy->bursts[READING].scanning &&
                           !policy_stick_is_spent(policy) && next_stream_fill(policy, fill);
    return policy->prefetch.due;
}
