/* Letting the kernel power a USB stick down between requests. */
#pragma once

#include "drowse/drives.h"

typedef struct SavedAttribute {
    char *folder;
    const char *name;
    char value[32];
} SavedAttribute;

/* What was changed, and what it was before. */
typedef struct Autosuspend {
    SavedAttribute *saved;
    size_t count;
} Autosuspend;

/* Does nothing to a device that is not on USB. A lack of privilege is logged. */
void autosuspend_enable(Autosuspend *autosuspend, dev_t device);
void autosuspend_restore(Autosuspend *autosuspend);
