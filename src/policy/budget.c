#include "budget.h"

#include <math.h>

#define BUCKET_DAYS 30
#define YEAR_DAYS 365.25

void budget_init(Budget *budget, uint64_t now_ms, double total, uint64_t years)
{
    double per_day = total / ((double)years * YEAR_DAYS + BUCKET_DAYS / 2.0);
    *budget = (Budget){
        .per_ms = per_day / DAY_MS,
        .size = fmax(per_day * BUCKET_DAYS, 1),
        .balance = per_day * BUCKET_DAYS / 2,
        .at_ms = now_ms,
    };
}

void budget_restore(Budget *budget, uint64_t now_ms, double balance, uint64_t saved_ms)
{
    budget->balance = fmax(fmin(balance, budget->size), -budget->size);
    budget->at_ms = MIN(saved_ms, now_ms);
}

double budget_balance(const Budget *budget, uint64_t now_ms)
{
    double earned = budget->per_ms * (double)(MAX(now_ms, budget->at_ms) - budget->at_ms);
    return fmin(budget->balance + earned, budget->size);
}

double budget_level(const Budget *budget, uint64_t now_ms)
{
    return budget->per_ms > 0 ? fmax(budget_balance(budget, now_ms) / budget->size, 0) : 1;
}

void budget_spend(Budget *budget, uint64_t now_ms, double amount)
{
    if (budget->per_ms > 0)
        budget_restore(budget, now_ms, budget_balance(budget, now_ms) - amount, now_ms);
}

uint64_t budget_ready_at(const Budget *budget, double amount)
{
    if (budget->per_ms <= 0 || budget->balance >= amount)
        return 0;
    if (amount > budget->size)
        return NEVER;
    return budget->at_ms + (uint64_t)ceil((amount - budget->balance) / budget->per_ms);
}
