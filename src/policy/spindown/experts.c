#include "experts.h"

#include <math.h>

#define LEARNING_RATE 4.0
#define SHARE 0.08 /* of a loser's weight is spread over all, so that any expert can come back */

static double expert_timeout_ms(const Experts *experts, int expert)
{
    return experts->cost_ms * (expert + 1) / EXPERT_COUNT;
}

void experts_normalise(Experts *experts)
{
    double total = 0;
    for (int i = 0; i < EXPERT_COUNT; i++)
        total += experts->weights[i];
    experts->timeout_ms = 0;
    for (int i = 0; i < EXPERT_COUNT; i++) {
        experts->weights[i] /= total;
        experts->timeout_ms += experts->weights[i] * expert_timeout_ms(experts, i);
    }
}

void experts_init(Experts *experts, const DiskProfile *profile)
{
    experts->cost_ms = 1000 * profile_cycle_joules(profile) / profile->idle_watts;
    for (int i = 0; i < EXPERT_COUNT; i++)
        experts->weights[i] = 1;
    experts_normalise(experts);
}

/*
 * An expert that kept spinning did as well as possible, as no time-out exceeds the cost. One that
 * slept lost (time-out + cost - best) / cost, which grows by 1 / EXPERT_COUNT from each to the
 * next.
 */
void experts_learn(Experts *experts, uint64_t idle_ms)
{
    double idle = (double)idle_ms;
    if (idle <= expert_timeout_ms(experts, 0))
        return;

    double common_loss = 1 - fmin(idle / experts->cost_ms, 1);
    double penalty = exp(-LEARNING_RATE * common_loss);
    double kept = pow(1 - SHARE, common_loss);
    double pool = 0;
    for (int i = 0; i < EXPERT_COUNT && expert_timeout_ms(experts, i) < idle; i++) {
        penalty *= exp(-LEARNING_RATE / EXPERT_COUNT);
        kept *= pow(1 - SHARE, 1.0 / EXPERT_COUNT);
        pool += experts->weights[i] * penalty * (1 - kept);
        experts->weights[i] *= penalty * kept;
    }
    for (int i = 0; i < EXPERT_COUNT; i++)
        experts->weights[i] += pool / EXPERT_COUNT;
    experts_normalise(experts);
}
