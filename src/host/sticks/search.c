/* Looks for the adopted stick in each place where it may be, and offers it to the tree. */
#include "internal.h"

#include <string.h>
#include <unistd.h>

/* Some things send no event: a folder being created, or the tree giving up on a stick. */
#define POLL_MS 5000
/* How long the desktop has to mount a stick before we do. */
#define DESKTOP_WAIT_MS 3000

typedef struct Search {
    Mounts mounts;
    bool done;         /* the stick was found, whether or not it could be used */
    uint64_t again_ms; /* when to search again without being prompted */
} Search;

static void search_cleanup(Search *search)
{
    mounts_cleanup(&search->mounts);
}

static void search_again_in(Search *search, uint64_t delay_ms)
{
    search->again_ms = MIN(search->again_ms, clock_running_ms() + delay_ms);
}

/* A refusal is logged once and not asked for again, since an attempt may wake the disk. */
static void give_up_on(Sticks *sticks, Search *search, Place *place, int r, const Error *error)
{
    search->done = true;
    if (r == -EBUSY) {
        search_again_in(search, POLL_MS);
        return;
    }
    log_warning("%s", error->message);
    presence_set(sticks, PRESENCE_DROPPED, place);
}

static void offer(Sticks *sticks, Search *search, Place *place, bool adopt)
{
    bool private = *place->private_mount;
    if (!private && presence_refuses(sticks, place))
        return;
    Error error = {"The stick no longer holds this source's folder. Adopt it again."};
    int r = presence_attach(sticks, place, adopt, 0, &error);
    if (r == 0)
        search->done = true;
    else if (r != -ENOENT || adopt || private)
        give_up_on(sticks, search, place, r, &error);
}

static void try_path(Sticks *sticks, Search *search, const char *path, bool adopt)
{
    Place place;
    if (search->done || !path || !*path ||
        place_at(&search->mounts, path, &sticks->source_drives, &place) < 0)
        return;
    /* The noted path had no symlink. One that is there now may be a strange stick's, so skip it. */
    if (path != sticks->note.path || strcmp(place.folder, path) == 0)
        offer(sticks, search, &place, adopt);
}

static bool desktop_had_its_turn(Sticks *sticks, Search *search, Insertion insertion)
{
    if (insertion.device != sticks->awaited.device ||
        insertion.sequence != sticks->awaited.sequence) {
        sticks->awaited = insertion;
        sticks->awaited_until_ms = clock_running_ms() + DESKTOP_WAIT_MS;
    }
    if (clock_running_ms() >= sticks->awaited_until_ms)
        return true;
    search->again_ms = MIN(search->again_ms, sticks->awaited_until_ms);
    return false;
}

static void try_unmounted(Sticks *sticks, Search *search, bool patient)
{
    if (search->done || geteuid() != 0)
        return;
    dev_t device = place_find_device(&search->mounts, &sticks->note, &sticks->source_drives);
    Place place = {.insertion = insertion_of(device)};
    if (device == 0)
        sticks->awaited = (Insertion){0};
    if (device == 0 || presence_refuses(sticks, &place) ||
        (patient && !desktop_had_its_turn(sticks, search, place.insertion)))
        return;

    Error error;
    Place mounted;
    int r = place_mount(sticks->name, device, sticks->note.identity.type, sticks->note.folder,
                        &mounted, &error);
    if (r < 0)
        give_up_on(sticks, search, &place, r, &error);
    else
        offer(sticks, search, &mounted, false);
}

uint64_t search_once(Sticks *sticks, bool patient)
{
    AUTO(search) Search search = {.again_ms = NEVER};
    mounts_read(&search.mounts);

    try_path(sticks, &search, sticks->folder, sticks->adopts_folder);
    Place place;
    if (!search.done &&
        place_find_mounted(&search.mounts, &sticks->note, &sticks->source_drives, &place))
        offer(sticks, &search, &place, false);
    try_path(sticks, &search, sticks->note.path, false);
    try_unmounted(sticks, &search, patient);

    bool known_by_path =
        sticks->adopts_folder || (*sticks->note.path && !*sticks->note.identity.uuid);
    if (presence_get(sticks) == PRESENCE_NONE && known_by_path)
        search_again_in(&search, POLL_MS);
    return search.again_ms;
}

uint64_t search_step(Sticks *sticks)
{
    pthread_mutex_lock(&sticks->operation);
    presence_check(sticks);
    uint64_t again_ms = NEVER;
    if (presence_get(sticks) != PRESENCE_IN_USE) {
        presence_release(sticks);
        again_ms = search_once(sticks, true);
    } else if (sticks->callbacks.state(sticks->callbacks.context) == STICK_FAILED) {
        presence_failed(sticks);
    }
    presence_review_power(sticks);
    again_ms = MIN(again_ms, sticks->suspension.review_ms);
    if (*sticks->mounted.private_mount)
        again_ms = MIN(again_ms, clock_running_ms() + POLL_MS);
    pthread_mutex_unlock(&sticks->operation);
    return again_ms;
}
