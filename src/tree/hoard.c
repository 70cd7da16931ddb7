/* Pins, and the walk that offers every file of the tree to the policy's ranking. */
#include "drowse/text.h"
#include "internal.h"

#define PROGRESS_EVERY_MS 200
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
};

/* ---- Pins ---- */

static char *find_pin(const Writer *pins, const char *path)
{
    for (size_t at = 0; at < pins->size; at += strlen((char *)pins->data + at) + 1)
        if (strcmp((char *)pins->data + at, path) == 0)
            return (char *)pins->data + at;
    return NULL;
}

static int check_exists(Tree *tree, const char *path)
{
    AUTO(memory) char *copy = xstrdup(path);
    Node *node = node_hold(tree->root);
    char *rest = NULL;
    int r = 0;
    for (char *name = strtok_r(copy, "/", &rest); name && r == 0;
         name = strtok_r(NULL, "/", &rest)) {
        r = folder_load(tree, node, NULL);
        const Entry *entry = r == 0 ? entry_find(tree, node, name) : NULL;
        Node *child = node_hold(entry ? entry->node : NULL);
        node_release(tree, node);
        node = child;
        r = r == 0 && !entry ? -ENOENT : r;
    }
    node_release(tree, node);
    return r;
}

static int set_pin(Tree *tree, const char *path, bool pinned, Error *error)
{
    const char *present = find_pin(&tree->pins, path), *shown = path[0] ? path : ".";
    if (!pinned && !present)
        return error_set(error, -ENOENT, "%s is not pinned. `drowse hoard --list` shows the pins.",
                         shown);
    if (pinned && present)
        return 0;
    int r = pinned ? check_exists(tree, path) : 0;
    if (r < 0)
        return error_set(error, r, "Cannot pin %s: %s.", shown, strerror(-r));

    AUTO(writer) Writer pins = {0};
    for (size_t at = 0, size; at < tree->pins.size; at += size) {
        const char *pin = (const char *)tree->pins.data + at;
        size = strlen(pin) + 1;
        if (pin != present)
            put_raw(&pins, pin, size);
    }
    if (pinned)
        put_raw(&pins, path, strlen(path) + 1);

    DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_COMMAND, "hoard", NULL, NULL);
    r = UNLOCKED(tree, disk_store(&pass, PINS_FILE, &pins));
    pass_end(tree, &pass);
    if (r < 0)
        return error_set(error, r, "Cannot save the pins in the source: %s.", strerror(-r));
    writer_cleanup(&tree->pins);
    put_raw(&tree->pins, pins.data, pins.size);
    return 0;
}

int tree_pin(Tree *tree, const char *path, bool pinned, Error *error)
{
    tree_lock(tree);
    turn_take(tree);
    int r = set_pin(tree, path, pinned, error);
    turn_end(tree);
    tree_unlock(tree);
    return r;
}

void tree_pins(Tree *tree, Writer *paths)
{
    tree_lock(tree);
    put_raw(paths, tree->pins.data, tree->pins.size);
    tree_unlock(tree);
}

/* ---- The walk ---- */

static HoardWalk *walk_begin(Tree *tree)
{
    HoardWalk *walk = xcalloc(1, sizeof(*walk));
    walk->ranking = policy_hoard_begin(tree->policy, clock_now_ms());
    Visit root = {
        .id = tree->root->inode.id, .path = xstrdup(""), .pinned = find_pin(&tree->pins, "")};
    ARRAY_PUSH(walk->visits, walk->count, root);
    return walk;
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
        if (!is_folder(node) && !is_file(node))
            continue;
        Visit below = here;
        below.id = node->inode.id;
        below.path = xasprintf("%s%s%s", here.path, here.path[0] ? "/" : "", entry->name);
        below.pinned |= find_pin(&tree->pins, below.path) != NULL;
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
static bool walk_on(Tree *tree, HoardWalk *walk)
{
    if (walk->count == 0)
        return false;
    Visit stop = walk->visits[--walk->count];
    Node *folder = NULL;
    if (folder_find(tree, stop.id, &folder) == 0) {
        visit(tree, walk, folder, stop);
        node_release(tree, walk->cursor);
        walk->cursor = folder;
    }
    free(stop.path);
    (void)UNLOCKED(tree, sched_yield());
    return true;
}

static void walk_end(Tree *tree, HoardWalk *walk, HoardPlan *plan)
{
    policy_hoard_end(tree->policy, walk->ranking, plan);
    node_release(tree, walk->cursor);
    for (size_t i = 0; i < walk->count; i++)
        free(walk->visits[i].path);
    free(walk->visits);
    free(walk);
}

static int check_pins(const HoardPlan *plan, Error *error)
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
    if (tree->keeper.hoard)
        walk_end(tree, tree->keeper.hoard, &plan);
    tree->keeper.hoard = NULL;
}

