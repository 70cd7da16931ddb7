/* Opening and closing a tree, its small commands, and its state. */
#include "internal.h"

#include <fcntl.h>
#include <sodium.h>
#include <stdarg.h>
#include <stdio.h>

void tree_notify(Tree *tree, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(tree->notice.message, sizeof(tree->notice.message), format, arguments);
    va_end(arguments);
    log_warning("%s", tree->notice.message);
}

static int read_root(const DiskPass *pass, Inode *root)
{
    AUTO(fd) int fd = disk_open_path(pass, "", O_PATH | O_DIRECTORY, NULL);
    return fd < 0 ? fd : disk_inspect(pass, fd, "", DETAIL_ALL, root);
}

static void name_folder(const Keys *keys, char name[9])
{
    static const char what[] = "folder on the stick";
    snprintf(name, 9, "%08X", (uint32_t)keyed_hash(keys, what, strlen(what)));
}

int tree_new(Disk *disk, pthread_mutex_t *lock, const Settings *settings, Tree **ret)
{
    Tree *tree = xcalloc(1, sizeof(*tree));
    tree->lock = lock;
    pthread_cond_init(&tree->changed, NULL);
    pthread_cond_init(&tree->keeper.wake, NULL);
    tree->settings = *settings;
    tree->disk = disk;
    tree->policy = policy_new(&tree->settings, clock_now_ms());
    keys_derive(&tree->keys, disk_facts(disk)->key);
    name_folder(&tree->keys, tree->folder_name);
    tree->nodes = tree->replaced = MAP_OF(Node *);
    tree->known = MAP_OF(KnownFolder);
    link_init(&tree->folders);
    link_init(&tree->handles);
    link_init(&tree->writeback.nodes);

    DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_COMMAND, "mount", NULL, NULL);
    Inode root;
    DiskState state = UNLOCKED(tree, disk_state(&pass));
    int r = UNLOCKED(tree, read_root(&pass, &root));
    space_refresh(tree, &pass);
    pass_end(tree, &pass);
    if (r < 0) {
        tree_free(tree);
        return r;
    }
    tree->root = node_hold(node_new(tree, &root));
    tree->next_id = state.next_id;
    tree->checkpoints = 1;
    tree->writeback.flushed_epoch = state.claim.flushed_epoch;
    tree->writeback.epoch = state.claim.flushed_epoch + 1;
    tree->claim = state.claim.generation;
    tree->claim_unresolved = tree->claim != 0;
    *ret = tree;
    return 0;
}

void tree_free(Tree *tree)
{
    if (!tree)
        return;
    DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_COMMAND, "unmount", NULL, NULL);
    if (tree->writeback.plan)
        plan_end(tree, false);
    nodes_free(tree);
    pass_end(tree, &pass);

    policy_free(tree->policy);
    requests_cleanup(&tree->keeper.requests);
    requests_cleanup(&tree->keeper.deferred);
    free(tree->keeper.unindexed);
    map_cleanup(&tree->recorded_folders);
    map_cleanup(&tree->quotas);
    writer_cleanup(&tree->pins);
    free(tree->stick_note);
    sodium_memzero(&tree->keys, sizeof(tree->keys));
    free(tree);
}

/* A damaged file here costs a preference, not data, so the mount goes on without it. */
static int fetch(Tree *tree, const DiskPass *pass, const char *name, Writer *contents, Error *error)
{
    int r = UNLOCKED(tree, disk_fetch(pass, name, contents));
    if (r == -EPROTO)
        return error_set(error, r,
                         "%s/%s in the source was written by a newer drowse. Upgrade drowse.",
                         STATE_FOLDER, name);
    if (r < 0)
        log_warning("Cannot read %s/%s in the source: %s. Going on without it.", STATE_FOLDER, name,
                    strerror(-r));
    return 0;
}

static char *text_of(Writer *contents)
{
    put_raw(contents, "", 1);
    return xstrdup((const char *)contents->data);
}

