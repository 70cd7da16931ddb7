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
    r = UNLOCKED(tree, plan_prepare(pass, tree->backlog.plan, !writers_held));
    if (r < 0)
        plan_end(tree, false);
    return r;
}

static int flush_once(Tree *tree, DiskPass *pass, bool writers_held)
{
    Backlog *backlog = &tree->backlog;
    int r = backlog->plan ? 0 : prepare(tree, pass, writers_held);
    if (r < 0)
        return r;

    disk_change_pass(pass, PASS_ALONE);
    r = UNLOCKED(tree, plan_apply(pass, backlog->plan));
    if (r == 0) {
        plan_end(tree, true);
        uint64_t now_ms = clock_now_ms();
        if (tree->flash)
            journal_retire(tree->flash->journal, backlog->flushed_epoch);
        policy_pending(tree->policy, now_ms,
                       tree->flash ? journal_size(tree->flash->journal).bytes : 0);
        policy_flushed(tree->policy, now_ms);
    }
    disk_change_pass(pass, PASS_AWAKE);
    return r;
}

static int flush_rounds(Tree *tree, DiskPass *pass)
{
    Backlog *backlog = &tree->backlog;
    int r = 0;
    for (int round = 0; round < BACKGROUND_ROUNDS && r == 0 && backlog->changes > 0; round++)
        if (round == 0 || backlog_bytes(tree) > LAST_ROUND_BYTES)
            r = flush_once(tree, pass, false);
    if (r < 0 && r != -EAGAIN)
        return r;

    changes_block(tree);
    for (r = 0; r == 0 && backlog->changes > 0;)
        r = flush_once(tree, pass, true);
    if (r == 0) {
        doubts_resume(tree);
        doubts_resolve(tree);
    }
    changes_unblock(tree);
    return r;
}

static void note_outcome(Tree *tree, int r)
{
    Backlog *backlog = &tree->backlog;
    if (r < 0) {
        error_format(
            &tree->flush_problem,
            "The disk refuses the pending changes: %s. They are kept %s, and will be tried again.",
            strerror(-r), flash_working(tree) ? "on the stick and in memory" : "in memory only");
        if (r != backlog->refusal)
            log_error("%s", tree->flush_problem.message);
        backlog->refused_ms = clock_running_ms();
        backlog->retry_after_ms =
            MIN(MAX(2 * backlog->retry_after_ms, FIRST_RETRY_MS), LAST_RETRY_MS);
    } else {
        if (backlog->refusal)
            log_info("The disk has taken the pending changes.");
        tree->flush_problem = (Error){0};
        backlog->retry_after_ms = 0;
        backlog->flush_due = false;
    }
    backlog->refusal = r;
}

int flush_all(Tree *tree, WakeCause cause, const char *operation, const Caller *caller,
              const Node *node)
{
    Backlog *backlog = &tree->backlog;
    while (backlog->flushing)
        tree_wait(tree);
    if (backlog->changes == 0)
        return 0;

    backlog->flushing = true;
    bool large = backlog_bytes(tree) > TRIM_AFTER_BYTES;
    DiskPass pass = tree_enter(tree, PASS_AWAKE, cause, operation, caller, node);
    handles_close(tree, &pass);
    int r = flush_rounds(tree, &pass);
    note_outcome(tree, r);
    space_refresh(tree, &pass);
    quotas_refresh(tree, &pass);
    /* With its stick gone and its changes on the disk, there is nothing left to claim. */
    if (r == 0 && !tree->flash && !tree->attaching)
        claim_set(tree, &pass, 0);
    tree_leave(tree, &pass);
    backlog->flushing = false;
    tree->direct_change_ms = clock_running_ms();
    tree_broadcast(tree);
    keeper_nudge(tree);
    if (large)
        (void)UNLOCKED(tree, malloc_trim(0));
    return r;
}

static bool is_wanted(Tree *tree)
{
    const Backlog *backlog = &tree->backlog;
    if (backlog->refusal)
        return clock_running_ms() >= backlog->refused_ms + backlog->retry_after_ms;
    if (backlog->flush_due || !flash_working(tree))
        return true;
    /* The policy takes a disk that others keep spinning for one that costs nothing to use. */
    if (disk_gate(tree->disk) == GATE_RESTING && !disk_is_available(tree) &&
        tree->power != POWER_CRITICAL)
        return false;
    return policy_wants_flush(tree->policy, clock_now_ms());
}

bool flush_step(Tree *tree)
{
    if (tree->backlog.changes == 0 || tree->backlog.flushing || !is_wanted(tree))
        return false;
    bool for_power = tree->power == POWER_DOCKED || tree->power == POWER_CRITICAL;
    flush_all(tree, for_power ? WAKE_POWER : WAKE_OVERFLOW, "flush", NULL, NULL);
    return true;
}
