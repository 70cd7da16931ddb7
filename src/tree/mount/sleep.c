/*
 * Putting the disk to sleep. First the gate closes: the disk is synced, and from then on drowse
 * leaves it alone. Then it rests a moment, still spinning, to see whether anyone else is using it;
 * with the gate closed, any request that its counters show is someone else's. Then it is stopped.
 */
#include "internal.h"

#define SAMPLE_EVERY_MS 5000
#define REST_MS 1000
#define SHARED_REST_MS 10000
/* The kernel may write out what we gave it for this long afterwards. */
#define WRITEBACK_MS 40000
/* Writers wait while the gate closes, so the fills that come last get only this long. */
#define LAST_FILLS_MS 1000
/* A disk that others have kept busy for this long might as well be used. */
#define KEPT_BUSY_MS 60000
/* `drowse sleep` waits this long at most for late writes, such as an array's of its bitmap. */
#define MAX_COMMAND_REST_MS 30000

bool disk_is_available(const Tree *tree)
{
    const Sleep *sleep = &own(tree)->sleep;
    GateState gate = disk_gate(tree->disk);
    /* Using a disk that another mount has only just put to sleep would wake it again. */
    if (gate == GATE_RESTING)
        return sleep->busy_since_ms != 0 &&
               sleep->quiet_since_ms >= sleep->busy_since_ms + KEPT_BUSY_MS;
    return gate == GATE_OPEN || gate == GATE_CLOSING;
}

/* Waits on entering CLOSING, on leaving it, and on entering ASLEEP. */
static void set_state(Tree *tree, SleepState state)
{
    Sleep *sleep = &own(tree)->sleep;
    SleepState before = sleep->state;
    assert(state <= before + 1 || (state == SLEEP_CLOSING && before == SLEEP_AWAKE));
    sleep->state = state;
    if (before == SLEEP_CLOSING) {
        disk_end_closing(tree->disk, state == SLEEP_RESTING);
        tree_broadcast(tree);
        sleep->closed_ms = sleep->quiet_since_ms = clock_running_ms();
    } else if (state == SLEEP_SETTLING) {
        policy_settle(tree->policy, clock_now_ms());
    } else if (state == SLEEP_CLOSING) {
        disk_begin_closing(tree->disk);
    } else if (state == SLEEP_ASLEEP) {
        disk_spin_down(tree->disk);
        policy_slept(tree->policy, clock_now_ms());
        sleep->busy_since_ms = 0;
    }
}

void sleep_start(Tree *tree)
{
    own(tree)->sleep.sample_ms = clock_running_ms();
}

void report_spinup(Tree *tree)
{
    uint64_t took_ms;
    if (disk_take_spinup(tree->disk, &took_ms))
        policy_spun_up(tree->policy, clock_now_ms(), took_ms);
}

void tree_hold_awake(Tree *tree, bool held)
{
    LOCK_FOR_SCOPE(tree);
    assert(held || own(tree)->sleep.holds > 0);
    own(tree)->sleep.holds += held ? 1 : (size_t)-1;
    keeper_nudge(tree);
}

void sleep_listen(void *context, bool woke, WakeCause cause)
{
    Tree *tree = context;
    if (woke) {
        policy_woke(tree->policy, clock_now_ms(), cause);
    } else {
        own(tree)->sleep.commanded = false;
        own(tree)->sleep.busy_since_ms = 0;
    }
    set_state(tree, disk_gate(tree->disk) == GATE_RESTING ? SLEEP_RESTING : SLEEP_AWAKE);
    keeper_nudge(tree);
}

static bool is_due(Tree *tree)
{
    uint64_t now_ms = clock_now_ms();
    return policy_sleep_at(tree->policy, now_ms) <= now_ms;
}

static bool may_sleep(const Tree *tree)
{
    const Attachment *stick = working_stick(tree);
    return stick && stick->state == ATTACH_READY && tree->rescan->unindexed_count == 0 &&
           !rescan_is_requested(tree) && !tree->writeback->flush.refusal &&
           !tree->writeback->flush.plan && own(tree)->sleep.holds == 0;
}

/* Does most of the writing before the gate closes, while programs can still go on. */
static int prepare_disk(Tree *tree)
{
    DiskPass pass = wake_disk(tree, WAKE_COMMAND, "sleep");
    int r = claim_set(tree, &pass, tree->stick->generation);
    if (r == 0) {
        budget_save(tree, &pass);
        r = sync_disk(tree, &pass);
    }
    pass_end(tree, &pass);
    UNLOCKED(tree, has_turn(tree), disk_drain_watch(tree->disk));
    return r;
}

static int finish_with_disk(Tree *tree, bool forced)
{
    uint64_t deadline_ms = forced ? NEVER : clock_running_ms() + LAST_FILLS_MS;
    policy_settle(tree->policy, clock_now_ms());
    while (clock_running_ms() < deadline_ms && fill_step(tree, true))
        ;

    DiskPass pass = wake_disk(tree, WAKE_COMMAND, "sleep");
    handles_drop_all(tree);
    pass_end(tree, &pass);
    pass = wake_disk(tree, WAKE_COMMAND, "sleep");
    quotas_refresh(tree, &pass);
    int r = sync_disk(tree, &pass);
    space_refresh(tree, &pass);
    disk_leave(&pass); /* and not pass_end(): what is to be closed now must wait */
    return r;
}

/* START_OVER: there is work to do first. */
static int close_gate(Tree *tree, bool forced)
{
    int r = prepare_disk(tree);
    if (r < 0)
        return r;
    set_state(tree, SLEEP_CLOSING);
    r = STILL(may_sleep(tree) && (forced || is_due(tree))) ? finish_with_disk(tree, forced)
                                                           : START_OVER;
    if (r == 0 && !STILL(may_sleep(tree)))
        r = START_OVER;
    set_state(tree, r == 0 ? SLEEP_RESTING : SLEEP_AWAKE);
    return r;
}

