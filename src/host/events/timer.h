/* One-shot timers in an event loop. Unref one with sd_event_source_disable_unref(). */
#pragma once

#include <systemd/sd-event.h>

/* It starts out stopped. */
sd_event_source *timer_new(sd_event *event, sd_event_time_handler_t handler, void *context);
void timer_start(sd_event_source *timer, uint64_t delay_ms);
void timer_stop(sd_event_source *timer);
