/* When to refresh the hoard, and copying only those blocks of it that the stick lacks. */
#include "hoard.h"

#include <stdlib.h>

#define DOCKED_REFRESH_MS (10 * MINUTE_MS)
#define MAINS_REFRESH_MS (6 * HOUR_MS)

void hoarding_init(Hoard *hoard, Store *store, const History *history)
{
    *hoard = (Hoard){store->facts, store, history, .projects = MAP_OF(double)};
}

void hoarding_cleanup(Hoard *hoard)
{
    hoarding_interrupt(hoard);
    map_cleanup(&hoard->projects);
}

void hoarding_pause_with(Hoard *hoard, void (*pause)(void *context), void *context)
{
    hoard->pacer = (Pacer){.pause = pause, .context = context};
}

bool hoarding_is_due(const Hoard *hoard)
{
    HoardRefresh refresh = hoard->facts->settings.hoard.refresh;
    bool docked = hoard->facts->power == POWER_DOCKED && refresh >= HOARD_REFRESH_DOCKED;
    bool mains = hoard->facts->power == POWER_MAINS && refresh >= HOARD_REFRESH_AWAKE;
    if (!hoard->facts->capacity || hoard->facts->asleep || !(docked || mains))
        return false;
    /* A new film is the likeliest to be played next, and by the time of a sleep it is complete. */
    if (hoard->store->spindown->settling)
        return mains && hoard->may_lack_film;
    return hoard->due || (hoard->history->used_ms > hoard->refreshed_ms &&
                          hoard->facts->now_ms - hoard->refreshed_ms >=
                              (docked ? DOCKED_REFRESH_MS : MAINS_REFRESH_MS));
}

void hoarding_refresh_soon(Hoard *hoard)
{
    hoard->due = true;
}

void hoarding_write(Hoard *hoard, const PolicyFile *file)
{
    hoard->may_lack_film |= hoard->facts->settings.hoard.fill && file->size > TRACK_MAX;
}

bool hoarding_has_work(const Hoard *hoard)
{
    return hoard->count > 0 || hoard->filling.files.count > 0;
}

bool hoarding_take_finished(Hoard *hoard)
{
    bool finished = hoard->unreported && !hoarding_has_work(hoard);
    hoard->unreported &= !finished;
    return finished;
}

void hoarding_interrupt(Hoard *hoard)
{
    free(hoard->files);
    filling_stop(&hoard->filling);
    hoard->files = NULL;
    hoard->count = hoard->next_file = 0;
    hoard->next_index = hoard->remaining = 0;
}

/* Moves the file's stored blocks into the hoard, and returns how many bytes are missing. */
static uint64_t claim(Hoard *hoard, const HoardChoice *choice)
{
    uint64_t missing = 0;
    for (uint64_t index = 0;
         block_size(&choice->file, index = store_next_data(hoard->store, choice->file.id, index));
         index++) {
        Block *block = lists_find(&hoard->store->lists, (PolicyBlock){choice->file.id, index});
        if (block_is_stored(block))
            lists_move(&hoard->store->lists, block, choice->pinned ? LIST_PIN : LIST_HOARD);
        else
            missing += block_size(&choice->file, index);
    }
    return missing;
}

void hoarding_adopt(Hoard *hoard, const HoardPlan *plan)
{
    hoarding_interrupt(hoard);
    store_release_hoard(hoard->store);
    hoard->unreported = true;

    for (size_t i = 0; hoard->facts->capacity && i < plan->count; i++) {
        const HoardChoice *choice = &plan->choices[i];
        uint64_t missing = claim(hoard, choice);
        if (choice->pinned)
            store_pin(hoard->store, choice->file.id, true);
        if (missing > 0)
            ARRAY_PUSH(hoard->files, hoard->count, (HoardFile){choice->file, choice->pinned});
        hoard->remaining += missing;
    }
    if (!hoard->facts->capacity)
        return;

    bool was_docked = hoard->facts->power == POWER_DOCKED;
    uint64_t missing = filling_adopt(&hoard->filling, hoard->store, plan, &hoard->pacer);
    hoard->remaining += missing;
    if (was_docked && hoard->facts->power != POWER_DOCKED) /* during a pause */
        hoarding_interrupt(hoard);
}

bool hoarding_next_fill(Hoard *hoard, PolicyFill *fill)
{
    while (hoard->next_file < hoard->count) {
        const HoardFile *entry = &hoard->files[hoard->next_file];
        unsigned list = entry->pinned ? LIST_PIN : LIST_HOARD;
        uint64_t index = store_next_data(hoard->store, entry->file.id, hoard->next_index);
        hoard->next_index = index + 1;
        uint32_t bytes = block_size(&entry->file, index);
        Block *block = lists_find(&hoard->store->lists, (PolicyBlock){entry->file.id, index});
        if (bytes == 0) {
            hoard->next_file++;
            hoard->next_index = 0;
        } else if (block_is_stored(block)) {
            lists_move(&hoard->store->lists, block, list);
        } else if ((entry->pinned || !stick_is_spent(hoard->facts)) &&
                   store_make_room(hoard->store, list, bytes)) {
            hoard->remaining -= MIN(hoard->remaining, bytes);
            store_start_fill(hoard->store, &entry->file, index, list, false, fill);
            return true;
        } else {
            break;
        }
    }
    if (hoard->next_file == hoard->count &&
        filling_next_fill(&hoard->filling, hoard->store, fill)) {
        hoard->remaining -= MIN(hoard->remaining, block_size(&fill->file, fill->index));
        return true;
    }
    hoarding_interrupt(hoard);
    return false;
}
