/* `drowse hoard`: the same steps as the keeper takes, but at once and with progress. */
#include "internal.h"

#define PROGRESS_EVERY_MS 200

typedef struct HoardCommand {
    Tree *tree;
    const HoardRequest *request;
    uint64_t reported_ms;
    uint64_t total_bytes;
    int result;
} HoardCommand;

/* Lets other commands have a turn, and reports progress. Returns whether to go on. */
static bool carry_on(HoardCommand *command)
{
    Tree *tree = command->tree;
    const HoardRequest *request = command->request;
    uint64_t left = MIN(policy_hoard_remaining(tree->policy), command->total_bytes);
    turn_end(tree);
    if (request->progress && clock_running_ms() >= command->reported_ms + PROGRESS_EVERY_MS) {
        command->reported_ms = clock_running_ms();
        if (!UNLOCKED(tree, NOTHING,
                      request->progress(request->context, command->total_bytes - left,
                                        command->total_bytes)))
            command->result = -ECANCELED;
    }
    turn_take(tree);
    if (command->result == 0 && !STILL(working_stick(tree)))
        command->result = -ENODEV;
    return command->result == 0;
}

static int refuse_without_stick(Error *error)
{
    return error_set(error, -ENODEV,
                     "There is no stick to hoard to. Plug it in, or use `drowse adopt`.");
}

static void finish_index(HoardCommand *command)
{
    Tree *tree = command->tree;
    while (carry_on(command) &&
           (tree->stick->state != ATTACH_READY || tree->rescan->unindexed_count > 0) &&
           work_step(tree))
        ;
}

static void plan_hoard(HoardCommand *command, HoardPlan *plan)
{
    Tree *tree = command->tree;
    finish_index(command);
    if (command->result < 0)
        return;
    HoardWalk *walk = walk_begin(tree, !command->request->dry_run);
    while (carry_on(command) && walk_on(tree, walk))
        folders_trim(tree, false);
    walk_end(tree, walk, plan);
}

static void fill_hoard(HoardCommand *command, const HoardPlan *plan)
{
    Tree *tree = command->tree;
    hoard_abandon(tree);
    policy_hoard_adopt(tree->policy, clock_now_ms(), plan);
    command->total_bytes = policy_hoard_remaining(tree->policy);
    command->reported_ms = 0; /* the total is news */
    while (carry_on(command) && policy_hoard_remaining(tree->policy) > 0) {
        DiskPass pass = wake_disk(tree, WAKE_COMMAND, "hoard");
        pass_end(tree, &pass);
        if (!work_step(tree))
            break;
    }
    if (command->result < 0)
        policy_hoard_interrupt(tree->policy);
    checkpoint(tree, true);
}

int tree_hoard(Tree *tree, const HoardRequest *request, HoardPlan *plan, Error *error)
{
    HoardCommand command = {.tree = tree, .request = request};
    *plan = (HoardPlan){0};
    TURN_FOR_SCOPE(tree);
    /* Only what the disk has can be copied from it. */
    if (!request->dry_run && working_stick(tree))
        flush_all(tree, WAKE_COMMAND, "hoard", NULL, NULL);
    plan_hoard(&command, plan);
    if (command.result == 0 && !request->dry_run)
        fill_hoard(&command, plan);

    if (command.result == -ENODEV)
        return refuse_without_stick(error);
    if (command.result < 0)
        return error_set(error, command.result, "Hoarding was stopped.");
    return check_pins(plan, error);
}

int tree_coverage(Tree *tree, const char *path, CoverageListener *listener, void *context,
                  Coverage *coverage, Error *error)
{
    HoardCommand command = {.tree = tree, .request = &(HoardRequest){0}};
    CoverageWalk *walk = NULL;
    TURN_FOR_SCOPE(tree);
    finish_index(&command);
    int r = command.result < 0 ? 0 : coverage_begin(tree, path, listener, context, &walk);
    if (r < 0)
        return error_set(error, r, "Cannot find %s in the mount: %s.", path, strerror(-r));
    if (walk) {
        while (carry_on(&command) && coverage_walk_on(tree, walk))
            folders_trim(tree, false);
        *coverage = coverage_end(tree, walk);
    }
    return command.result < 0 ? refuse_without_stick(error) : 0;
}
