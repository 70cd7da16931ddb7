/* The state of the world. Every part of the policy reads it, and only policy.c writes it. */
#pragma once

#include "budget.h"
#include "drowse/map.h"
#include "drowse/policy.h"

#define SECOND_MS UINT64_C(1000)
#define MINUTE_MS (60 * SECOND_MS)
#define HOUR_MS (60 * MINUTE_MS)

typedef struct Facts {
    Settings settings; /* with the disk's model as it stands now */
    uint64_t break_even_ms;
    uint64_t wait_ms; /* how long a spin-up holds a program up; 0 if waits are not weighed */
    uint64_t lead_ms; /* how far ahead of a stream to start the disk; 0 for not at all */
    uint64_t now_ms;  /* of the call in progress */
    PowerState power;
    bool asleep;
    uint64_t woke_ms; /* 0 until the first wake-up */

    uint64_t capacity; /* 0 with no stick */
    uint64_t pending;  /* bytes in the journal */
    double stick_bytes_per_s;
    Budget stick_writes;
} Facts;

/* Copying on speculation stops once less than a quarter of the stick's write budget is left. */
static inline bool stick_can_spare_writes(const Facts *facts)
{
    return budget_level(&facts->stick_writes, facts->now_ms) >= 0.25;
}

static inline bool stick_is_spent(const Facts *facts)
{
    return budget_level(&facts->stick_writes, facts->now_ms) <= 0;
}
