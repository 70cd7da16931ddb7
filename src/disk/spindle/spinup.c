#include "spinup.h"

#include <stdlib.h>
#include <unistd.h>

#define WATCH_EVERY_MS 20
#define WATCH_FOR_MS 60000

static void *start_drive(void *context)
{
    Starter *starter = context;
    if (starter->motor)
        motor_start(starter->motor);
    if (drive_read_any_block(starter->drive) < 0)
        starter->spin_up->is_blind = true;
    if (--starter->spin_up->running == 0)
        starter->spin_up->ended_ms = clock_running_ms();
    return NULL;
}

static void *watch_drives(void *context)
{
    SpinUp *spin_up = context;
    uint64_t deadline_ms = clock_running_ms() + WATCH_FOR_MS;
    while (!spin_up->cancelled && clock_running_ms() < deadline_ms) {
        Counters counters = counters_read(spin_up->drives);
        if (counters.done != spin_up->done_before)
            break;
        if (counters.in_flight == 0)
            spin_up->began_ms = clock_running_ms();
        usleep(WATCH_EVERY_MS * 1000);
    }
    spin_up->ended_ms = clock_running_ms();
    return NULL;
}

static bool may_read_all(const Drives *drives)
{
    bool may = true;
    for (size_t i = 0; i < drives->count && may; i++) {
        AUTO(memory) char *node = xasprintf("/dev/%s", drives->items[i].name);
        may = access(node, R_OK) == 0;
    }
    return may;
}

static Motor *motor_to_start(const Drive *drive, Motor *motors, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (motors[i].drive.device == drive->device && motor_needs_start(&motors[i]))
            return &motors[i];
    return NULL;
}

void spinup_begin(SpinUp *spin_up, const Drives *drives, Motor *motors, size_t motor_count)
{
    spinup_finish(spin_up);
    spin_up->cancelled = false;
    spin_up->is_blind = drives->count == 0;
    spin_up->began_ms = clock_running_ms();
    spin_up->ended_ms = drives->count > 0 ? NEVER : spin_up->began_ms;

    bool watches = motor_count == 0 && !may_read_all(drives);
    spin_up->running = spin_up->starter_count = watches ? 1 : drives->count;
    spin_up->starters = xcalloc(spin_up->starter_count, sizeof(Starter));
    if (watches) {
        spin_up->drives = drives;
        spin_up->done_before = counters_read(drives).done;
        spin_up->starters[0].thread = thread_start("drowse-spinup", watch_drives, spin_up);
        return;
    }

    bool must_wait = false;
    for (size_t i = 0; i < drives->count; i++) {
        Starter *starter = &spin_up->starters[i];
        *starter = (Starter){
            .spin_up = spin_up,
            .drive = &drives->items[i],
            .motor = motor_to_start(&drives->items[i], motors, motor_count),
        };
        must_wait |= starter->motor != NULL;
        starter->thread = thread_start("drowse-spinup", start_drive, starter);
    }
    if (must_wait)
        spinup_finish(spin_up);
}

void spinup_finish(SpinUp *spin_up)
{
    spin_up->cancelled = true;
    for (size_t i = 0; i < spin_up->starter_count; i++)
        pthread_join(spin_up->starters[i].thread, NULL);
    free(spin_up->starters);
    spin_up->starters = NULL;
    spin_up->starter_count = 0;
}
