/* When to refresh the hoard, and copying only those blocks of it that the stick lacks. */
#include "internal.h"

#include <stdlib.h>

#define DOCKED_REFRESH_MS (10 * MINUTE_MS)
#define MAINS_REFRESH_MS (6 * HOUR_MS)

bool policy_wants_hoard(Policy *policy, uint64_t now_ms)
{
    policy_advance(policy, now_ms);
    const Hoard *hoard = &policy->hoard;
    HoardRefresh refresh = policy->settings.hoard.refresh;
    bool docked = policy->power == POWER_DOCKED && refresh >= HOARD_REFRESH_DOCKED;
    bool mains = policy->power == POWER_MAINS && refresh >= HOARD_REFRESH_AWAKE;
    if (!policy->capacity || policy->asleep || policy->settling || !(docked || mains))
        return false;
    return hoard->due || (policy->history.used_ms > hoard->refreshed_ms &&
                          policy->now_ms - hoard->refreshed_ms >=
                              (docked ? DOCKED_REFRESH_MS : MAINS_REFRESH_MS));
}

void policy_hoard_interrupt(Policy *policy)
{
    Hoard *hoard = &policy->hoard;
    free(hoard->files);
    hoard->files = NULL;
    hoard->count = hoard->next_file = 0;
    hoard->next_index = hoard->remaining = 0;
}

/* Moves the file's stored blocks into the hoard, and returns how many bytes are missing. */
static uint64_t claim(Policy *policy, const HoardChoice *choice)
{
    uint64_t missing = 0;
    for (uint64_t index = 0; block_size(&choice->file, index); index++) {
        Block *block = shelves_find(&policy->shelves, (PolicyBlock){choice->file.id, index});
        if (block_is_stored(block))
            shelves_move(&policy->shelves, block, choice->pinned ? SHELF_PIN : SHELF_HOARD);
        else
            missing += block_size(&choice->file, index);
    }
    return missing;
}

void policy_hoard_adopt(Policy *policy, uint64_t now_ms, const HoardPlan *plan)
{
    policy_advance(policy, now_ms);
    Hoard *hoard = &policy->hoard;
    policy_hoard_interrupt(policy);
    map_cleanup(&hoard->pinned);
    shelves_move_all(&policy->shelves, SHELF_HOARD, cache_loose_shelf(policy));
    shelves_move_all(&policy->shelves, SHELF_PIN, cache_loose_shelf(policy));

    for (size_t i = 0; policy->capacity && i < plan->count; i++) {
        const HoardChoice *choice = &plan->choices[i];
        uint64_t missing = claim(policy, choice);
        if (choice->pinned)
            map_put(&hoard->pinned, choice->file.id);
        if (missing > 0)
            ARRAY_PUSH(hoard->files, hoard->count, (HoardFile){choice->file, choice->pinned});
        hoard->remaining += missing;
    }
}

bool hoard_next_fill(Policy *policy, PolicyFill *fill)
{
    Hoard *hoard = &policy->hoard;
    while (hoard->next_file < hoard->count) {
        const HoardFile *entry = &hoard->files[hoard->next_file];
        unsigned shelf = entry->pinned ? SHELF_PIN : SHELF_HOARD;
        uint64_t index = hoard->next_index++;
        uint32_t bytes = block_size(&entry->file, index);
        Block *block = shelves_find(&policy->shelves, (PolicyBlock){entry->file.id, index});
        if (bytes == 0) {
            hoard->next_file++;
            hoard->next_index = 0;
        } else if (block_is_stored(block)) {
            shelves_move(&policy->shelves, block, shelf);
        } else if ((entry->pinned || !policy_stick_is_spent(policy)) &&
                   areas_make_room(policy, shelf, bytes)) {
            hoard->remaining -= MIN(hoard->remaining, bytes);
            policy_start_fill(policy, &entry->file, index, shelf, fill);
            return true;
        } else {
            break;
        }
    }
    policy_hoard_interrupt(policy);
    return false;
}

uint64_t policy_hoard_remaining(const Policy *policy)
{
    return policy->hoard.remaining;
}

bool policy_is_pinned(const Policy *policy, uint64_t file)
{
    return map_get(&policy->hoard.pinned, file) != NULL;
}
