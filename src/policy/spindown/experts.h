/*
 * The adaptive time-out of NVCache and BEST: Helmbold, Long and Sherrod's share algorithm. Each
 * expert stands for one fixed time-out. After every idle period each loses weight by the energy it
 * would have wasted, and the time-out is the weighted mean.
 */
#pragma once

#include "drowse/bytes.h"
#include "drowse/profile.h"

#define EXPERT_COUNT 100

typedef struct Experts {
    double cost_ms; /* the spinning time that uses as much as one cycle; the longest time-out */
    double timeout_ms;
    double weights[EXPERT_COUNT]; /* sum to 1 */
} Experts;

void experts_init(Experts *experts, const DiskProfile *profile);
void experts_learn(Experts *experts, uint64_t idle_ms);
/* Stretches all time-outs to fit another disk. The weights stay. */
void experts_rescale(Experts *experts, const DiskProfile *profile);
void experts_save(const Experts *experts, Writer *writer);
void experts_load(Experts *experts, Reader *reader);
