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
#define MAX_ATTEMPTS 20

bool disk_is_available(const Tree *tree)
{
    const Keeper *keeper = &tree->keeper;
    GateState gate = disk_gate(tree->disk);
    /* Using a disk that another mount has only just put to sleep would wake it again. */
    if (gate == GATE_RESTING)
        return keeper->busy_since_ms != 0 &&
               keeper->quiet_since_ms >= keeper->busy_since_ms + KEPT_BUSY_MS;
    return gate == GATE_OPEN || gate == GATE_CLOSING;
}

void sleep_listen(void *context, bool woke, WakeCause cause)
{
    Tree *tree = context;
    if (woke) {
        policy_woke(tree->policy, clock_now_ms(), cause);
    } else {
        tree->keeper.told_to_sleep = false;
        tree->keeper.busy_since_ms = 0;
    }
    tree->keeper.settled = false;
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
    const Keeper *keeper = &tree->keeper;
    return stick && stick->indexed && keeper->unindexed_count == 0 && keeper->requests.count == 0 &&
           !keeper->missed_changes && !tree->writeback.refusal && !tree->writeback.plan;
}

/* Most of the writing, while programs can still go on. */
static int prepare_disk(Tree *tree)
{
    DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_COMMAND, "sleep", NULL, NULL);
    int r = claim_set(tree, &pass, tree->stick->generation);
    if (r == 0) {
        budget_save(tree, &pass);
        r = disk_sync_noted(tree, &pass);
    }
    pass_end(tree, &pass);
    tree_unlock(tree);
    disk_drain_watch(tree->disk);
    tree_lock(tree);
    return r;
}

static int finish_with_disk(Tree *tree, bool forced)
{
    uint64_t deadline_ms = forced ? NEVER : clock_running_ms() + LAST_FILLS_MS;
    policy_settle(tree->policy, clock_now_ms());
    while (clock_running_ms() < deadline_ms && fill_step(tree))
        ;

    DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_COMMAND, "sleep", NULL, NULL);
    handles_drop_all(tree);
    pass_end(tree, &pass);
    pass = pass_begin(tree, PASS_AWAKE, WAKE_COMMAND, "sleep", NULL, NULL);
    quotas_refresh(tree, &pass);
    int r = disk_sync_noted(tree, &pass);
    space_refresh(tree, &pass);
    disk_leave(&pass); /* and not pass_end(): what is to be closed now must wait */
    return r;
}

/* -EAGAIN: there is work to do first. */
static int close_gate(Tree *tree, bool forced)
{
    int r = prepare_disk(tree);
    if (r < 0)
        return r;
    disk_begin_closing(tree->disk);
    r = may_sleep(tree) && (forced || is_due(tree)) ? finish_with_disk(tree, forced) : -EAGAIN;
    if (r == 0 && !may_sleep(tree))
        r = -EAGAIN;
    disk_end_closing(tree->disk, r == 0);
    tree_broadcast(tree);
    tree->keeper.settled = false;
    tree->keeper.closed_ms = tree->keeper.quiet_since_ms = clock_running_ms();
    return r;
}

static void spin_down(Tree *tree)
{
    disk_spin_down(tree->disk);
    policy_slept(tree->policy, clock_now_ms());
    tree->keeper.busy_since_ms = 0;
}

static void sample(Tree *tree)
{
    Keeper *keeper = &tree->keeper;
    uint64_t entries = disk_entries(tree->disk);
    GateState before = disk_gate(tree->disk);
    bool active = disk_was_active(tree->disk);
    uint64_t now_ms = clock_running_ms();

    bool ours =
        disk_entries(tree->disk) != (before == GATE_OPEN ? keeper->sample_entries : entries) ||
        (before == GATE_OPEN && now_ms < tree->direct_change_ms + WRITEBACK_MS) ||
        (before == GATE_RESTING &&
         now_ms < keeper->closed_ms + disk_facts(tree->disk)->afterwrites_ms) ||
        before == GATE_STARTING;
    keeper->sample_ms = now_ms;
    keeper->sample_entries = entries;
    if (!active || ours)
        return;

    keeper->missed_changes |= !disk_is_watched(tree->disk);
    policy_outside_io(tree->policy, clock_now_ms());
    keeper->shares_disk = tree->settings.disk.watch_outside;
    if (keeper->shares_disk)
        keeper->quiet_since_ms = now_ms;
    if (keeper->busy_since_ms == 0)
        keeper->busy_since_ms = now_ms;
}

/* When the policy wants the disk asleep, on the clock that time-outs use. */
static uint64_t due_ms(Tree *tree)
{
    uint64_t now_ms = clock_now_ms(), at_ms = policy_sleep_at(tree->policy, now_ms);
    return at_ms == NEVER ? NEVER : clock_running_ms() + (at_ms - MIN(at_ms, now_ms));
}

