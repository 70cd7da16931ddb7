/* Finding one's way in a plan: places, paths, order and the stage. */
#include "plan_internal.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void names_free(PlanName *names, size_t count)
{
    for (size_t i = 0; i < count; i++)
        free(names[i].place.name);
    free(names);
}

void plan_free(Plan *plan)
{
    if (!plan)
        return;
    for (size_t i = 0; i < plan->node_count; i++) {
        PlanNode *node = &plan->nodes[i];
        inode_cleanup(&node->inode);
        inode_free(node->before);
        extents_cleanup(&node->extents);
        extents_cleanup(&node->reserved);
        free(node->old.name);
        free(node->home.name);
        free(node->where);
        fd_cleanup(&node->fd);
    }
    free(plan->nodes);
    names_free(plan->leaving, plan->leaving_count);
    names_free(plan->arriving, plan->arriving_count);
    for (size_t i = 0; i < plan->note_count; i++)
        free(plan->notes[i]);
    free(plan->notes);
    free(plan);
}

const Place *node_place(const PlanNode *node, Side side)
{
    return side == SIDE_OLD ? &node->old : &node->home;
}

void place_set(Place *place, uint32_t folder, const char *name)
{
    char *copy = xstrdup(name);
    free(place->name);
    *place = (Place){folder, copy};
}

static const Place *above(const Plan *plan, const Place *place, Side side)
{
    return node_place(&plan->nodes[place->folder], side);
}

char *place_path(const Plan *plan, const Place *place, Side side)
{
    size_t size = 0;
    for (const Place *each = place; each->name; each = above(plan, each, side))
        size += strlen(each->name) + 1;

    char *path = xcalloc(1, size);
    for (const Place *each = place; each->name; each = above(plan, each, side)) {
        size_t length = strlen(each->name);
        size -= length + 1;
        memcpy(path + size, each->name, length);
        path[size + length] = each == place ? '\0' : '/';
    }
    return path;
}

static int by_depth(const void *left, const void *right)
{
    const PlanName *a = left, *b = right;
    if (a->depth != b->depth)
        return COMPARE(a->depth, b->depth);
    if (a->place.folder != b->place.folder)
        return COMPARE(a->place.folder, b->place.folder);
    return a->node != b->node ? COMPARE(a->node, b->node) : strcmp(a->place.name, b->place.name);
}

void sort_names(const Plan *plan, PlanName *names, size_t count, Side side)
{
    for (size_t i = 0; i < count; i++) {
        names[i].depth = 0;
        for (const Place *each = &names[i].place; each->name; each = above(plan, each, side))
            names[i].depth++;
    }
    array_sort(names, count, sizeof(*names), by_depth);
}

PlanName *sorted_nodes(const Plan *plan, Side side)
{
    PlanName *names = xcalloc(plan->node_count, sizeof(*names));
    for (uint32_t i = 0; i < plan->node_count; i++)
        names[i] = (PlanName){.node = i, .place = *node_place(&plan->nodes[i], side)};
    sort_names(plan, names, plan->node_count, side);
    return names;
}

Walker walker_start(const DiskPass *pass, Plan *plan, Side side)
{
    return (Walker){pass, plan, side, PLAN_NOWHERE, -1};
}

void walker_cleanup(Walker *walker)
{
    fd_cleanup(&walker->fd);
    walker->folder = PLAN_NOWHERE;
}

int walker_folder(Walker *walker, uint32_t folder)
{
    if (folder == walker->folder)
        return walker->fd;
    const PlanNode *node = &walker->plan->nodes[folder];
    AUTO(memory)
    char *path = place_path(walker->plan, node_place(node, walker->side), walker->side);
    walker_cleanup(walker);
    walker->fd = disk_open_path(walker->pass, path, O_PATH | O_DIRECTORY, &node->inode.stamp);
    if (walker->fd == -EACCES)
        walker->fd = -ESTALE;
    walker->folder = folder;
    return walker->fd;
}

int open_node_at(const DiskPass *pass, int folder, const char *name, const PlanNode *node,
                 int flags)
{
    AUTO(fd) int fd = folder < 0 ? folder : open_with_loans(pass->disk, folder, name, O_PATH);
    Inode found;
    int r = fd < 0 ? fd : stamp_at(pass->disk, fd, "", &found);
    if (r == -ENOENT || r == -EACCES ||
        (r == 0 && !stamp_same_inode(&found.stamp, &node->inode.stamp)))
        return -ESTALE;
    if (r < 0)
        return r;
    return flags == O_PATH ? fd_take(&fd) : disk_reopen(pass, fd, flags);
}

int walker_open(Walker *walker, uint32_t index, int flags)
{
    const PlanNode *node = &walker->plan->nodes[index];
    const Place *place = node_place(node, walker->side);
    if (index == PLAN_ROOT)
        return disk_open_path(walker->pass, "", flags, NULL);
    if (!place->name)
        return -ESTALE;
    return open_node_at(walker->pass, walker_folder(walker, place->folder), place->name, node,
                        flags);
}

void plan_conflict(Plan *plan, uint32_t node, const Place *place, Side side, const char *what)
{
    plan->nodes[node].flags |= PLAN_CONFLICT;
    plan->nodes[node].noted = true;
    AUTO(memory) char *path = place_path(plan, place, side);
    char *note = xasprintf("Conflict: %s %s", path[0] ? path : ".", what);
    for (size_t i = 0; i < plan->note_count; i++) {
        if (strcmp(plan->notes[i], note) == 0) { /* the step is being repeated */
            free(note);
            return;
        }
    }
    ARRAY_PUSH(plan->notes, plan->note_count, note);
}

ShortText plan_date(const Plan *plan)
{
    /* In UTC: a step that is repeated after a reboot must arrive at the same names. */
    ShortText date;
    struct tm parts;
    time_t seconds = plan->time_ns / NS_PER_S;
    strftime(date.text, sizeof(date.text), "%Y-%m-%d-%H%M%S", gmtime_r(&seconds, &parts));
    return date;
}

ShortText stage_name(size_t node)
{
    ShortText name;
    snprintf(name.text, sizeof(name.text), "%zu", node);
    return name;
}

void stage_clear(const Disk *disk)
{
    AUTO(writer) Writer names = {0};
    int stage = disk->stage_fd;
    read_names(stage, &names);
    for (size_t at = 0; at < names.size; at += strlen((char *)names.data + at) + 1) {
        const char *name = (const char *)names.data + at;
        if (IO_CHANGE(stage, unlinkat(stage, name, 0)) == -EISDIR)
            (void)IO_CHANGE(stage, unlinkat(stage, name, AT_REMOVEDIR));
    }
}
