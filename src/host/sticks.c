#include "sticks-private.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

/* For what sends no event: a folder that is created, a stick that the core gives up on. */
#define POLL_MS 5000
/* How long the desktop has to mount a stick before we do. */
#define DESKTOP_WAIT_MS 3000
/* By this many seconds after boot, USB storage that was plugged in all along has shown up. */
#define USB_SETTLED_S 8

/* ---- Taking and letting go ---- */

static void set_hold(Sticks *sticks, Hold hold, const Place *place)
{
    pthread_mutex_lock(&sticks->lock);
    sticks->hold = hold;
    if (place)
        sticks->place = *place;
    pthread_mutex_unlock(&sticks->lock);
}

static Hold get_hold(Sticks *sticks)
{
    pthread_mutex_lock(&sticks->lock);
    Hold hold = sticks->hold;
    pthread_mutex_unlock(&sticks->lock);
    return hold;
}

void sticks_check_presence(Sticks *sticks)
{
    pthread_mutex_lock(&sticks->lock);
    Place *place = &sticks->place;
    AUTO(mounts) Mounts mounts = {0};
    if (sticks->hold != HOLD_NONE && mounts_read(&mounts)) {
        bool unmounted = place->mount_id != 0 && !place_is_mounted(&mounts, place);
        bool unplugged = place->insertion.device ? !place_is_plugged_in(place) : unmounted;
        if (unmounted)
            place->mount_id = 0; /* the kernel reuses it */
        if (sticks->hold == HOLD_IN_USE && (unmounted || unplugged)) {
            sticks->callbacks.removed(sticks->callbacks.context);
            sticks->hold = HOLD_DROPPED;
        }
        if (unplugged)
            sticks->hold = HOLD_NONE;
    }
    pthread_mutex_unlock(&sticks->lock);
}

/* Whether to leave alone a stick that is at `place`, or not mounted if that has no mount. */
static bool is_held_off(Sticks *sticks, const Place *place)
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