static uint64_t while_open(Tree *tree)
{
    Keeper *keeper = &tree->keeper;
    uint64_t at_ms = may_sleep(tree) && !tree->writeback.flushing ? due_ms(tree) : NEVER;
    if (at_ms > clock_running_ms()) {
        keeper->settled = false;
        return at_ms;
    }
    if (!keeper->settled) {
        policy_settle(tree->policy, clock_now_ms());
        keeper->settled = true;
        return 0;
    }
    int r = close_gate(tree, false);
    if (r == 0)
        checkpoint(tree, false);
    return r == 0 || r == -EAGAIN ? 0 : NEVER;
}

static uint64_t stop_ms(Tree *tree)
{
    const Keeper *keeper = &tree->keeper;
    uint64_t rested_ms = keeper->quiet_since_ms + (keeper->shares_disk ? SHARED_REST_MS : REST_MS);
    uint64_t written_ms = keeper->closed_ms + disk_facts(tree->disk)->afterwrites_ms;
    uint64_t wanted_ms = keeper->told_to_sleep ? 0 : due_ms(tree);
    return MAX(MAX(wanted_ms, written_ms), tree->settings.disk.watch_outside ? rested_ms : 0);
}

static uint64_t while_resting(Tree *tree)
{
    if (stop_ms(tree) > clock_running_ms())
        return stop_ms(tree);
    sample(tree);
    if (disk_gate(tree->disk) == GATE_RESTING && may_sleep(tree) &&
        stop_ms(tree) <= clock_running_ms()) {
        spin_down(tree);
        tree->keeper.shares_disk = false;
    }
    return clock_running_ms() + 1;
}

/* Docking wakes the disk, to flush and to hoard. */
static void follow_power(Tree *tree)
{
    if (!tree->keeper.just_docked)
        return;
    tree->keeper.just_docked = false;
    DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_POWER, "dock", NULL, NULL);
    pass_end(tree, &pass);
}

uint64_t sleep_step(Tree *tree)
{
    Keeper *keeper = &tree->keeper;
    follow_power(tree);
    if (clock_running_ms() >= keeper->sample_ms + SAMPLE_EVERY_MS) {
        sample(tree);
        folders_trim(tree, true);
        return 0;
    }

    uint64_t next_ms = NEVER;
    if (disk_gate(tree->disk) == GATE_OPEN)
        next_ms = while_open(tree);
    else if (disk_gate(tree->disk) == GATE_RESTING)
        next_ms = while_resting(tree);
    return MIN(next_ms, keeper->sample_ms + SAMPLE_EVERY_MS);
}

/* ---- The command ---- */

static int finish_work(Tree *tree)
{
    int r = 0;
    tree_unlock(tree);
    disk_drain_watch(tree->disk);
    tree_lock(tree);
    for (bool settled = false, worked = true; r == 0 && (worked || !settled);) {
        if (!worked && disk_gate(tree->disk) == GATE_OPEN) {
            r = flush_all(tree, WAKE_COMMAND, "sleep", NULL, NULL);
            policy_settle(tree->policy, clock_now_ms());
        }
        settled |= !worked;
        turn_end(tree);
        turn_take(tree);
        worked = work_step(tree);
    }
    return r;
}

static int try_to_sleep(Tree *tree)
{
    int r = finish_work(tree);
    if (r < 0 || !working_stick(tree))
        return r < 0 ? r : -ENODEV;
    if (tree->writeback.refusal)
        return tree->writeback.refusal;
    if (disk_gate(tree->disk) == GATE_ASLEEP)
        sample(tree);
    GateState gate = disk_gate(tree->disk);
    if (gate == GATE_OPEN)
        r = close_gate(tree, true);
    if (r < 0 || gate == GATE_ASLEEP)
        return r;
    if (disk_gate(tree->disk) != GATE_RESTING)
        return -EAGAIN;
    tree->keeper.told_to_sleep = true;
    spin_down(tree);
    checkpoint(tree, false);
    return 0;
}

int tree_sleep(Tree *tree, Error *error)
{
    tree_lock(tree);
    turn_take(tree);
    tree->keeper.just_docked = false;
    note_event(tree, EVENT_SLEEP, NULL);
    int r = -EAGAIN;
    for (int attempt = 0; attempt < MAX_ATTEMPTS && r == -EAGAIN; attempt++)
        r = try_to_sleep(tree);

    if (r == -ENODEV)
        error_format(error,
                     "The disk cannot sleep without a stick. Plug it in, or use `drowse adopt`.");
    else if (r == -EAGAIN)
        error_format(
            error, "The disk cannot sleep: the source keeps being changed from outside the mount.");
    else if (r < 0 && tree->writeback.refusal)
        error_format(error, "%s", tree->flush_problem.message);
    else if (r < 0)
        error_format(error, "The disk cannot sleep, because it cannot be synced: %s.",
                     strerror(-r));
    turn_end(tree);
    keeper_nudge(tree);
    tree_unlock(tree);
    return r;
}
