/*
 * The part of a flush that can still be given up: making new nodes in the stage, and storing the
 * plan.
 */
#include "internal.h"

#include <stdlib.h>
#include <sys/xattr.h>
#include <unistd.h>

/* Room for what applying a plan allocates besides file data: folder blocks, xattrs, identities. */
#define BALLAST_PER_NODE_BYTES 512
#define BALLAST_BYTES (64 * KIB)
#define PAGE_BYTES (4 * KIB)

typedef struct Staging {
    Stages stages;
    Walker old;
    Inheritance **handed_down; /* by each folder in which a node is to be made; else NULL */
} Staging;

static void staging_cleanup(Staging *staging)
{
    for (size_t i = 0; i < staging->old.plan->node_count; i++) {
        if (staging->handed_down[i])
            inheritance_cleanup(staging->handed_down[i]);
        free(staging->handed_down[i]);
    }
    free(staging->handed_down);
    walker_cleanup(&staging->old);
    stages_cleanup(&staging->stages);
}

/* A folder that is new has been staged before all that is made in it. */
static int open_folder(Staging *staging, uint32_t index)
{
    return staging->old.plan->nodes[index].flags & PLAN_NEW
               ? stages_open_node(&staging->stages, SIDE_OLD, index)
               : walker_open(&staging->old, index, O_PATH);
}

static int read_handed_down(Staging *staging, uint32_t index)
{
    AUTO(fd) int fd = open_folder(staging, index);
    staging->handed_down[index] = xcalloc(1, sizeof(Inheritance));
    return read_folder_inheritance(staging->old.pass, fd, staging->handed_down[index]);
}

static int create_in_stage(Staging *staging, uint32_t index)
{
    uint32_t folder = place_of_birth(&staging->old.plan->nodes[index])->folder;
    int r = staging->handed_down[folder] ? 0 : read_handed_down(staging, folder);
    return r < 0 ? r
                 : stages_create(&staging->stages, SIDE_OLD, index, staging->handed_down[folder]);
}

/* Without a name it changes nothing in its folder, so it can be born there, if that is still open.
 */
static int create_unnamed(Staging *staging, const PlanNode *node)
{
    const DiskPass *pass = staging->old.pass;
    AUTO(fd) int folder = open_folder(staging, node->birthplace);
    int fd = folder < 0 ? folder : create_closed(pass, node, folder, "");
    if (fd == -EACCES) {
        AUTO(grant) Grant grant = grant_take(pass->disk, folder, S_IWUSR | S_IXUSR);
        fd = create_closed(pass, node, folder, "");
    }
    if (fd == -ESTALE || fd == -EACCES || fd == -EPERM)
        fd = create_closed(pass, node, pass->disk->stage_fd, "");
    if (fd >= 0) /* the folder's default ACL may not be the one that it was born under */
        fremovexattr(fd, XATTR_ACL);
    return fd;
}

static int stage_node(Staging *staging, uint32_t index)
{
    const DiskPass *pass = staging->old.pass;
    Plan *plan = staging->old.plan;
    PlanNode *node = &plan->nodes[index];
    AUTO(fd) int base = open_base(&staging->old, index);
    AUTO(fd)
    int fd = node->flags & PLAN_LINKABLE ? create_unnamed(staging, node)
                                         : create_in_stage(staging, index);
    int r = fd < 0 ? fd : fill_node(pass, plan, node, base, fd);
    if (r < 0 || (r = stamp_at(pass->disk, fd, "", &node->found)) < 0)
        return r;

    node->inode.stamp = node->found.stamp;
    if (S_ISDIR(node->inode.attr.mode)) {
        disk_watch_folder(pass, fd, node->inode.id);
        node->flags |= pass->disk->facts.privileged ? 0 : PLAN_LOOSEN;
    }
    if (node->flags & PLAN_HOLD && node->fd < 0)
        node->fd = fd_take(&fd);
    return 0;
}

static int stage_nodes(const DiskPass *pass, Plan *plan)
{
    AUTO(staging)
    Staging staging = {stages_start(pass, plan), walker_start(pass, plan, SIDE_OLD),
                       xcalloc(plan->node_count, sizeof(Inheritance *))};
    AUTO(memory) PlanName *order = sorted_nodes(plan, SIDE_NEW);
    int r = stages_announce(&staging.stages);
    for (size_t i = 0; i < plan->node_count && r == 0; i++) {
        uint32_t index = order[i].node;
        if (plan->nodes[index].flags & PLAN_NEW)
            r = stage_node(&staging, index);
        else if (is_edited_in_place(&plan->nodes[index]))
            r = sum_old_contents(&staging.old, index);
        else if (is_edited_before_commit(&plan->nodes[index]))
            r = edit_node(pass, plan->nodes[index].fd, &plan->nodes[index]);
    }
    return r;
}

/* Room that is given back just before it is needed, so that a full disk refuses in time. */
static int take_ballast(const DiskPass *pass, const Plan *plan)
{
    uint64_t bytes = BALLAST_BYTES + BALLAST_PER_NODE_BYTES * plan->node_count;
    for (size_t i = 0; i < plan->node_count; i++) {
        const PlanNode *node = &plan->nodes[i];
        if ((node->flags & (PLAN_NEW | PLAN_CONTENTS)) != PLAN_CONTENTS ||
            is_edited_before_commit(node))
            continue;
        uint64_t counted_to = 0;
        for (size_t j = 0; j < node->extents.count; j++) {
            const Extent *extent = &node->extents.items[j];
            if (!extent->buffer)
                continue;
            uint64_t from = MAX(counted_to, extent->offset / PAGE_BYTES * PAGE_BYTES);
            counted_to = roundup(extent_end(extent), PAGE_BYTES);
            bytes += counted_to - from;
        }
        for (size_t j = 0; j < node->reserved.count; j++)
            bytes += node->reserved.items[j].length;
    }
    if (!pass->disk->facts.can_allocate)
        return 0;
    AUTO(fd) int fd = create_private(pass->disk->stage_fd, BALLAST_NAME);
    return fd < 0 ? fd : IO_CHANGE(fd, fallocate(fd, 0, 0, (off_t)bytes));
}

static int stage(const DiskPass *pass, Plan *plan)
{
    int r = stage_nodes(pass, plan);
    if (r == 0)
        r = plan_write(pass->disk, plan);
    if (r == 0)
        r = take_ballast(pass, plan);
    return r < 0 ? r : disk_sync(pass);
}

int plan_prepare(const DiskPass *pass, Plan *plan, bool stop_at_conflict)
{
    assert(plan->node_count > 0 && !plan->begun);
    uint64_t key_changes = disk_locks(pass->disk).changes;
    int r = plan_compare(pass, plan);
    if (r < 0 || (r = check_unlocked(pass, key_changes)) < 0)
        return r;
    if (stop_at_conflict && plan_foresees_conflict(pass, plan))
        return PLAN_STOPPED;

    stages_clear(pass->disk);
    r = stage(pass, plan);
    if (r < 0)
        stages_clear(pass->disk);
    return r;
}
