/* Where the source, the mount point and the stick lie, and whether that can work. */
#include "drowse/control.h"
#include "drowse/daemon.h"
#include "drowse/session.h"
#include "drowse/spindle.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

void placement_cleanup(Placement *placement)
{
    free(placement->source);
    free(placement->mountpoint);
    free(placement->stick_folder);
    *placement = (Placement){0};
}

/* Resolves a path, after removing the dead mounts that are stacked on it. */
static int resolve_and_clear(Mounts *mounts, const char *path, char **ret, Error *error)
{
    mounts_follow(mounts, path, NULL, ret);
    for (size_t left = mounts->count; left > 0; left--) {
        const Mount *mount = mounts_covering(mounts, *ret);
        if (!mount || !mount_is_drowse(mount) || strcmp(mount->target, *ret) != 0 ||
            !mount_is_dead(mount))
            break;
        int r = session_remove_dead(*ret, error);
        if (r < 0 || (r = mounts_load(mounts, error)) < 0)
            return r;
    }
    return 0;
}

static int check_folder(const char *role, const char *path, Error *error)
{
    struct stat status;
    if (stat(path, &status) == 0)
        return S_ISDIR(status.st_mode)
                   ? 0
                   : error_set(error, -ENOTDIR, "The %s %s is not a folder. Name a folder.", role,
                               path);
    if (errno == ENOENT)
        return error_set(error, -ENOENT,
                         "The %s %s does not exist. Check the path, or create the folder.", role,
                         path);
    return error_set(error, last_error(), "Cannot use the %s %s: %m. Check the path and its owner.",
                     role, path);
}

static int check_source_is_free(const Mounts *mounts, const char *source, Error *error)
{
    for (size_t i = 0; i < mounts->count; i++) {
        const Mount *other = &mounts->items[i];
        bool overlaps = other->source[0] == '/' &&
                        (path_below(source, other->source) || path_below(other->source, source));
        if (!mount_is_drowse(other) || !overlaps ||
            mounts_covering(mounts, other->target) != other || mount_is_dead(other))
            continue;
        if (strcmp(other->source, source) == 0)
            return error_set(error, -EBUSY,
                             "%s is already mounted at %s. Use that mount, or end it first with "
                             "'drowse unmount'.",
                             source, other->target);
        return error_set(error, -EBUSY,
                         "%s overlaps %s, which is already mounted at %s. Use that mount, or end "
                         "it first with 'drowse unmount'.",
                         source, other->source, other->target);
    }

    const Mount *home = mounts_covering(mounts, source);
    if (home && mount_is_drowse(home))
        return error_set(error, -EBUSY,
                         "%s is in the drowse mount at %s. Name a folder on the disk itself, or "
                         "end that mount first with 'drowse unmount'.",
                         source, home->target);
    return check_folder("source", source, error);
}

static int check_nothing_below(const Mounts *mounts, const char *source, Error *error)
{
    const Mount *home = mounts_covering(mounts, source);
    for (size_t i = 0; home && i < mounts->count; i++) {
        const Mount *other = &mounts->items[i];
        if (other != home && other->parent_id == home->id && path_below(other->target, source))
            return error_set(error, -EXDEV,
                             "Another file system is mounted at %s, below the source %s, and "
                             "drowse mirrors only one. Unmount it first, or choose a source that "
                             "does not contain it.",
                             other->target, source);
    }
    return 0;
}

static int check_mountpoint(const Mounts *mounts, const Placement *placement, Error *error)
{
    const char *source = placement->source, *mountpoint = placement->mountpoint;
    if (strcmp(source, mountpoint) == 0)
        return 0;
    if (path_below(mountpoint, source))
        return error_set(error, -EINVAL,
                         "The mount point %s is inside the source %s. Choose one outside it, or "
                         "leave it out to mount over the source itself.",
                         mountpoint, source);
    if (path_below(source, mountpoint))
        return error_set(error, -EINVAL,
                         "The mount point %s contains the source %s. Choose another, or leave it "
                         "out to mount over the source itself.",
                         mountpoint, source);

    const Mount *other = mounts_covering(mounts, mountpoint);
    if (other && mount_is_drowse(other) && strcmp(other->target, mountpoint) == 0)
        return error_set(error, -EBUSY,
                         "%s is already mounted at %s. Choose another mount point, or end that "
                         "mount first with 'drowse unmount'.",
                         other->source, mountpoint);
    return check_folder("mount point", mountpoint, error);
}

/* A stick's folder must not end up in our own mount, where the daemon would wait for itself. */
static int check_stick_folder(const Placement *placement, Error *error)
{
    const char *role = path_below(placement->stick_folder, placement->source)       ? "source"
                       : path_below(placement->stick_folder, placement->mountpoint) ? "mount point"
                                                                                    : NULL;
    if (!role)
        return 0;
    return error_set(error, -EINVAL,
                     "The stick's folder %s is inside the %s. Name a folder on a USB stick that is "
                     "mounted elsewhere.",
                     placement->stick_folder, role);
}

static int prepare(Mounts *mounts, Placement *placement, const char *source, const char *mountpoint,
                   const char *stick_folder, Error *error)
{
    int r = mounts_load(mounts, error);
    if (r < 0 || (r = resolve_and_clear(mounts, source, &placement->source, error)) < 0 ||
        (r = check_source_is_free(mounts, placement->source, error)) < 0)
        return r;
    const Mount *home = mounts_covering(mounts, placement->source);
    placement->source_device = home ? home->file_system : 0;

    r = resolve_and_clear(mounts, mountpoint ? mountpoint : source, &placement->mountpoint, error);
    if (r == 0 && stick_folder)
        mounts_follow(mounts, stick_folder, NULL, &placement->stick_folder);
    return r;
}

int placement_prepare(Placement *placement, const char *source, const char *mountpoint,
                      const char *stick_folder, Error *error)
{
    AUTO(mounts) Mounts mounts = {0};
    int r = prepare(&mounts, placement, source, mountpoint, stick_folder, error);
    if (r < 0 || (r = check_mountpoint(&mounts, placement, error)) < 0 ||
        (stick_folder && (r = check_stick_folder(placement, error)) < 0))
        return r;
    return check_nothing_below(&mounts, placement->source, error);
}

int placement_prepare_unmounted(Placement *placement, const char *source, const char *stick_folder,
                                Error *error)
{
    AUTO(mounts) Mounts mounts = {0};
    return prepare(&mounts, placement, source, NULL, stick_folder, error);
}

int placement_create_stick_folder(const char *folder, dev_t source_device, Error *error)
{
    AUTO(mounts) Mounts mounts = {0};
    int r = mounts_load(&mounts, error);
    if (r < 0)
        return r;

    /*
     * Where the stick is not mounted, its usual path leads to the root file system (/mnt/stick) or
     * to RAM (/run/media). A folder made there would be taken for the stick.
     */
    const Mount *mount = mounts_covering(&mounts, folder);
    if (!mount || strcmp(mount->target, "/") == 0 || mount_block_device(mount) == 0 ||
        spindle_shared_devices(mount->file_system, source_device) || access(folder, F_OK) == 0 ||
        errno != ENOENT)
        return 0;

    if (mkdir(folder, 0700) == 0)
        return 1;
    if (errno == ENOENT)
        return 0;
    return error_set(error, last_error(),
                     "Cannot create %s: %m. Make the stick writable, or use another.", folder);
}
