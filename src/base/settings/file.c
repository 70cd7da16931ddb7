/*
 * Settings files. inih finds sections and keys. Lines reach it through next_line(), which keeps
 * each whole, because inih's own buffer holds 200 bytes and it cuts a command at the first
 * semicolon.
 */
#include "drowse/text.h"
#include "drowse/utf8.h"
#include "table.h"

#include <ctype.h>
#include <ini.h>
#include <string.h>

#define LINE_MAX_BYTES 4096
#define LINES_MAX 100000
#define NO_BREAK_SPACE "\xc2\xa0"

typedef struct Parse {
    Settings settings;
    FILE *file;
    char line[LINE_MAX_BYTES + 1];
    int line_number;
    int result; /* the first failure, which ends the parse */
    Error error;
} Parse;

static int read_line(Parse *parse)
{
    size_t length = 0;
    int c;
    if (++parse->line_number > LINES_MAX)
        return error_set(&parse->error, -EFBIG, "a settings file has at most %d lines.", LINES_MAX);
    while ((c = getc(parse->file)) != EOF && c != '\n' && c != '\r') {
        if (c == '\0')
            return error_set(
                &parse->error, -EINVAL,
                "this is not text, or UTF-16 with no byte-order mark. Save the file as UTF-8.");
        if (length == LINE_MAX_BYTES)
            return error_set(&parse->error, -EINVAL, "the line is longer than %d bytes.",
                             LINE_MAX_BYTES);
        parse->line[length++] = (char)c;
    }
    if (ferror(parse->file))
        return error_set(&parse->error, -EIO, "cannot read it: %m.");
    if (c == '\r' && (c = getc(parse->file)) != '\n')
        ungetc(c, parse->file);
    parse->line[length] = '\0';
    return c != EOF || length > 0;
}

/*
 * Text copied from a web page has no-break spaces where spaces were meant. With `in_names`, one
 * between two other characters stays, since it may be part of a file name.
 */
static void make_spaces_plain(char *text, bool in_names)
{
    for (char *at = text; (at = strstr(at, NO_BREAK_SPACE)); at += 2)
        if (!in_names || at == text || strchr(", ", at[-1]) || strchr(", ", at[2]))
            at[0] = at[1] = ' ';
}

static char *next_line(char *buffer, int size, void *context)
{
    Parse *parse = context;
    int r = parse->result < 0 ? parse->result : read_line(parse);
    if (r <= 0) {
        parse->result = r;
        return NULL;
    }
    /* The line is trimmed, because inih takes an indented one as more of the previous value. */
    char *start = parse->line + (strncmp(parse->line, "\xef\xbb\xbf", 3) == 0 ? 3 : 0);
    AUTO(memory) char *copy = xstrdup(start);
    make_spaces_plain(copy, false);
    snprintf(buffer, (size_t)size - 1, "%s", setting_trim(copy));
    return buffer;
}

static void cut_comment(char *value)
{
    for (char *at = value; *at; at++)
        if (isspace((unsigned char)at[0]) && (at[1] == ';' || at[1] == '#'))
            at[1] = '\0';
}

static int on_key(void *context, const char *section, const char *key, const char *cut_value)
{
    (void)cut_value;
    Parse *parse = context;
    AUTO(memory) char *padded = xstrdup(section);
    const char *prefix = strchr(key, '.') ? "" : setting_trim(padded);
    AUTO(memory) char *name = xasprintf("%s%s%s", prefix, *prefix ? "." : "", key);

    char *value = parse->line + strcspn(parse->line, "=:");
    value += *value != '\0';
    const Setting *setting = setting_find(name);
    if (setting)
        make_spaces_plain(value,
                          setting->type == SETTING_PATTERNS || setting->type == SETTING_COMMAND);
    if (setting && setting->type != SETTING_COMMAND)
        cut_comment(value);
    parse->result = setting_give(&parse->settings, name, value, &parse->error);
    return 1;
}

int settings_read(Settings *settings, FILE *file, const char *name, Error *error)
{
    AUTO(memory) char *shown = text_escape(name);
    Parse parse = {.settings = *settings, .file = utf8_open(file)};
    int bad_line = ini_parse_stream(next_line, &parse, on_key, &parse);
    utf8_close(parse.file, file);
    if (bad_line != 0)
        return error_set(error, -EINVAL,
                         "%s:%d: this line is none of [section], key = value and # comment.", shown,
                         bad_line);
    if (parse.result < 0)
        return error_set(error, parse.result, "%s:%d: %s", shown, parse.line_number,
                         parse.error.message);
    *settings = parse.settings;
    return 0;
}

int settings_load(Settings *settings, const char *path, Error *error)
{
    FILE *file = fopen(path, "re");
    if (!file) {
        int code = last_error();
        AUTO(memory) char *shown = text_escape(path);
        return error_set(error, code, "cannot read settings from %s: %s.", shown, strerror(-code));
    }
    int r = settings_read(settings, file, path, error);
    fclose(file);
    return r;
}
