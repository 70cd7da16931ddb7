/* Whether a stick is fit for the job, and what it draws. */
#include "internal.h"

#include "drowse/io.h"
#include "drowse/text.h"
#include "sticks/suspension.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* Below these, a film cannot be fetched ahead in good time, or a save is felt. */
#define SLOW_BYTES_PER_S (4 * MIB)
#define SLOW_SYNC_MS 100

#define TRIAL_MIB 16
#define TRIAL_SYNCS 10
#define TRIAL_MS 2000

static int measure(Diagnosis *diagnosis, int fd)
{
    AUTO(memory) char *data = xmalloc(MIB);
    arc4random_buf(data, MIB); /* some file systems compress */

    uint64_t bytes = 0, start_ms = clock_running_ms();
    int r = 0;
    for (; r == 0 && bytes < TRIAL_MIB * MIB && clock_running_ms() < start_ms + TRIAL_MS;
         bytes += MIB)
        if ((r = io_write(fd, data, MIB, bytes)) == 0)
            r = io_sync_data(fd);
    uint64_t middle_ms = clock_running_ms();

    uint64_t syncs = 0;
    do {
        if (r == 0 && (r = io_write(fd, data, 4 * KIB, bytes + syncs * 4 * KIB)) == 0)
            r = io_sync_data(fd);
    } while (++syncs < TRIAL_SYNCS && clock_running_ms() < middle_ms + TRIAL_MS);
    if (r < 0)
        return r;

    diagnosis->stick_bytes_per_s = bytes * 1000 / MAX(middle_ms - start_ms, 1);
    diagnosis->stick_sync_ms = (clock_running_ms() - middle_ms) / syncs;
    return 0;
}

static void examine_speed(Diagnosis *diagnosis, const char *folder)
{
    AUTO(memory) char *path = xasprintf("%s/drowse-doctor-XXXXXX", folder);
    AUTO(fd) int fd = mkostemp(path, O_CLOEXEC);
    int r = fd < 0 ? last_error() : 0;
    if (r == 0) {
        unlink(path);
        r = measure(diagnosis, fd);
    }

    if (r < 0)
        add_obstacle(
            diagnosis, "stick-unwritable", true,
            "Check its lock switch, its file system and your rights, or use another stick.",
            "%s cannot be written: %s.", folder, strerror(-r));
    else if (diagnosis->stick_bytes_per_s < SLOW_BYTES_PER_S ||
             diagnosis->stick_sync_ms > SLOW_SYNC_MS)
        add_obstacle(diagnosis, "stick-slow", false, "Try a USB 3 port, or a faster stick.",
                     "The stick is slow: it writes %s a second and takes %s to save a small "
                     "change. Large writes will wake the disk.",
                     format_size(diagnosis->stick_bytes_per_s).text,
                     format_duration(diagnosis->stick_sync_ms).text);
}

/* Sets `device` to the file system of the folder. */
static int examine_folder(Diagnosis *diagnosis, const Mounts *mounts, const char *path,
                          dev_t *device, Error *error)
{
    AUTO(memory) char *folder = realpath(path, NULL);
    struct statvfs space;
    if (!folder || statvfs(folder, &space) < 0)
        return error_set(error, last_error(), "Cannot examine %s: %s. Name a folder on the stick.",
                         path, strerror(errno));

    const Mount *mount = mounts_covering(mounts, folder);
    *device = mount ? mount->file_system : 0;
    uint64_t free_bytes = (uint64_t)space.f_bavail * space.f_frsize;
    if (mount && (mount_is_drowse(mount) || drives_carry(&diagnosis->drives, mount->file_system)))
        add_obstacle(diagnosis, "stick-on-disk", true, "Name a folder on a stick.",
                     "%s is on the disk that is meant to sleep.", folder);
    else if (free_bytes < STICK_MIN_BYTES)
        add_obstacle(diagnosis, "stick-small", false,
                     "Unless drowse has claimed its space there already, free some or use another "
                     "stick.",
                     "%s has %s free, and %s is the least that works.", folder,
                     format_size(free_bytes).text, format_size(STICK_MIN_BYTES).text);
    else
        examine_speed(diagnosis, folder);
    return 0;
}

static void examine_drive(Diagnosis *diagnosis, const Drive *drive, bool fixed)
{
    diagnosis->stick_gets_no_flushes |= !drive_gets_flushes(drive);
    bool can_be_pulled =
        drive->bus == BUS_USB || sysfs_number(sysfs_block(drive->device).path, "removable");
    if (fixed && can_be_pulled)
        add_obstacle(diagnosis, "stick-not-fixed", false,
                     "Set flash.fixed=off, or use an SSD that is built in.",
                     "flash.fixed is on, but /dev/%s can be unplugged, and it then takes the only "
                     "copy of the pending changes with it.",
                     drive->name);
}

static StickSleep examine_sleep(Diagnosis *diagnosis, const Examination *examination, dev_t device,
                                const Drives *drives)
{
    const MountFacts *mount = &examination->mount;
    if (device != 0 && device == mount->stick_device) {
        if (*mount->suspension.problem.message)
            add_worded_obstacle(diagnosis, "stick-awake", mount->suspension.problem.message);
        return mount->suspension.enabled ? STICK_SLEEP_ENABLED : STICK_SLEEP_NEVER;
    }
    AutosuspendSetting setting = examination->settings->flash.autosuspend;
    if (setting == AUTOSUSPEND_OFF ||
        (setting == AUTOSUSPEND_AUTO && examination->settings->flash.fixed))
        return STICK_SLEEP_NEVER;
    if (device == 0)
        return STICK_SLEEP_ASSUMED;

    UsbDevice usb;
    if (drives->count == 0 || !drive_usb_device(&drives->items[0], &usb))
        return STICK_SLEEP_NEVER;
    const char *why_not = suspension_obstacle(&usb);
    if (!why_not)
        return STICK_SLEEP_POSSIBLE;
    add_worded_obstacle(
        diagnosis, "stick-awake",
        suspension_problem(examination->settings->flash.idle_watts, why_not).message);
    return STICK_SLEEP_NEVER;
}

int examine_stick(Diagnosis *diagnosis, const Mounts *mounts, const Examination *examination,
                  Error *error)
{
    dev_t device = examination->mount.stick_device;
    int r = examination->stick
                ? examine_folder(diagnosis, mounts, examination->stick, &device, error)
                : 0;
    if (r < 0)
        return r;

    AUTO(drives) Drives drives = {0};
    if (device != 0)
        drives_add(&drives, device);
    for (size_t i = 0; i < drives.count; i++)
        examine_drive(diagnosis, &drives.items[i],
                      examination->settings->flash.fixed || examination->mount.stick_is_fixed);
    diagnosis->stick_sleep = examine_sleep(diagnosis, examination, device, &drives);
    diagnosis->stick_watts = examination->settings->flash.idle_watts;
    if (diagnosis->stick_sleep != STICK_SLEEP_NEVER)
        diagnosis->stick_watts = MIN(diagnosis->stick_watts, STICK_SUSPENDED_WATTS);
    return 0;
}
