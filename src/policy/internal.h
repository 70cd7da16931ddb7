/*
 * The policy is made of these parts. Each calls only those above it in the struct. policy.c hands
 * them the events, and decisions.c asks them for the answers.
 */
#pragma once

#include "admission/admission.h"
#include "flush_timing.h"
#include "hoard/hoard.h"
#include "spinups.h"

/* What figures.c turns into joules. */
typedef struct Ledger {
    uint64_t at_ms;
    uint64_t awake_ms, asleep_ms, attached_ms, suspended_ms;
    uint64_t cycles;
    uint64_t hits, misses;
    uint64_t disk_bytes;    /* what the disk moved */
    uint64_t program_bytes; /* what it would have moved without drowse */
    uint64_t stick_written_bytes;
    double stick_busy_s;
} Ledger;

struct Policy {
    Facts facts;
    Spinups spinups;
    History history;
    FlushTiming flush_timing;
    Spindown spindown;
    Store store;
    Prefetch prefetch;
    Admission admission;
    Hoard hoard;

    Ledger ledger;
    DiskProfile configured_model; /* as the settings gave it, before the drive was known */
    PolicyBlock last_miss;
    uint64_t last_miss_folder;
};

/* Rebuilds the disk's model. Call when more is known of the motor. */
void policy_remodel(Policy *policy);

/* Books the time since the last call. Call before the disk or the stick changes state. */
void ledger_advance(const Policy *policy, Ledger *ledger, uint64_t now_ms);

/* Every call that is given a time starts with this. */
static inline void policy_advance(Policy *policy, uint64_t now_ms)
{
    policy->facts.now_ms = MAX(policy->facts.now_ms, now_ms);
    scans_advance(&policy->admission, false);
    admission_advance(&policy->admission, false);
}
