/* The walk that offers every file of the tree to the policy's ranking. */
#include "drowse/text.h"
#include "internal.h"

#define CACHE_TAG "CACHEDIR.TAG"

/* A folder still to visit, with what it inherits. */
typedef struct Visit {
    uint64_t id;
    char *path;
    uint64_t project;
    bool pinned;
    bool in_cache_folder;
} Visit;

struct HoardWalk {
    HoardRanking *ranking;
    Visit *visits;
    size_t count;
    Node *cursor; /* keeps the folders above it loaded */
    bool may_wake;
};

/* The turn keeps away all that the policy rules out during a pause. */
static void let_requests_in(void *tree)
{
    if (has_turn(tree))
        tree_yield(tree);
}

HoardWalk *walk_begin(Tree *tree, bool may_wake)
{
    HoardWalk *walk = xcalloc(1, sizeof(*walk));
    walk->may_wake = may_wake;
    policy_hoard_pause_with(tree->policy, let_requests_in, tree);
    walk->ranking = policy_hoard_begin(tree->policy, clock_now_ms());
    Visit root = {
        .id = tree->root->inode.id, .path = xstrdup(""), .pinned = find_pin(&own(tree)->pins, "")};
    ARRAY_PUSH(walk->visits, walk->count, root);
    return walk;
}

static char *path_below(const Visit *here, const Entry *entry)
{
    return xasprintf("%s%s%s", here->path, here->path[0] ? "/" : "", entry->name);
}

/*
 * The policy counts a file's holes as data until they are known. That must not make a pin fail, but
 * for other files it is no reason to wake the disk.
 */
static void find_holes(Tree *tree, const HoardWalk *walk, const Node *folder, const Visit *here)
{
    AUTO(memory) Node **files = NULL;
    size_t count = 0;
    ENTRY_FOREACH (entry, folder->folder) {
        if (!holes_are_unknown(tree, entry->node))
            continue;
        AUTO(memory) char *path = path_below(here, entry);
        if (disk_gate(tree->disk) == GATE_OPEN ||
            (walk->may_wake && (here->pinned || find_pin(&own(tree)->pins, path))))
            ARRAY_PUSH(files, count, node_hold(entry->node));
    }
    for (size_t i = 0; i < count; i++) {
        holes_survey(tree, files[i]);
        node_release(tree, files[i]);
    }
}

static void visit(Tree *tree, HoardWalk *walk, const Node *folder, Visit here)
{
    ENTRY_FOREACH (entry, folder->folder) {
        if (folder != tree->root && policy_marks_project(entry->name) && here.project == 0)
            here.project = here.id;
        here.in_cache_folder |= strcmp(entry->name, CACHE_TAG) == 0;
    }

    ENTRY_FOREACH (entry, folder->folder) {
        const Node *node = entry->node;
        if ((!is_folder(node) && !is_file(node)) || node->inode.encrypted)
            continue;
        Visit below = here;
        below.id = node->inode.id;
        below.path = path_below(&here, entry);
        below.pinned |= find_pin(&own(tree)->pins, below.path) != NULL;
        if (is_folder(node)) {
            ARRAY_PUSH(walk->visits, walk->count, below);
            continue;
        }
        uint64_t mtime_ms = (uint64_t)MAX(node->inode.attr.mtime.tv_sec, 0) * 1000;
        HoardCandidate candidate = {policy_file_at(entry), below.path,
                                    here.project,          mtime_ms,
                                    below.pinned,          here.in_cache_folder};
        policy_hoard_offer(tree->policy, walk->ranking, &candidate);
        free(below.path);
    }
}

/* Visits one folder. Returns false when none is left. */
bool walk_on(Tree *tree, HoardWalk *walk)
{
    if (walk->count == 0)
        return false;
    Visit next = walk->visits[--walk->count];
    Node *folder = NULL;
    if (folder_find(tree, next.id, &folder) == 0) {
        find_holes(tree, walk, folder, &next);
        visit(tree, walk, folder, next);
        node_release(tree, walk->cursor);
        walk->cursor = folder;
    }
    free(next.path);
    tree_yield(tree);
    return true;
}

void walk_end(Tree *tree, HoardWalk *walk, HoardPlan *plan)
{
    policy_hoard_end(tree->policy, walk->ranking, plan);
    node_release(tree, walk->cursor);
    for (size_t i = 0; i < walk->count; i++)
        free(walk->visits[i].path);
    free(walk->visits);
    free(walk);
}

int check_pins(const HoardPlan *plan, Error *error)
{
    if (plan->pinned_bytes <= plan->room)
        return 0;
    return error_set(error, -ENOSPC,
                     "The pins take %s, and the stick has room for %s. They stay pinned, and only "
                     "what fits is copied. Unpin something, or adopt more space.",
                     format_size(plan->pinned_bytes).text, format_size(plan->room).text);
}

void hoard_abandon(Tree *tree)
{
    AUTO(hoard_plan) HoardPlan plan = {0};
    if (own(tree)->hoard)
        walk_end(tree, own(tree)->hoard, &plan);
    own(tree)->hoard = NULL;
}

bool hoard_step(Tree *tree, bool disk_available)
{
    Cache *cache = own(tree);
    const Attachment *stick = working_stick(tree);
    if (!cache->hoard) {
        if (!stick || stick->state != ATTACH_READY || !disk_available ||
            !policy_wants_hoard(tree->policy, clock_now_ms()))
            return false;
        cache->hoard = walk_begin(tree, false);
        cache->hoard_power = tree->shared->power;
    }
    if (tree->shared->power != cache->hoard_power) {
        hoard_abandon(tree);
    } else if (!walk_on(tree, cache->hoard)) {
        AUTO(hoard_plan) HoardPlan plan = {0};
        walk_end(tree, cache->hoard, &plan);
        cache->hoard = NULL;
        Error problem;
        if (check_pins(&plan, &problem) < 0)
            log_warning("%s", problem.message);
        policy_hoard_adopt(tree->policy, clock_now_ms(), &plan);
    }
    return true;
}
