/* Finding one's way in a plan: places, paths and order. Nothing here uses the disk. */
#include "internal.h"

#include <stdlib.h>
#include <string.h>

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
        free(node->now.name);
        writer_cleanup(&node->old_sums);
        fd_cleanup(&node->fd);
    }
    free(plan->nodes);
    names_free(plan->leaving, plan->leaving_count);
    names_free(plan->arriving, plan->arriving_count);
    for (size_t i = 0; i < plan->note_count; i++)
        free(plan->notes[i]);
    free(plan->notes);
    map_cleanup(&plan->note_hashes);
    free(plan);
}

char *plan_path_now(const Plan *plan, uint32_t index)
{
    return place_path(plan, &plan->nodes[index].now, SIDE_NOW);
}

const Place *node_place(const PlanNode *node, Side side)
{
    return side == SIDE_OLD ? &node->old : side == SIDE_NEW ? &node->home : &node->now;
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

/* No recursion, since a tree can be deeper than a stack. */
PlanName *sorted_nodes(const Plan *plan, Side side)
{
    size_t count = plan->node_count;
    /* Lists of children, and of the nodes that have no place, in which 0 is the end. */
    AUTO(memory) uint32_t *first = xcalloc(count, sizeof(uint32_t));
    AUTO(memory) uint32_t *next = xcalloc(count, sizeof(uint32_t));
    for (uint32_t i = (uint32_t)count - 1; i > PLAN_ROOT; i--) {
        const Place *place = node_place(&plan->nodes[i], side);
        uint32_t *list = place->name ? &first[place->folder] : &next[PLAN_ROOT];
        next[i] = *list;
        *list = i;
    }

    PlanName *order = xcalloc(count, sizeof(*order));
    uint32_t at = PLAN_ROOT;
    for (uint32_t rank = 0; rank < count; rank++) {
        assert(rank == 0 || at != PLAN_ROOT); /* folders form no loop */
        order[rank] = (PlanName){at, *node_place(&plan->nodes[at], side), rank};
        if (first[at]) {
            at = first[at];
            continue;
        }
        while (!next[at] && node_place(&plan->nodes[at], side)->name)
            at = node_place(&plan->nodes[at], side)->folder;
        at = next[at];
    }
    return order;
}

static int by_rank(const void *left, const void *right)
{
    const PlanName *a = left, *b = right;
    if (a->rank != b->rank)
        return COMPARE(a->rank, b->rank);
    return a->node != b->node ? COMPARE(a->node, b->node) : strcmp(a->place.name, b->place.name);
}

void sort_names(const Plan *plan, PlanName *names, size_t count, Side side)
{
    AUTO(memory) PlanName *order = sorted_nodes(plan, side);
    AUTO(memory) uint32_t *ranks = xcalloc(plan->node_count, sizeof(*ranks));
    for (size_t i = 0; i < plan->node_count; i++)
        ranks[order[i].node] = order[i].rank;
    for (size_t i = 0; i < count; i++)
        names[i].rank = ranks[names[i].place.folder];
    array_sort(names, count, sizeof(*names), by_rank);
}

void plan_conflict(Plan *plan, uint32_t node, const Place *place, Side side, const char *what)
{
    plan->nodes[node].flags |= PLAN_CONFLICT;
    plan->nodes[node].noted = true;
    AUTO(memory) char *path = place_path(plan, place, side);
    char *note = xasprintf("Conflict: %s %s", path[0] ? path : ".", what);

    plan->note_hashes.value_size = sizeof(bool);
    bool *repeated = map_put(&plan->note_hashes, name_hash(note, false));
    if (*repeated) /* as is the step, after a refusal */
        free(note);
    else
        ARRAY_PUSH(plan->notes, plan->note_count, note);
    *repeated = true;
}

bool is_edited_in_place(const PlanNode *node)
{
    return (node->flags & (PLAN_NEW | PLAN_GONE | PLAN_CONTENTS)) == PLAN_CONTENTS &&
           node->inode.attr.nlink > 0;
}

bool is_edited_after_removal(const PlanNode *node)
{
    return (node->flags & (PLAN_HOLD | PLAN_NEW | PLAN_CONFLICT)) == PLAN_HOLD &&
           node->flags & (PLAN_CONTENTS | PLAN_ATTRIBUTES) && node->inode.attr.nlink == 0 &&
           node->old.name && S_ISREG(node->inode.attr.mode);
}

bool is_edited_before_commit(const PlanNode *node)
{
    return (node->flags & (PLAN_TOUCHED | PLAN_NEW)) == PLAN_TOUCHED &&
           node->inode.attr.nlink == 0 && !node->old.name && node->fd >= 0;
}

bool is_homeless(const Plan *plan, uint32_t index)
{
    const PlanNode *node = &plan->nodes[index];
    return index != PLAN_ROOT && node->inode.attr.nlink > 0 && !node->home.name;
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
