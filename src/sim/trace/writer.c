/* Writes the text of `drowse record`, and hides the names in it if asked to. */
#include "drowse/map.h"
#include "drowse/natural.h"
#include "words.h"

#include <ctype.h>
#include <inttypes.h>
#include <sodium.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

const TraceWord trace_words[EVENT_SLEEP + 1] = {
    [EVENT_FILE] = {"file", true, false},     [EVENT_STORED] = {"stored", true, true},
    [EVENT_OPEN] = {"open", true, false},     [EVENT_READ] = {"read", true, true},
    [EVENT_WRITE] = {"write", true, true},    [EVENT_SYNC] = {"sync", true, false},
    [EVENT_REMOVE] = {"remove", true, false}, [EVENT_CHANGE] = {"change", false, false},
    [EVENT_POWER] = {"power", false, false},  [EVENT_SLEEP] = {"sleep", false, false},
};

const char *const trace_power_words[POWER_MAINS + 1] = {
    [POWER_DOCKED] = "docked",
    [POWER_BATTERY] = "battery",
    [POWER_CRITICAL] = "critical",
    [POWER_MAINS] = "mains",
};

struct TraceWriter {
    uint64_t start_ms;
    uint64_t last_ms;
    bool hash_names;
    unsigned char key[crypto_shorthash_KEYBYTES];
    Event *listing; /* the files of one folder, held back to be numbered in order; names owned */
    size_t listed;
    uint64_t names_given;
};

static void PRINTF(2, 3) put_text(Writer *out, const char *format, ...)
{
    char text[128];
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    put_raw(out, text, (size_t)length);
}

static uint64_t keyed_hash(const TraceWriter *writer, const void *data, size_t size)
{
    uint64_t hash;
    crypto_shorthash((unsigned char *)&hash, data, size, writer->key);
    return hash;
}

static void put_time(TraceWriter *writer, uint64_t time_ms, Writer *out)
{
    writer->last_ms = MAX(writer->last_ms, time_ms);
    put_text(out, "%" PRIu64, writer->last_ms - writer->start_ms);
}

static void put_event(TraceWriter *writer, const Event *event, const char *name, Writer *out)
{
    const TraceWord *word = &trace_words[event->kind];
    const PolicyFile *file = &event->file;
    /* A place is an unkeyed hash of the name, which would give a guessed name away. */
    uint64_t place =
        writer->hash_names ? keyed_hash(writer, &file->place, sizeof(file->place)) : file->place;

    put_time(writer, event->time_ms, out);
    put_text(out, " %s", word->word);
    if (word->has_file)
        put_text(out, " %" PRIu64 " %" PRIu64 " %" PRIu64 " %" PRIu64, file->id, file->folder,
                 place, file->size);
    if (word->has_range)
        put_text(out, " %" PRIu64 " %" PRIu64, event->offset, event->length);
    if (event->kind == EVENT_POWER)
        put_text(out, " %s", trace_power_words[event->power]);
    if (event->kind == EVENT_FILE) {
        put_raw(out, " ", 1);
        for (const unsigned char *c = (const unsigned char *)name; *c; c++) {
            if (*c > ' ' && *c < 0x7f && !strchr("%,;\"", *c))
                put_raw(out, c, 1);
            else
                put_text(out, "%%%02X", *c);
        }
    }
    put_raw(out, "\n", 1);
}

static int by_name(const void *a, const void *b)
{
    return natural_compare(((const Event *)a)->name, ((const Event *)b)->name);
}

typedef struct Numbered {
    const char *name;
    uint64_t number;
} Numbered;

/* Files of one kind get numbers in their order, which go up by one only if their own did. */
static void put_listing(TraceWriter *writer, Writer *out)
{
    AUTO(map) Map last_of_kind = MAP_OF(Numbered);
    array_sort(writer->listing, writer->listed, sizeof(Event), by_name);
    for (size_t at = 0; at < writer->listed; at++) {
        Event *event = &writer->listing[at];
        char *kind = (char *)name_extension(event->name);
        kind += strspn(kind, "0123456789");
        for (char *c = kind; *c; c++)
            *c = (char)tolower((unsigned char)*c);
        uint32_t kind_hash = (uint32_t)keyed_hash(writer, kind, strlen(kind));
        Numbered *last = map_put(&last_of_kind, kind_hash);
        writer->names_given += 2;
        bool next = last->name && natural_is_next(last->name, event->name);
        *last = (Numbered){event->name, next ? last->number + 1 : writer->names_given};
        char name[48];
        snprintf(name, sizeof(name), "%" PRIu64 ".x%08" PRIx32, last->number, kind_hash);
        put_event(writer, event, name, out);
    }
    for (size_t i = 0; i < writer->listed; i++)
        free((char *)writer->listing[i].name);
    writer->listed = 0;
}

TraceWriter *trace_writer_new(uint64_t start_ms, bool hash_names, Writer *out)
{
    TraceWriter *writer = xcalloc(1, sizeof(*writer));
    writer->start_ms = writer->last_ms = start_ms;
    writer->hash_names = hash_names;
    if (sodium_init() < 0)
        abort();
    crypto_shorthash_keygen(writer->key);
    put_text(out, "%s %d\n", TRACE_MAGIC, TRACE_VERSION);
    return writer;
}

void trace_write(TraceWriter *writer, const Event *event, Writer *out)
{
    bool held = writer->hash_names && event->kind == EVENT_FILE;
    if (writer->listed > 0 && (!held || event->file.folder != writer->listing[0].file.folder))
        put_listing(writer, out);
    if (!held) {
        put_event(writer, event, event->name, out);
        return;
    }
    Event copy = *event;
    copy.name = xstrdup(event->name);
    ARRAY_PUSH(writer->listing, writer->listed, copy);
}

void trace_writer_finish(TraceWriter *writer, uint64_t end_ms, Writer *out)
{
    if (!writer)
        return;
    if (writer->listed > 0)
        put_listing(writer, out);
    put_time(writer, end_ms, out);
    put_text(out, " %s\n", TRACE_END);
    sodium_memzero(writer->key, sizeof(writer->key));
    free(writer->listing);
    free(writer);
}
