#include "timer.h"

#include <time.h>

#define ACCURACY_US 50000

sd_event_source *timer_new(sd_event *event, sd_event_time_handler_t handler, void *context)
{
    sd_event_source *timer = NULL;
    sd_event_add_time(event, &timer, CLOCK_MONOTONIC, 0, ACCURACY_US, handler, context);
    timer_stop(timer);
    return timer;
}

void timer_start(sd_event_source *timer, uint64_t delay_ms)
{
    sd_event_source_set_time_relative(timer, delay_ms * 1000);
    sd_event_source_set_enabled(timer, SD_EVENT_ONESHOT);
}

void timer_stop(sd_event_source *timer)
{
    sd_event_source_set_enabled(timer, SD_EVENT_OFF);
}
