/*
 * Decides whether the stick in use may be suspended while it is idle.
 *
 * Some sticks do not come back from a suspend. drowse survives that as it does a pull, so with
 * flash.autosuspend=auto it tries each stick that it takes into use, unless other programs depend
 * on it. A stick that drops out, in the trial or later, is reported to the caller, who remembers
 * it.
 *
 * suspension_report() and suspension_stick_went() may be called from any thread and do not wait.
 * The caller serialises the rest.
 */
#pragma once

#include "autosuspend.h"

#include "drowse/sticks.h"

typedef struct Suspension {
    AutosuspendSetting setting;
    double idle_watts;
    bool fixed;
    Drives drives; /* of the stick in use; none if there is nothing to decide */
    Autosuspend changed;
    bool passed_trial;
    uint64_t review_ms; /* when suspension_review() is next due, or NEVER */
    uint64_t retry_after_ms;

    pthread_mutex_t lock; /* for the rest */
    UsbDevice usb;        /* its folder is "" unless a USB stick is in use */
    uint64_t counted_ms;  /* how much of the kernel's figure for that device is accounted for */
    uint64_t went_ms;     /* when a stick that was allowed to suspend last vanished; 0: none did */
    StickSuspension report;
} Suspension;

void suspension_init(Suspension *suspension, const StickSearch *search);

/*
 * A stick is now in use. Returns true if it was plugged in so soon after the last one vanished that
 * it must have reconnected by itself.
 */
bool suspension_begin(Suspension *suspension, dev_t file_system);
/*
 * Allows or forbids suspending, if a review is due. `drops_out`: the stick is known to. Returns
 * true if it has dropped out just now. May wait for a trial.
 */
bool suspension_review(Suspension *suspension, const char *folder, bool drops_out);
/* Puts the kernel's settings back. */
void suspension_end(Suspension *suspension);

void suspension_stick_went(Suspension *suspension);
StickSuspension suspension_report(Suspension *suspension);

/* Why this USB stick can never be suspended by this user, with the remedy; NULL if it can. */
const char *suspension_obstacle(const UsbDevice *usb);
/* Puts what it costs before the reason. */
Error suspension_problem(double idle_watts, const char *why_not);
