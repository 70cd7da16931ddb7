/*
 * BEST's lifetime limits, as a bucket: what a docked or idle day leaves unused is there for a day
 * on battery. It holds 30 days' worth and starts half full. The refill is a little slower than the
 * limit allows, to pay for that first half.
 */
#pragma once

#include "drowse/base.h"

#define DAY_MS 86400000.0

typedef struct Budget {
    double per_ms; /* 0: unlimited */
    double size;
    double balance; /* as of `at_ms` */
    uint64_t at_ms;
} Budget;

/* A `total` of 0 is unlimited. */
void budget_init(Budget *budget, uint64_t now_ms, double total, uint64_t years);
/* Takes over a balance from `saved_ms`, which may lie in the future if the clock was set back. */
void budget_restore(Budget *budget, uint64_t now_ms, double balance, uint64_t saved_ms);
double budget_balance(const Budget *budget, uint64_t now_ms);
/* From 0, empty, to 1, full or unlimited. */
double budget_level(const Budget *budget, uint64_t now_ms);
/* The balance may go below zero: the user can force a sleep, and the journal must be written. */
void budget_spend(Budget *budget, uint64_t now_ms, double amount);
/* When the balance reaches `amount`: 0 if it has, NEVER if the bucket is too small. */
uint64_t budget_ready_at(const Budget *budget, double amount);