static void release(Sticks *sticks)
{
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

/* Takes over the place's private mount, if it has one. */
static int attach(Sticks *sticks, Place *place, bool adopt, uint64_t size, Error *error)
{
    AttachRequest request = {.folder = place->folder, .adopt = adopt, .size = size};
    int r = sticks->callbacks.attach(sticks->callbacks.context, &request, error);
    if (r < 0) {
        place_unmount(place);
        return r;
    }

    release(sticks);
    sticks->mounted = *place;
    sticks->adopts_folder = false;
    set_hold(sticks, HOLD_IN_USE, place);
    if (sticks->wants_autosuspend)
        autosuspend_enable(&sticks->autosuspend, place->file_system);

    Error unsaved;
    if (remember(sticks, place, adopt, &unsaved) < 0)
        log_warning("The stick will not be recognised next time: %s", unsaved.message);
    sticks_check_presence(sticks); /* a removal meanwhile found nothing in use */
    return 0;
}

/* ---- The search ---- */

/* What a search has come to. */
typedef struct Search {
    Mounts mounts;
    bool done;
    uint64_t again_ms;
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
    set_hold(sticks, HOLD_DROPPED, place);
}

static void offer(Sticks *sticks, Search *search, Place *place, bool adopt)
{
    bool private = *place->private_mount;
    if (!private && is_held_off(sticks, place))
        return;
    Error error = {"The stick no longer holds this source's folder. Adopt it again."};
    int r = attach(sticks, place, adopt, 0, &error);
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
    /* The noted path had no symlink, so one that is there now may have come on a stick. */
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
    if (device == 0 || is_held_off(sticks, &place) ||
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

static uint64_t search_once(Sticks *sticks, bool patient)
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
    if (get_hold(sticks) == HOLD_NONE && known_by_path)
        search_again_in(&search, POLL_MS);
    return search.again_ms;
}

uint64_t sticks_search(Sticks *sticks)
{
    pthread_mutex_lock(&sticks->operation);
    sticks_check_presence(sticks);
    uint64_t again_ms = NEVER;
    if (get_hold(sticks) != HOLD_IN_USE) {
        release(sticks);
        again_ms = search_once(sticks, true);
    } else if (sticks->callbacks.state(sticks->callbacks.context) == STICK_FAILED) {
        release(sticks); /* so that it can be checked or replaced */
    }
    if (*sticks->mounted.private_mount)
        again_ms = MIN(again_ms, clock_running_ms() + POLL_MS);
    pthread_mutex_unlock(&sticks->operation);
    return again_ms;
}

/* ---- Commands ---- */

static int explain(const char *path, int r, Error *error)
{
    if (r == -EXDEV)
        return error_set(
            error, r, "%s is inside the source of a drowse mount. Use a folder on a stick.", path);
    return error_set(error, r, "Cannot use %s: %s. Name a folder on a stick, or its device.", path,
                     strerror(-r));
}

static int place_of_device(Sticks *sticks, const Mounts *mounts, const char *path, dev_t device,
                           Place *place, Error *error)
{
    if (drives_carry(&sticks->source_drives, device))
        return error_set(error, -EINVAL, "%s is on the same disk as the source. Use a stick.",
                         path);
    if (get_hold(sticks) == HOLD_IN_USE && sticks->mounted.insertion.device == device) {
        if (sticks->callbacks.state(sticks->callbacks.context) != STICK_FAILED)
            return -EALREADY;
        release(sticks);
    }
    if (place_find_root(mounts, device, place))
        return 0;
    if (geteuid() != 0)
        return error_set(error, -EPERM,
                         "%s is not mounted, and only root's drowse can mount it. Mount it with "
                         "udisksctl mount -b %s and try again.",
                         path, path);

    Identity identity;
    int r = device_identify(device, &identity);
    if (r == -ENODATA)
        return error_set(error, r,
                         "%s holds no file system. Name one of its partitions (see lsblk -f), or "
                         "format it as FAT32, exFAT or ext4.",
                         path);
    if (r < 0)
        return explain(path, r, error);
    /* A stick that is known keeps its folder, and with it the cache. */
    bool known = *identity.uuid && strcmp(identity.uuid, sticks->note.identity.uuid) == 0;
    if (known &&
        place_mount(sticks->name, device, identity.type, sticks->note.folder, place, NULL) == 0)
        return 0;
    return place_mount(sticks->name, device, identity.type, "/", place, error);
}

static int place_of_path(Sticks *sticks, const char *path, Place *place, Error *error)
{
    AUTO(mounts) Mounts mounts = {0};
    mounts_read(&mounts);
    int r = place_at(&mounts, path, NULL, place);
    if (r < 0)
        return explain(path, r, error);
    struct stat status;
    if (stat(place->folder, &status) < 0)
        return explain(path, last_error(), error);
    if (S_ISBLK(status.st_mode))
        return place_of_device(sticks, &mounts, path, status.st_rdev, place, error);
    return S_ISDIR(status.st_mode) ? 0 : explain(path, -ENOTDIR, error);
}

int sticks_adopt(Sticks *sticks, const char *path, uint64_t size, Error *error)
{
    pthread_mutex_lock(&sticks->operation);
    sticks_check_presence(sticks);
    if (get_hold(sticks) != HOLD_IN_USE)
        release(sticks);

    Place place;
    int r = place_of_path(sticks, path, &place, error);
    if (r == 0)
        r = attach(sticks, &place, true, size, error);
    if (r == 0) {
        free(sticks->folder);
        sticks->folder = NULL;
    }
    pthread_mutex_unlock(&sticks->operation);
    /* The search may have been quicker than the user, which is no failure. */
    if (r == -EALREADY && size == 0)
        return 0;
    if (r == -EALREADY)
        return error_set(error, r, "%s is in use. To change its size, run 'drowse eject' first.",
                         path);
    sticks_refresh(sticks);
    return r;
}

int sticks_eject(Sticks *sticks, Error *error)
{
    pthread_mutex_lock(&sticks->operation);
    int r = sticks->callbacks.eject(sticks->callbacks.context, error);
    if (r == 0) {
        pthread_mutex_lock(&sticks->lock);
        if (sticks->hold != HOLD_NONE)
            sticks->hold = HOLD_EJECTED;
        pthread_mutex_unlock(&sticks->lock);
        release(sticks);
    }
    pthread_mutex_unlock(&sticks->operation);
    return r;
}

/* ---- Start and end ---- */

/* The empty folder on which the stick used to be mounted is no stick. */
static bool is_bare_mountpoint(const Sticks *sticks, const char *folder)
{
    AUTO(mounts) Mounts mounts = {0};
    mounts_read(&mounts);
    const Mount *mount = mounts_covering(&mounts, folder);
    return mount && strcmp(folder, sticks->note.path) == 0 &&
           strlen(mount->target) < strlen(sticks->note.mountpoint);
}

static int adopt_given_folder(Sticks *sticks, const char *folder, Error *error)
{
    Place place;
    int r = place_of_path(sticks, folder, &place, error);
    bool absent = r == -ENOENT || r == -ENODEV;
    if (r < 0 && !absent)
        return r;

    sticks->folder = xstrdup(absent ? folder : place.folder);
    sticks->adopts_folder = strcmp(sticks->folder, sticks->note.path) != 0;
    if (absent || is_bare_mountpoint(sticks, place.folder))
        return 0;
    return attach(sticks, &place, true, 0, error);
}

/* After a power cut, starting just before the stick shows up would start without its changes. */
static bool usb_may_still_appear(const Sticks *sticks)
{
    struct timespec uptime;
    return *sticks->note.identity.uuid && clock_gettime(CLOCK_BOOTTIME, &uptime) == 0 &&
           uptime.tv_sec < USB_SETTLED_S;
}

int sticks_open(const StickSearch *search, const StickCallbacks *callbacks, Sticks **ret,
                Error *error)
{
    Sticks *sticks = xcalloc(1, sizeof(*sticks));
    sticks->callbacks = *callbacks;
    sticks->name = xstrdup(search->name);
    sticks->wants_autosuspend = search->autosuspend;
    pthread_mutex_init(&sticks->operation, NULL);
    pthread_mutex_init(&sticks->lock, NULL);
    AUTO(fd) int source_fd = open(search->source, O_PATH | O_CLOEXEC);
    drives_add(&sticks->source_drives, drives_file_system(source_fd));

    int r = note_parse(search->note, &sticks->note);
    if (r < 0)
        log_warning("The record of the adopted stick is %s. Adopt the stick again.",
                    r == -EPROTONOSUPPORT ? "from a newer drowse" : "damaged");
    place_unmount_stale(sticks->name);

    r = search->folder ? adopt_given_folder(sticks, search->folder, error) : 0;
    if (r < 0) {
        sticks_free(sticks);
        return r;
    }
    while (sticks->hold == HOLD_NONE) {
        search_once(sticks, false);
        if (sticks->hold != HOLD_NONE || !usb_may_still_appear(sticks))
            break;
        usleep(500000);
    }
    *ret = sticks;
    return 0;
}

void sticks_free(Sticks *sticks)
{
    if (!sticks)
        return;
    sticks_stop(sticks);
    release(sticks);
    drives_cleanup(&sticks->source_drives);
    free(sticks->watch);
    free(sticks->folder);
    free(sticks->name);
    free(sticks);
}
