/* Ties the parts of this folder together, and agrees with other mounts on the same drives. */
#include "drowse/spindle.h"

#include "shell.h"
#include "spinup.h"
#include "tracer.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#define COMMAND_TIMEOUT_MS 30000

/*
 * Mounts that share a drive agree through flock() on two of its sysfs files, which any user can
 * open and which need no cleaning up. The device file will not do: udev locks that one.
 */
typedef struct DriveLocks {
    int in_use_fd;  /* shared by all mounts that use the drive */
    int watcher_fd; /* held by the one that watches it sleep, or each would react to the other */
} DriveLocks;

struct Spindle {
    Drives drives;     /* those that rotate, or all if none does */
    DriveLocks *locks; /* one for each drive */
    Motor *motors;
    size_t motor_count;
    SpinUp spin_up;
    Tracer tracer;
    dev_t file_system;
    char *command; /* NULL unless disk.control=command */
    bool poll;
    bool in_use;
    bool stopped;
    bool failure_logged;
};

/* Traffic on an SSD beside the disk, as under bcache, does not keep the disk awake. */
static void keep_rotating(Drives *drives, DiskControl control)
{
    size_t kept = 0;
    for (size_t i = 0; i < drives->count; i++)
        if (drives->items[i].rotates ||
            (drives->items[i].may_rotate && control != DISK_CONTROL_AUTO))
            drives->items[kept++] = drives->items[i];
    if (kept > 0)
        drives->count = kept;
}

static int open_lock(const Drive *drive, const char *attribute)
{
    AUTO(memory) char *path = xasprintf("%s/%s", sysfs_block(drive->device).path, attribute);
    return open(path, O_RDONLY | O_CLOEXEC);
}

static int open_motors(Spindle *spindle, DiskControl control, Error *error)
{
    bool automatic = control == DISK_CONTROL_AUTO;
    for (size_t i = 0; i < spindle->drives.count; i++) {
        const Drive *drive = &spindle->drives.items[i];
        if (drive->bus == BUS_OTHER || (automatic && !drive->rotates))
            continue;
        Motor motor;
        int r = motor_open(&motor, drive, control);
        if (r == 0)
            ARRAY_PUSH(spindle->motors, spindle->motor_count, motor);
        else if (automatic)
            log_warning("Cannot open /dev/%s to spin it down: %s. It will sleep only by its own "
                        "timer. Set that with hdparm -S, or run drowse as root.",
                        drive->name, strerror(-r));
        else
            return error_set(error, r,
                             "Cannot open /dev/%s to spin it down: %s. Run drowse as root, or set "
                             "disk.control=auto to rely on the drive's own timer.",
                             drive->name, strerror(-r));
    }
    if (!automatic && spindle->motor_count == 0)
        return error_set(error, -ENOTSUP,
                         "The source is not on an ATA or SCSI drive, so disk.control=%s cannot "
                         "work. Set it to auto, command or none.",
                         control == DISK_CONTROL_ATA ? "ata" : "scsi");
    return 0;
}

int spindle_open(int source_fd, const Settings *settings, Spindle **ret, Error *error)
{
    Spindle *spindle = xcalloc(1, sizeof(*spindle));
    spindle->poll = settings->disk.poll;
    spindle->file_system = drives_file_system(source_fd);
    drives_add(&spindle->drives, spindle->file_system);
    keep_rotating(&spindle->drives, settings->disk.control);

    spindle->locks = xcalloc(spindle->drives.count, sizeof(DriveLocks));
    for (size_t i = 0; i < spindle->drives.count; i++)
        spindle->locks[i] = (DriveLocks){open_lock(&spindle->drives.items[i], "stat"),
                                         open_lock(&spindle->drives.items[i], "dev")};
    spindle_set_in_use(spindle, true);

    int r = 0;
    if (settings->disk.control == DISK_CONTROL_COMMAND)
        spindle->command = xstrdup(settings->disk.command);
    else if (settings->disk.control != DISK_CONTROL_NONE)
        r = open_motors(spindle, settings->disk.control, error);
    if (r < 0) {
        spindle_free(spindle);
        return r;
    }
    *ret = spindle;
    return 0;
}

void spindle_free(Spindle *spindle)
{
    if (!spindle)
        return;
    spinup_finish(&spindle->spin_up);
    tracer_cleanup(&spindle->tracer);
    for (size_t i = 0; i < spindle->motor_count; i++)
        motor_close(&spindle->motors[i]);
    for (size_t i = 0; i < spindle->drives.count; i++) {
        fd_cleanup(&spindle->locks[i].in_use_fd);
        fd_cleanup(&spindle->locks[i].watcher_fd);
    }
    drives_cleanup(&spindle->drives);
    free(spindle->motors);
    free(spindle->locks);
    free(spindle->command);
    free(spindle);
}

uint64_t spindle_activity(Spindle *spindle)
{
    return counters_read(&spindle->drives).done;
}

DiskTraits spindle_traits(const Spindle *spindle)
{
    return drives_traits(&spindle->drives);
}

uint64_t spindle_afterwrites_ms(const Spindle *spindle)
{
    return spindle->drives.afterwrites_ms;
}

static bool lock_refused(int fd, int kind)
{
    return flock(fd, kind | LOCK_NB) < 0 && errno == EWOULDBLOCK;
}

