/* The part of a flush that can still be given up: comparing with the disk, and staging. */
#include "plan_internal.h"

#include <stdlib.h>
#include <unistd.h>

/* Room for what applying a plan allocates besides file data: folder blocks, xattrs, identities. */
#define BALLAST_PER_NODE_BYTES 512
#define BALLAST_BYTES (64 * KIB)
#define PAGE_BYTES (4 * KIB)

typedef struct Survey {
    bool arrives;
    bool stays;       /* its names on the disk are not ours to take away */
    bool stale_names; /* nor is there anything to give new names to */
} Survey;

static void add_arrival(Plan *plan, uint32_t index, Survey *survey)
{
    const PlanNode *node = &plan->nodes[index];
    PlanName name = {.node = index};
    const Place *place = node->home.name ? &node->home : &node->old;
    place_set(&name.place, place->folder, place->name);
    ARRAY_PUSH(plan->arriving, plan->arriving_count, name);
    survey[index].arrives = true;
}

/* Ours becomes a file of its own, and theirs stays as it is. */
static void keep_both(Plan *plan, uint32_t index, Survey *survey)
{
    PlanNode *node = &plan->nodes[index];
    node->flags = (node->flags & ~(uint32_t)PLAN_LOOSEN) | PLAN_NEW | PLAN_CONFLICT;
    survey[index].stays = true;
    if (node->inode.attr.nlink == 0)
        return;
    plan_conflict(
        plan, index, &node->old, SIDE_OLD,
        "was changed outside the mount while changes to it were pending. Both versions are kept.");
    if (!survey[index].arrives)
        add_arrival(plan, index, survey);
}

static void give_way(Plan *plan, uint32_t index, Survey *survey, bool gone)
{
    PlanNode *node = &plan->nodes[index];
    bool matters =
        gone ? survey[index].arrives || node->flags & (PLAN_MODE | PLAN_OWNER | PLAN_XATTRS)
             : !survey[index].arrives || node->flags & PLAN_ATTRIBUTES;
    if (matters)
        plan_conflict(plan, index, &node->old, SIDE_OLD,
                      "was changed outside the mount, so its pending removal, move or attributes "
                      "were dropped.");
    node->flags &= ~(uint32_t)(PLAN_ATTRIBUTES | PLAN_CONTENTS | PLAN_LOOSEN);
    node->flags |= PLAN_CONFLICT | (gone ? PLAN_GONE : 0);
    survey[index].stays = gone || !survey[index].arrives;
    survey[index].stale_names = gone;
}

static bool needs_loosening(const PlanNode *node, const Attr *on_disk)
{
    bool folder = S_ISDIR(on_disk->mode);
    uint32_t needed = folder ? S_IRWXU : S_IRUSR | S_IWUSR;
    return on_disk->uid == geteuid() &&
           node->flags & (folder ? PLAN_TOUCHED : PLAN_CONTENTS | PLAN_XATTRS) &&
           (on_disk->mode & node->inode.attr.mode & needed) != needed;
}

static int compare_node(Walker *old, uint32_t index, Survey *survey)
{
    PlanNode *node = &old->plan->nodes[index];
    if (node->flags & PLAN_NEW || (index != PLAN_ROOT && !node->old.name))
        return 0;

    Disk *disk = old->pass->disk;
    AUTO(fd) int fd = walker_open(old, index, O_PATH);
    Inode found = {0};
    int r = fd < 0 ? fd : stamp_at(disk, fd, "", &found);
    bool gone = r == -ESTALE;
    if (r == 0 && !disk->facts.privileged && needs_loosening(node, &found.attr))
        node->flags |= PLAN_LOOSEN;
    if (r == 0 && S_ISDIR(found.attr.mode))
        r = merge_folder(old->pass, old->plan, index, fd);
    if (r < 0 && !gone)
        return r;
    node->disk_mtime = found.attr.mtime;

    /* A folder's stamp changes with its entries, which are checked one by one. */
    bool changed = gone || (!S_ISDIR(found.attr.mode) &&
                            !identities_same_version(disk, &found.stamp, &node->inode.stamp));
    if (changed && node->flags & PLAN_CONTENTS && node->inode.attr.nlink > 0)
        keep_both(old->plan, index, survey);
    else if (changed)
        give_way(old->plan, index, survey, gone);

    if (!gone && (node->flags & (PLAN_HOLD | PLAN_NEW)) == PLAN_HOLD && node->fd < 0)
        node->fd = fd_take(&fd);
    return 0;
}

