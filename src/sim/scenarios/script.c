#include "script.h"

#include "drowse/map.h"

#include <math.h>
#include <stdlib.h>

#define CHUNK_BYTES (32 * KIB) /* what programs read at a time */

typedef struct Line {
    Event event;
    uint64_t order;
} Line;

struct Script {
    EventSink sink;
    PageCache *page_cache;
    uint64_t random;
    uint64_t last_id;
    uint64_t played_ms;
    Line *lines;
    size_t count;
    uint64_t written;
    PolicyFile **sets;
    size_t set_count;
};

double script_random(Script *script)
{
    script->random += UINT64_C(0x9e3779b97f4a7c15);
    return (double)(hash_mix(script->random) >> 11) * 0x1p-53;
}

double script_between(Script *script, double low, double high)
{
    return low + (high - low) * script_random(script);
}

double script_wait(Script *script, double mean_s)
{
    return -mean_s * log1p(-script_random(script));
}

size_t script_zipf(Script *script, size_t count)
{
    size_t rank = (size_t)pow((double)count + 1, script_random(script));
    return MIN(rank, count) - 1;
}

static double normal(Script *script)
{
    double radius = sqrt(script_wait(script, 2));
    return radius * cos(2 * M_PI * script_random(script));
}

FileSet script_files(Script *script, size_t count, double total, double spread, size_t per_folder,
                     const char *extension)
{
    AUTO(memory) double *weights = xcalloc(count, sizeof(*weights));
    double sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += weights[i] = exp(spread * normal(script));

    FileSet set = {xcalloc(count, sizeof(*set.files)), count};
    ARRAY_PUSH(script->sets, script->set_count, set.files);
    uint64_t folder = 0;
    for (size_t i = 0; i < count; i++) {
        if (i % per_folder == 0)
            folder = ++script->last_id;
        uint64_t id = ++script->last_id;
        set.files[i] = (PolicyFile){id, folder, id, (uint64_t)ceil(total * weights[i] / sum)};
        AUTO(memory) char *name = xasprintf("%zu.%s", i + 1, extension);
        Event event = {script->played_ms, EVENT_FILE, .file = set.files[i], .name = name};
        script->sink.take(script->sink.context, &event);
    }
    return set;
}

PolicyFile script_region(Script *script, double size)
{
    uint64_t id = ++script->last_id;
    return (PolicyFile){id, 0, id, (uint64_t)size};
}

static void add(Script *script, double at_s, Event event)
{
    event.time_ms = MAX((uint64_t)(at_s * 1000), script->played_ms);
    ARRAY_PUSH(script->lines, script->count, (Line){event, script->written++});
}

void script_event(Script *script, double at_s, EventKind kind, const PolicyFile *file,
                  uint64_t offset, uint64_t length)
{
    add(script, at_s, (Event){.kind = kind, .file = *file, .offset = offset, .length = length});
}

void script_power(Script *script, double at_s, PowerState power)
{
    add(script, at_s, (Event){.kind = EVENT_POWER, .power = power});
}

static double transfer(Script *script, double at_s, EventKind kind, const PolicyFile *file,
                       uint64_t offset, uint64_t length, double bytes_per_s)
{
    script_event(script, at_s, EVENT_OPEN, file, 0, 0);
    for (uint64_t end = MIN(offset + length, file->size); offset < end; offset += CHUNK_BYTES) {
        uint64_t bytes = MIN(CHUNK_BYTES, end - offset);
        script_event(script, at_s, kind, file, offset, bytes);
        at_s += (double)bytes / bytes_per_s;
    }
    return at_s;
}

double script_read_part(Script *script, double at_s, const PolicyFile *file, uint64_t offset,
                        uint64_t length, double bytes_per_s)
{
    return transfer(script, at_s, EVENT_READ, file, offset, length, bytes_per_s);
}

double script_read(Script *script, double at_s, const PolicyFile *file, double bytes_per_s)
{
    return transfer(script, at_s, EVENT_READ, file, 0, file->size, bytes_per_s);
}

double script_write(Script *script, double at_s, const PolicyFile *file, double bytes_per_s)
{
    script_event(script, at_s, EVENT_CHANGE, file, 0, 0);
    return transfer(script, at_s, EVENT_WRITE, file, 0, file->size, bytes_per_s);
}

double script_read_all(Script *script, double at_s, FileSet set, double bytes_per_s)
{
    for (size_t i = 0; i < set.count; i++)
        at_s = script_read(script, at_s, &set.files[i], bytes_per_s);
    return at_s;
}

static int by_time(const void *first, const void *second)
{
    const Line *a = first;
    const Line *b = second;
    return a->event.time_ms != b->event.time_ms ? COMPARE(a->event.time_ms, b->event.time_ms)
                                                : COMPARE(a->order, b->order);
}

void script_play(Script *script, double until_s)
{
    script->played_ms = MAX(script->played_ms, (uint64_t)(until_s * 1000));
    array_sort(script->lines, script->count, sizeof(Line), by_time);
    size_t kept = 0;
    for (size_t i = 0; i < script->count; i++) {
        if (script->lines[i].event.time_ms < script->played_ms)
            script->sink.take(script->sink.context, &script->lines[i].event);
        else
            script->lines[kept++] = script->lines[i];
    }
    script->count = kept;
}

void script_reboot(Script *script, double at_s)
{
    script_play(script, at_s);
    if (script->page_cache)
        page_cache_drop(script->page_cache);
}

uint64_t scenario_play(const Scenario *scenario, uint64_t seed, uint64_t memory, EventSink sink)
{
    Script script = {.sink = sink, .random = hash_mix(seed)};
    if (memory > 0) {
        script.page_cache = page_cache_new(memory, sink);
        script.sink = page_cache_sink(script.page_cache);
    }
    scenario->write(&script);

    page_cache_free(script.page_cache);
    for (size_t i = 0; i < script.set_count; i++)
        free(script.sets[i]);
    free(script.sets);
    free(script.lines);
    return script.played_ms;
}
