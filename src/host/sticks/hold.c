/* Taking a stick into use, noticing that it has gone, and letting go of it. */
#include "internal.h"

#include <string.h>

void hold_set(Sticks *sticks, Hold hold, const Place *place)
{
    pthread_mutex_lock(&sticks->lock);
    sticks->hold = hold;
    if (place)
        sticks->place = *place;
    pthread_mutex_unlock(&sticks->lock);
}

Hold hold_get(Sticks *sticks)
{
    pthread_mutex_lock(&sticks->lock);
    Hold hold = sticks->hold;
    pthread_mutex_unlock(&sticks->lock);
    return hold;
}

void hold_check_presence(Sticks *sticks)
{
    pthread_mutex_lock(&sticks->lock);
    Place *place = &sticks->place;
    AUTO(mounts) Mounts mounts = {0};
    if (sticks->hold != HOLD_NONE && mounts_read(&mounts)) {
        bool unmounted = place->mount_id != 0 && !place_is_mounted(&mounts, place);
        bool unplugged = place->insertion.device ? !place_is_plugged_in(place) : unmounted;
        if (unmounted)
            place->mount_id = 0; /* the kernel may give the number to another mount */
        if (sticks->hold == HOLD_IN_USE && (unmounted || unplugged)) {
            sticks->callbacks.removed(sticks->callbacks.context);
            sticks->hold = HOLD_DROPPED;
        }
        if (unplugged)
            sticks->hold = HOLD_NONE;
    }
    pthread_mutex_unlock(&sticks->lock);
}

bool hold_refuses(Sticks *sticks, const Place *place)
{
    pthread_mutex_lock(&sticks->lock);
    const Place *held = &sticks->place;
    bool same_stick = held->insertion.device ? held->insertion.device == place->insertion.device
                                             : held->file_system == place->file_system;
    bool mounted_anew = place->mount_id != 0 &&
                        (place->mount_id != held->mount_id || place->read_only != held->read_only);
    bool held_off = same_stick && (sticks->hold == HOLD_EJECTED ||
                                   (sticks->hold == HOLD_DROPPED && !mounted_anew));
    pthread_mutex_unlock(&sticks->lock);
    return held_off;
}

void hold_release(Sticks *sticks)
{
    assert_locked(&sticks->operation);
    autosuspend_restore(&sticks->autosuspend);
    if (!*sticks->mounted.private_mount)
        return;
    pthread_mutex_lock(&sticks->lock);
    if (sticks->place.mount_id == sticks->mounted.mount_id)
        sticks->place.mount_id = 0; /* so that our own unmounting is not taken for a removal */
    pthread_mutex_unlock(&sticks->lock);
    place_unmount(&sticks->mounted);
}

/* Saving may wake the disk, so a stick that is merely mounted somewhere else keeps its note. */
static int remember(Sticks *sticks, const Place *place, bool adopted, Error *error)
{
    Note note;
    if (!place_describe(place, &note))
        return 0;
    if (!adopted && (!*note.identity.uuid ||
                     memcmp(&note.identity, &sticks->note.identity, sizeof(Identity)) == 0))
        return 0;

    AUTO(memory) char *old_text = note_format(&sticks->note);
    AUTO(memory) char *text = note_format(&note);
    int r = strcmp(text, old_text) == 0
                ? 0
                : sticks->callbacks.save_note(sticks->callbacks.context, text, error);
    if (r == 0)
        sticks->note = note;
    return r;
}

int hold_attach(Sticks *sticks, Place *place, bool adopt, uint64_t size, Error *error)
{
    assert_locked(&sticks->operation);
    AttachRequest request = {.folder = place->folder, .adopt = adopt, .size = size};
    int r = sticks->callbacks.attach(sticks->callbacks.context, &request, error);
    if (r < 0) {
        place_unmount(place);
        return r;
    }

    hold_release(sticks);
    sticks->mounted = *place;
    sticks->adopts_folder = false;
    hold_set(sticks, HOLD_IN_USE, place);
    if (sticks->wants_autosuspend)
        autosuspend_enable(&sticks->autosuspend, place->file_system);

    Error unsaved;
    if (remember(sticks, place, adopt, &unsaved) < 0)
        log_warning("The stick will not be recognised next time: %s", unsaved.message);
    hold_check_presence(sticks); /* a removal before HOLD_IN_USE was set went unreported */
    return 0;
}
