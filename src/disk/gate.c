/* The gate: who may use the disk, when it sleeps, and the record of what woke it. */
#include "internal.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_WAKEUPS 1000
#define STALL_MS 50
/* Where the end of a spin-up cannot be seen, it is taken to last this long. */
#define LONGEST_SPINUP_MS 15000

/* A thread that is already inside must get in again, or the closer would wait for it for ever. */
static _Thread_local unsigned passes_held;
/* When this thread asked for a pass on behalf of a program; 0 if it has no such pass. */
static _Thread_local uint64_t asked_ms;

void gate_init(Gate *gate, pthread_mutex_t *lock)
{
    *gate = (Gate){
        .lock = lock,
        .changed = PTHREAD_COND_INITIALIZER,
        .spindle_lock = PTHREAD_MUTEX_INITIALIZER,
        .log.started_ms = clock_now_ms(),
    };
}

void disk_listen(Disk *disk, GateListener *listener, void *context)
{
    disk->gate.listener = listener;
    disk->gate.context = context;
}

GateState disk_gate(const Disk *disk)
{
    return disk->gate.state;
}

static const char *broken_log_invariant(const Gate *gate)
{
    const WakeupLog *log = &gate->log;
    if ((log->asleep_since_ms != 0) != (gate->state == GATE_ASLEEP))
        return "G4: the log and the gate disagree on whether the disk is asleep";
    if (log->count != MIN(gate->wakeups, MAX_WAKEUPS))
        return "G5: the log has lost or gained a wake-up";
    for (size_t i = 1; i < log->count; i++) {
        uint64_t slept_ms = log->wakeups[i - 1].asleep_again_ms;
        if (slept_ms < log->wakeups[i - 1].woke_ms || slept_ms > log->wakeups[i].woke_ms)
            return "G5: two wake-ups have no sleep between them";
    }
    return NULL;
}

const char *gate_broken_invariant(Disk *disk)
{
    const Gate *gate = &disk->gate;
    assert_locked(gate->lock);
    if (gate->passes > 0 && gate->state != GATE_OPEN && gate->state != GATE_CLOSING)
        return "G1: a pass is out although the gate is closed";
    if (gate->path_passes + gate->alone + gate->alone_waiting > gate->passes)
        return "G2: more passes hold paths than are out";
    if (gate->alone && gate->path_passes > 0)
        return "G3: names may move while a pass keeps paths in place";
    return broken_log_invariant(gate);
}

static bool may_follow(GateState from, GateState to)
{
    switch (to) {
    case GATE_OPEN:
        return from == GATE_STARTING || from == GATE_CLOSING;
    case GATE_CLOSING:
        return from == GATE_OPEN;
    case GATE_RESTING:
        return from == GATE_CLOSING || from == GATE_ASLEEP;
    case GATE_STOPPING:
        return from == GATE_RESTING;
    case GATE_ASLEEP:
        return from == GATE_STOPPING;
    case GATE_STARTING:
        return from == GATE_RESTING || from == GATE_ASLEEP;
    }
    return false;
}

static void set_state(Gate *gate, GateState state)
{
    assert_locked(gate->lock);
    assert(may_follow(gate->state, state));
    assert(gate->passes == 0 || state == GATE_OPEN || state == GATE_CLOSING);
    gate->state = state;
    pthread_cond_broadcast(&gate->changed);
}

/* A command to a drive can take seconds, so it is sent under the spindle's lock alone. */
static void begin_spindle(Gate *gate)
{
    assert_locked(gate->lock);
    pthread_mutex_unlock(gate->lock);
    pthread_mutex_lock(&gate->spindle_lock);
}

static void end_spindle(Gate *gate)
{
    pthread_mutex_unlock(&gate->spindle_lock);
    pthread_mutex_lock(gate->lock);
}

/*
 * Reads /proc/PID/status, because reading cmdline can block on the program that is waiting for us.
 */
static void read_status(pid_t pid, const char *label, char value[16])
{
    char path[32], text[512] = "\n";
    snprintf(path, sizeof(path), "/proc/%d/status", pid);
    AUTO(fd) int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0 || io_read(fd, text + 1, sizeof(text) - 2, 0) < 0)
        return;
    const char *at = strstr(text, label);
    if (at)
        snprintf(value, 16, "%.*s", (int)strcspn(at + strlen(label), "\n"), at + strlen(label));
}

/* A request carries the id of a thread, but people know its process and that name. */
static void name_program(Wakeup *wakeup)
{
    char process[16] = "";
    read_status(wakeup->pid, "\nTgid:\t", process);
    if (process[0])
        wakeup->pid = (pid_t)strtol(process, NULL, 10);
    read_status(wakeup->pid, "\nName:\t", wakeup->program);
}

