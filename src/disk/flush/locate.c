/*
 * Finding the nodes of a flush that has stopped half way. Each is in its stage, or in its old or
 * new folder, wherever that is by now; so the search goes from folder to folder, from the root.
 */
#include "internal.h"

#include <stdlib.h>

/* A place where a node may be. */
typedef struct Candidate {
    uint32_t node;
    Side side;   /* SIDE_NOW stands for its stage */
    size_t next; /* one more than the index of the next in the same folder, or 0 */
} Candidate;

typedef struct Search {
    Stages stages;
    Walker walker;
    Candidate *candidates;
    size_t count;
    size_t *first; /* for each folder, as Candidate.next */
} Search;

static void add_candidate(Search *search, uint32_t folder, uint32_t node, Side side)
{
    ARRAY_PUSH(search->candidates, search->count, (Candidate){node, side, search->first[folder]});
    search->first[folder] = search->count;
}

static bool try_candidate(Search *search, const Candidate *candidate)
{
    PlanNode *node = &search->walker.plan->nodes[candidate->node];
    if (node->now.name)
        return false;
    bool staged = candidate->side == SIDE_NOW;
    const Place *place = node_place(node, candidate->side);
    AUTO(fd)
    int fd = staged
                 ? stages_open_node(&search->stages, SIDE_NOW, candidate->node)
                 : open_node_at(search->walker.pass, walker_folder(&search->walker, place->folder),
                                place->name, node, O_PATH);
    if (fd >= 0 && staged)
        node->now = stages_place(&search->stages, candidate->node);
    else if (fd >= 0)
        place_set(&node->now, place->folder, place->name);
    return fd >= 0;
}

void plan_locate(const DiskPass *pass, Plan *plan)
{
    Search search = {stages_start(pass, plan), walker_start(pass, plan, SIDE_NOW),
                     .first = xcalloc(plan->node_count, sizeof(size_t))};
    for (uint32_t i = PLAN_ROOT + 1; i < plan->node_count; i++) {
        PlanNode *node = &plan->nodes[i];
        free(node->now.name);
        node->now = (Place){0};
        if (node->home.name)
            add_candidate(&search, node->home.folder, i, SIDE_NEW);
        if (node->old.name)
            add_candidate(&search, node->old.folder, i, SIDE_OLD);
        if (search.stages.roots[i] != i)
            add_candidate(&search, search.stages.roots[i], i, SIDE_NOW);
    }

    AUTO(memory) uint32_t *found = NULL;
    size_t count = 0;
    ARRAY_PUSH(found, count, PLAN_ROOT);
    while (count > 0 && search.candidates)
        for (size_t at = search.first[found[--count]]; at; at = search.candidates[at - 1].next)
            if (try_candidate(&search, &search.candidates[at - 1]))
                ARRAY_PUSH(found, count, search.candidates[at - 1].node);

    free(search.first);
    free(search.candidates);
    walker_cleanup(&search.walker);
    stages_cleanup(&search.stages);
}
