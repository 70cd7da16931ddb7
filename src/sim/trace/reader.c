/*
 * Reads drowse's own traces and two public block formats, one line at a time.
 *
 * A block trace has no files, so each disk in it becomes one very large file in no folder.
 */
#include "drowse/map.h"
#include "drowse/text.h"
#include "drowse/utf8.h"
#include "words.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define BUFFER_BYTES (256 * KIB)
#define LINE_MAX_BYTES 4096
#define FIELDS_MAX 32
#define SAFE_DIGITS 19 /* cannot overflow */
#define REQUEST_MAX GIB
#define OFFSET_MAX (UINT64_C(1) << 48)
#define DURATION_MAX_MS (UINT64_C(3660) * 86400000)
#define STEP_BACK_MAX_MS 60000 /* requests are logged out of order, but not by more */
#define MSR_TICKS_PER_MS 10000
#define SECTOR_BYTES 512

struct TraceReader {
    FILE *given, *file; /* `file` reads `given`, converted to UTF-8 */
    char *name;
    char buffer[BUFFER_BYTES + 1];
    size_t at, filled;
    bool drained;
    bool after_return; /* the last line ended in CR, so an LF that follows is part of that */
    uint64_t line_number;
    Error *error;

    bool known, started;
    TraceFormat format;
    char separator;             /* ' ' stands for any run of blanks */
    size_t columns[FIELDS_MAX]; /* where each of the format's columns is in this file */
    size_t column_count;
    uint64_t first_ms, last_ms;
    char *fields[FIELDS_MAX];
    size_t field_count;
};

#define refuse(reader, format, ...)                                                                \
    error_set((reader)->error, -EINVAL, "%s:%" PRIu64 ": " format, (reader)->name,                 \
              (reader)->line_number, __VA_ARGS__)

TraceReader *trace_reader_new(FILE *file, const char *name)
{
    TraceReader *reader = xcalloc(1, sizeof(*reader));
    reader->given = file;
    reader->file = utf8_open(file);
    reader->name = text_escape(name);
    return reader;
}

void trace_reader_free(TraceReader *reader)
{
    if (!reader)
        return;
    utf8_close(reader->file, reader->given);
    free(reader->name);
    free(reader);
}

TraceFormat trace_format(const TraceReader *reader)
{
    return reader->format;
}

uint64_t trace_duration_ms(const TraceReader *reader)
{
    return reader->last_ms - reader->first_ms;
}

/* Keeps a whole line's worth in the buffer until the file ends. */
static int refill(TraceReader *reader)
{
    size_t left = reader->filled - reader->at;
    if (reader->drained || left > LINE_MAX_BYTES + 2)
        return 0;
    memmove(reader->buffer, reader->buffer + reader->at, left);
    size_t got = fread(reader->buffer + left, 1, BUFFER_BYTES - left, reader->file);
    if (ferror(reader->file))
        return error_set(reader->error, -EIO, "cannot read %s: %m.", reader->name);
    reader->drained = got < BUFFER_BYTES - left;
    reader->at = 0;
    reader->filled = left + got;
    reader->buffer[reader->filled] = '\0';
    return 0;
}

static int next_line(TraceReader *reader, char **line)
{
    int r = refill(reader);
    if (r < 0)
        return r;
    reader->at += reader->after_return && reader->buffer[reader->at] == '\n';
    if (reader->at >= reader->filled)
        return 0;

    char *start = reader->buffer + reader->at;
    size_t length = strcspn(start, "\r\n");
    reader->line_number++;
    if (length > LINE_MAX_BYTES)
        return refuse(reader, "the line is longer than %d bytes.", LINE_MAX_BYTES);
    if (!start[length] && reader->at + length < reader->filled)
        return refuse(reader, "%s", "this is compressed, or not text. Give it as plain UTF-8.");
    reader->after_return = start[length] == '\r';
    reader->at = MIN(reader->at + length + 1, reader->filled);
    start[length] = '\0';
    *line = start + (strncmp(start, "\xef\xbb\xbf", 3) == 0 ? 3 : 0);
    return 1;
}

