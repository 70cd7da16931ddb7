/*
 * What outlasts a mount. Both kinds start with a version and the time of saving.
 *
 * On the disk: the balance of spin-ups, then the experts' weights.
 * On the stick: the balance of writes, the rooms of the areas, the inflation, the lists of
 * cache, hoard and pins with their blocks in order, then the use history.
 */
#include "internal.h"

#define VERSION 1
#define WEIGHT_SCALE 4e9

void policy_save(const Policy *policy, uint64_t now_ms, PolicyState which, Writer *writer)
{
    const Budget *budget =
        which == POLICY_STATE_DISK ? &policy->spindown.starts : &policy->facts.stick_writes;
    put_number(writer, VERSION);
    put_number(writer, now_ms);
    put_number(writer, budget->per_ms > 0);
    put_double(writer, budget_balance(budget, now_ms));

    if (which == POLICY_STATE_DISK) {
        for (size_t i = 0; i < EXPERT_COUNT; i++)
            put_u32(writer, (uint32_t)(policy->spindown.experts.weights[i] * WEIGHT_SCALE));
        return;
    }
    store_save(&policy->store, writer);
    history_save(&policy->history, writer);
}

static void load_experts(Experts *experts, Reader *reader)
{
    Experts loaded = *experts;
    for (size_t i = 0; i < EXPERT_COUNT; i++)
        loaded.weights[i] = get_u32(reader) + 1.0;
    experts_normalise(&loaded);
    if (!reader->failed)
        *experts = loaded;
}

int policy_load(Policy *policy, uint64_t now_ms, PolicyState which, Reader reader)
{
    policy_advance(policy, now_ms);
    uint64_t version = get_number(&reader);
    if (version != VERSION)
        return version > VERSION ? -EPROTONOSUPPORT : -EBADMSG;
    uint64_t saved_ms = get_number(&reader);
    bool limited = get_number(&reader);
    double balance = get_double(&reader);
    if (reader.failed)
        return -EBADMSG;

    Budget *budget =
        which == POLICY_STATE_DISK ? &policy->spindown.starts : &policy->facts.stick_writes;
    if (limited && budget->per_ms > 0)
        budget_restore(budget, policy->facts.now_ms, balance, saved_ms);
    if (which == POLICY_STATE_DISK)
        load_experts(&policy->spindown.experts, &reader);
    else
        store_load(&policy->store, &reader);
    if (which == POLICY_STATE_STICK && !reader.failed)
        history_load(&policy->history, &reader);
    return reader.failed ? -EBADMSG : 0;
}
