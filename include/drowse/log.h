/* Messages for the user. They go to standard error until a sink is set. */
#pragma once

#include "drowse/base.h"

typedef enum LogLevel {
    LEVEL_ERROR,
    LEVEL_WARNING,
    LEVEL_INFO,
    LEVEL_DEBUG,
} LogLevel;

/* Called from any thread, perhaps under a lock, so it must not block or call into the tree. */
typedef void LogSink(LogLevel level, const char *message);

void log_set_level(LogLevel level);
void log_set_sink(LogSink *sink);

/* The message is escaped as by text_escape(), so file names may be passed as they are. */
void log_message(LogLevel level, const char *format, ...) PRINTF(2, 3);

#define log_error(...) log_message(LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_message(LEVEL_WARNING, __VA_ARGS__)
#define log_info(...) log_message(LEVEL_INFO, __VA_ARGS__)
#define log_debug(...) log_message(LEVEL_DEBUG, __VA_ARGS__)
