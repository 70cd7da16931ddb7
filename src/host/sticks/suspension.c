#include "suspension.h"

#include "other_users.h"

#include "drowse/io.h"

#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#define REVIEW_EVERY_MS 60000
/* Not 0, with which the kernel gives up on suspending a drive once it has found it busy. */
#define TRIAL_DELAY_MS 100
#define FIRST_RETRY_MS 10000
#define LAST_RETRY_MS 3600000
/* A stick that is back within this time has reconnected by itself. A hand takes longer. */
#define RECONNECT_MS 3000

void suspension_init(Suspension *suspension, const StickSearch *search)
{
    *suspension = (Suspension){
        .setting = search->autosuspend,
        .idle_watts = search->idle_watts,
        .fixed = search->fixed,
        .review_ms = NEVER,
        .lock = PTHREAD_MUTEX_INITIALIZER,
    };
}

/* ---- What is reported ---- */

static uint64_t kernel_suspended_ms(const UsbDevice *usb)
{
    return *usb->folder ? sysfs_number(usb->folder, "power/runtime_suspended_time") : 0;
}

StickSuspension suspension_report(Suspension *suspension)
{
    pthread_mutex_lock(&suspension->lock);
    uint64_t total_ms = kernel_suspended_ms(&suspension->usb);
    if (total_ms > suspension->counted_ms) {
        suspension->report.suspended_ms += total_ms - suspension->counted_ms;
        suspension->counted_ms = total_ms;
    }
    StickSuspension report = suspension->report;
    pthread_mutex_unlock(&suspension->lock);
    return report;
}

Error suspension_problem(double idle_watts, const char *why_not)
{
    Error problem;
    error_format(&problem, "The stick is not suspended when idle, which costs about %.2f W. %s",
                 MAX(idle_watts - STICK_SUSPENDED_WATTS, 0), why_not);
    return problem;
}

/* `why_not` is NULL if the stick may suspend, and "" if there is nothing to say. */
static void set_outcome(Suspension *suspension, const char *why_not)
{
    Error problem =
        why_not && *why_not ? suspension_problem(suspension->idle_watts, why_not) : (Error){""};
    if (why_not)
        autosuspend_restore(&suspension->changed);

    pthread_mutex_lock(&suspension->lock);
    bool is_news = strcmp(problem.message, suspension->report.problem.message) != 0;
    suspension->report.enabled = !why_not;
    suspension->report.problem = problem;
    pthread_mutex_unlock(&suspension->lock);
    if (is_news && *problem.message)
        log_info("%s", problem.message);
}

/* ---- Sticks that come and go ---- */

bool suspension_begin(Suspension *suspension, dev_t file_system)
{
    assert(suspension->drives.count == 0);
    UsbDevice usb = {0};
    drives_add(&suspension->drives, file_system);
    for (size_t i = 0; i < suspension->drives.count && !*usb.folder; i++)
        drive_usb_device(&suspension->drives.items[i], &usb);
    suspension->passed_trial = false;
    suspension->retry_after_ms = FIRST_RETRY_MS;
    suspension->review_ms = *usb.folder && suspension->setting != AUTOSUSPEND_OFF ? 0 : NEVER;

    pthread_mutex_lock(&suspension->lock);
    suspension->usb = usb;
    suspension->counted_ms = kernel_suspended_ms(&usb);
    bool reconnected =
        suspension->went_ms != 0 && *usb.folder &&
        clock_running_ms() < suspension->went_ms + RECONNECT_MS +
                                 sysfs_number(usb.folder, "power/connected_duration");
    suspension->went_ms = 0;
    pthread_mutex_unlock(&suspension->lock);
    return reconnected;
}

void suspension_stick_went(Suspension *suspension)
{
    pthread_mutex_lock(&suspension->lock);
    if (suspension->report.enabled)
        suspension->went_ms = clock_running_ms();
    suspension->usb = (UsbDevice){0}; /* the next device in that port gets the same folder */
    pthread_mutex_unlock(&suspension->lock);
}

