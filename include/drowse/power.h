/*
 * Where the machine's power comes from, and when it is about to suspend.
 *
 * Both monitors live in the caller's event loop and are made and freed on its thread.
 */
#pragma once

#include "drowse/policy.h"

#include <systemd/sd-event.h>

/* Reads the power supplies now, unless power.source says what to assume. */
PowerState power_read(const Settings *settings);

typedef struct PowerMonitor PowerMonitor;
typedef void PowerChanged(void *context, PowerState power);

/*
 * Calls `changed`, from the loop, once a state other than the last has lasted for power.debounce.
 * A critical battery is reported at once. `initial` is what power_read() told the caller.
 */
PowerMonitor *power_monitor_new(sd_event *event, const Settings *settings, PowerState initial,
                                PowerChanged *changed, void *context);
/* Reads the supplies again, as after a resume, when events may have been missed. */
void power_monitor_refresh(PowerMonitor *monitor);
void power_monitor_free(PowerMonitor *monitor);

typedef struct SuspendMonitor SuspendMonitor;

typedef struct SuspendCallbacks {
    void *context;
    /* Runs on a thread of its own and may wait. The machine waits for it, for 4 s at most. */
    void (*before_suspend)(void *context);
    /* Runs in the loop. */
    void (*after_resume)(void *context);
} SuspendCallbacks;

/* Holds a logind delay lock. With no system bus or no logind it does nothing, silently. */
SuspendMonitor *suspend_monitor_new(sd_event *event, const SuspendCallbacks *callbacks);
/* Waits for a running before_suspend(). */
void suspend_monitor_free(SuspendMonitor *monitor);