/* Reads the disk's counters, to learn whether anyone outside the mount has used it. */
static void sample(Tree *tree)
{
    Sleep *sleep = &own(tree)->sleep;
    uint64_t entries = disk_pass_count(tree->disk);
    GateState before = disk_gate(tree->disk);
    bool active = disk_was_active(tree->disk);
    uint64_t now_ms = clock_running_ms();

    bool ours =
        disk_pass_count(tree->disk) != (before == GATE_OPEN ? sleep->sample_entries : entries) ||
        (before == GATE_OPEN && now_ms < tree->writeback->direct_change_ms + WRITEBACK_MS) ||
        (before == GATE_RESTING &&
         now_ms < sleep->closed_ms + disk_facts(tree->disk)->afterwrites_ms) ||
        before == GATE_STARTING;
    sleep->sample_ms = now_ms;
    sleep->sample_entries = entries;
    if (!active || ours)
        return;

    if (!disk_is_watched(tree->disk))
        rescan_missed_changes(tree);
    policy_outside_io(tree->policy, clock_now_ms());
    sleep->shares_disk = tree->settings.disk.watch_outside;
    if (sleep->shares_disk)
        sleep->quiet_since_ms = now_ms;
    if (sleep->busy_since_ms == 0)
        sleep->busy_since_ms = now_ms;
}

/* When the policy wants the disk asleep, on the clock that time-outs use. */
static uint64_t due_ms(Tree *tree)
{
    uint64_t now_ms = clock_now_ms(), at_ms = policy_sleep_at(tree->policy, now_ms);
    return at_ms == NEVER ? NEVER : clock_running_ms() + (at_ms - MIN(at_ms, now_ms));
}

static uint64_t while_open(Tree *tree)
{
    uint64_t at_ms = may_sleep(tree) && !is_flushing(tree) ? due_ms(tree) : NEVER;
    if (at_ms > clock_running_ms()) {
        set_state(tree, SLEEP_AWAKE);
        return at_ms;
    }
    if (own(tree)->sleep.state == SLEEP_AWAKE) {
        set_state(tree, SLEEP_SETTLING);
        return 0;
    }
    int r = close_gate(tree, false);
    if (r == 0)
        checkpoint(tree, false);
    return r == 0 || r == START_OVER ? 0 : NEVER;
}

static uint64_t stop_ms(Tree *tree)
{
    const Sleep *sleep = &own(tree)->sleep;
    uint64_t rested_ms = sleep->quiet_since_ms + (sleep->shares_disk ? SHARED_REST_MS : REST_MS);
    uint64_t written_ms = sleep->closed_ms + disk_facts(tree->disk)->afterwrites_ms;
    uint64_t wanted_ms = sleep->commanded ? 0 : due_ms(tree);
    return MAX(MAX(wanted_ms, written_ms), tree->settings.disk.watch_outside ? rested_ms : 0);
}

static uint64_t while_resting(Tree *tree)
{
    if (stop_ms(tree) > clock_running_ms())
        return stop_ms(tree);
    sample(tree);
    if (STILL(disk_gate(tree->disk) == GATE_RESTING && may_sleep(tree) &&
              stop_ms(tree) <= clock_running_ms())) {
        set_state(tree, SLEEP_ASLEEP);
        own(tree)->sleep.shares_disk = false;
    }
    return clock_running_ms() + 1;
}

/* Starts the disk while nobody waits for it: on docking, and before a stream runs dry. */
static void wake_ahead(Tree *tree)
{
    bool docked = own(tree)->just_docked;
    if (!docked && !policy_wants_wake(tree->policy))
        return;
    own(tree)->just_docked = false;
    DiskPass pass =
        docked ? wake_disk(tree, WAKE_POWER, "dock") : wake_disk(tree, WAKE_PREFETCH, "prefetch");
    pass_end(tree, &pass);
}

uint64_t sleep_step(Tree *tree)
{
    Sleep *sleep = &own(tree)->sleep;
    wake_ahead(tree);
    report_spinup(tree);
    if (clock_running_ms() >= sleep->sample_ms + SAMPLE_EVERY_MS) {
        sample(tree);
        folders_trim(tree, true);
        return 0;
    }

    uint64_t next_ms = NEVER;
    if (disk_gate(tree->disk) == GATE_OPEN)
        next_ms = while_open(tree);
    else if (disk_gate(tree->disk) == GATE_RESTING)
        next_ms = while_resting(tree);
    return MIN(next_ms, sleep->sample_ms + SAMPLE_EVERY_MS);
}

int sleep_now(Tree *tree)
{
    if (disk_gate(tree->disk) == GATE_ASLEEP)
        sample(tree);
    GateState gate = disk_gate(tree->disk);
    int r = gate == GATE_OPEN ? close_gate(tree, true) : 0;
    if (r < 0 || gate == GATE_ASLEEP)
        return r;
    uint64_t afterwrites_ms = disk_facts(tree->disk)->afterwrites_ms;
    uint64_t quiet_ms =
        own(tree)->sleep.closed_ms + (afterwrites_ms <= MAX_COMMAND_REST_MS ? afterwrites_ms : 0);
    while (disk_gate(tree->disk) == GATE_RESTING && clock_running_ms() < quiet_ms)
        cond_wait_until(&tree->changed, tree->lock, quiet_ms);
    if (!STILL(disk_gate(tree->disk) == GATE_RESTING && own(tree)->sleep.holds == 0))
        return START_OVER;
    own(tree)->sleep.commanded = true;
    set_state(tree, SLEEP_ASLEEP);
    checkpoint(tree, false);
    return 0;
}
