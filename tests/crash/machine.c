#include "machine.h"
#include "tree/mount/mount.h"
#include "tree/operations/operations.h"

#define INTERRUPTIONS 6
#define UNNAMED_FOR_ACTIONS 6

const char *const activity_names[ACTIVITIES] = {
    "attach", "append", "fill", "checkpoint", "reclaim", "flush", "direct", "recovery",
};

static const Caller caller;

int machine_boot(Machine *machine)
{
    static const char *const assignments[] = {"disk.control=none", "flash.size=64M",
                                              "flash.timeout=10min", "cache.delay=0"};
    Settings settings;
    settings_default(&settings);
    for (size_t i = 0; i < COUNT_OF(assignments); i++)
        REQUIRE(settings_assign(&settings, assignments[i], NULL) == 0);
    /* With it, a stick that fails takes data along, which test_fixed_cache.py deals with. */
    settings.flash.fixed = machine->script->seed % 3 == 2 && !machine->stick_may_fail;
    REQUIRE(settings_finish(&settings, NULL) == 0);
    machine->thread = pthread_self();
    machine->random = machine->script->seed;
    machine->tree = NULL;
    machine->unnamed = NULL;
    REQUIRE(setenv("DROWSE_CHECK_INVARIANTS", "1", false) == 0);
    return tree_open(DISK, &settings, POWER_BATTERY, &machine->tree, &machine->error);
}

int machine_attach(Machine *machine)
{
    Tree *tree = machine->tree;
    int r = tree_attach(tree, &(AttachRequest){.folder = STICK, .adopt = true}, &machine->error);
    TURN_FOR_SCOPE(tree);
    blocks_load_step(tree);
    return r;
}

int machine_shut_down(Machine *machine)
{
    Tree *tree = machine->tree;
    machine->tree = NULL;
    /* As if it had been started, so that it ends with a sync. */
    sleep_start(tree);
    return tree_close(tree, &machine->error);
}

int machine_flush(Machine *machine)
{
    int r = tree_flush(machine->tree, &machine->error);
    if (r == 0)
        machine->flushed = machine->synced = machine->begun;
    return r;
}

void machine_work(Machine *machine)
{
    TURN_FOR_SCOPE(machine->tree);
    while (work_step(machine->tree))
        ;
}

TreeStatus machine_status(Machine *machine)
{
    TreeStatus status;
    tree_status(machine->tree, &status);
    return status;
}

Activity machine_activity(const Machine *machine, Device device, const char *name)
{
    Activity activity = machine->activity;
    if (device == DEVICE_DISK || activity == DOING_ATTACH || activity == DOING_RECOVERY)
        return activity;
    if (strstr(name, ".LOG"))
        return DOING_APPEND;
    if (strstr(name, ".SEG"))
        return activity == DOING_RECLAIM ? activity : DOING_FILL;
    return strstr(name, ".DB") ? DOING_CHECKPOINT : activity;
}

/* ---- Looking ---- */

/* With odd seeds the kernel never forgets, so deleted files count as open. */
static void let_go(const Machine *machine, Node *node)
{
    if (node && node != tree_root(machine->tree) && machine->script->seed % 2 == 0)
        tree_forget(machine->tree, node, 1);
}

static Node *walk(const Machine *machine, const char *path, size_t length)
{
    Node *node = tree_root(machine->tree);
    for (size_t at = 1, size; at < length; at += size + 1) {
        size = strcspn(path + at, "/");
        AUTO(memory) char *name = strndup(path + at, size);
        Found found;
        int r = tree_lookup(machine->tree, &caller, node, name, &found);
        if (r < 0)
            fail("Looking up %s in %s: %s", name, path, strerror(-r));
        let_go(machine, node);
        node = found.node;
    }
    return node;
}

static Node *walk_to_folder(const Machine *machine, const char *path, const char **name)
{
    *name = strrchr(path, '/') + 1;
    return walk(machine, path, (size_t)(*name - 1 - path));
}

static Taken add_name(void *context, const char *name, const Found *found, UNUSED uint64_t cookie)
{
    if (found->node)
        put_raw(context, name, strlen(name) + 1);
    return TAKEN_NAME;
}

static Buffer *read_whole(Tree *tree, Node *node, const char *path, uint64_t size)
{
    AUTO(extents) Extents pieces = {0};
    ssize_t n = tree_read_pieces(tree, &caller, node, 0, size + 1, &pieces, NULL);
    if (n != (ssize_t)size)
        fail("Reading the %ju bytes of %s gave %zd", (uintmax_t)size, path, n);
    Buffer *data = buffer_new(NULL, size);
    memset(data->data, 0, size);
    extents_paint(&pieces, 0, data->data);
    return data;
}

