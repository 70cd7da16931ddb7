/*
 * The keeper does the background work, in small steps so that the most urgent goes first. Commands
 * take turns with it and run the same steps, so no two of them ever overlap.
 */
#include "../rescan/recheck.h"
#include "../route/route.h"
#include "internal.h"

/* A flush that the disk refused is not tried again sooner than this. */
#define MIN_RETRY_MS 100

/* Pending changes go first: the flush is where collisions are found and both sides kept. */
bool outside_step(Tree *tree)
{
    if (!rescan_is_requested(tree))
        return false;
    policy_outside_io(tree->policy, clock_now_ms());
    if (tree->writeback->changes > 0 && !tree->writeback->flush.refusal)
        flush_all(tree, WAKE_OUTSIDE, "change", NULL, NULL);
    rescan_step(tree);
    return true;
}

/* The listings that this gives up are read again at once, so it waits for the disk to be in use. */
static bool links_step(Tree *tree)
{
    if (disk_gate(tree->disk) != GATE_OPEN || !links_trim(tree))
        return false;
    if (working_stick(tree))
        index_again(tree);
    return true;
}

bool work_step(Tree *tree)
{
    assert(has_turn(tree));
    /* Closing never counts as the step, or a busy program would keep all else waiting. */
    handles_close_step(tree);
    release_durable_data(tree);
    /* The index waits for a stuck flush, since it would take a folder in mid-move for one gone. */
    return stick_failure_step(tree) || blocks_load_step(tree) || outside_step(tree) ||
           detour_step(tree) ||
           (!detour_is_taken(tree) && flush_step(tree, disk_is_available(tree))) ||
           folders_trim(tree, false) || links_step(tree) ||
           (tree->writeback->flush.state != FLUSH_STUCK && index_step(tree)) ||
           fill_step(tree, disk_is_available(tree)) || hoard_step(tree, disk_is_available(tree)) ||
           coverage_step(tree, disk_is_available(tree)) || checkpoint_step(tree);
}

static void *keep(void *argument)
{
    Tree *tree = argument;
    const Flush *flush = &tree->writeback->flush;
    LOCK_FOR_SCOPE(tree);
    while (tree->shared->keeper_runs) {
        turn_take(tree);
        uint64_t locks_ms = recheck_fscrypt(tree);
        uint64_t next_ms = work_step(tree) ? 0 : sleep_step(tree);
        next_ms = MIN(MIN(next_ms, locks_ms), detour_due_ms(tree));
        turn_end(tree);

        uint64_t now_ms = clock_running_ms();
        if (flush->refusal)
            next_ms =
                MIN(next_ms, MAX(now_ms + MIN_RETRY_MS, flush->refused_ms + flush->retry_after_ms));
        if (next_ms > now_ms && tree->shared->keeper_runs && !rescan_is_requested(tree))
            keeper_wait(tree, next_ms);
        else
            UNLOCKED(tree, NOTHING, (void)0); /* lets requests in between two steps */
    }
    return NULL;
}

void tree_start(Tree *tree)
{
    LOCK_FOR_SCOPE(tree);
    if (tree->writeback->claim_unresolved)
        tree_notify(tree, 0,
                    "The stick is missing, and may hold changes from before the last crash. "
                    "Going on from the disk's older state. "
                    "Plug the stick in before changing anything, and they are applied; "
                    "later, they are exported.");
    sleep_start(tree);
    keeper_set_running(tree, true);
    own(tree)->keeper = thread_start("drowse-keeper", keep, tree);
}

void keeper_stop(Tree *tree)
{
    if (!tree->shared->keeper_runs)
        return;
    keeper_set_running(tree, false);
    UNLOCKED(tree, NOTHING, pthread_join(own(tree)->keeper, NULL));
}