static int load_preferences(Tree *tree, Error *error)
{
    AUTO(writer) Writer budget = {0}, note = {0};
    DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_COMMAND, "mount", NULL, NULL);
    int r = fetch(tree, &pass, PINS_FILE, &tree->pins, error);
    if (r == 0)
        r = fetch(tree, &pass, NOTE_FILE, &note, error);
    if (r == 0)
        r = fetch(tree, &pass, BUDGET_FILE, &budget, error);
    pass_end(tree, &pass);
    tree->stick_note = text_of(&note);
    if (budget.size > 0)
        policy_load(tree->policy, clock_now_ms(), POLICY_STATE_DISK,
                    (Reader){.data = budget.data, .left = budget.size});
    return r;
}

/* Called with the lock held, which it frees. */
static void free_all(Tree *tree, Disk *disk, pthread_mutex_t *lock)
{
    disk_listen(disk, NULL, NULL);
    tree_free(tree);
    pthread_mutex_unlock(lock);
    disk_free(disk);
    pthread_mutex_destroy(lock);
    free(lock);
}

int tree_open(const char *source, const Settings *settings, PowerState power, Tree **ret,
              Error *error)
{
    /* It is held so briefly that spinning for it beats going to sleep. */
    pthread_mutex_t *lock = xmalloc(sizeof(*lock));
    *lock = (pthread_mutex_t)PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP;
    Disk *disk = NULL;
    int r = disk_open(source, settings, lock, &disk, error);
    if (r < 0) {
        free(lock);
        return r;
    }

    Tree *tree = NULL;
    pthread_mutex_lock(lock);
    r = tree_new(disk, lock, settings, &tree);
    if (r < 0)
        error_format(error, "Cannot read %s: %s.", source, strerror(-r));
    else
        r = load_preferences(tree, error);
    if (r < 0) {
        free_all(tree, disk, lock);
        return r;
    }
    tree->power = power;
    policy_power(tree->policy, clock_now_ms(), power);
    disk_listen(disk, sleep_listen, tree);
    pthread_mutex_unlock(lock);
    disk_watch(disk, rescan_listen, tree);
    *ret = tree;
    return 0;
}

void tree_start(Tree *tree)
{
    tree_lock(tree);
    if (tree->claim_unresolved)
        tree_notify(tree, "The stick is missing, and may hold changes from before the last crash. "
                          "Going on from the disk's older state. "
                          "Plug the stick in before changing anything, and they are applied; "
                          "later, they are exported.");
    tree->keeper.sample_ms = tree->direct_change_ms = clock_running_ms();
    keeper_start(tree);
    tree_unlock(tree);
}

static int sync_disk(Tree *tree, const char *operation, bool with_budget, Error *error)
{
    DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_COMMAND, operation, NULL, NULL);
    handles_close(tree, &pass);
    if (with_budget)
        budget_save(tree, &pass);
    int r = disk_sync_noted(tree, &pass);
    pass_end(tree, &pass);
    return r < 0 ? error_set(error, r, "The disk reports an error in writing: %s.", strerror(-r))
                 : 0;
}

int tree_close(Tree *tree, Error *error)
{
    tree_lock(tree);
    keeper_stop(tree);
    turn_take(tree);
    bool was_used = tree->keeper.sample_ms != 0;
    int r = eject_stick(tree, error);
    if (r < 0) {
        Attachment *stick = working_stick(tree);
        bool kept = stick && UNLOCKED(tree, journal_sync(stick->journal)) == 0;
        error_format(error, "The disk refuses the pending changes: %s. %s", strerror(-r),
                     kept ? "They are kept in the journal on the stick: put the disk right and "
                            "mount again with the stick."
                          : "With no stick to keep them on, they are lost.");
        detach_stick(tree);
    } else if (was_used) {
        r = sync_disk(tree, "unmount", true, error);
    }
    tree_unlock(tree);

    disk_stop_watching(tree->disk);
    tree_lock(tree);
    free_all(tree, tree->disk, tree->lock);
    return r;
}

const char *tree_folder_name(const Tree *tree)
{
    return tree->folder_name;
}

int tree_identify(const char *source, char name[9], char **note, Error *error)
{
    uint8_t key[SOURCE_KEY_BYTES];
    AUTO(writer) Writer contents = {0};
    int r = disk_peek(source, key, NOTE_FILE, &contents, error);
    if (r < 0)
        return r;
    Keys keys;
    keys_derive(&keys, key);
    name_folder(&keys, name);
    *note = text_of(&contents);
    return 0;
}