static void take(const Machine *machine, Snapshot *snapshot, const char *path)
{
    Tree *tree = machine->tree;
    Node *node = walk(machine, path, strlen(path));
    Found found = tree_stat(tree, node);
    Inode inode = {.id = found.id, .attr = found.attr, .target = tree_read_link(tree, node)};
    AUTO(writer) Writer keys = {0}, names = {0};
    tree_list_xattrs(tree, node, true, &keys);
    for (size_t at = 0; at < keys.size; at += strlen((char *)keys.data + at) + 1) {
        AUTO(writer) Writer value = {0};
        REQUIRE(tree_get_xattr(tree, node, (char *)keys.data + at, &value) >= 0);
        xattrs_set(&inode.xattrs, (char *)keys.data + at, value.data, value.size);
    }
    bool regular = S_ISREG(found.attr.mode);
    snapshot_add(snapshot, path, inode,
                 regular ? read_whole(tree, node, path, found.attr.size) : NULL);

    if (S_ISDIR(found.attr.mode))
        REQUIRE(tree_list(tree, &caller, node, 0, add_name, &names) == 0);
    for (size_t at = 0; at < names.size; at += strlen((char *)names.data + at) + 1) {
        AUTO(memory) char *below = xasprintf("%s/%s", path, (char *)names.data + at);
        take(machine, snapshot, below);
    }
    let_go(machine, node);
}

char *machine_describe(Machine *machine)
{
    AUTO(snapshot) Snapshot snapshot = {0};
    take(machine, &snapshot, "");
    snapshot_sort(&snapshot);
    return snapshot_describe(&snapshot);
}

uint64_t machine_cached_bytes(Machine *machine)
{
    Tree *tree = machine->tree;
    uint64_t bytes = 0;
    tree_lock(tree);
    if (attached_stick(tree))
        BLOCKS_FOREACH_FILE (file, tree->stick->blocks)
            bytes += blocks_file_bytes(tree->stick->blocks, file);
    tree_unlock(tree);
    return bytes;
}

void machine_expect(const Machine *machine, const char *what, char *found)
{
    const char *expected = machine->script->actions[machine->begun].state;
    if (strcmp(found, expected) != 0)
        fail("After action %zu, %s has\n%sinstead of\n%s", machine->begun, what, found, expected);
    free(found);
}

/* ---- Acting ---- */

static void sync_file(Machine *machine, Node *node)
{
    REQUIRE(tree_sync(machine->tree, &caller, node, true) == 0);
    machine->synced = machine->begun;
}

static bool goes_straight_to_disk(Tree *tree)
{
    tree_lock(tree);
    bool direct = !working_stick(tree) ||
                  (tree->writeback->changes == 0 && disk_gate(tree->disk) == GATE_OPEN);
    tree_unlock(tree);
    return direct;
}

/*
 * What becomes of unsynced changes that went straight to the disk is up to its file system, so each
 * is synced before the next. Ahead of a sleep that is left to drowse.
 */
static void sync_direct_change(Machine *machine, Node *written)
{
    const Script *script = machine->script;
    size_t next = machine->begun + 1;
    if (next < script->count && script->actions[next].command == DO_SLEEP)
        return;
    if (written)
        sync_file(machine, written);
    else
        REQUIRE(machine_flush(machine) == 0);
}

static void write_to(const Machine *machine, Node *node, const void *data, size_t size)
{
    Change change = {CHANGE_WRITE, node, .data = data, .length = size};
    REQUIRE(tree_change(machine->tree, &caller, &change, NULL) == (ssize_t)size);
}

/* Some actions ahead of its link, so that now and then a flush or a sleep comes between. */
static void make_unnamed_file(Machine *machine)
{
    const Script *script = machine->script;
    size_t end = MIN(script->count, machine->begun + UNNAMED_FOR_ACTIONS);
    for (size_t i = machine->begun; i < end && !machine->unnamed; i++) {
        if (!is_linked_later(&script->actions[i]))
            continue;
        const Change *wanted = &script->actions[i].change;
        Change change = {CHANGE_CREATE, .folder = tree_root(machine->tree), .name = "",
                         .attr = wanted->attr};
        Found found;
        REQUIRE(tree_change(machine->tree, &caller, &change, &found) == 0);
        machine->unnamed = found.node;
        write_to(machine, found.node, wanted->data, wanted->length);
    }
}

/* No state shows such a write, and it must not get in the way of any. */
static void write_if_deleted(const Machine *machine, Node *node)
{
    Attr attr = tree_stat(machine->tree, node).attr;
    if (S_ISREG(attr.mode) && attr.nlink == 0)
        write_to(machine, node, "deleted", strlen("deleted"));
}

