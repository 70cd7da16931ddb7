/* Running an event loop in a test. */
#pragma once

#include "unit.h"

#include "drowse/base.h"

#include <systemd/sd-event.h>

/* Check's time-out ends a wait that is in vain. */
#define RUN_UNTIL(event, condition)                                                                \
    while (!(condition))                                                                           \
    ck_assert_int_ge(sd_event_run((event), 10000), 0)

static inline void run_for(sd_event *event, uint64_t ms)
{
    uint64_t end_ms = clock_running_ms() + ms;
    RUN_UNTIL(event, clock_running_ms() >= end_ms);
}