void spindle_set_in_use(Spindle *spindle, bool in_use)
{
    if (!in_use)
        spinup_finish(&spindle->spin_up);
    spindle->in_use = in_use;
    for (size_t i = 0; i < spindle->drives.count; i++) {
        /* Another mount locks it only for an instant. A stranger could for ever, so we give up. */
        for (int tries = 0; tries < 50; tries++) {
            if (!lock_refused(spindle->locks[i].in_use_fd, in_use ? LOCK_SH : LOCK_UN))
                break;
            usleep(1000);
        }
    }
}

static bool used_by_others(Spindle *spindle)
{
    bool used = false;
    for (size_t i = 0; i < spindle->drives.count && !used; i++)
        used = lock_refused(spindle->locks[i].in_use_fd, LOCK_EX);
    spindle_set_in_use(spindle, spindle->in_use);
    return used;
}

static const char *stop_remedy(const Motor *motor, int r)
{
    UsbDevice usb;
    if (r == -EPERM || r == -EACCES)
        return "Run drowse as root";
    if (motor->commands[0] == MOTOR_ATA_STANDBY && drive_usb_device(&motor->drive, &usb) &&
        usb.blocks_ata)
        return "The kernel blocks ATA commands to this enclosure, so set disk.control=auto";
    return "Try another disk.control";
}

static int stop_motors(Spindle *spindle, Error *error)
{
    int result = 0;
    for (size_t i = 0; i < spindle->motor_count; i++) {
        int r = motor_stop(&spindle->motors[i]);
        if (r < 0)
            result = error_set(error, r, "Cannot spin down /dev/%s: %s. %s",
                               spindle->motors[i].drive.name, strerror(-r),
                               stop_remedy(&spindle->motors[i], r));
    }
    return result;
}

int spindle_stop(Spindle *spindle)
{
    spinup_finish(&spindle->spin_up);
    tracer_start(&spindle->tracer, &spindle->drives, spindle->file_system);
    if (!spindle->command && spindle->motor_count == 0)
        return 0;
    if (used_by_others(spindle))
        return -EBUSY;

    Error error;
    int r = spindle->command
                ? shell_run(spindle->command, &spindle->drives, COMMAND_TIMEOUT_MS, &error)
                : stop_motors(spindle, &error);
    spindle->stopped = r == 0;
    if (r < 0 && !spindle->failure_logged)
        log_warning("%s. For now the disk sleeps only by its own timer.", error.message);
    spindle->failure_logged = r < 0;
    return r == -EBUSY ? -EIO : r;
}

void spindle_start(Spindle *spindle)
{
    spindle->stopped = false;
    for (size_t i = 0; i < spindle->drives.count; i++)
        flock(spindle->locks[i].watcher_fd, LOCK_UN);
    spinup_begin(&spindle->spin_up, &spindle->drives, spindle->motors, spindle->motor_count);
}

SpinUpTimes spindle_spin_up_times(const Spindle *spindle)
{
    uint64_t ended_ms = spindle->spin_up.ended_ms; /* first: after it is set, began_ms is final */
    return (SpinUpTimes){.began_ms = spindle->spin_up.began_ms,
                         .ended_ms = ended_ms,
                         .is_blind = spindle->spin_up.is_blind};
}

bool spindle_poll(Spindle *spindle)
{
    if (!spindle->stopped || spindle->motor_count == 0 || used_by_others(spindle))
        return false;
    for (size_t i = 0; i < spindle->drives.count; i++)
        if (lock_refused(spindle->locks[i].watcher_fd, LOCK_EX))
            return false;

    bool spinning = false;
    for (size_t i = 0; i < spindle->motor_count && !spinning; i++)
        spinning = motor_poll(&spindle->motors[i], spindle->poll);
    return spinning;
}

Culprit spindle_culprit(Spindle *spindle)
{
    tracer_collect(&spindle->tracer);
    Culprit culprit = tracer_culprit(&spindle->tracer);
    if (culprit.pid == 0 && used_by_others(spindle))
        culprit = (Culprit){.program = "drowse"};

    if (strncmp(culprit.program, "drowse", 6) == 0)
        culprit.remedy = "Another drowse mount shares this disk, which sleeps only while both do. "
                         "Run 'drowse why' on that mount.";
    else if (culprit.pid != 0)
        culprit.remedy = "That program uses the disk directly. Restart it if it began before the "
                         "mount did. Otherwise keep it off this disk; 'drowse doctor' may say how.";
    else
        culprit.remedy = "drowse cannot tell which program it was: that takes root, and tracefs at "
                         "/sys/kernel/tracing. 'drowse doctor' names the usual suspects.";
    return culprit;
}

void spindle_keep_watch(Spindle *spindle, bool asleep)
{
    if (asleep)
        tracer_collect(&spindle->tracer);
    else
        tracer_stop(&spindle->tracer);
}

const char *spindle_method(const Spindle *spindle)
{
    if (spindle->command)
        return "command";
    if (spindle->motor_count == 0)
        return "none";
    return spindle->motors[0].commands[0] == MOTOR_ATA_STANDBY ? "ata" : "scsi";
}

bool spindle_shared_devices(dev_t device, dev_t other_device)
{
    AUTO(drives) Drives drives = {0};
    drives_add(&drives, device);
    return device == other_device || drives_carry(&drives, other_device);
}

bool spindle_shared(int fd, int other_fd)
{
    return spindle_shared_devices(drives_file_system(fd), drives_file_system(other_fd));
}
