/* The kernel's side of suspending a USB stick between requests: its switches, and a trial. */
#pragma once

#include "drowse/drives.h"

typedef struct SavedAttribute {
    char *folder;
    const char *name;
    char value[32];
} SavedAttribute;

/* What was changed in sysfs, and what it was before. */
typedef struct Autosuspend {
    SavedAttribute *saved;
    size_t count;
} Autosuspend;

/*
 * Lets the drive suspend after `delay_ms` without a request. Leaves one that is not on USB alone.
 */
int autosuspend_enable(Autosuspend *autosuspend, const Drive *drive, uint64_t delay_ms);
void autosuspend_restore(Autosuspend *autosuspend);

typedef enum TrialResult {
    TRIAL_PASSED,
    TRIAL_NEVER_SUSPENDED,
    TRIAL_DROPPED_OUT,
} TrialResult;

/* Waits a few seconds for the drive to suspend, and then reads from it. Enable it first. */
TrialResult autosuspend_try(const Drive *drive, const UsbDevice *usb);
