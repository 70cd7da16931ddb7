/*
 * Opening the nodes of a plan. A path from the root for each would cost the square of the depth, so
 * the walker keeps one descriptor, and goes up and down from there.
 */
#include "internal.h"

#include <stdlib.h>

typedef struct Step {
    uint32_t folder;
    Stamp found; /* what was there, which need not be the plan's folder */
} Step;

Walker walker_start(const DiskPass *pass, Plan *plan, Side side)
{
    return (Walker){pass, plan, side, .copy_fd = -1, .fd = -1, .levels = MAP_OF(size_t)};
}

void walker_cleanup(Walker *walker)
{
    fd_cleanup(&walker->fd);
    free(walker->way);
    map_cleanup(&walker->levels);
}

static bool is_out_of_reach(int r)
{
    return r == -ENOENT || r == -ENOTDIR || r == -ELOOP || r == -EACCES || r == -EXDEV;
}

/* Shortens the way. Where ".." leads elsewhere, or the root is nearer, it starts from there. */
static void go_up(Walker *walker, size_t length)
{
    while (walker->length > length)
        map_remove(&walker->levels, walker->way[--walker->length].folder);
    if (walker->opened >= length)
        walker->error = 0;
    if (walker->opened <= length)
        return;

    int r = walker->opened - length < length ? 0 : -ESTALE;
    for (; r >= 0 && walker->opened > length; walker->opened--) {
        r = open_parent(walker->fd);
        fd_cleanup(&walker->fd);
        walker->fd = r;
    }
    Inode found;
    if (r < 0 || stamp_at(walker->pass->disk, walker->fd, "", &found) < 0 ||
        !stamp_same_inode(&found.stamp, &walker->way[length - 1].found))
        walker->opened = 0;
}

static int step_down(Walker *walker)
{
    Disk *disk = walker->pass->disk;
    Step *step = &walker->way[walker->opened];
    const char *name = node_place(&walker->plan->nodes[step->folder], walker->side)->name;
    int root = walker->copy_fd >= 0 ? walker->copy_fd : disk->root_fd;
    AUTO(fd)
    int fd = step->folder == PLAN_ROOT ? reopen(root, O_PATH)
             : name ? open_with_grants(disk, walker->fd, name, O_PATH | O_DIRECTORY)
                    : -ESTALE;
    Inode found;
    int r = fd < 0 ? fd : stamp_at(disk, fd, "", &found);
    if (r < 0)
        return is_out_of_reach(r) ? -ESTALE : r;
    step->found = found.stamp;
    fd_cleanup(&walker->fd);
    walker->fd = fd_take(&fd);
    walker->opened++;
    return 0;
}

/* Makes the way end at the folder, and keeps the part that it has in common with the old one. */
static void plot(Walker *walker, uint32_t folder)
{
    AUTO(memory) uint32_t *missing = NULL;
    size_t count = 0;
    const size_t *level;
    while (!(level = map_get(&walker->levels, folder))) {
        ARRAY_PUSH(missing, count, folder);
        const Place *place = node_place(&walker->plan->nodes[folder], walker->side);
        if (!place->name)
            break;
        folder = place->folder;
    }
    go_up(walker, level ? *level + 1 : 0);
    while (count-- > 0) {
        *(size_t *)map_put(&walker->levels, missing[count]) = walker->length;
        ARRAY_PUSH(walker->way, walker->length, (Step){.folder = missing[count]});
    }
}

int walker_folder(Walker *walker, uint32_t folder)
{
    assert(folder < walker->plan->node_count);
    plot(walker, folder);
    while (walker->error == 0 && walker->opened < walker->length)
        walker->error = step_down(walker);
    if (walker->error < 0)
        return walker->error;
    bool is_it = walker->copy_fd >= 0 || folder == PLAN_ROOT ||
                 stamp_same_inode(&walker->way[walker->length - 1].found,
                                  &walker->plan->nodes[folder].inode.stamp);
    return is_it ? walker->fd : -ESTALE;
}

int open_node_at(const DiskPass *pass, int folder, const char *name, const PlanNode *node,
                 int flags)
{
    AUTO(fd) int fd = folder < 0 ? folder : open_with_grants(pass->disk, folder, name, O_PATH);
    Inode found;
    int r = fd < 0 ? fd : stamp_at(pass->disk, fd, "", &found);
    if (r < 0)
        return is_out_of_reach(r) ? -ESTALE : r;
    if (!stamp_same_inode(&found.stamp, &node->inode.stamp))
        return -ESTALE;
    return flags == O_PATH ? fd_take(&fd) : reopen_with_grant(pass->disk, fd, flags);
}

int walker_open(Walker *walker, uint32_t index, int flags)
{
    Disk *disk = walker->pass->disk;
    const PlanNode *node = &walker->plan->nodes[index];
    const Place *place = node_place(node, walker->side);
    if (index == PLAN_ROOT)
        return reopen_with_grant(disk, disk->root_fd, flags);
    if (!place->name)
        return -ESTALE;
    return open_node_at(walker->pass, walker_folder(walker, place->folder), place->name, node,
                        flags);
}
