#include "week.h"

#include <assert.h>
#include <math.h>

#define EVEN_PACE 0.85        /* of the limit, so that a week has room to run a day ahead */
#define SAVED_COUNT_MAX 16383 /* more than an hour has seconds, and saved in two bytes */

void week_init(Week *week, uint64_t limit)
{
    *week = (Week){.limit = limit};
}

/* The count of the hour that lies `age` hours before the latest. */
static uint32_t count_at(const Week *week, uint64_t age)
{
    return week->counts[(week->hour + WEEK_HOURS - age) % WEEK_HOURS];
}

static double hourly_share(const Week *week)
{
    return EVEN_PACE * (double)week->limit / WEEK_HOURS;
}

static void take_stock(Week *week)
{
    uint64_t total = 0;
    week->ready_ms = 0;
    week->ahead = 0;
    for (uint64_t age = 0; week->limit && age < WEEK_HOURS; age++) {
        total += count_at(week, age);
        week->ahead = fmax(week->ahead, (double)total - hourly_share(week) * (double)age);
        /* Going back in time, the hour in which the limit is reached has to leave the week. */
        if (total >= week->limit && !week->ready_ms)
            week->ready_ms = (week->hour + WEEK_HOURS - age) * HOUR_MS;
    }
}

void week_add(Week *week, uint64_t now_ms)
{
    uint64_t hour = now_ms / HOUR_MS;
    assert(hour >= week->hour);
    for (uint64_t age = 0; age < MIN(hour - week->hour, WEEK_HOURS); age++)
        week->counts[(hour - age) % WEEK_HOURS] = 0;
    week->hour = hour;
    week->counts[hour % WEEK_HOURS]++;
    take_stock(week);
}

uint64_t week_count(const Week *week, uint64_t now_ms, uint64_t hours)
{
    assert(hours <= WEEK_HOURS);
    uint64_t since = MAX(now_ms / HOUR_MS, week->hour) - week->hour;
    uint64_t total = 0;
    for (uint64_t age = 0; since + age < hours; age++)
        total += count_at(week, age);
    return total;
}

double week_days_ahead(const Week *week, uint64_t now_ms)
{
    if (!week->limit)
        return 0;
    uint64_t hours = MAX(now_ms / HOUR_MS, week->hour) - week->hour;
    return fmax(week->ahead - hourly_share(week) * (double)hours, 0) * 7 / (double)week->limit;
}

void week_save(const Week *week, Writer *writer)
{
    put_number(writer, week->hour);
    for (uint64_t age = 0; age < WEEK_HOURS; age++)
        put_number(writer, MIN(count_at(week, age), SAVED_COUNT_MAX));
}

/* If the clock was set back since, the saved week is taken to end now. */
void week_load(Week *week, uint64_t now_ms, Reader *reader)
{
    uint64_t hour = get_number(reader);
    Week loaded = {week->limit, .hour = MIN(hour, now_ms / HOUR_MS)};
    for (uint64_t age = 0; age < WEEK_HOURS; age++)
        loaded.counts[(loaded.hour + WEEK_HOURS - age) % WEEK_HOURS] = get_number32(reader);
    if (reader->failed)
        return;
    *week = loaded;
    take_stock(week);
}
