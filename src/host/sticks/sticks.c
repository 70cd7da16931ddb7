/* The entry points of sticks.h: the commands, and starting and stopping. */
#include "internal.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

/* By this many seconds after boot, USB storage that was plugged in all along has shown up. */
#define USB_SETTLED_S 8

/* ---- Watching ---- */

static void on_change(void *sticks)
{
    presence_check(sticks);
}

static uint64_t on_search(void *sticks)
{
    return search_step(sticks);
}

void sticks_watch(Sticks *sticks, sd_event *event)
{
    sticks->watch = watch_start(event, &(WatchCallbacks){sticks, on_change, on_search});
}

void sticks_refresh(Sticks *sticks)
{
    presence_check(sticks);
    if (sticks->watch)
        watch_prompt(sticks->watch);
}

void sticks_stop(Sticks *sticks)
{
    if (sticks)
        watch_stop(sticks->watch);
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
    if (presence_get(sticks) == PRESENCE_IN_USE && sticks->mounted.insertion.device == device) {
        if (sticks->callbacks.state(sticks->callbacks.context) != STICK_FAILED)
            return -EALREADY;
        presence_release(sticks);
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
    presence_check(sticks);
    if (presence_get(sticks) != PRESENCE_IN_USE)
        presence_release(sticks);

    Place place;
    int r = place_of_path(sticks, path, &place, error);
    if (r == 0)
        r = presence_attach(sticks, &place, true, size, error);
    if (r == 0) {
        free(sticks->folder);
        sticks->folder = NULL;
        presence_review_power(sticks);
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
        if (sticks->presence != PRESENCE_NONE)
            sticks->presence = PRESENCE_EJECTED;
        pthread_mutex_unlock(&sticks->lock);
        presence_release(sticks);
    }
    pthread_mutex_unlock(&sticks->operation);
    return r;
}

StickSuspension sticks_suspension(Sticks *sticks)
{
    return suspension_report(&sticks->suspension);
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
    return presence_attach(sticks, &place, true, 0, error);
}

/* After a power cut, starting just before the stick shows up would start without its changes. */
static bool usb_may_still_appear(const Sticks *sticks)
{
    struct timespec uptime;
    return *sticks->note.identity.uuid && clock_gettime(CLOCK_BOOTTIME, &uptime) == 0 &&
           uptime.tv_sec < USB_SETTLED_S;
}

static int find_at_start(Sticks *sticks, const char *folder, Error *error)
{
    int r = folder ? adopt_given_folder(sticks, folder, error) : 0;
    while (r == 0 && sticks->presence == PRESENCE_NONE) {
        search_once(sticks, false);
        if (sticks->presence != PRESENCE_NONE || !usb_may_still_appear(sticks))
            break;
        usleep(500000);
    }
    return r;
}

/* The stick with the pending changes is the noted one, which may have been adopted since the mount.
 */
static int find_again(Sticks *sticks, const char *folder)
{
    search_once(sticks, false);
    Error error;
    if (folder && sticks->presence == PRESENCE_NONE &&
        adopt_given_folder(sticks, folder, &error) < 0)
        log_warning("%s", error.message);
    return 0;
}

int sticks_open(const StickSearch *search, const StickCallbacks *callbacks, Sticks **ret,
                Error *error)
{
    Sticks *sticks = xcalloc(1, sizeof(*sticks));
    sticks->callbacks = *callbacks;
    sticks->name = xstrdup(search->name);
    suspension_init(&sticks->suspension, search);
    pthread_mutex_init(&sticks->operation, NULL);
    pthread_mutex_init(&sticks->lock, NULL);
    AUTO(fd) int source_fd = open(search->source, O_PATH | O_CLOEXEC);
    drives_add(&sticks->source_drives, drives_file_system(source_fd));

    int r = note_parse(search->note, &sticks->note);
    if (r < 0)
        log_warning("The record of the adopted stick is %s. Adopt the stick again.",
                    r == -EPROTONOSUPPORT ? "from a newer drowse" : "damaged");
    place_unmount_stale(sticks->name);

    pthread_mutex_lock(&sticks->operation);
    r = search->takes_over ? find_again(sticks, search->folder)
                           : find_at_start(sticks, search->folder, error);
    pthread_mutex_unlock(&sticks->operation);
    if (r < 0) {
        sticks_free(sticks);
        return r;
    }
    *ret = sticks;
    return 0;
}

void sticks_free(Sticks *sticks)
{
    if (!sticks)
        return;
    watch_free(sticks->watch);
    pthread_mutex_lock(&sticks->operation);
    presence_release(sticks);
    pthread_mutex_unlock(&sticks->operation);
    drives_cleanup(&sticks->source_drives);
    free(sticks->folder);
    free(sticks->name);
    free(sticks);
}