static bool is_padding(char c, char separator)
{
    return c == ' ' || c == '"' || (c == '\t' && separator != '\t');
}

/* Empty fields at the end do not count, so a spreadsheet's empty row has none. */
static void split(TraceReader *reader, char *at)
{
    char separator = reader->separator;
    char other_separator = separator == ' ' ? '\t' : '\0';
    reader->field_count = 0;
    for (size_t count = 0; *at && count < FIELDS_MAX;) {
        while (is_padding(*at, separator))
            at++;
        char *start = at;
        while (*at != separator && *at && *at != other_separator)
            at++;
        char *end = at;
        at += *at != '\0';
        while (end > start && is_padding(end[-1], separator))
            end--;
        *end = '\0';
        reader->fields[count++] = start;
        if (end > start)
            reader->field_count = count;
    }
}

static int refuse_field(TraceReader *reader, size_t field, const char *expected)
{
    AUTO(memory) char *shown = text_escape(reader->fields[field]);
    return refuse(reader, "field %zu is \"%.60s\", but should be %s.", field + 1, shown, expected);
}

static int number(TraceReader *reader, size_t field, uint64_t max, uint64_t *value)
{
    const char *at = reader->fields[field];
    uint64_t total = 0;
    bool overflow = false;
    for (int n = 0; n < SAFE_DIGITS && *at >= '0' && *at <= '9'; n++, at++)
        total = total * 10 + (unsigned)(*at - '0');
    for (; *at >= '0' && *at <= '9'; at++)
        overflow |= __builtin_mul_overflow(total, 10, &total) ||
                    __builtin_add_overflow(total, (unsigned)(*at - '0'), &total);
    /* A table that went through floating point writes 4096 as 4096.0. */
    const char *rest = *at == '.' && at[1] == '0' && !at[2] ? at + 2 : at;
    if (*rest || at == reader->fields[field])
        return refuse_field(reader, field, "a whole number in plain digits");
    if (overflow || total > max) {
        AUTO(memory) char *limit = xasprintf("at most %" PRIu64, max);
        return refuse_field(reader, field, limit);
    }
    *value = total;
    return 0;
}

static int expect_fields(TraceReader *reader, size_t count, const char *what)
{
    if (reader->field_count == count)
        return 0;
    return refuse(reader, "%s has %zu fields, but this line has %zu.", what, count,
                  reader->field_count);
}

static int set_time(TraceReader *reader, uint64_t ms, Event *event)
{
    if (!reader->started && reader->format != TRACE_DROWSE)
        reader->first_ms = reader->last_ms = ms;
    reader->started = true;
    if (ms < reader->last_ms && reader->last_ms - ms > STEP_BACK_MAX_MS)
        return refuse(reader, "time goes back by %s. Sort the trace by time.",
                      format_duration(reader->last_ms - ms).text);
    reader->last_ms = MAX(reader->last_ms, ms);
    event->time_ms = trace_duration_ms(reader);
    if (event->time_ms > DURATION_MAX_MS)
        return refuse(reader, "%s",
                      "this is over ten years into the trace. Check the unit of time.");
    return 0;
}

static int set_request(TraceReader *reader, uint64_t disk, bool write, uint64_t ms, Event *event)
{
    event->kind = write ? EVENT_WRITE : EVENT_READ;
    event->file = (PolicyFile){.id = disk, .place = disk, .size = OFFSET_MAX + REQUEST_MAX};
    int r = set_time(reader, ms, event);
    return r < 0 ? r : 1;
}

