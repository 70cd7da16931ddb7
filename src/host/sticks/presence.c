/* Whether the stick is there: takes it into use, recognises its removal, and lets go of it. */
#include "internal.h"

#include <string.h>

void presence_set(Sticks *sticks, Presence presence, const Place *place)
{
    pthread_mutex_lock(&sticks->lock);
    sticks->presence = presence;
    if (place)
        sticks->place = *place;
    pthread_mutex_unlock(&sticks->lock);
}

Presence presence_get(Sticks *sticks)
{
    pthread_mutex_lock(&sticks->lock);
    Presence presence = sticks->presence;
    pthread_mutex_unlock(&sticks->lock);
    return presence;
}

void presence_check(Sticks *sticks)
{
    pthread_mutex_lock(&sticks->lock);
    Place *place = &sticks->place;
    AUTO(mounts) Mounts mounts = {0};
    if (sticks->presence != PRESENCE_NONE && mounts_read(&mounts)) {
        bool unmounted = place->mount_id != 0 && !place_is_mounted(&mounts, place);
        bool unplugged = place->insertion.device ? !place_is_plugged_in(place) : unmounted;
        if (unmounted)
            place->mount_id = 0; /* the kernel may give the number to another mount */
        if (sticks->presence == PRESENCE_IN_USE && unplugged)
            suspension_stick_went(&sticks->suspension);
        if (sticks->presence == PRESENCE_IN_USE && (unmounted || unplugged)) {
            sticks->callbacks.removed(sticks->callbacks.context);
            sticks->presence = PRESENCE_DROPPED;
        }
        if (unplugged)
            sticks->presence = PRESENCE_NONE;
    }
    pthread_mutex_unlock(&sticks->lock);
}

bool presence_refuses(Sticks *sticks, const Place *place)
{
    pthread_mutex_lock(&sticks->lock);
    const Place *held = &sticks->place;
    bool same_stick = held->insertion.device ? held->insertion.device == place->insertion.device
                                             : held->file_system == place->file_system;
    bool mounted_anew = place->mount_id != 0 &&
                        (place->mount_id != held->mount_id || place->read_only != held->read_only);
    bool held_off = same_stick && (sticks->presence == PRESENCE_EJECTED ||
                                   (sticks->presence == PRESENCE_DROPPED && !mounted_anew));
    pthread_mutex_unlock(&sticks->lock);
    return held_off;
}

void presence_release(Sticks *sticks)
{
    assert_locked(&sticks->operation);
    suspension_end(&sticks->suspension);
    if (!*sticks->mounted.private_mount)
        return;
    pthread_mutex_lock(&sticks->lock);
    if (sticks->place.mount_id == sticks->mounted.mount_id)
        sticks->place.mount_id = 0; /* so that our own unmounting is not taken for a removal */
    pthread_mutex_unlock(&sticks->lock);
    place_unmount(&sticks->mounted);
}

static void save_note(Sticks *sticks, const Note *note)
{
    AUTO(memory) char *old_text = note_format(&sticks->note);
    AUTO(memory) char *text = note_format(note);
    Error error;
    if (strcmp(text, old_text) != 0 &&
        sticks->callbacks.save_note(sticks->callbacks.context, text, &error) < 0)
        log_warning("What is known of the stick will be forgotten at unmount: %s", error.message);
    sticks->note = *note;
}

/* Saving may wake the disk, so a stick that is merely mounted somewhere else keeps its note. */
static void remember(Sticks *sticks, const Place *place, bool adopted)
{
    Note note;
    if (!place_describe(place, &note))
        return;
    bool is_known = memcmp(&note.identity, &sticks->note.identity, sizeof(Identity)) == 0;
    note.drops_out = is_known && sticks->note.drops_out;
    if (adopted || (*note.identity.uuid && !is_known))
        save_note(sticks, &note);
}

static void remember_dropping_out(Sticks *sticks)
{
    if (sticks->note.drops_out || sticks->suspension.setting != AUTOSUSPEND_AUTO)
        return;
    log_warning("The stick dropped out after it was suspended, so from now on it is left on. If it "
                "does not come back by itself, plug it in again.");
    Note note = sticks->note;
    note.drops_out = true;
    save_note(sticks, &note);
}

void presence_review_power(Sticks *sticks)
{
    assert_locked(&sticks->operation);
    if (suspension_review(&sticks->suspension, sticks->mounted.folder, sticks->note.drops_out))
        remember_dropping_out(sticks);
}

void presence_failed(Sticks *sticks)
{
    if (suspension_report(&sticks->suspension).enabled)
        remember_dropping_out(sticks);
    presence_release(sticks); /* so that it can be checked or replaced */
}

int presence_attach(Sticks *sticks, Place *place, bool adopt, uint64_t size, Error *error)
{
    assert_locked(&sticks->operation);
    AttachRequest request = {.folder = place->folder, .adopt = adopt, .size = size};
    int r = sticks->callbacks.attach(sticks->callbacks.context, &request, error);
    if (r < 0) {
        place_unmount(place);
        return r;
    }

    presence_release(sticks);
    sticks->mounted = *place;
    sticks->adopts_folder = false;
    presence_set(sticks, PRESENCE_IN_USE, place);
    remember(sticks, place, adopt);
    if (suspension_begin(&sticks->suspension, place->file_system))
        remember_dropping_out(sticks);
    presence_check(sticks); /* a removal before PRESENCE_IN_USE was set went unreported */
    return 0;
}