/* Returns the new entry of the log. */
static Wakeup *note_wakeup(Gate *gate, const Reason *reason)
{
    WakeupLog *log = &gate->log;
    Wakeup wakeup = {
        .slept_ms = log->asleep_since_ms,
        .woke_ms = clock_now_ms(),
        .cause = reason->cause,
        .operation = reason->operation,
        .pid = reason->pid,
        .path = xstrdup(reason->path ? reason->path : ""),
        .remedy = reason->remedy,
    };
    if (wakeup.pid > 0)
        name_program(&wakeup);
    if (log->count == MAX_WAKEUPS) {
        free(log->wakeups[0].path);
        memmove(log->wakeups, log->wakeups + 1, --log->count * sizeof(Wakeup));
    }
    ARRAY_PUSH(log->wakeups, log->count, wakeup);
    log->asleep_since_ms = 0;
    gate->wakeups++;
    return &log->wakeups[log->count - 1];
}

static void note_outside_wakeup(Gate *gate, const Culprit *culprit)
{
    Wakeup *wakeup = note_wakeup(
        gate, &(Reason){.cause = WAKE_OUTSIDE, .operation = "I/O", .pid = culprit->pid});
    wakeup->remedy = culprit->remedy;
    if (!wakeup->program[0]) /* it has ended since */
        memcpy(wakeup->program, culprit->program, sizeof(wakeup->program));
}

static void open_gate(Gate *gate, const Reason *reason)
{
    bool woke = gate->state == GATE_ASLEEP;
    set_state(gate, GATE_STARTING);
    gate->spinup_to_take = false;
    if (woke)
        note_wakeup(gate, reason);
    if (woke && gate->listener)
        gate->listener(gate->context, true, reason->cause);

    begin_spindle(gate);
    spindle_set_in_use(gate->spindle, true);
    spindle_start(gate->spindle);
    end_spindle(gate);

    gate->waited_ms = 0;
    gate->spinup_to_take = woke;
    set_state(gate, GATE_OPEN);
    if (gate->listener)
        gate->listener(gate->context, false, reason->cause);
}

static bool admits(const Gate *gate)
{
    return gate->state == GATE_OPEN ||
           (gate->state == GATE_CLOSING &&
            (passes_held > 0 || pthread_equal(gate->closer, pthread_self())));
}

DiskPass disk_enter(Disk *disk, PassKind kind, const Reason *reason)
{
    Gate *gate = &disk->gate;
    assert_locked(gate->lock);
    if (reason->pid > 0 && asked_ms == 0)
        asked_ms = clock_running_ms();
    while (!admits(gate)) {
        if (gate->state == GATE_RESTING || gate->state == GATE_ASLEEP)
            open_gate(gate, reason);
        else
            pthread_cond_wait(&gate->changed, gate->lock);
    }
    if (gate->passes++ == 0)
        gate->progress_ms = clock_running_ms();
    gate->pass_count++;
    passes_held++;

    DiskPass pass = {disk, PASS_AWAKE};
    disk_change_pass(&pass, kind);
    return pass;
}

void disk_change_pass(DiskPass *pass, PassKind kind)
{
    Gate *gate = &pass->disk->gate;
    assert_locked(gate->lock);
    assert(gate->passes > 0);
    if (pass->kind == kind)
        return;
    if (pass->kind == PASS_ALONE)
        gate->alone = false;
    if (pass->kind == PASS_ALONE || (pass->kind == PASS_PATHS && --gate->path_passes == 0))
        pthread_cond_broadcast(&gate->changed);

    if (kind == PASS_PATHS) {
        while (gate->alone || gate->alone_waiting > 0)
            pthread_cond_wait(&gate->changed, gate->lock);
        gate->path_passes++;
    } else if (kind == PASS_ALONE) {
        gate->alone_waiting++;
        while (gate->alone || gate->path_passes > 0)
            pthread_cond_wait(&gate->changed, gate->lock);
        gate->alone_waiting--;
        gate->alone = true;
    }
    pass->kind = kind;
}

/*
 * A request that ends quickly during a spin-up was served from the kernel's cache, and did not
 * wait.
 */
static void note_wait(Gate *gate, uint64_t since_ms)
{
    SpinUpTimes times = spindle_spin_up_times(gate->spindle);
    if (since_ms >= times.ended_ms)
        return;
    uint64_t until_ms = MIN(times.ended_ms, clock_running_ms()), waited_ms = until_ms - since_ms;
    if (until_ms < times.began_ms + SPINUP_MIN_MS || waited_ms < MAX(STALL_MS, gate->waited_ms))
        return;

    gate->waits.count += gate->waited_ms == 0;
    gate->waits.total_ms += waited_ms - gate->waited_ms;
    gate->waits.longest_ms = MAX(gate->waits.longest_ms, waited_ms);
    gate->waited_ms = waited_ms;
    Wakeup *wakeup = gate->log.count ? &gate->log.wakeups[gate->log.count - 1] : NULL;
    if (wakeup)
        wakeup->waited_ms = MAX(wakeup->waited_ms, waited_ms);
}

