/*
 * The keeper does the background work, in small steps so that the most urgent goes first. Commands
 * take turns with it and run the same steps, so no two of them ever overlap.
 */
#include "internal.h"

/* After a nudge it looks again this soon by itself, so that busy programs need not wake it. */
#define NAP_MS 100

void turn_take(Tree *tree)
{
    uint64_t ticket = tree->keeper.next_ticket++;
    while (tree->keeper.serving != ticket)
        tree_wait(tree);
}

void turn_end(Tree *tree)
{
    tree->keeper.serving++;
    tree_broadcast(tree);
}

void keeper_nudge(Tree *tree)
{
    Keeper *keeper = &tree->keeper;
    if (!keeper->nudged && !keeper->napping)
        pthread_cond_signal(&keeper->wake);
    keeper->nudged = true;
}

bool work_step(Tree *tree)
{
    /* Closing never counts as the step, or a busy program would keep all else waiting. */
    closing_step(tree);
    return stick_failure_step(tree) || blocks_load_step(tree) || outside_step(tree) ||
           flush_step(tree) || folders_trim(tree, false) || index_step(tree) || fill_step(tree) ||
           hoard_step(tree) || checkpoint_step(tree);
}

static void *keep(void *argument)
{
    Tree *tree = argument;
    Keeper *keeper = &tree->keeper;
    tree_lock(tree);
    while (!keeper->stopping) {
        turn_take(tree);
        bool was_nudged = keeper->nudged;
        keeper->nudged = false;
        uint64_t next_ms = work_step(tree) ? 0 : sleep_step(tree);
        turn_end(tree);

        uint64_t now_ms = clock_running_ms();
        if (next_ms <= now_ms || keeper->stopping) {
            (void)UNLOCKED(tree, 0); /* lets requests in between two steps */
            continue;
        }
        if (tree->writeback.refusal)
            next_ms = MIN(next_ms, MAX(now_ms + NAP_MS, tree->writeback.refused_ms +
                                                            tree->writeback.retry_after_ms));
        keeper->napping = was_nudged || keeper->nudged;
        if (keeper->requests.count == 0)
            cond_wait_until(&keeper->wake, tree->lock,
                            keeper->napping ? MIN(next_ms, now_ms + NAP_MS) : next_ms);
        keeper->napping = false;
    }
    tree_unlock(tree);
    return NULL;
}

void keeper_start(Tree *tree)
{
    tree->keeper.running = true;
    tree->keeper.thread = thread_start("drowse-keeper", keep, tree);
}

void keeper_stop(Tree *tree)
{
    Keeper *keeper = &tree->keeper;
    keeper->stopping = true;
    pthread_cond_signal(&keeper->wake);
    if (keeper->running)
        (void)UNLOCKED(tree, pthread_join(keeper->thread, NULL));
    keeper->running = false;
}
