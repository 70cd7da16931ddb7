/*
 * Traces: writing the text that `drowse record` keeps, and reading that or a public block trace.
 * docs/simulator.md describes the formats.
 */
#pragma once

#include "drowse/event.h"

typedef struct TraceWriter TraceWriter;

/*
 * Each call appends text to `out` and does no I/O. With `hash_names`, a name becomes a number that
 * keeps its order and succession among its kind, and a keyed hash of its extension. The key is not
 * kept.
 */
TraceWriter *trace_writer_new(uint64_t start_ms, bool hash_names, Writer *out);
void trace_write(TraceWriter *writer, const Event *event, Writer *out);
/* Marks the time at which the recording ended, and frees the writer, which may be NULL. */
void trace_writer_finish(TraceWriter *writer, uint64_t end_ms, Writer *out);

typedef enum TraceFormat {
    TRACE_DROWSE,
    TRACE_MSR,
    TRACE_CLOUDPHYSICS,
} TraceFormat;

typedef struct TraceReader TraceReader;

/* The format is told from the first lines. Messages call the file `name`. It is not closed. */
TraceReader *trace_reader_new(FILE *file, const char *name);
void trace_reader_free(TraceReader *reader);
/*
 * Returns 1 and the next event, 0 at the end, or an error that names the line. Times count from the
 * start of the trace and never go back. The event's name lasts until the next call.
 */
int trace_read(TraceReader *reader, Event *event, Error *error);
/* Known once an event has been read. */
TraceFormat trace_format(const TraceReader *reader);
/* How long the trace lasts, as far as it has been read. */
uint64_t trace_duration_ms(const TraceReader *reader);
