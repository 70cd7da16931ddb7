/*
 * The first step of a flush: comparing each node of the plan with the disk, which may have been
 * changed outside the mount, and changing the plan so that it overwrites nothing of that.
 */
#include "internal.h"

#include <stdlib.h>
#include <unistd.h>

typedef struct Survey {
    bool arrives;       /* it is to get a new name */
    bool keeps_names;   /* its names on the disk are no longer ours to take away */
    bool gains_no_name; /* there is nothing left to give new names to */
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
    survey[index].keeps_names = true;
    if (node->inode.attr.nlink == 0)
        return;
    plan_conflict(
        plan, index, &node->old, SIDE_OLD,
        "was changed outside the mount while changes to it were pending. Both versions are kept.");
    if (!survey[index].arrives)
        add_arrival(plan, index, survey);
}

/* Theirs stays as it is, and we had no contents for it. */
static void give_way(Plan *plan, uint32_t index, Survey *survey, bool gone)
{
    PlanNode *node = &plan->nodes[index];
    bool matters = gone ? survey[index].arrives || node->flags & PLAN_ATTRIBUTES_BUT_TIMES
                        : !survey[index].arrives || node->flags & PLAN_ATTRIBUTES;
    if (matters)
        plan_conflict(plan, index, &node->old, SIDE_OLD,
                      "was changed outside the mount, so its pending removal, move or attributes "
                      "were dropped.");
    node->flags &= ~(uint32_t)(PLAN_ATTRIBUTES | PLAN_CONTENTS | PLAN_LOOSEN);
    node->flags |= PLAN_CONFLICT | (gone ? PLAN_GONE : 0);
    survey[index].keeps_names = gone || !survey[index].arrives;
    survey[index].gains_no_name = gone;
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
        r = merge_folder(old->pass, old->plan, index, fd, &found.attr);
    if (r < 0 && !gone)
        return r;
    node->on_disk = found.attr;
    if (!gone && S_ISDIR(found.attr.mode) && index != PLAN_ROOT &&
        disk->facts.type->has_subvolumes &&
        subvolume_of(disk, fd, "") != subvolume_of(disk, walker_folder(old, node->old.folder), ""))
        node->flags |= PLAN_SUBVOLUME;

    /* A folder's stamp changes with its entries, which are checked one by one. */
    bool changed = gone || (!S_ISDIR(found.attr.mode) &&
                            !identities_same_version(disk, &found.stamp, &node->inode.stamp));
    node->base_changed =
        gone ||
        (changed && !(node->before && only_attributes_differ(&node->before->attr, &found.attr)));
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
        if (side == SIDE_OLD ? about->keeps_names : about->gains_no_name)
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

int plan_compare(const DiskPass *pass, Plan *plan)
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

static uint64_t hash_of(const Place *place)
{
    return hash_mix(place->folder) + name_hash(place->name, false);
}

bool plan_foresees_conflict(const DiskPass *pass, Plan *plan)
{
    for (size_t i = 0; i < plan->node_count; i++)
        if (plan->nodes[i].flags & PLAN_CONFLICT)
            return true;

    AUTO(map) Map freed = MAP_OF(bool);
    for (size_t i = 0; i < plan->leaving_count; i++)
        map_put(&freed, hash_of(&plan->leaving[i].place));
    AUTO(walker) Walker old = walker_start(pass, plan, SIDE_OLD);
    for (size_t i = 0; i < plan->arriving_count; i++) {
        const Place *place = &plan->arriving[i].place;
        if (plan->nodes[place->folder].flags & PLAN_NEW || map_get(&freed, hash_of(place)))
            continue;
        int folder = walker_folder(&old, place->folder);
        Inode occupant;
        if (folder >= 0 && stamp_at(pass->disk, folder, place->name, &occupant) == 0)
            return true;
    }
    return false;
}
