#include "print.h"

#include "drowse/text.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#define CLEAR_LINE "\r\033[K"

static bool shows_progress;

void cli_progress(const char *format, ...)
{
    if (!isatty(STDERR_FILENO))
        return;
    va_list arguments;
    va_start(arguments, format);
    fputs(CLEAR_LINE, stderr);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    shows_progress = true;
}

void cli_end_progress(void)
{
    if (shows_progress)
        fputs(CLEAR_LINE, stderr);
    shows_progress = false;
}

static void print_line(FILE *out, const char *prefix, const char *format, va_list arguments)
{
    char raw[4 * PATH_MAX];
    vsnprintf(raw, sizeof(raw), format, arguments);
    AUTO(memory) char *line = text_escape(raw);
    cli_end_progress();
    if (out == stderr)
        fflush(stdout); /* keeps the order when both go to one place */
    fprintf(out, "%s%s\n", prefix, line);
}

#define PRINT_LINE(out, prefix, format)                                                            \
    do {                                                                                           \
        va_list arguments;                                                                         \
        va_start(arguments, format);                                                               \
        print_line((out), (prefix), (format), arguments);                                          \
        va_end(arguments);                                                                         \
    } while (0)

void cli_note(const char *format, ...)
{
    PRINT_LINE(stderr, "drowse: ", format);
}

int cli_fail(const char *format, ...)
{
    PRINT_LINE(stderr, "drowse: ", format);
    return STATUS_FAILED;
}

int cli_usage_error(const char *command, const char *format, ...)
{
    PRINT_LINE(stderr, "drowse: ", format);
    fprintf(stderr, "Try 'drowse %s%s--help'.\n", command, *command ? " " : "");
    return STATUS_USAGE;
}

void cli_print(const char *format, ...)
{
    PRINT_LINE(stdout, "", format);
}