bool hoard_step(Tree *tree)
{
    Keeper *keeper = &tree->keeper;
    const Attachment *stick = working_stick(tree);
    if (!keeper->hoard) {
        if (!stick || !stick->indexed || !disk_is_available(tree) ||
            !policy_wants_hoard(tree->policy, clock_now_ms()))
            return false;
        keeper->hoard = walk_begin(tree);
        keeper->hoard_power = tree->power;
    }
    if (tree->power != keeper->hoard_power) {
        hoard_abandon(tree);
    } else if (!walk_on(tree, keeper->hoard)) {
        AUTO(hoard_plan) HoardPlan plan = {0};
        walk_end(tree, keeper->hoard, &plan);
        keeper->hoard = NULL;
        Error problem;
        if (check_pins(&plan, &problem) < 0)
            log_warning("%s", problem.message);
        policy_hoard_adopt(tree->policy, clock_now_ms(), &plan);
    }
    return true;
}

/* ---- The command ---- */

typedef struct HoardCommand {
    Tree *tree;
    const HoardRequest *request;
    uint64_t reported_ms;
    uint64_t total_bytes;
    int result;
} HoardCommand;

/* Lets other commands have a turn, and reports progress. Returns whether to go on. */
static bool carry_on(HoardCommand *command)
{
    Tree *tree = command->tree;
    const HoardRequest *request = command->request;
    uint64_t left = MIN(policy_hoard_remaining(tree->policy), command->total_bytes);
    turn_end(tree);
    if (request->progress && clock_running_ms() >= command->reported_ms + PROGRESS_EVERY_MS) {
        command->reported_ms = clock_running_ms();
        if (!UNLOCKED(tree, request->progress(request->context, command->total_bytes - left,
                                              command->total_bytes)))
            command->result = -ECANCELED;
    }
    turn_take(tree);
    if (command->result == 0 && !working_stick(tree))
        command->result = -ENODEV;
    return command->result == 0;
}

static void plan_hoard(HoardCommand *command, HoardPlan *plan)
{
    Tree *tree = command->tree;
    while (carry_on(command) && (!tree->stick->indexed || tree->keeper.unindexed_count > 0) &&
           work_step(tree))
        ;
    if (command->result < 0)
        return;
    HoardWalk *walk = walk_begin(tree);
    while (carry_on(command) && walk_on(tree, walk))
        folders_trim(tree, false);
    walk_end(tree, walk, plan);
}

static void fill_hoard(HoardCommand *command, const HoardPlan *plan)
{
    Tree *tree = command->tree;
    hoard_abandon(tree);
    policy_hoard_adopt(tree->policy, clock_now_ms(), plan);
    command->total_bytes = policy_hoard_remaining(tree->policy);
    command->reported_ms = 0; /* the total is news */
    while (carry_on(command) && policy_hoard_remaining(tree->policy) > 0) {
        DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_COMMAND, "hoard", NULL, NULL);
        pass_end(tree, &pass);
        if (!work_step(tree))
            break;
    }
    if (command->result < 0)
        policy_hoard_interrupt(tree->policy);
    checkpoint(tree, true);
}

int tree_hoard(Tree *tree, const HoardRequest *request, HoardPlan *plan, Error *error)
{
    HoardCommand command = {.tree = tree, .request = request};
    *plan = (HoardPlan){0};
    tree_lock(tree);
    turn_take(tree);
    /* Only what the disk has can be copied from it. */
    if (!request->dry_run && working_stick(tree))
        flush_all(tree, WAKE_COMMAND, "hoard", NULL, NULL);
    plan_hoard(&command, plan);
    if (command.result == 0 && !request->dry_run)
        fill_hoard(&command, plan);
    turn_end(tree);
    keeper_nudge(tree);
    tree_unlock(tree);

    if (command.result == -ENODEV)
        return error_set(error, -ENODEV,
                         "There is no stick to hoard to. Plug it in, or use `drowse adopt`.");
    if (command.result < 0)
        return error_set(error, command.result, "Hoarding was stopped.");
    return check_pins(plan, error);
}

uint64_t tree_cached_bytes(Tree *tree, uint64_t file)
{
    tree_lock(tree);
    uint64_t bytes = tree->stick ? blocks_file_bytes(&tree->stick->blocks, file) : 0;
    tree_unlock(tree);
    return bytes;
}
