/*
 * Giving a stick up: ejected by the user, or pulled, broken or hung. Every pending change is in RAM
 * too, so each case is the same: wake the disk, flush, and go on with the disk alone.
 */
#include "internal.h"

void detach_stick(Tree *tree)
{
    if (!attached_stick(tree))
        return;
    hoard_abandon(tree);
    coverage_abandon(tree);
    attachment_close(tree, tree->writeback->changes == 0);
    folders_distrust_catalog(tree);
}

/* After the flush, changes go straight to the disk, so the disk need no longer name a journal. */
static int end_claim(Tree *tree, WakeCause cause, const char *operation)
{
    DiskPass pass = wake_disk(tree, cause, operation);
    int r = flush_all(tree, cause, operation, NULL, NULL);
    if (r == 0 && !tree->writeback->claim_unresolved)
        claim_set(tree, &pass, 0); /* if this fails, the next mount only warns needlessly */
    pass_end(tree, &pass);
    return r;
}

bool stick_failure_step(Tree *tree)
{
    const char *why = attached_stick(tree) ? stick_failure(tree->stick->io) : NULL;
    if (!why)
        return false;
    attachment_note_problem(tree, why);
    end_claim(tree, WAKE_STICK, "flush");
    detach_stick(tree);
    return true;
}

int eject_stick(Tree *tree, Error *error)
{
    stick_failure_step(tree);
    int r = attached_stick(tree) || tree->writeback->changes > 0
                ? end_claim(tree, WAKE_COMMAND, "eject")
                : 0;
    if (r < 0)
        return error_set(error, r, "%s", tree->writeback->flush.problem.message);
    policy_settle(tree->policy, clock_now_ms()); /* so that the latest uses are in what is saved */
    checkpoint(tree, true);
    detach_stick(tree);
    attachment_note_problem(tree, NULL);
    return 0;
}

int tree_eject(Tree *tree, Error *error)
{
    TURN_FOR_SCOPE(tree);
    return eject_stick(tree, error);
}

void tree_stick_removed(Tree *tree)
{
    LOCK_FOR_SCOPE(tree);
    attachment_note_removal(tree);
}
