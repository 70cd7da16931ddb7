/* Opening and closing a tree, and its small commands. */
#include "internal.h"

/* A damaged file here costs a preference, not data, so the mount goes on without it. */
static int fetch(Tree *tree, const DiskPass *pass, const char *name, Writer *contents, Error *error)
{
    int r = UNLOCKED(tree, has_pass(pass), disk_fetch(pass, name, contents));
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
    AUTO(writer) Writer budget = {0}, note = {0}, pins = {0};
    DiskPass pass = wake_disk(tree, WAKE_COMMAND, "mount");
    int r = fetch(tree, &pass, PINS_FILE, &pins, error);
    if (r == 0)
        r = fetch(tree, &pass, NOTE_FILE, &note, error);
    if (r == 0)
        r = fetch(tree, &pass, BUDGET_FILE, &budget, error);
    pass_end(tree, &pass);
    cache_take_pins(tree, &pins);
    own(tree)->stick_note = text_of(&note);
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
    return tree_open_kept(source, NULL, settings, power, ret, error);
}

int tree_open_kept(const char *source, const KeptNodes *kept, const Settings *settings,
                   PowerState power, Tree **ret, Error *error)
{
    /* It is held so briefly that spinning for it beats going to sleep. */
    pthread_mutex_t *lock = xmalloc(sizeof(*lock));
    *lock = (pthread_mutex_t)PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP;
    Disk *disk = NULL;
    int r = disk_open_at(kept ? kept->source_fd : -1, source, settings, lock, &disk, error);
    if (r < 0) {
        free(lock);
        return r;
    }

    Tree *tree = NULL;
    pthread_mutex_lock(lock);
    r = tree_new(disk, lock, settings, &tree);
    if (r < 0)
        error_format(error, "Cannot read %s: %s.", source, strerror(-r));
    else if (kept && (r = takeover_begin(tree, kept)) < 0)
        error_format(error, "Cannot keep track of open files: %s.", strerror(-r));
    else
        r = load_preferences(tree, error);
    if (r < 0) {
        free_all(tree, disk, lock);
        return r;
    }
    DiskTraits traits = disk_traits(disk);
    policy_disk_is(tree->policy, traits.rpm, traits.form);
    tree_note_power(tree, power);
    disk_listen(disk, sleep_listen, tree);
    if (getenv("DROWSE_CHECK_INVARIANTS"))
        tree->check = tree_broken_invariant;
    pthread_mutex_unlock(lock);
    disk_watch(disk, rescan_listen, tree);
    *ret = tree;
    return 0;
}

static int sync_source(Tree *tree, const char *operation, bool with_budget, Error *error)
{
    DiskPass pass = wake_disk(tree, WAKE_COMMAND, operation);
    handles_close(tree, &pass);
    report_spinup(tree);
    if (with_budget)
        budget_save(tree, &pass);
    int r = sync_disk(tree, &pass);
    pass_end(tree, &pass);
    return r < 0 ? error_set(error, r, "The disk reports an error in writing: %s.", strerror(-r))
                 : 0;
}

int tree_close(Tree *tree, Error *error)
{
    tree_lock(tree);
    keeper_stop(tree);
    turn_take(tree);
    bool was_started = own(tree)->sleep.sample_ms != 0;
    int r = eject_stick(tree, error);
    if (r < 0) {
        bool kept = sync_journal(tree) == 0;
        Error files;
        if (!kept && has_stored_data(tree, &files))
            error_format(
                error,
                "The cache is gone. Mount again with it, and the changes that it holds are "
                "applied; those made since it went are lost. It has the only copy of: %s.",
                files.message);
        else
            error_format(error, "The disk refuses the pending changes: %s. %s", strerror(-r),
                         kept ? "They are kept in the journal on the stick: put the disk right and "
                                "mount again with the stick."
                              : "With no stick to keep them on, they are lost.");
        detach_stick(tree);
    } else if (was_started) {
        r = sync_source(tree, "unmount", true, error);
    }
    UNLOCKED(tree, has_turn(tree), disk_stop_watching(tree->disk));
    free_all(tree, tree->disk, tree->lock);
    return r;
}

const char *tree_folder_name(const Tree *tree)
{
    return tree->folder_name;
}

int tree_identify(const char *source, char name[9], char **note, Error *error)
{
    uint8_t *key = secret_alloc(SOURCE_KEY_BYTES);
    Keys *keys = secret_alloc(sizeof(Keys));
    AUTO(writer) Writer contents = {0};
    int r = disk_peek(source, key, NOTE_FILE, &contents, error);
    if (r == 0) {
        keys_derive(keys, key);
        name_folder(keys, name);
        *note = text_of(&contents);
    }
    secret_free(keys);
    secret_free(key);
    return r;
}

char *tree_stick_note(Tree *tree)
{
    LOCK_FOR_SCOPE(tree);
    return xstrdup(own(tree)->stick_note);
}

int tree_set_stick_note(Tree *tree, const char *note, Error *error)
{
    AUTO(writer) Writer contents = {0};
    put_raw(&contents, note, strlen(note));
    int r = 0;
    TURN_FOR_SCOPE(tree);
    if (strcmp(note, own(tree)->stick_note) != 0) {
        DiskPass pass = wake_disk(tree, WAKE_STICK, "adopt");
        r = UNLOCKED(tree, has_pass(&pass), disk_store(&pass, NOTE_FILE, &contents));
        pass_end(tree, &pass);
    }
    if (r == 0) {
        free(own(tree)->stick_note);
        own(tree)->stick_note = xstrdup(note);
    }
    return r < 0 ? error_set(error, r, "Cannot note the stick in the source: %s.", strerror(-r))
                 : 0;
}

int tree_flush(Tree *tree, Error *error)
{
    disk_drain_watch(tree->disk);
    TURN_FOR_SCOPE(tree);
    int r = flush_all(tree, WAKE_COMMAND, "flush", NULL, NULL);
    if (r < 0)
        error_format(error, "%s", tree->writeback->flush.problem.message);
    outside_step(tree);
    /* A closed gate means that the disk already has everything. */
    if (r == 0 && disk_gate(tree->disk) == GATE_OPEN)
        r = sync_source(tree, "flush", false, error);
    return r;
}

int tree_wake_and_flush(Tree *tree, Error *error)
{
    tree_lock(tree);
    DiskPass pass = wake_disk(tree, WAKE_COMMAND, "run");
    pass_end(tree, &pass);
    tree_unlock(tree);
    return tree_flush(tree, error);
}

int tree_sync_pending(Tree *tree)
{
    LOCK_FOR_SCOPE(tree);
    return sync_pending(tree, NULL, NULL);
}

void tree_set_power(Tree *tree, PowerState power)
{
    LOCK_FOR_SCOPE(tree);
    if (power == tree->shared->power)
        return;
    own(tree)->just_docked = power == POWER_DOCKED;
    tree_note_power(tree, power);
    note_event(tree, EVENT_POWER, NULL);
    keeper_nudge(tree);
}