static void drop_names(PlanName *names, size_t *count, const Survey *survey, Side side)
{
    size_t kept = 0;
    for (size_t i = 0; i < *count; i++) {
        const Survey *about = &survey[names[i].node];
        if (side == SIDE_OLD ? about->stays : about->stale_names)
            free(names[i].place.name);
        else
            names[kept++] = names[i];
    }
    *count = kept;
}

/* A folder that went away outside is made again if something of ours is to arrive in it. */
static void revive_folders(Plan *plan, Survey *survey)
{
    for (size_t i = 0; i < plan->arriving_count; i++) {
        uint32_t index = plan->arriving[i].place.folder;
        PlanNode *folder = &plan->nodes[index];
        if (!(folder->flags & PLAN_GONE))
            continue;
        folder->flags = PLAN_NEW | PLAN_TOUCHED | PLAN_CONFLICT;
        plan_conflict(
            plan, index, &folder->old, SIDE_OLD,
            "went away outside the mount, and was made again for the files pending in it.");
        add_arrival(plan, index, survey);
    }
}

static int compare(const DiskPass *pass, Plan *plan)
{
    AUTO(memory) Survey *survey = xcalloc(plan->node_count, sizeof(*survey));
    for (size_t i = 0; i < plan->arriving_count; i++)
        survey[plan->arriving[i].node].arrives = true;

    AUTO(walker) Walker old = walker_start(pass, plan, SIDE_OLD);
    AUTO(memory) PlanName *order = sorted_nodes(plan, SIDE_OLD);
    for (size_t i = 0; i < plan->node_count; i++) {
        int r = compare_node(&old, order[i].node, survey);
        if (r < 0)
            return r;
    }
    drop_names(plan->leaving, &plan->leaving_count, survey, SIDE_OLD);
    drop_names(plan->arriving, &plan->arriving_count, survey, SIDE_NEW);
    revive_folders(plan, survey);
    sort_names(plan, plan->leaving, plan->leaving_count, SIDE_OLD);
    sort_names(plan, plan->arriving, plan->arriving_count, SIDE_NEW);
    return 0;
}

static int stage_node(Walker *old, uint32_t index)
{
    const DiskPass *pass = old->pass;
    PlanNode *node = &old->plan->nodes[index];
    AUTO(fd) int base = open_base(old, node);
    AUTO(fd)
    int fd = build_node(pass, old->plan, node, base, pass->disk->stage_fd, stage_name(index).text);
    int r = fd < 0 ? fd : stamp_at(pass->disk, fd, "", &node->found);
    if (r < 0)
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

/* Room that is given back just before it is needed, so that a full disk refuses in time. */
static int take_ballast(const DiskPass *pass, const Plan *plan)
{
    uint64_t bytes = BALLAST_BYTES + BALLAST_PER_NODE_BYTES * plan->node_count;
    for (size_t i = 0; i < plan->node_count; i++) {
        const PlanNode *node = &plan->nodes[i];
        if ((node->flags & (PLAN_NEW | PLAN_CONTENTS)) != PLAN_CONTENTS)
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
    return fd < 0 ? fd : disk_allocate(pass, fd, 0, 0, bytes);
}

static int stage(const DiskPass *pass, Plan *plan)
{
    AUTO(walker) Walker old = walker_start(pass, plan, SIDE_OLD);
    int r = 0;
    for (uint32_t i = 0; i < plan->node_count && r == 0; i++)
        if (plan->nodes[i].flags & PLAN_NEW)
            r = stage_node(&old, i);
    if (r == 0)
        r = plan_write(pass->disk, plan);
    if (r == 0)
        r = take_ballast(pass, plan);
    return r < 0 ? r : disk_sync(pass);
}

int plan_prepare(const DiskPass *pass, Plan *plan, bool stop_at_conflict)
{
    int r = compare(pass, plan);
    for (size_t i = 0; i < plan->node_count && r == 0; i++)
        if (stop_at_conflict && plan->nodes[i].flags & PLAN_CONFLICT)
            r = -EAGAIN;
    if (r < 0)
        return r;

    stage_clear(pass->disk);
    r = stage(pass, plan);
    if (r < 0)
        stage_clear(pass->disk);
    return r;
}
