/* After the commit, when all names are in place: the contents and attributes of existing nodes. */
#include "internal.h"

#include <stdlib.h>

typedef struct Updating {
    Run *run;
    Walker homes;
    Walker old;
} Updating;

static int open_anywhere(Updating *updating, uint32_t index)
{
    Run *run = updating->run;
    const PlanNode *node = &run->plan->nodes[index];
    if (node->fd >= 0)
        return reopen(node->fd, O_PATH);
    int fd = walker_open(&updating->homes, index, O_PATH);
    if (fd == -ESTALE)
        fd = stages_open_node(&run->stages, SIDE_NEW, index);
    if (fd != -ESTALE || node->flags & PLAN_NEW)
        return fd;
    return walker_open(&updating->old, index, O_PATH);
}

static int stage_copy(Updating *updating, uint32_t index, int base, Inode *copy)
{
    Run *run = updating->run;
    PlanNode *node = &run->plan->nodes[index];
    AUTO(inheritance) Inheritance inheritance = {0};
    int folder = walker_folder(&updating->homes, place_of_birth(node)->folder);
    int r = read_folder_inheritance(run->pass, folder, &inheritance);
    /* With its subvolume gone, it is kept in the source's own. */
    if (stages_slot(&run->stages, SIDE_NEW, index, true).folder == -ESTALE)
        run->stages.roots[index] = PLAN_ROOT;
    Slot slot = stages_slot(&run->stages, SIDE_NEW, index, true);
    if (r < 0 || slot.folder < 0)
        return r < 0 ? r : slot.folder;

    disk_remove(run->pass, slot.folder, slot.name, false); /* an earlier attempt's */
    AUTO(fd) int fd = stages_create(&run->stages, SIDE_NEW, index, &inheritance);
    r = fd < 0 ? fd : fill_node(run->pass, run->plan, node, base, fd);
    return r < 0 ? r : stamp_at(run->pass->disk, fd, "", copy);
}

/*
 * The file went or changed after the commit. What we have for it becomes a file beside it. `intact`
 * is the file if it still has its old contents, else -1.
 */
static int keep_copy(Updating *updating, uint32_t index, int intact)
{
    Run *run = updating->run;
    PlanNode *node = &run->plan->nodes[index];
    PlanNode original = *node;
    AUTO(fd) int base = intact < 0 ? -1 : reopen_with_grant(run->pass->disk, intact, O_RDONLY);
    Inode copy;
    int r = stage_copy(updating, index, base, &copy);
    PlanName name = {index, *place_of_birth(node), 0};
    if (r == 0) {
        plan_conflict(run->plan, index, &name.place, SIDE_NEW,
                      "was changed outside the mount during a flush. Both versions are kept.");
        node->inode.stamp = copy.stamp;
        node->home = (Place){0};
        run->arrivals[index] = 1;
        r = arrive(run, &updating->homes, &name);
        free(node->home.name);
    }
    node->home = original.home;
    node->inode.stamp = original.inode.stamp;
    node->flags &= ~(uint32_t)PLAN_PARTIAL;
    return r;
}

/* Someone else has the node, which stays as they left it. */
static int give_way(Updating *updating, uint32_t index, int fd, Interference interference)
{
    Plan *plan = updating->run->plan;
    PlanNode *node = &plan->nodes[index];
    if (is_edited_in_place(node) && interference != INTERFERENCE_AFTERWARDS)
        return keep_copy(updating, index, interference == INTERFERENCE_ATTRIBUTES ? fd : -1);
    if (fd >= 0 && !(node->flags & PLAN_NEW) && node->flags & PLAN_ATTRIBUTES_BUT_TIMES)
        plan_conflict(plan, index, place_of_birth(node), SIDE_NEW,
                      "was changed outside the mount during a flush, so its pending attributes may "
                      "have been dropped.");
    node->flags |= PLAN_CONFLICT;
    return 0;
}

static bool is_left_alone(const PlanNode *node)
{
    if ((node->flags & (PLAN_TOUCHED | PLAN_GONE)) != PLAN_TOUCHED)
        return true;
    if (node->inode.attr.nlink > 0 || is_edited_after_removal(node))
        return false;
    /* If its removal was given up, the file is someone else's by now. */
    return node->fd < 0 || (node->flags & (PLAN_CONFLICT | PLAN_NEW)) == PLAN_CONFLICT;
}

static bool is_written(const PlanNode *node)
{
    return (node->flags & PLAN_NEW && !S_ISDIR(node->inode.attr.mode)) ||
           is_edited_before_commit(node);
}

static int update(Updating *updating, uint32_t index)
{
    Run *run = updating->run;
    PlanNode *node = &run->plan->nodes[index];
    if (is_left_alone(node))
        return 0;

    AUTO(fd) int fd = open_anywhere(updating, index);
    /* All was done when its last known name went. */
    if (fd == -ESTALE && (is_homeless(run->plan, index) || node->inode.attr.nlink == 0))
        return 0;
    if (fd == -ESTALE)
        return give_way(updating, index, -1, INTERFERENCE_CONTENTS);
    Inode found;
    int r = fd < 0 ? fd : stamp_at(run->pass->disk, fd, "", &found);
    if (r == 0 && node->inode.attr.nlink > 0)
        r = find_interference(run->pass, node, fd, &found, run->repeated);
    if (r != INTERFERENCE_NONE)
        return r < 0 ? r : give_way(updating, index, fd, (Interference)r);

    r = merge_xattrs(run->pass, run->plan, index, fd);
    if (r == 0 && !is_written(node))
        r = edit_node(run->pass, fd, node);
    if (r == 0 && is_homeless(run->plan, index) && passes_through_stage(run, index)) {
        r = disk_sync(run->pass); /* after a crash, its link in the stage is the only way to it */
        Slot slot = stages_slot(&run->stages, SIDE_NEW, index, false);
        if (r == 0 && slot.folder >= 0)
            disk_remove(run->pass, slot.folder, slot.name, false);
    }
    if (r == 0 && node->flags & PLAN_FLAGS)
        r = write_flags(run->pass, fd, node);
    return r < 0 ? r : stamp_at(run->pass->disk, fd, "", &node->found);
}

/* A folder comes after all that is in it, since its final mode may shut us out. */
int update_all(Run *run)
{
    Plan *plan = run->plan;
    Updating updating = {run, walker_start(run->pass, plan, SIDE_NEW),
                         walker_start(run->pass, plan, SIDE_OLD)};
    AUTO(memory) PlanName *order = sorted_nodes(plan, SIDE_NEW);
    int r = 0;
    for (size_t i = plan->node_count; i > 0 && r == 0 && (r = note_progress(run)) == 0; i--)
        r = update(&updating, order[i - 1].node);
    walker_cleanup(&updating.homes);
    walker_cleanup(&updating.old);
    return r;
}
