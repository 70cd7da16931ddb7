/*
 * After the commit: taking away the names that go. A node that is to get another waits in the
 * stage.
 */
#include "internal.h"

#include <stdio.h>

bool passes_through_stage(const Run *run, uint32_t index)
{
    const PlanNode *node = &run->plan->nodes[index];
    return run->arrivals[index] > 0 || is_edited_after_removal(node) ||
           (is_homeless(run->plan, index) && node->flags & (PLAN_CONTENTS | PLAN_ATTRIBUTES));
}

static bool was_rewritten_since_commit(const PlanNode *node, const Attr *found)
{
    return !S_ISDIR(found->mode) && (!time_equal(found->mtime, node->on_disk.mtime) ||
                                     found->size != node->inode.stamp.size);
}

static int remove_name(const Run *run, int folder, const PlanName *name, const Inode *found)
{
    PlanNode *node = &run->plan->nodes[name->node];
    bool is_folder = S_ISDIR(found->attr.mode);
    AUTO(fd)
    int last_look =
        is_homeless(run->plan, name->node) ? open_beneath(folder, name->place.name, O_PATH) : -1;
    int r = disk_remove(run->pass, folder, name->place.name, is_folder);
    if (r == 0 && (is_folder || found->attr.nlink == 1) && !(node->flags & PLAN_HOLD))
        disk_forget_inode(run->pass->disk, &found->stamp);
    if (r == 0 && last_look >= 0)
        stamp_at(run->pass->disk, last_look, "", &node->found);
    return r;
}

static int take_away(Run *run, int folder, const PlanName *name, const Inode *found)
{
    const PlanNode *node = &run->plan->nodes[name->node];
    if (node->inode.attr.nlink == 0 && was_rewritten_since_commit(node, &found->attr))
        return -ENOTEMPTY;
    if (!passes_through_stage(run, name->node))
        return remove_name(run, folder, name, found);
    Slot slot = stages_slot(&run->stages, SIDE_OLD, name->node, true);
    Inode staged;
    int r =
        slot.folder < 0 ? slot.folder : stamp_at(run->pass->disk, slot.folder, slot.name, &staged);
    if (r == -ENOENT)
        return IO_CHANGE(folder, renameat(folder, name->place.name, slot.folder, slot.name));
    return r < 0 ? r : remove_name(run, folder, name, found); /* another of its links is there */
}

static int leave(Run *run, Walker *old, const PlanName *name)
{
    const PlanNode *node = &run->plan->nodes[name->node];
    Inode found;
    int folder = walker_folder(old, name->place.folder);
    int r = folder < 0 ? folder : stamp_at(run->pass->disk, folder, name->place.name, &found);
    if (r == -ESTALE || r == -ENOENT ||
        (r == 0 && !stamp_same_inode(&found.stamp, &node->inode.stamp)))
        return 0;
    if (r == 0)
        r = take_away(run, folder, name, &found);

    if (r != -ENOTEMPTY && r != -EEXIST && r != -EPERM && r != -EACCES && r != -EBUSY &&
        r != -EXDEV && r != -ESTALE)
        return r;
    plan_conflict(run->plan, name->node, &name->place, SIDE_OLD,
                  "was changed outside the mount, so it stays where it is.");
    return 0;
}

static int link_to_stage(Run *run, Walker *old, uint32_t index)
{
    AUTO(fd) int fd = walker_open(old, index, O_PATH);
    Slot slot = fd < 0 ? (Slot){.folder = fd} : stages_slot(&run->stages, SIDE_OLD, index, true);
    int r = slot.folder < 0
                ? slot.folder
                : IO_CHANGE(slot.folder, linkat(AT_FDCWD, proc_path(fd, "").text, slot.folder,
                                                slot.name, AT_SYMLINK_FOLLOW));
    return r == -EEXIST || r == -ESTALE || r == -EPERM || r == -EXDEV ? 0 : r;
}

/* A node that gains a name and loses none gets into the stage as one more link. */
static int link_all(Run *run, Walker *old)
{
    const Plan *plan = run->plan;
    AUTO(memory) bool *leaves = xcalloc(plan->node_count, sizeof(bool));
    for (size_t i = 0; i < plan->leaving_count; i++)
        leaves[plan->leaving[i].node] = true;

    AUTO(memory) PlanName *order = sorted_nodes(plan, SIDE_OLD);
    int r = 0;
    for (size_t i = 0; i < plan->node_count && r == 0; i++) {
        uint32_t index = order[i].node;
        if (!(plan->nodes[index].flags & PLAN_NEW) && !leaves[index] && run->arrivals[index] > 0 &&
            (r = note_progress(run)) == 0)
            r = link_to_stage(run, old, index);
    }
    return r;
}

/* A folder goes after all that is in it. */
int leave_all(Run *run)
{
    AUTO(walker) Walker old = walker_start(run->pass, run->plan, SIDE_OLD);
    int r = link_all(run, &old);
    for (size_t i = run->plan->leaving_count; i > 0 && r == 0 && (r = note_progress(run)) == 0; i--)
        r = leave(run, &old, &run->plan->leaving[i - 1]);
    return r;
}
