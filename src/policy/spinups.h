/*
 * What is known of the real drive: what the kernel says of it, and how long its last starts took.
 * disk.profile=auto builds its model from this.
 */
#pragma once

#include "drowse/bytes.h"
#include "drowse/settings.h"

#define STARTS_REMEMBERED 5

typedef struct Spinups {
    uint32_t rpm;
    DiskForm form;
    uint64_t starts_ms[STARTS_REMEMBERED]; /* the latest first */
    size_t start_count;
} Spinups;

void spinups_describe_drive(Spinups *spinups, uint32_t rpm, DiskForm form);
void spinups_add(Spinups *spinups, uint64_t took_ms);
DiskTraits spinups_traits(const Spinups *spinups);
/* How long a start holds a program up. 0 unless there is a sign that the device has a motor. */
uint64_t spinups_wait_ms(const Spinups *spinups, const Settings *settings);
/* How long before it is needed the disk should be started. 0 if it starts in no time. */
uint64_t spinups_lead_ms(const Spinups *spinups, const Settings *settings);
void spinups_save(const Spinups *spinups, Writer *writer);
void spinups_load(Spinups *spinups, Reader *reader);
