#include "experts.h"

#include <math.h>

#define WEIGHT_SCALE 4e9 /* a weight is saved in 32 bits */
#define LEARNING_RATE 4.0
#define SHARE 0.08 /* of a loser's weight is spread over all, so that any expert can come back */

static double expert_timeout_ms(const Experts *experts, int expert)
{
    return experts->cost_ms * (expert + 1) / EXPERT_COUNT;
}

static void normalise(Experts *experts)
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

void experts_rescale(Experts *experts, const DiskProfile *profile)
{
    experts->cost_ms = 1000 * profile_cycle_joules(profile) / profile->idle_watts;
    normalise(experts);
}

void experts_init(Experts *experts, const DiskProfile *profile)
{
    for (int i = 0; i < EXPERT_COUNT; i++)
        experts->weights[i] = 1;
    experts_rescale(experts, profile);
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
    normalise(experts);
}

void experts_save(const Experts *experts, Writer *writer)
{
    for (size_t i = 0; i < EXPERT_COUNT; i++)
        put_u32(writer, (uint32_t)(experts->weights[i] * WEIGHT_SCALE));
}

void experts_load(Experts *experts, Reader *reader)
{
    Experts loaded = *experts;
    for (size_t i = 0; i < EXPERT_COUNT; i++)
        loaded.weights[i] = get_u32(reader) + 1.0;
    normalise(&loaded);
    if (!reader->failed)
        *experts = loaded;
}
