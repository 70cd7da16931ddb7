/* Finds the source, runs each part of the examination, and estimates the saving. */
#include "internal.h"

#include "drowse/power.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* An encrypted home lies one or two levels below /home, or below the disk's root. */
#define ENCRYPTED_FOLDER_DEPTH 2

double doctor_saving_watts(const Diagnosis *diagnosis, const DiskProfile *profile)
{
    double wakeups_per_s = DOCTOR_WAKEUPS_PER_HOUR / 3600.0;
    double asleep_share = 1 - wakeups_per_s * DOCTOR_AWAKE_S;
    double watts = (profile->idle_watts - profile->standby_watts) * asleep_share -
                   profile_cycle_extra_joules(profile) * wakeups_per_s;
    return (double)diagnosis->rotating_drives * watts - diagnosis->stick_watts;
}

static void estimate(Diagnosis *diagnosis)
{
    const char *remedy = diagnosis->stick_sleep == STICK_SLEEP_NEVER
                             ? "Use a stick that can be suspended, with flash.autosuspend=auto, or "
                               "set flash.idle_watts to what yours really draws."
                             : "Check the figures of disk.profile against the drive's manual.";
    double saving_watts = doctor_saving_watts(diagnosis, &diagnosis->model);
    if (diagnosis->rotating_drives > 0 && saving_watts <= 0)
        add_obstacle(diagnosis, "stick-power", true, remedy,
                     "The stick draws %.2f W, which is more than the disk would save.",
                     diagnosis->stick_watts);
    if (!diagnosis->can_save)
        return;

    diagnosis->saving_watts = saving_watts;
    diagnosis->against_timer = profile_against_timer(&diagnosis->model, diagnosis->rotating_drives,
                                                     diagnosis->stick_watts);
    if (diagnosis->against_timer >= 1)
        add_obstacle(diagnosis, "timer", false, remedy,
                     "On a mostly idle week, drowse and its stick would use %.2f times the energy "
                     "of a plain spin-down timer, though with far fewer starts and waits.",
                     diagnosis->against_timer);
}

static bool is_encrypted(const char *path)
{
    struct statx status;
    return statx(AT_FDCWD, path, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT, 0, &status) == 0 &&
           (status.stx_attributes & STATX_ATTR_ENCRYPTED);
}

/* Keeps to one mount, so that it wakes no other disk. */
static bool holds_encrypted_folder(const Mounts *mounts, const char *path, int depth)
{
    const Mount *mount = mounts_covering(mounts, path);
    DIR *folder = depth > 0 ? opendir(path) : NULL;
    bool found = false;
    for (const struct dirent *entry; folder && !found && (entry = readdir(folder));) {
        if (entry->d_type != DT_DIR || !strcmp(entry->d_name, ".") || !strcmp(entry->d_name, ".."))
            continue;
        AUTO(memory) char *child = path_join(path, entry->d_name);
        found = mounts_covering(mounts, child) == mount &&
                (is_encrypted(child) || holds_encrypted_folder(mounts, child, depth - 1));
    }
    if (folder)
        closedir(folder);
    return found;
}

/* The mount that holds a plain folder, even if drowse is mounted over it. */
static const Mount *mount_behind_drowse(const Mounts *mounts, const char *path)
{
    const Mount *mount = mounts_covering(mounts, path);
    while (mount && mount_is_drowse(mount))
        mount = mounts_by_id(mounts, mount->parent_id);
    return mount;
}

/* Names other sources on the drives. Returns whether any mount, ours included, lets them sleep. */
static bool examine_drowse_mounts(Diagnosis *diagnosis, const Mounts *mounts)
{
    bool any = false;
    for (size_t at = 0; at < mounts->count; at++) {
        const Mount *mount = &mounts->items[at];
        const Mount *below =
            mount_is_drowse(mount) ? mount_behind_drowse(mounts, mount->source) : NULL;
        if (!below || !mounts_is_first_view(mounts, mount) ||
            !drives_carry(&diagnosis->drives, below->file_system))
            continue;
        any = true;
        if (!path_below(diagnosis->source, mount->source))
            add_obstacle(diagnosis, "shared", false,
                         "Make sure that it has a stick too; the same one will do. Better still, "
                         "use one mount on a folder that holds both.",
                         "The drowse mount at %s uses the same disk, which sleeps only while both "
                         "mounts let it.",
                         mount->target);
    }
    return any;
}

static void examine_source(Diagnosis *diagnosis, const Mounts *mounts, const Mount *mount,
                           const Examination *examination)
{
    diagnosis->file_system = xstrdup(mount->type);
    examine_drives(diagnosis, mount, examination->settings);
    diagnosis->traits = drives_traits(&diagnosis->drives);
    diagnosis->traits.spinup_ms = examination->mount.spinup_ms;
    diagnosis->model = settings_disk_model(examination->settings, diagnosis->traits);
    if (diagnosis->rotating_drives > 0) {
        examine_neighbours(diagnosis, mounts, mount);
        examine_programs(diagnosis);
    }

    bool may_be_asleep = examine_drowse_mounts(diagnosis, mounts);
    diagnosis->has_encrypted_folders =
        examination->mount.has_encrypted_folders ||
        (!may_be_asleep && !is_encrypted(diagnosis->source) &&
         holds_encrypted_folder(mounts, diagnosis->source, ENCRYPTED_FOLDER_DEPTH));
}

int doctor_examine(const Examination *examination, Diagnosis *diagnosis, Error *error)
{
    AUTO(diagnosis)
    Diagnosis found = {.source = realpath(examination->source, NULL), .can_save = true};
    if (!found.source)
        return error_set(error, last_error(), "Cannot examine %s: %s. Name a folder on the disk.",
                         examination->source, strerror(errno));
    AUTO(mounts) Mounts mounts = {0};
    mounts_read(&mounts);
    const Mount *mount = mounts_covering(&mounts, found.source);
    if (mount && mount_is_drowse(mount)) {
        free(found.source);
        found.source = xstrdup(mount->source);
        mount = mount_behind_drowse(&mounts, found.source);
    }
    if (!mount)
        return error_set(error, -ENOENT,
                         "%s is in no mount that /proc/self/mountinfo lists. Run doctor outside "
                         "of any chroot.",
                         found.source);

    found.power = power_read(examination->settings);
    examine_source(&found, &mounts, mount, examination);
    int r = examine_stick(&found, &mounts, examination, error);
    if (r < 0)
        return r;
    estimate(&found);
    *diagnosis = found;
    found = (Diagnosis){0};
    return 0;
}
