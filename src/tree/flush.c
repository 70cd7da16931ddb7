/* Running flushes until nothing is pending, and coping with a disk that refuses. */
#include "internal.h"

#include <malloc.h>

/* With no more than this left, writers are held for one last round instead of being chased. */
#define LAST_ROUND_BYTES (4 * MIB)
#define BACKGROUND_ROUNDS 3
#define FIRST_RETRY_MS 2000
#define LAST_RETRY_MS 60000
#define TRIM_AFTER_BYTES (8 * MIB)

static int prepare(Tree *tree, const DiskPass *pass, bool writers_held)
{
    int r = claim_strand(tree, pass);
    if (r < 0)
        return r;
    plan_begin(tree);
    /* Changes made on top of a version that has lost its name could not be told apart from it. */
    r = UNLOCKED(tree, plan_prepare(pass, tree->writeback.plan, !writers_held));
    if (r < 0)
        plan_end(tree, false);
    return r;
}

static int flush_once(Tree *tree, DiskPass *pass, bool writers_held)
{
    Writeback *writeback = &tree->writeback;
    int r = writeback->plan ? 0 : prepare(tree, pass, writers_held);
    if (r < 0)
        return r;

    disk_change_pass(pass, PASS_ALONE);
    r = UNLOCKED(tree, plan_apply(pass, writeback->plan));
    if (r == 0) {
        plan_end(tree, true);
        uint64_t now_ms = clock_now_ms();
        if (tree->stick)
            journal_retire(tree->stick->journal, writeback->flushed_epoch);
        policy_pending(tree->policy, now_ms,
                       tree->stick ? journal_size(tree->stick->journal).bytes : 0);
        policy_flushed(tree->policy, now_ms);
    }
    disk_change_pass(pass, PASS_AWAKE);
    return r;
}

static int flush_rounds(Tree *tree, DiskPass *pass)
{
    Writeback *writeback = &tree->writeback;
    int r = 0;
    for (int round = 0; round < BACKGROUND_ROUNDS && r == 0 && writeback->changes > 0; round++)
        if (round == 0 || pending_bytes(tree) > LAST_ROUND_BYTES)
            r = flush_once(tree, pass, false);
    if (r < 0 && r != -EAGAIN)
        return r;

    changes_block(tree);
    for (r = 0; r == 0 && writeback->changes > 0;)
        r = flush_once(tree, pass, true);
    if (r == 0) {
        rescan_resume(tree);
        rescan_requested(tree);
    }
    changes_unblock(tree);
    return r;
}

static void note_outcome(Tree *tree, int r)
{
    Writeback *writeback = &tree->writeback;
    if (r < 0) {
        error_format(
            &tree->flush_problem,
            "The disk refuses the pending changes: %s. They are kept %s, and will be tried again.",
            strerror(-r), working_stick(tree) ? "on the stick and in memory" : "in memory only");
        if (r != writeback->refusal)
            log_error("%s", tree->flush_problem.message);
        writeback->refused_ms = clock_running_ms();
        writeback->retry_after_ms =
            MIN(MAX(2 * writeback->retry_after_ms, FIRST_RETRY_MS), LAST_RETRY_MS);
    } else {
        if (writeback->refusal)
            log_info("The disk has taken the pending changes.");
        tree->flush_problem = (Error){0};
        writeback->retry_after_ms = 0;
        writeback->flush_due = false;
    }
    writeback->refusal = r;
}

int flush_all(Tree *tree, WakeCause cause, const char *operation, const Caller *caller,
              const Node *node)
{
    Writeback *writeback = &tree->writeback;
    while (writeback->flushing)
        tree_wait(tree);
    if (writeback->changes == 0)
        return 0;

    writeback->flushing = true;
    bool large = pending_bytes(tree) > TRIM_AFTER_BYTES;
    DiskPass pass = pass_begin(tree, PASS_AWAKE, cause, operation, caller, node);
    handles_close(tree, &pass);
    int r = flush_rounds(tree, &pass);
    note_outcome(tree, r);
    space_refresh(tree, &pass);
    quotas_refresh(tree, &pass);
    /* With its stick gone and its changes on the disk, there is nothing left to claim. */
    if (r == 0 && !tree->stick && !tree->attaching)
        claim_set(tree, &pass, 0);
    pass_end(tree, &pass);
    writeback->flushing = false;
    tree->direct_change_ms = clock_running_ms();
    tree_broadcast(tree);
    keeper_nudge(tree);
    if (large)
        (void)UNLOCKED(tree, malloc_trim(0));
    return r;
}

static bool is_wanted(Tree *tree)
{
    const Writeback *writeback = &tree->writeback;
    if (writeback->refusal)
        return clock_running_ms() >= writeback->refused_ms + writeback->retry_after_ms;
    if (writeback->flush_due || !working_stick(tree))
        return true;
    /* The policy takes a disk that others keep spinning for one that costs nothing to use. */
    if (disk_gate(tree->disk) == GATE_RESTING && !disk_is_available(tree) &&
        tree->power != POWER_CRITICAL)
        return false;
    return policy_wants_flush(tree->policy, clock_now_ms());
}

bool flush_step(Tree *tree)
{
    if (tree->writeback.changes == 0 || tree->writeback.flushing || !is_wanted(tree))
        return false;
    bool for_power = tree->power == POWER_DOCKED || tree->power == POWER_CRITICAL;
    flush_all(tree, for_power ? WAKE_POWER : WAKE_OVERFLOW, "flush", NULL, NULL);
    return true;
}
