/* The vocabulary of drowse's own traces, for their writer and their reader. */
#pragma once

#include "drowse/trace.h"

#define TRACE_MAGIC "drowse-trace"
#define TRACE_VERSION 1
#define TRACE_END "end"

typedef struct TraceWord {
    const char *word;
    bool has_file;  /* id, folder, place and size follow */
    bool has_range; /* then offset and length */
} TraceWord;

extern const TraceWord trace_words[EVENT_SLEEP + 1];
extern const char *const trace_power_words[POWER_MAINS + 1];