static void make_change(Machine *machine, const Action *action)
{
    Change change = action->change;
    make_unnamed_file(machine);
    Node *removed =
        change.kind == CHANGE_REMOVE ? walk(machine, action->path, strlen(action->path)) : NULL;
    if (change.kind == CHANGE_CREATE || change.kind == CHANGE_REMOVE ||
        change.kind == CHANGE_RENAME)
        change.folder = walk_to_folder(machine, action->path, &change.name);
    else
        change.node = walk(machine, action->path, strlen(action->path));
    if (change.kind == CHANGE_LINK)
        change.folder = walk_to_folder(machine, action->new_path, &change.name);
    if (change.kind == CHANGE_RENAME)
        change.new_folder = walk_to_folder(machine, action->new_path, &change.new_name);
    if (is_linked_later(action)) {
        change = (Change){CHANGE_LINK, machine->unnamed, change.folder, .name = change.name};
        machine->unnamed = NULL;
    }

    bool direct = goes_straight_to_disk(machine->tree);
    if (direct) {
        machine->activity = DOING_DIRECT;
        wait_for_tick();
    }
    /* fdatasync need not keep an mtime, and a state shows the ones of long ago. */
    bool data_only = change.kind == CHANGE_WRITE &&
                     tree_stat(machine->tree, change.node).attr.mtime.tv_sec >= LONG_AGO_S;
    ssize_t r = tree_change(machine->tree, &caller, &change, NULL);
    if (r < 0)
        fail("Action %zu, %s %s: %s", machine->begun, change_name(&change), action->path,
             strerror((int)-r));
    if (removed)
        write_if_deleted(machine, removed);
    let_go(machine, removed);
    direct |= is_linked_later(action); /* if the disk has the file, only the disk can link it */
    if (direct && !machine->stick_may_fail && !machine_status(machine).pending_changes)
        sync_direct_change(machine, data_only ? change.node : NULL);
    let_go(machine, change.node);
    let_go(machine, change.folder);
    let_go(machine, change.new_folder);
}

void machine_change(Machine *machine, const char *path, Change change)
{
    change.node = walk(machine, path, strlen(path));
    REQUIRE(tree_change(machine->tree, &caller, &change, NULL) >= 0);
    sync_file(machine, change.node);
    let_go(machine, change.node);
}

/* As if the stick were full: every segment that is worth it is copied or dropped. */
static void reclaim(Tree *tree)
{
    TURN_FOR_SCOPE(tree);
    Label *label = (Label *)&tree->stick->label;
    uint64_t size = label->size;
    label->size = 0;
    while (fill_step(tree, disk_gate(tree->disk) == GATE_OPEN))
        ;
    label->size = size;
}

static int hoard(Machine *machine)
{
    HoardPlan plan = {0};
    int r = tree_pin(machine->tree, "", true, &machine->error);
    if (r == 0)
        r = tree_hoard(machine->tree, &(HoardRequest){0}, &plan, &machine->error);
    hoard_plan_cleanup(&plan);
    /* Pinned blocks are always copied when their segment goes. */
    return r < 0 || machine->script->seed % 4 < 2
               ? r
               : tree_pin(machine->tree, "", false, &machine->error);
}

static int run_command(Machine *machine, Command command)
{
    static const Activity activities[] = {
        [DO_SLEEP] = DOING_CHECKPOINT, [DO_FLUSH] = DOING_FLUSH,     [DO_BUSY_FLUSH] = DOING_FLUSH,
        [DO_HOARD] = DOING_FILL,       [DO_RECLAIM] = DOING_RECLAIM, [DO_REATTACH] = DOING_ATTACH,
    };
    machine->activity = activities[command];
    int r = 0;
    if (command == DO_SLEEP) {
        r = tree_sleep(machine->tree, &machine->error);
        if (r == 0)
            machine->flushed = machine->synced = machine->begun;
    } else if (command == DO_HOARD) {
        r = hoard(machine);
    } else if (command == DO_RECLAIM) {
        reclaim(machine->tree);
    } else if (command == DO_REATTACH) {
        REQUIRE(tree_eject(machine->tree, NULL) == 0);
        r = machine_attach(machine);
    } else {
        /* This also loads every folder, which an interruption could not. */
        machine_expect(machine, "the mount", machine_describe(machine));
        machine->interruptions = command == DO_BUSY_FLUSH ? INTERRUPTIONS : 0;
        REQUIRE(machine_flush(machine) == 0);
        machine->interruptions = 0;
    }
    return r;
}

void machine_step(Machine *machine)
{
    const Action *action = &machine->script->actions[++machine->begun];
    machine->activity = DOING_APPEND;
    if (action->command == DO_CHANGE)
        make_change(machine, action);
    else if (action->command == DO_FSYNC && goes_straight_to_disk(machine->tree))
        REQUIRE(machine_flush(machine) == 0);
    else if (action->command == DO_FSYNC)
        sync_file(machine, tree_root(machine->tree));
    else if (run_command(machine, action->command) < 0 && !machine->stick_may_fail)
        fail("Action %zu: %s", machine->begun, machine->error.message);
}

void machine_interrupt(Machine *machine)
{
    const Script *script = machine->script;
    if (!pthread_equal(pthread_self(), machine->thread) || machine->interruptions == 0 ||
        machine->begun + 1 == script->count ||
        script->actions[machine->begun + 1].command > DO_FSYNC ||
        is_linked_later(&script->actions[machine->begun + 1]))
        return;
    Tree *tree = machine->tree;
    tree_lock(tree);
    bool writers_go_on = tree->writeback->flush.plan && !tree->writeback->changes_blocked;
    tree_unlock(tree);
    if (!writers_go_on || random_below(&machine->random, 6) != 0)
        return;
    machine->interruptions--;
    machine_step(machine);
    machine->activity = DOING_FLUSH;
}
