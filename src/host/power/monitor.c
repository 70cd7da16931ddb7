/* Follows the power supplies, and reports a change once it has lasted. */
#include "drowse/power.h"

#include "events/timer.h"
#include "events/uevents.h"

#include <stdlib.h>

/* Much firmware sends no event as the battery drains. */
#define BATTERY_POLL_MS 60000

struct PowerMonitor {
    Settings settings;
    PowerChanged *changed;
    void *context;
    PowerState reported;
    PowerState seen; /* differs from `reported` while the debounce timer runs */
    Uevents *uevents;
    sd_event_source *debounce;
    sd_event_source *poll;
};

static void report(PowerMonitor *monitor)
{
    timer_stop(monitor->debounce);
    if (monitor->reported == monitor->seen)
        return;
    monitor->reported = monitor->seen;
    monitor->changed(monitor->context, monitor->reported);
}

void power_monitor_refresh(PowerMonitor *monitor)
{
    PowerState now = power_read(&monitor->settings);
    if (now != POWER_MAINS && monitor->settings.power.source != POWER_SETTING_AC)
        timer_start(monitor->poll, BATTERY_POLL_MS);
    if (now == monitor->seen)
        return;

    monitor->seen = now;
    if (now == POWER_CRITICAL || now == monitor->reported)
        report(monitor);
    else
        timer_start(monitor->debounce, monitor->settings.power.debounce_ms);
}

static int on_settled(sd_event_source *timer, uint64_t now_us, void *context)
{
    (void)timer, (void)now_us;
    PowerMonitor *monitor = context;
    PowerState awaited = monitor->seen;
    power_monitor_refresh(monitor);
    if (monitor->seen == awaited)
        report(monitor);
    return 0;
}

static int on_poll(sd_event_source *timer, uint64_t now_us, void *monitor)
{
    (void)timer, (void)now_us;
    power_monitor_refresh(monitor);
    return 0;
}

/* The charger's event can come before the battery's status turns, so look once more later. */
static void on_uevent(void *context)
{
    PowerMonitor *monitor = context;
    power_monitor_refresh(monitor);
    timer_start(monitor->poll, 5000);
}

PowerMonitor *power_monitor_new(sd_event *event, const Settings *settings, PowerState initial,
                                PowerChanged *changed, void *context)
{
    PowerMonitor *monitor = xmalloc(sizeof(*monitor));
    *monitor = (PowerMonitor){
        .settings = *settings,
        .changed = changed,
        .context = context,
        .reported = initial,
        .seen = initial,
        .uevents = uevents_new(event, "power_supply", on_uevent, monitor),
        .debounce = timer_new(event, on_settled, monitor),
        .poll = timer_new(event, on_poll, monitor),
    };
    timer_start(monitor->poll, 0); /* it may have changed since `initial` was read */
    return monitor;
}

void power_monitor_free(PowerMonitor *monitor)
{
    if (!monitor)
        return;
    uevents_free(monitor->uevents);
    sd_event_source_disable_unref(monitor->debounce);
    sd_event_source_disable_unref(monitor->poll);
    free(monitor);
}
