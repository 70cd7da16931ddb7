/*
 * What outlasts a mount. Both kinds start with a version, the time of saving and the balance of
 * their budget.
 *
 * On the disk, the experts' weights follow. Version 2 adds the starts of the last week, the pauses
 * between misses, and the timed starts. On the stick, the rooms of the areas follow, then the
 * inflation, the lists of cache, hoard and pins with their blocks in order, and the use history.
 * Version 2 adds the lists of filler.
 */
#include "internal.h"

static const uint64_t versions[] = {[POLICY_STATE_DISK] = 2, [POLICY_STATE_STICK] = 2};

void policy_save(const Policy *policy, uint64_t now_ms, PolicyState which, Writer *writer)
{
    const Budget *budget =
        which == POLICY_STATE_DISK ? &policy->spindown.starts : &policy->facts.stick_writes;
    put_number(writer, versions[which]);
    put_number(writer, now_ms);
    put_number(writer, budget->per_ms > 0);
    put_double(writer, budget_balance(budget, now_ms));

    if (which == POLICY_STATE_DISK) {
        spindown_save(&policy->spindown, writer);
        spinups_save(&policy->spinups, writer);
    } else {
        store_save(&policy->store, writer);
        history_save(&policy->history, writer);
    }
}

int policy_load(Policy *policy, uint64_t now_ms, PolicyState which, Reader reader)
{
    policy_advance(policy, now_ms);
    uint64_t version = get_number(&reader);
    if (version > versions[which])
        return -EPROTONOSUPPORT;
    uint64_t saved_ms = get_number(&reader);
    bool limited = get_number(&reader);
    double balance = get_double(&reader);
    if (version == 0 || reader.failed)
        return -EBADMSG;

    Budget *budget =
        which == POLICY_STATE_DISK ? &policy->spindown.starts : &policy->facts.stick_writes;
    if (limited && budget->per_ms > 0)
        budget_restore(budget, policy->facts.now_ms, balance, saved_ms);
    if (which == POLICY_STATE_DISK) {
        spindown_load(&policy->spindown, version, &reader);
        if (version >= 2)
            spinups_load(&policy->spinups, &reader);
        policy_remodel(policy);
    } else {
        store_load(&policy->store, &reader);
        if (!reader.failed)
            history_load(&policy->history, &reader);
    }
    return reader.failed ? -EBADMSG : 0;
}