static int parse_msr(TraceReader *reader, Event *event)
{
    uint64_t ticks, disk;
    const size_t *column = reader->columns;
    int r;
    if ((r = expect_fields(reader, reader->column_count, "an MSR request")) < 0 ||
        (r = number(reader, column[0], UINT64_MAX, &ticks)) < 0 ||
        (r = number(reader, column[2], UINT32_MAX, &disk)) < 0 ||
        (r = number(reader, column[4], OFFSET_MAX, &event->offset)) < 0 ||
        (r = number(reader, column[5], REQUEST_MAX, &event->length)) < 0)
        return r;
    bool write = strcasecmp(reader->fields[column[3]], "write") == 0;
    if (!write && strcasecmp(reader->fields[column[3]], "read") != 0)
        return refuse_field(reader, column[3], "Read or Write");
    for (const char *host = reader->fields[column[1]]; *host; host++)
        disk = disk * 131 + (unsigned)tolower((unsigned char)*host);
    return set_request(reader, hash_mix(disk), write, ticks / MSR_TICKS_PER_MS, event);
}

static int parse_cloudphysics(TraceReader *reader, Event *event)
{
    /* The SCSI codes of READ and WRITE with 6, 10, 12 and 16 byte commands. */
    static const char *const codes[] = {"28", "2a", "8", "a", "08", "0a", "a8", "aa", "88", "8a"};
    uint64_t seconds, sector;
    const size_t *column = reader->columns;
    int r;
    if ((r = expect_fields(reader, reader->column_count, "a CloudPhysics request")) < 0 ||
        (r = number(reader, column[1], UINT64_MAX / 1000, &seconds)) < 0 ||
        (r = number(reader, column[3], REQUEST_MAX, &event->length)) < 0 ||
        (r = number(reader, column[4], OFFSET_MAX / SECTOR_BYTES, &sector)) < 0)
        return r;
    event->offset = sector * SECTOR_BYTES;
    for (size_t i = 0; i < COUNT_OF(codes); i++)
        if (strcasecmp(reader->fields[column[2]], codes[i]) == 0)
            return set_request(reader, 1, i % 2, seconds * 1000, event);
    return refuse_field(reader, column[2], "28 (read) or 2a (write)");
}

static int parse_name(TraceReader *reader, size_t field, Event *event)
{
    char *out = reader->fields[field];
    event->name = out;
    for (const char *at = out; *at; at++) {
        if (*at != '%') {
            *out++ = *at;
            continue;
        }
        if (!isxdigit((unsigned char)at[1]) || !isxdigit((unsigned char)at[2]))
            return refuse(reader, "%s", "a % in a name needs two hexadecimal digits after it.");
        *out++ = (char)strtol((char[]){at[1], at[2], '\0'}, NULL, 16);
        at += 2;
    }
    *out = '\0';
    return 1;
}

static int parse_operands(TraceReader *reader, Event *event)
{
    const TraceWord *word = &trace_words[event->kind];
    size_t count = 2 + (word->has_file ? 4U : 0U) + (word->has_range ? 2U : 0U);
    int r = expect_fields(reader, count + (event->kind == EVENT_FILE || event->kind == EVENT_POWER),
                          word->word);
    uint64_t *values[] = {&event->file.id,   &event->file.folder, &event->file.place,
                          &event->file.size, &event->offset,      &event->length};
    const uint64_t limits[] = {UINT64_MAX, UINT64_MAX,
                               UINT64_MAX, INT64_MAX,
                               INT64_MAX,  event->kind == EVENT_STORED ? 64 * GIB : REQUEST_MAX};
    for (size_t i = 2; r == 0 && i < count; i++)
        r = number(reader, i, limits[i - 2], values[i - 2]);
    if (r < 0)
        return r;

    if (event->kind == EVENT_FILE)
        return parse_name(reader, count, event);
    if (event->kind != EVENT_POWER)
        return 1;
    for (event->power = 0; event->power < COUNT_OF(trace_power_words); event->power++)
        if (strcasecmp(reader->fields[2], trace_power_words[event->power]) == 0)
            return 1;
    return refuse_field(reader, 2, "docked, battery, critical or mains");
}

