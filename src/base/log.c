#include "drowse/log.h"
#include "drowse/text.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>

static _Atomic LogLevel threshold = LEVEL_INFO;
static LogSink *_Atomic current_sink;

void log_set_level(LogLevel level)
{
    threshold = level;
}

void log_set_sink(LogSink *sink)
{
    current_sink = sink;
}

void log_message(LogLevel level, const char *format, ...)
{
    if (level > threshold)
        return;

    int saved = errno;
    char raw[8192];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(raw, sizeof(raw), format, arguments);
    va_end(arguments);

    AUTO(memory) char *message = text_escape(raw);
    LogSink *sink = current_sink;
    if (sink)
        sink(level, message);
    else
        fprintf(stderr, "drowse: %s\n", message);
    errno = saved;
}