void suspension_end(Suspension *suspension)
{
    suspension_report(suspension);
    set_outcome(suspension, "");
    drives_cleanup(&suspension->drives);
    suspension->review_ms = NEVER;
    pthread_mutex_lock(&suspension->lock);
    suspension->usb = (UsbDevice){0};
    pthread_mutex_unlock(&suspension->lock);
}

/* ---- The decision ---- */

const char *suspension_obstacle(const UsbDevice *usb)
{
    if (usb->uas)
        return "Its driver, uas, cannot do that. Use a stick that usb-storage drives.";
    AUTO(memory) char *control = xasprintf("%s/power/control", usb->folder);
    if (access(control, W_OK) < 0)
        return "Only root can allow that. Use the system service.";
    return NULL;
}

static const char *allow(Suspension *suspension, uint64_t delay_ms)
{
    for (size_t i = 0; i < suspension->drives.count; i++)
        if (autosuspend_enable(&suspension->changed, &suspension->drives.items[i], delay_ms) < 0)
            return "The kernel refuses the settings for it. Check that /sys is writable.";
    return NULL;
}

/* The stick is synced first, so that its file system is whole if the trial goes wrong. */
static TrialResult run_trial(Suspension *suspension, const UsbDevice *usb, const char *folder)
{
    AUTO(fd) int fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 || io_sync_all(fd) < 0 || allow(suspension, TRIAL_DELAY_MS))
        return TRIAL_NEVER_SUSPENDED;
    TrialResult result = autosuspend_try(&suspension->drives.items[0], usb);
    autosuspend_restore(&suspension->changed);
    return result;
}

/* For flash.autosuspend=auto. Returns why the stick must stay on for now, or NULL. */
static const char *find_risk(Suspension *suspension, const UsbDevice *usb, const char *folder,
                             bool *drops_out)
{
    if (suspension->fixed)
        return "With flash.fixed=on, programs would get errors if it dropped out. Turn that off, "
               "or "
               "set flash.autosuspend=on.";
    if (suspension->drives.count > 1)
        return "It lies on several drives, which drowse does not try. Set flash.autosuspend=on.";
    if (!*drops_out && other_users_exist(&suspension->drives))
        return "Other programs use files on it, and would lose them if it dropped out. drowse "
               "looks again each minute.";
    if (!*drops_out && !suspension->passed_trial) {
        TrialResult result = run_trial(suspension, usb, folder);
        suspension->passed_trial = result == TRIAL_PASSED;
        *drops_out = result == TRIAL_DROPPED_OUT;
    }
    if (*drops_out)
        return "It has dropped out when it was suspended. Use another stick, or set "
               "flash.autosuspend=on to suspend it all the same.";
    if (suspension->passed_trial)
        return NULL;
    suspension->review_ms = clock_running_ms() + suspension->retry_after_ms;
    suspension->retry_after_ms = MIN(2 * suspension->retry_after_ms, LAST_RETRY_MS);
    return "It stayed awake in its trial, perhaps because it was busy. drowse will try again.";
}

bool suspension_review(Suspension *suspension, const char *folder, bool drops_out)
{
    pthread_mutex_lock(&suspension->lock);
    UsbDevice usb = suspension->usb;
    pthread_mutex_unlock(&suspension->lock);
    if (clock_running_ms() < suspension->review_ms)
        return false;
    /* Even an allowed stick is reviewed: another mount that lets go of it undoes its settings. */
    suspension->review_ms = clock_running_ms() + REVIEW_EVERY_MS;
    if (!*usb.folder)
        return false;

    bool was_known = drops_out;
    const char *why_not = suspension_obstacle(&usb);
    if (!why_not && suspension->setting == AUTOSUSPEND_AUTO)
        why_not = find_risk(suspension, &usb, folder, &drops_out);
    set_outcome(suspension, why_not ? why_not : allow(suspension, STICK_SUSPEND_AFTER_MS));
    suspension_report(suspension); /* the kernel's figure goes with the stick if that is pulled */
    return drops_out && !was_known;
}
