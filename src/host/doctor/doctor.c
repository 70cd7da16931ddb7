/* Finds the drives under the source, and runs each part of the examination on them. */
#include "internal.h"

#include "drowse/power.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

double doctor_saving_watts(const DiskProfile *profile, size_t drives, const Settings *settings)
{
    double wakeups_per_s = DOCTOR_WAKEUPS_PER_HOUR / 3600.0;
    double asleep_share = 1 - wakeups_per_s * DOCTOR_AWAKE_S;
    double watts = (profile->idle_watts - profile->standby_watts) * asleep_share -
                   profile_cycle_extra_joules(profile) * wakeups_per_s;
    return (double)drives * watts - settings->flash.idle_watts;
}

static void examine_control(Diagnosis *diagnosis, const Drive *drive, const Settings *settings)
{
    if (settings->disk.control == DISK_CONTROL_COMMAND)
        return;
    AUTO(memory) char *node = xasprintf("/dev/%s", drive->name);
    if (settings->disk.control == DISK_CONTROL_NONE)
        add_obstacle(diagnosis, "control", false,
                     "Set disk.control=auto, or set the timer with hdparm -S.",
                     "disk.control is none, so %s sleeps only by its own timer.", node);
    else if (drive->bus == BUS_OTHER)
        add_obstacle(diagnosis, "control", false,
                     "If it is a real disk, set disk.control=command and disk.command.",
                     "%s is not a local ATA or SCSI drive, so drowse cannot stop it.", node);
    else if (geteuid() != 0 && access(node, R_OK) < 0)
        add_obstacle(diagnosis, "privilege", false,
                     "Use the system service, which runs as root, or set the drive's own timer "
                     "with hdparm -S.",
                     "A drowse that you start may not spin %s down.", node);
}

static void examine_drives(Diagnosis *diagnosis, const Mount *mount, const Settings *settings)
{
    drives_add(&diagnosis->drives, mount->file_system);
    for (size_t i = 0; i < diagnosis->drives.count; i++) {
        if (!diagnosis->drives.items[i].rotates)
            continue;
        diagnosis->rotating_drives++;
        examine_control(diagnosis, &diagnosis->drives.items[i], settings);
    }

    const char *elsewhere = "Use drowse on a folder that is on a hard disk.";
    if (diagnosis->drives.count == 0)
        add_obstacle(diagnosis, "no-disk", true, elsewhere,
                     "%s is on %s, under which drowse finds no drive.", diagnosis->source,
                     mount->type);
    else if (diagnosis->rotating_drives == 0)
        add_obstacle(diagnosis, "ssd", true, elsewhere,
                     "%s is on an SSD or another device with no motor to stop.", diagnosis->source);
    else if (doctor_saving_watts(&settings->disk.model, diagnosis->rotating_drives, settings) <= 0)
        add_obstacle(diagnosis, "stick-power", true,
                     "Use a thriftier stick or flash.autosuspend=on, and set flash.idle_watts to "
                     "what it then draws.",
                     "The stick draws %.2f W, which is more than the disk would save.",
                     settings->flash.idle_watts);
}

/* The plain folder that `path` shows, and the mount that holds it, whether or not drowse is up. */
static const Mount *look_behind_drowse(Mounts *mounts, char **path)
{
    const Mount *mount = mounts_covering(mounts, *path);
    if (!mount || !mount_is_drowse(mount))
        return mount;
    free(*path);
    *path = xstrdup(mount->source);
    mount = mounts_covering(mounts, *path);
    while (mount && mount_is_drowse(mount))
        mount = mounts_by_id(mounts, mount->parent_id);
    return mount;
}

int doctor_examine(const char *source, const char *stick, const Settings *settings,
                   Diagnosis *diagnosis, Error *error)
{
    AUTO(diagnosis) Diagnosis found = {.source = realpath(source, NULL), .can_save = true};
    if (!found.source)
        return error_set(error, last_error(), "Cannot examine %s: %s. Name a folder on the disk.",
                         source, strerror(errno));
    AUTO(mounts) Mounts mounts = {0};
    mounts_read(&mounts);
    const Mount *mount = look_behind_drowse(&mounts, &found.source);
    if (!mount)
        return error_set(error, -ENOENT,
                         "%s is in no mount that /proc/self/mountinfo lists. Run doctor outside "
                         "of any chroot.",
                         found.source);

    found.power = power_read(settings);
    examine_drives(&found, mount, settings);
    if (found.rotating_drives > 0) {
        examine_neighbours(&found, &mounts, mount);
        examine_programs(&found);
    }
    int r = stick ? examine_stick(&found, &mounts, stick, error) : 0;
    if (r < 0)
        return r;
    *diagnosis = found;
    found = (Diagnosis){0};
    return 0;
}