char *tree_stick_note(Tree *tree)
{
    tree_lock(tree);
    char *note = xstrdup(tree->stick_note);
    tree_unlock(tree);
    return note;
}

int tree_set_stick_note(Tree *tree, const char *note, Error *error)
{
    AUTO(writer) Writer contents = {0};
    put_raw(&contents, note, strlen(note));
    int r = 0;
    tree_lock(tree);
    turn_take(tree);
    if (strcmp(note, tree->stick_note) != 0) {
        DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_STICK, "adopt", NULL, NULL);
        r = UNLOCKED(tree, disk_store(&pass, NOTE_FILE, &contents));
        pass_end(tree, &pass);
    }
    if (r == 0) {
        free(tree->stick_note);
        tree->stick_note = xstrdup(note);
    }
    turn_end(tree);
    tree_unlock(tree);
    return r < 0 ? error_set(error, r, "Cannot note the stick in the source: %s.", strerror(-r))
                 : 0;
}

int tree_flush(Tree *tree, Error *error)
{
    disk_drain_watch(tree->disk);
    tree_lock(tree);
    turn_take(tree);
    int r = flush_all(tree, WAKE_COMMAND, "flush", NULL, NULL);
    if (r < 0)
        error_format(error, "%s", tree->flush_problem.message);
    outside_step(tree);
    /* A closed gate means that the disk already has everything. */
    if (r == 0 && disk_gate(tree->disk) == GATE_OPEN)
        r = sync_disk(tree, "flush", false, error);
    turn_end(tree);
    tree_unlock(tree);
    return r;
}

int tree_sync_pending(Tree *tree)
{
    tree_lock(tree);
    int r = sync_pending(tree, NULL, NULL);
    tree_unlock(tree);
    return r;
}

void tree_set_power(Tree *tree, PowerState power)
{
    tree_lock(tree);
    if (power != tree->power) {
        tree->power = power;
        tree->keeper.just_docked = power == POWER_DOCKED;
        policy_power(tree->policy, clock_now_ms(), power);
        note_event(tree, EVENT_POWER, NULL);
        keeper_nudge(tree);
    }
    tree_unlock(tree);
}

static StickState stick_state_of(const Tree *tree)
{
    const Attachment *stick = tree->stick;
    if (!stick)
        return tree->attaching ? STICK_ATTACHING : tree->stick_failed ? STICK_FAILED : STICK_ABSENT;
    if (stick_failure(stick->io))
        return stick->removed ? STICK_ABSENT : STICK_FAILED;
    return stick->indexed ? STICK_READY : STICK_ATTACHING;
}

void tree_status(Tree *tree, TreeStatus *status)
{
    tree_lock(tree);
    *status = (TreeStatus){
        .asleep = disk_gate(tree->disk) == GATE_ASLEEP,
        .wakeups = disk_wakeup_count(tree->disk),
        .disk_control = disk_control_method(tree->disk),
        .power = tree->power,
        .stick = stick_state_of(tree),
        .indexed_folders = tree->known.count,
        .pending_changes = tree->writeback.changes,
        .pending_bytes = pending_bytes(tree),
        .conflicts = tree->conflicts,
        .flush_problem = tree->flush_problem,
        .stick_problem = tree->stick_problem,
        .notice = tree->notice,
    };
    Attachment *stick = tree->stick;
    if (stick) {
        snprintf(status->stick_folder, sizeof(status->stick_folder), "%s", stick->folder);
        status->stick_device = stick->folder_stat.st_dev;
        status->stick_size = stick->label.size;
        status->stick_used = segments_bytes(stick->segments) + catalog_bytes(stick->catalog) +
                             journal_size(stick->journal).bytes;
        status->stick_write_bytes_per_s = stick->label.write_bytes_per_s;
        status->stick_syncs = stick_traffic(stick->io).syncs;
    }
    attachment_report_traffic(tree);
    policy_figures(tree->policy, clock_now_ms(), &status->figures);
    tree_unlock(tree);
}

void tree_wakeups(Tree *tree, WakeupLog *log)
{
    tree_lock(tree);
    disk_wakeups(tree->disk, log);
    tree_unlock(tree);
}
