/*
 * The spin-downs of the last seven days, by the hour. The bucket in budget.h bounds a lifetime, but
 * lets one week spend what a month has saved; this bounds every single week.
 */
#pragma once

#include "../facts.h"

#define WEEK_HOURS 169 /* the hour under way, and the 168 before it */

typedef struct Week {
    uint64_t limit;              /* 0: none */
    uint64_t hour;               /* of the latest spin-down, counted from 1970 */
    uint32_t counts[WEEK_HOURS]; /* by the hour modulo WEEK_HOURS */
    double ahead;                /* of an even pace, as of `hour` */
    uint64_t ready_ms;           /* from when the limit allows another */
} Week;

void week_init(Week *week, uint64_t limit);
void week_add(Week *week, uint64_t now_ms);
/* The spin-downs in the hour under way and the `hours` - 1 before it. */
uint64_t week_count(const Week *week, uint64_t now_ms, uint64_t hours);
/* By how many days' worth the spin-downs are ahead of an even pace. */
double week_days_ahead(const Week *week, uint64_t now_ms);
void week_save(const Week *week, Writer *writer);
void week_load(Week *week, uint64_t now_ms, Reader *reader);
