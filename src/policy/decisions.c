/* Puts each of the caller's questions to the parts that can answer it. */
#include "internal.h"

uint64_t policy_sleep_at(Policy *policy, uint64_t now_ms)
{
    policy_advance(policy, now_ms);
    uint64_t due_ms = spindown_due_ms(&policy->spindown),
             hold_ms = streams_hold_until(&policy->prefetch);
    return MAX(due_ms, hold_ms);
}

bool policy_wants_wake(const Policy *policy)
{
    return policy->facts.asleep && policy->facts.capacity && policy->prefetch.running_dry;
}

void policy_settle(Policy *policy, uint64_t now_ms)
{
    policy_advance(policy, now_ms);
    if (policy->facts.capacity && !policy->spindown.settling)
        store_rebalance(&policy->store);
    prefetch_note_cuts(&policy->prefetch);
    scans_advance(&policy->admission, true);
    /* Only `drowse sleep` settles before the time-out. By it the user says that work is over. */
    bool forced = policy_sleep_at(policy, now_ms) > policy->facts.now_ms;
    if (forced)
        scans_forget(&policy->admission);
    admission_advance(&policy->admission, true);
    spindown_settle(&policy->spindown, forced);
    prefetch_look_again(&policy->prefetch);
}

bool policy_wants_flush(Policy *policy, uint64_t now_ms)
{
    policy_advance(policy, now_ms);
    return flush_timing_is_due(&policy->flush_timing, areas_journal_room(&policy->store));
}

uint64_t policy_writeback_room(const Policy *policy)
{
    return areas_journal_room(&policy->store);
}

bool policy_has_work(const Policy *policy)
{
    if (policy->store.eviction_count > 0)
        return true;
    return policy->facts.capacity && !policy->facts.asleep &&
           (policy->prefetch.due || policy->prefetch.questions.count > 0 ||
            policy->store.lists.list[LIST_QUEUE].count > 0 || hoarding_has_work(&policy->hoard));
}

bool policy_next_fill(Policy *policy, uint64_t now_ms, PolicyFill *fill)
{
    policy_advance(policy, now_ms);
    bool found =
        policy->facts.capacity && !policy->facts.asleep &&
        (prefetch_next_fill(&policy->prefetch, policy->admission.bursts[READING].scanning, fill) ||
         admission_next_fill(&policy->admission, fill) || hoarding_next_fill(&policy->hoard, fill));
    prefetch_note_cuts(&policy->prefetch);
    return found;
}

bool policy_next_eviction(Policy *policy, PolicyBlock *block)
{
    return store_next_eviction(&policy->store, block);
}

bool policy_next_question(Policy *policy, uint64_t *folder)
{
    return !policy->facts.asleep && folders_next_question(&policy->prefetch, folder);
}

void policy_folder(Policy *policy, uint64_t now_ms, uint64_t folder, const PolicyEntry *entries,
                   size_t count)
{
    policy_advance(policy, now_ms);
    folders_follow(&policy->prefetch, folder, entries, count);
    if (policy->facts.capacity)
        neighbours_fetch(&policy->admission, folder, entries, count);
}

size_t policy_reclaim(const Policy *policy, const SegmentUse *segments, size_t count, bool *copy)
{
    return store_reclaim(&policy->store, segments, count, copy);
}

void policy_find_holes_with(Policy *policy, HoleFinder *finder, void *context)
{
    store_find_holes_with(&policy->store, finder, context);
}

void policy_hoard_pause_with(Policy *policy, void (*pause)(void *context), void *context)
{
    hoarding_pause_with(&policy->hoard, pause, context);
}

bool policy_wants_hoard(Policy *policy, uint64_t now_ms)
{
    policy_advance(policy, now_ms);
    return hoarding_is_due(&policy->hoard);
}

HoardRanking *policy_hoard_begin(Policy *policy, uint64_t now_ms)
{
    policy_advance(policy, now_ms);
    scans_advance(&policy->admission, !policy->admission.bursts[READING].scanning &&
                                          !policy->admission.bursts[WRITING].scanning);
    return ranking_begin(&policy->hoard);
}

void policy_hoard_offer(Policy *policy, HoardRanking *ranking, const HoardCandidate *candidate)
{
    ranking_offer(&policy->hoard, ranking, candidate);
}

void policy_hoard_end(Policy *policy, HoardRanking *ranking, HoardPlan *plan)
{
    ranking_end(&policy->hoard, ranking, plan);
}

void policy_hoard_adopt(Policy *policy, uint64_t now_ms, const HoardPlan *plan)
{
    policy_advance(policy, now_ms);
    hoarding_adopt(&policy->hoard, plan);
}

void policy_hoard_interrupt(Policy *policy)
{
    hoarding_interrupt(&policy->hoard);
}

uint64_t policy_hoard_remaining(const Policy *policy)
{
    return policy->hoard.remaining;
}

bool policy_take_hoard_finished(Policy *policy)
{
    return hoarding_take_finished(&policy->hoard);
}

const char *policy_why_stored(const Policy *policy, uint64_t file)
{
    return store_why(&policy->store, file);
}

bool policy_is_pinned(const Policy *policy, uint64_t file)
{
    return store_is_pinned(&policy->store, file);
}