static int parse_drowse(TraceReader *reader, Event *event)
{
    uint64_t ms;
    int r;
    if (reader->field_count < 2)
        return refuse(reader, "%s", "a line needs a time and an event. Was the trace cut short?");
    if ((r = number(reader, 0, UINT64_MAX, &ms)) < 0 || (r = set_time(reader, ms, event)) < 0)
        return r;
    const char *word = reader->fields[1];
    for (event->kind = 0; event->kind < COUNT_OF(trace_words); event->kind++)
        if ((word[0] | ' ') == trace_words[event->kind].word[0] &&
            strcasecmp(word, trace_words[event->kind].word) == 0)
            return parse_operands(reader, event);
    return strcasecmp(word, TRACE_END) == 0 ? 0 : refuse_field(reader, 1, "an event, such as read");
}

/* A header may have the columns in any order, and others beside them. */
static bool take_header(TraceReader *reader, const char *const *names, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        size_t field = 0;
        while (field < reader->field_count && strcasecmp(reader->fields[field], names[i]) != 0)
            field++;
        if (field == reader->field_count)
            return false;
        reader->columns[i] = field;
    }
    return true;
}

/* Returns whether the line is a request too, and not only a header. */
static int recognise(TraceReader *reader)
{
    static const char *const msr[] = {"Timestamp", "Hostname", "DiskNumber",  "Type",
                                      "Offset",    "Size",     "ResponseTime"};
    static const char *const cloudphysics[] = {"version", "time", "op", "size", "lbn"};
    reader->known = true;
    if (reader->field_count == 2 && strcasecmp(reader->fields[0], TRACE_MAGIC) == 0) {
        uint64_t version;
        int r = number(reader, 1, UINT64_MAX, &version);
        if (r == 0 && version != TRACE_VERSION)
            return refuse(reader,
                          "this trace is of version %" PRIu64 ", and this drowse reads only %d.",
                          version, TRACE_VERSION);
        return r;
    }

    reader->column_count = reader->field_count;
    reader->format = take_header(reader, msr, COUNT_OF(msr)) ? TRACE_MSR : TRACE_CLOUDPHYSICS;
    if (reader->format == TRACE_MSR || take_header(reader, cloudphysics, COUNT_OF(cloudphysics)))
        return 0;

    reader->format = reader->field_count == COUNT_OF(msr) ? TRACE_MSR : TRACE_CLOUDPHYSICS;
    for (size_t i = 0; i < FIELDS_MAX; i++)
        reader->columns[i] = i;
    /* A line that partly fits a format is taken as such, so that the error names the field. */
    if ((reader->format == TRACE_MSR || reader->field_count == COUNT_OF(cloudphysics)) &&
        (isdigit((unsigned char)reader->fields[0][0]) ||
         isdigit((unsigned char)reader->fields[4][0])))
        return 1;
    return refuse(reader, "%s",
                  "this does not start a trace from drowse record, an MSR Cambridge CSV "
                  "(Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime) or a CloudPhysics "
                  "CSV (version,time,op,size,lbn).");
}

/* Returns 1 for an event and 0 for a line that holds none. */
static int parse_line(TraceReader *reader, char *line, Event *event)
{
    if (!reader->known) {
        const char *separator = strpbrk(line, ",;\t");
        reader->separator = (char)(separator && !strcasestr(line, TRACE_MAGIC) ? *separator : ' ');
        if (strncasecmp(line, "sep=", 4) == 0)
            return 0;
    }
    /* A comment needs a blank after the #, or a spreadsheet's "#VALUE!" would pass for one. */
    if (line[0] == '#' && (!line[1] || isblank((unsigned char)line[1])))
        return 0;
    split(reader, line);
    if (reader->field_count == 0)
        return 0;
    int r = reader->known ? 1 : recognise(reader);
    if (r <= 0)
        return r;

    *event = (Event){0};
    return reader->format == TRACE_DROWSE ? parse_drowse(reader, event)
           : reader->format == TRACE_MSR  ? parse_msr(reader, event)
                                          : parse_cloudphysics(reader, event);
}

int trace_read(TraceReader *reader, Event *event, Error *error)
{
    reader->error = error;
    for (;;) {
        char *line;
        int r = next_line(reader, &line);
        if (r <= 0)
            return r;
        r = parse_line(reader, line, event);
        if (r != 0)
            return r;
    }
}
