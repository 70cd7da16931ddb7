/*
 * Synthetic weeks at the level of blocks, below the page cache. The papers describe these traces in
 * a few sentences each, so nearly all rates here are assumed.
 */
#include "script.h"

#define HOUR_S 3600.0
#define WEEK_HOURS (7 * 24)
#define EXTENT (64 * KIB)
#define RECENT 256

typedef struct Program {
    PolicyFile data;
    uint64_t written[RECENT]; /* offsets, as a ring */
    size_t write_count;
} Program;

/* A popular extent more often than others. Popular ones lie in runs of 1 MiB, as files do. */
static uint64_t popular_offset(Script *script, const PolicyFile *region)
{
    uint64_t runs = region->size / MIB;
    uint64_t extent = script_zipf(script, runs * (MIB / EXTENT));
    return extent / (MIB / EXTENT) * 7919 % runs * MIB + extent % (MIB / EXTENT) * EXTENT;
}

static uint64_t request_size(Script *script)
{
    return 4 * KIB << script_zipf(script, 5);
}

/* Three writes to each read. Most reads return to what the program wrote not long ago. */
static void background_burst(Script *script, double at_s, Program *program)
{
    for (int i = 0; i < 4; i++) {
        bool write = program->write_count == 0 || script_random(script) < 0.75;
        uint64_t offset = popular_offset(script, &program->data);
        if (write)
            program->written[program->write_count++ % RECENT] = offset;
        else if (script_random(script) < 0.7)
            offset = program->written[(size_t)script_between(
                script, 0, (double)MIN(program->write_count, RECENT))];
        script_event(script, at_s + 0.01 * i, write ? EVENT_WRITE : EVENT_READ, &program->data,
                     offset, request_size(script));
    }
}

/* Something opened or saved: a run of extents. */
static void user_burst(Script *script, double at_s, const PolicyFile *documents)
{
    uint64_t offset = popular_offset(script, documents);
    EventKind kind = script_random(script) < 0.5 ? EVENT_WRITE : EVENT_READ;
    uint64_t end = MIN(offset + (1 + script_zipf(script, 200)) * EXTENT, documents->size);
    for (int i = 0; offset < end; offset += EXTENT, i++)
        script_event(script, at_s + 0.003 * i, kind, documents, offset, EXTENT);
}

/*
 * BEST, table I and section IV-A: seven days, a quarter to a half reads, about 10 GB in use. A
 * browser, a mail client, a messenger and a virus scanner read and write day and night, and often
 * read what they wrote. Assumed: each does so every 20 s in 100 MB, and the user works 8 h a day.
 */
void write_desktop(Script *script)
{
    Program programs[4];
    for (size_t i = 0; i < COUNT_OF(programs); i++)
        programs[i] = (Program){.data = script_region(script, 100 * MB)};
    PolicyFile documents = script_region(script, 10000 * MB);

    for (int hour = 0; hour < WEEK_HOURS; hour++) {
        double end_s = (hour + 1) * HOUR_S;
        for (size_t i = 0; i < COUNT_OF(programs); i++)
            for (double at_s = hour * HOUR_S; (at_s += script_wait(script, 20)) < end_s;)
                background_burst(script, at_s, &programs[i]);
        if (hour % 24 >= 9 && hour % 24 < 17)
            for (double at_s = hour * HOUR_S; (at_s += script_wait(script, 15)) < end_s;)
                user_burst(script, at_s, &documents);
        script_play(script, end_s);
    }
}

static void append(Script *script, double at_s, const PolicyFile *log, uint64_t *end,
                   uint64_t bytes)
{
    *end = *end + bytes > log->size ? 0 : *end;
    script_event(script, at_s, EVENT_WRITE, log, *end, bytes);
    *end += bytes;
}

/*
 * NVCache, 4.1: a personal web and mail server whose idle time is broken mostly by writes, among
 * them fcron's every 15 minutes. A spin-down timer alone keeps it asleep for under 40% of the time.
 * Assumed: a page is served every 25 s and logged, one in eight needs the disk, and mail comes
 * every 5 minutes and is read an hour later.
 */
void write_server(Script *script)
{
    PolicyFile site = script_region(script, 1000 * MB);
    PolicyFile log = script_region(script, 200 * MB);
    PolicyFile mail = script_region(script, 500 * MB);
    PolicyFile journal = script_region(script, 32 * MB);
    uint64_t log_end = 0, mail_end = 0, journal_end = 0;

    for (int hour = 0; hour < WEEK_HOURS; hour++) {
        double start_s = hour * HOUR_S;
        double end_s = start_s + HOUR_S;
        for (int quarter = 0; quarter < 4; quarter++)
            append(script, start_s + 900.0 * quarter, &journal, &journal_end, 16 * KIB);
        for (double at_s = start_s; (at_s += script_wait(script, 25)) < end_s;) {
            uint64_t offset = popular_offset(script, &site);
            if (script_random(script) < 0.125)
                script_event(script, at_s, EVENT_READ, &site, offset, request_size(script));
            append(script, at_s + 5, &log, &log_end, 4 * KIB);
            append(script, at_s + 5, &journal, &journal_end, 8 * KIB);
        }
        for (double at_s = start_s; (at_s += script_wait(script, 300)) < end_s;) {
            uint64_t bytes = request_size(script);
            append(script, at_s, &mail, &mail_end, bytes);
            script_event(script, end_s + 60, EVENT_READ, &mail, mail_end - bytes, bytes);
        }
        script_play(script, end_s);
    }
}
