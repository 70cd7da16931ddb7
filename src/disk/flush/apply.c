/*
 * The part of a flush after its commit: its phases in order, at the first attempt or after a crash.
 * Any step may find that it was already done, so each looks at the disk and remembers nothing.
 */
#include "drowse/log.h"
#include "internal.h"

#include <stdlib.h>

/*
 * Until update_all() sets the final attributes, an ordinary user's daemon needs the owner's
 * permissions, and a node whose flags are pending must be neither immutable nor append-only.
 */
static void loosen(const Run *run, Side side)
{
    AUTO(walker) Walker walker = walker_start(run->pass, run->plan, side);
    AUTO(memory) PlanName *order = sorted_nodes(run->plan, side);
    for (size_t i = 0; i < run->plan->node_count; i++) {
        const PlanNode *node = &run->plan->nodes[order[i].node];
        AUTO(fd)
        int fd = node->flags & (PLAN_LOOSEN | PLAN_FLAGS)
                     ? walker_open(&walker, order[i].node, O_PATH)
                     : -1;
        if (fd >= 0 && node->flags & PLAN_FLAGS && !node->changed_late)
            disk_set_flags(run->pass, fd, PROTECTING_FLAGS, 0);
        Attr open = {.mode = node->inode.attr.mode |
                             (S_ISDIR(node->inode.attr.mode) ? S_IRWXU : S_IRUSR | S_IWUSR)};
        if (fd >= 0 && node->flags & PLAN_LOOSEN)
            disk_set_attr(run->pass, fd, SET_MODE, &open);
    }
}

static int record_identities(const Run *run)
{
    AUTO(memory) const Inode **inodes = NULL;
    size_t count = 0;
    for (size_t i = 0; i < run->plan->node_count; i++) {
        PlanNode *node = &run->plan->nodes[i];
        bool copy = node->flags & PLAN_NEW && node->old.name;
        bool theirs = node->flags & PLAN_CONFLICT && !(node->flags & PLAN_NEW);
        bool gone = node->inode.attr.nlink == 0 && !(node->flags & PLAN_HOLD);
        if (node->flags & PLAN_LINKABLE && node->found.stamp.ino == 0) /* staged before a crash */
            node->found.stamp = node->inode.stamp;
        if (node->found.stamp.ino == 0 || gone || copy || theirs)
            continue;
        node->found.id = node->inode.id;
        node->found.attr.ctime_ns = node->inode.attr.ctime_ns;
        node->found.attr.birth_ns = node->inode.attr.birth_ns;
        ARRAY_PUSH(inodes, count, &node->found);
    }
    return identities_add(run->pass->disk, inodes, count);
}

static bool anything_leaves(const Plan *plan)
{
    for (size_t i = 0; i < plan->arriving_count; i++)
        if (!(plan->nodes[plan->arriving[i].node].flags & PLAN_NEW))
            return true;
    return plan->leaving_count > 0;
}

static int leave_phase(Run *run)
{
    loosen(run, SIDE_OLD);
    int r = leave_all(run);
    if (r == 0)
        r = check_unlocked(run->pass, run->key_changes);
    if (r == 0)
        r = disk_sync(run->pass);
    return r < 0 ? r : state_set_phase(run->pass->disk, PHASE_ARRIVING, run->since_ns);
}

static int arrive_phase(Run *run)
{
    loosen(run, SIDE_NEW);
    int r = arrive_all(run);
    if (r == 0)
        r = update_all(run);
    if (r == 0)
        r = check_unlocked(run->pass, run->key_changes);
    if (r < 0)
        return r;
    stages_finish(&run->stages);
    r = record_identities(run);
    if (r == 0)
        r = disk_sync(run->pass);
    return r < 0 ? r : state_finish_flush(run->pass->disk, run->plan->epoch, run->plan->next_id);
}

static int run_phases(const DiskPass *pass, Plan *plan, int64_t since_ns)
{
    Disk *disk = pass->disk;
    AUTO(memory) uint32_t *arrivals = xcalloc(plan->node_count, sizeof(*arrivals));
    for (size_t i = 0; i < plan->arriving_count; i++)
        arrivals[plan->arriving[i].node]++;
    Run run = {pass, plan, stages_start(pass, plan), arrivals, since_ns, .repeated = plan->begun};
    plan->begun = true;
    run.key_changes = disk_locks(disk).changes;

    bool leaving = disk->state.phase != PHASE_ARRIVING && anything_leaves(plan);
    int r = check_unlocked(pass, run.key_changes);
    if (r == 0)
        r = state_set_phase(disk, leaving ? PHASE_LEAVING : PHASE_ARRIVING, since_ns);
    if (r == 0) {
        disk_remove(pass, disk->stage_fd, BALLAST_NAME, false);
        r = stages_commit(&run.stages);
    }
    if (r == 0 && leaving)
        r = leave_phase(&run);
    if (r == 0)
        r = arrive_phase(&run);
    stages_cleanup(&run.stages);
    if (r == 0)
        stages_clear(disk);
    return r;
}

int plan_apply(const DiskPass *pass, Plan *plan)
{
    assert(pass->kind == PASS_ALONE);
    int r = run_phases(pass, plan, 0);
    if (r < 0)
        plan_locate(pass, plan);
    return r;
}

/* This comes before all else, since the flush's own next steps move ctimes too. */
static bool mark_changed_late(const DiskPass *pass, Plan *plan, int64_t from_ns)
{
    plan_locate(pass, plan);
    AUTO(walker) Walker walker = walker_start(pass, plan, SIDE_NOW);
    AUTO(memory) PlanName *order = sorted_nodes(plan, SIDE_NOW);
    bool any = false;
    for (size_t i = 0; i < plan->node_count; i++) {
        PlanNode *node = &plan->nodes[order[i].node];
        if (!(node->flags & PLAN_TOUCHED) || S_ISDIR(node->inode.attr.mode))
            continue;
        AUTO(fd) int fd = walker_open(&walker, order[i].node, O_PATH);
        Inode found;
        node->changed_late =
            fd >= 0 && stamp_at(pass->disk, fd, "", &found) == 0 && found.stamp.ctime_ns > from_ns;
        any |= node->changed_late;
    }
    return any;
}

int plan_resume(const DiskPass *pass)
{
    const StateFile *state = &pass->disk->state;
    if (state->phase == PHASE_NONE) {
        stages_clear(pass->disk);
        return 0;
    }

    Plan *plan = NULL;
    int r = plan_read(pass->disk, &plan);
    if (r < 0)
        return r;
    log_info("Finishing a flush that was interrupted.");
    bool changed = mark_changed_late(pass, plan, state->phase_ns + OWN_WRITES_NS);
    /* If so the old time stays, or after one more crash the outsider would pass for this run. */
    r = run_phases(pass, plan, changed ? state->phase_ns : 0);
    for (size_t i = 0; i < plan->note_count; i++)
        log_warning("%s", plan->notes[i]);
    plan_free(plan);
    return r;
}