void disk_leave(DiskPass *pass)
{
    Gate *gate = &pass->disk->gate;
    disk_change_pass(pass, PASS_AWAKE);
    pass->disk = NULL;
    assert(passes_held > 0);
    if (--passes_held == 0 && asked_ms != 0) {
        note_wait(gate, asked_ms);
        asked_ms = 0;
    }
    gate->progress_ms = clock_running_ms();
    if (--gate->passes == 0 && gate->state == GATE_CLOSING)
        pthread_cond_broadcast(&gate->changed);
}

uint64_t disk_pass_count(const Disk *disk)
{
    return disk->gate.pass_count;
}

static bool is_up_to_speed(const Gate *gate)
{
    SpinUpTimes times = spindle_spin_up_times(gate->spindle);
    return clock_running_ms() >=
           (times.is_blind ? times.began_ms + LONGEST_SPINUP_MS : times.ended_ms);
}

bool disk_is_prompt(const Disk *disk)
{
    const Gate *gate = &disk->gate;
    return gate->state == GATE_OPEN && is_up_to_speed(gate) && !gate->alone &&
           !gate->alone_waiting &&
           (gate->passes == 0 || clock_running_ms() - gate->progress_ms < STALL_MS);
}

uint64_t disk_unused_ms(const Disk *disk)
{
    return disk->gate.passes > 0 ? 0 : clock_running_ms() - disk->gate.progress_ms;
}

void disk_begin_closing(Disk *disk)
{
    Gate *gate = &disk->gate;
    assert(passes_held == 0);
    gate->closer = pthread_self();
    set_state(gate, GATE_CLOSING);
    while (gate->passes > 0)
        pthread_cond_wait(&gate->changed, gate->lock);
}

void disk_end_closing(Disk *disk, bool closed)
{
    Gate *gate = &disk->gate;
    assert(gate->state == GATE_CLOSING && pthread_equal(gate->closer, pthread_self()));
    if (closed) {
        begin_spindle(gate);
        spindle_set_in_use(gate->spindle, false);
        gate->activity = spindle_activity(gate->spindle);
        end_spindle(gate);
    }
    set_state(gate, closed ? GATE_RESTING : GATE_OPEN);
}

void disk_spin_down(Disk *disk)
{
    Gate *gate = &disk->gate;
    set_state(gate, GATE_STOPPING);
    begin_spindle(gate);
    /*
     * A drive that does not stop now is left to its own timer, or to the other mount that is using
     * it. If it is still working, its counters will soon say so.
     */
    spindle_stop(gate->spindle);
    gate->activity = spindle_activity(gate->spindle);
    end_spindle(gate);

    set_state(gate, GATE_ASLEEP);
    gate->log.asleep_since_ms = clock_now_ms();
    if (gate->log.count > 0)
        gate->log.wakeups[gate->log.count - 1].asleep_again_ms = gate->log.asleep_since_ms;
}

bool disk_was_active(Disk *disk)
{
    Gate *gate = &disk->gate;
    bool asleep = gate->state == GATE_ASLEEP;
    begin_spindle(gate);
    uint64_t activity = spindle_activity(gate->spindle);
    bool active = activity != gate->activity || (asleep && spindle_poll(gate->spindle));
    gate->activity = activity;
    Culprit culprit = active && asleep ? spindle_culprit(gate->spindle) : (Culprit){0};
    spindle_keep_watch(gate->spindle, asleep && !active);
    end_spindle(gate);

    if (active && gate->state == GATE_ASLEEP) {
        note_outside_wakeup(gate, &culprit);
        set_state(gate, GATE_RESTING);
        if (gate->listener)
            gate->listener(gate->context, true, WAKE_OUTSIDE);
    }
    return active;
}

DiskTraits disk_traits(const Disk *disk)
{
    return spindle_traits(disk->gate.spindle);
}

bool disk_take_spinup(Disk *disk, uint64_t *took_ms)
{
    Gate *gate = &disk->gate;
    assert_locked(gate->lock);
    SpinUpTimes times = spindle_spin_up_times(gate->spindle);
    if (!gate->spinup_to_take || times.ended_ms == NEVER || times.is_blind)
        return false;
    gate->spinup_to_take = false;
    *took_ms = times.ended_ms - times.began_ms;
    return true;
}

Waits disk_waits(const Disk *disk)
{
    return disk->gate.waits;
}

uint64_t disk_wakeup_count(const Disk *disk)
{
    return disk->gate.wakeups;
}

void disk_wakeups(const Disk *disk, WakeupLog *log)
{
    *log = disk->gate.log;
    log->wakeups = xmemdup(log->wakeups, log->count * sizeof(Wakeup));
    for (size_t i = 0; i < log->count; i++)
        log->wakeups[i].path = xstrdup(log->wakeups[i].path);
}

void wakeup_log_cleanup(WakeupLog *log)
{
    for (size_t i = 0; i < log->count; i++)
        free(log->wakeups[i].path);
    free(log->wakeups);
    *log = (WakeupLog){0};
}

const char *disk_control_method(const Disk *disk)
{
    return spindle_method(disk->gate.spindle);
}
