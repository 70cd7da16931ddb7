/* `drowse sleep`. */
#include "internal.h"

#define MAX_ATTEMPTS 20

/* Does all background work, flushes, and then does the last fills that the policy asks for. */
static int finish_work(Tree *tree)
{
    int r = 0;
    UNLOCKED(tree, has_turn(tree), disk_drain_watch(tree->disk));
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
    return tree->writeback->flush.refusal ? tree->writeback->flush.refusal : sleep_now(tree);
}

int tree_sleep(Tree *tree, Error *error)
{
    TURN_FOR_SCOPE(tree);
    if (own(tree)->sleep.holds > 0 && disk_gate(tree->disk) != GATE_ASLEEP)
        return error_set(error, -EBUSY,
                         "`drowse run` keeps the disk awake until its command ends.");
    own(tree)->just_docked = false;
    note_event(tree, EVENT_SLEEP, NULL);
    int r = START_OVER;
    for (int attempt = 0; attempt < MAX_ATTEMPTS && r == START_OVER; attempt++)
        r = try_to_sleep(tree);

    if (r == -ENODEV)
        error_format(error,
                     "The disk cannot sleep without a stick. Plug it in, or use `drowse adopt`.");
    else if (r == START_OVER)
        error_format(
            error, "The disk cannot sleep: the source keeps being changed from outside the mount.");
    else if (r < 0 && tree->writeback->flush.refusal)
        error_format(error, "%s", tree->writeback->flush.problem.message);
    else if (r < 0)
        error_format(error, "The disk cannot sleep, because it cannot be synced: %s.",
                     strerror(-r));
    return r == START_OVER ? -EAGAIN : r;
}
