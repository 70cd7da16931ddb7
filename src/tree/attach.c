/* Taking a stick into use, and giving it up: by request, or because it has failed. */
#include "drowse/text.h"
#include "internal.h"

#define SEGMENTS_PER_STICK 64
#define MIN_SEGMENT_BYTES MIB
#define MAX_SEGMENT_BYTES (64 * MIB)
/*
 * A fill is written a quarter of a second's worth at a time, which is all that an fsync waits for.
 */
#define CHUNKS_PER_S 4
#define MIN_CHUNK_BYTES (256 * KIB)
#define MAX_CHUNK_BYTES (4 * MIB)

Flash *flash_working(const Tree *tree)
{
    return tree->flash && !stick_failure(tree->flash->stick) ? tree->flash : NULL;
}

Flash *flash_get(Tree *tree)
{
    Flash *flash = flash_working(tree);
    if (flash)
        flash->users++;
    return flash;
}

void flash_put(Tree *tree, Flash *flash)
{
    if (flash && --flash->users == 0 && flash != tree->flash)
        tree_broadcast(tree);
}

/* Called without the lock. */
static void flash_free(Flash *flash, bool nothing_pending)
{
    if (flash->stick)
        stick_on_failure(flash->stick, NULL, NULL);
    journal_free(flash->journal, nothing_pending);
    catalog_free(flash->catalog);
    segments_free(flash->segments);
    blocks_cleanup(&flash->blocks);
    for (size_t i = 0; i < RECENT_BLOCKS; i++)
        buffer_unref(flash->recent[i].plain);
    stick_free(flash->stick);
    free(flash->folder);
    free(flash);
}

/* ---- Giving it up ---- */

void flash_detach(Tree *tree)
{
    Flash *flash = tree->flash;
    if (!flash)
        return;
    hoard_abandon(tree);
    note_traffic(tree);
    if (flash->loaded)
        policy_detach(tree->policy, clock_now_ms());
    tree->flash = NULL;
    folders_distrust_catalog(tree);
    while (flash->users > 0)
        tree_wait(tree);

    bool nothing_pending = tree->backlog.changes == 0;
    tree_unlock(tree);
    flash_free(flash, nothing_pending);
    tree_lock(tree);
}

/* With the gate open and nothing pending, changes go to the disk: the stick has nothing more to
 * hold. */
static int end_claim(Tree *tree, WakeCause cause, const char *operation)
{
    DiskPass pass = tree_enter(tree, PASS_AWAKE, cause, operation, NULL, NULL);
    int r = flush_all(tree, cause, operation, NULL, NULL);
    if (r == 0 && !tree->claim_unresolved)
        claim_set(tree, &pass, 0); /* if this fails, the next mount only warns needlessly */
    tree_leave(tree, &pass);
    return r;
}

void flash_fail(Tree *tree, Flash *flash, const char *why)
{
    tree_unlock(tree);
    stick_fail(flash->stick, why);
    tree_lock(tree);
}

bool flash_failure_step(Tree *tree)
{
    const char *why = tree->flash ? stick_failure(tree->flash->stick) : NULL;
    if (!why)
        return false;
    error_format(&tree->stick_problem, "The stick at %s %s. Going on with the disk alone.",
                 tree->flash->folder, why);
    log_warning("%s", tree->stick_problem.message);
    tree->flash_failed = !tree->flash->removed;
    end_claim(tree, WAKE_STICK, "flush");
    flash_detach(tree);
    return true;
}

int flash_eject(Tree *tree, Error *error)
{
    flash_failure_step(tree);
    int r = tree->flash || tree->backlog.changes > 0 ? end_claim(tree, WAKE_COMMAND, "eject") : 0;
    if (r < 0)
        return error_set(error, r, "%s", tree->flush_problem.message);
    checkpoint(tree, true);
    flash_detach(tree);
    tree->flash_failed = false;
    tree->stick_problem = (Error){0};
    return 0;
}

int tree_eject(Tree *tree, Error *error)
{
    tree_lock(tree);
    turn_take(tree);
    int r = flash_eject(tree, error);
    turn_end(tree);
    tree_unlock(tree);
    return r;
}

void tree_stick_removed(Tree *tree)
{
    tree_lock(tree);
    tree->flash_failed = false;
    if (tree->flash)
        tree->flash->removed = true;
    Flash *flash = flash_get(tree);
    if (flash)
        flash_fail(tree, flash, "was removed");
    flash_put(tree, flash);
    tree_unlock(tree);
}

/* ---- Taking it into use ---- */

typedef struct Candidate {
    const AttachRequest *request;
    Flash *flash;
    bool entered;  /* the source's folder exists on it */
    bool labelled; /* and has a valid label */
    uint64_t generations[MAX_GENERATIONS];
    size_t generation_count;
} Candidate;

static int explain(int r, Stick *stick, const char *folder, Error *error)
{
    if (r == -EPROTO)
        return error_set(error, r,
                         "%s was written by a newer drowse, and is left untouched. Upgrade drowse, "
                         "or use another folder.",
                         folder);
    if (stick && stick_failure(stick))
        return error_set(error, -EIO, "The stick at %s %s. Use another stick.", folder,
                         stick_failure(stick));
    return error_set(error, r,
                     "Cannot use %s: %s. Name a folder on the stick that you can write to.", folder,
                     strerror(-r));
}

int open_stick(const Tree *tree, const char *folder, Stick **ret, Error *error)
{
    int r = stick_open(folder, tree->settings.flash.timeout_ms, ret);
    return r < 0 ? explain(r, NULL, folder, error) : 0;
}

static int check_place(Tree *tree, Flash *flash, Error *error)
{
    const Flash *current = tree->flash;
    if (current && current->folder_stat.st_dev == flash->folder_stat.st_dev &&
        current->folder_stat.st_ino == flash->folder_stat.st_ino)
        return error_set(error, -EALREADY, "%s is already in use.", flash->folder);
    if (current)
        return error_set(error, -EBUSY, "The stick at %s is in use. Run `drowse eject` first.",
                         current->folder);

    DiskPass pass = tree_enter(tree, PASS_AWAKE, WAKE_STICK, "attach", NULL, NULL);
    Nearness nearness = UNLOCKED(tree, disk_nearness(&pass, stick_outer_fd(flash->stick)));
    tree_leave(tree, &pass);
    if (nearness == NEAR_INSIDE)
        return error_set(
            error, -EINVAL,
            "%s is inside the source. Name a folder on a USB stick or another flash device.",
            flash->folder);
    if (nearness == NEAR_SAME_DISK)
        return error_set(error, -EINVAL,
                         "%s is on the same disk as the source, which could then never sleep. Name "
                         "a folder on a USB stick or another flash device.",
                         flash->folder);
    return 0;
}

/* Only reads, so that a stick that turns out not to be ours, or to be newer, stays as it is. */
static int examine(const Tree *tree, Candidate *candidate, Error *error)
{
    Flash *flash = candidate->flash;
    int r = stick_enter(flash->stick, tree->folder_name, false);
    candidate->entered = r == 0;
    if (r == 0) {
        r = label_read(flash->stick, &tree->keys, &flash->label);
        candidate->labelled = r == 0;
    }
    if (candidate->entered && (r == 0 || r == -ENOENT || r == -EBADMSG))
        r = segments_check_version(flash->stick);
    if (candidate->entered && r == 0)
        r = journal_generations(flash->stick, &tree->keys, candidate->generations, MAX_GENERATIONS);
    if (r == -ENOTDIR || r == -ELOOP)
        return error_set(
            error, candidate->request->adopt ? r : -ENOENT,
            "%s/%s is not a folder but a link or a file. Remove it, or use another folder.",
            flash->folder, tree->folder_name);
    if (r < 0 && r != -ENOENT)
        return explain(r, flash->stick, flash->folder, error);

    candidate->generation_count = (size_t)MAX(r, 0);
    if (!candidate->labelled && candidate->generation_count == 0 && !candidate->request->adopt)
        return error_set(error, -ENOENT, "%s has not been adopted for this source.", flash->folder);
    return 0;
}

static int choose_size(const Tree *tree, const Candidate *candidate, uint64_t *size, Error *error)
{
    const Flash *flash = candidate->flash;
    struct statvfs space;
    int64_t own = candidate->entered ? stick_used_bytes(flash->stick) : 0;
    int r = own < 0 ? (int)own : stick_space(flash->stick, &space);
    if (r < 0)
        return explain(r, flash->stick, flash->folder, error);
    if (space.f_flag & ST_RDONLY)
        return error_set(
            error, -EROFS,
            "%s is read-only. Remount it read-write, check its lock switch, or use another stick.",
            flash->folder);

    uint64_t room = space.f_bavail * space.f_frsize + (uint64_t)own, usual = room - room / 10;
    uint64_t asked =
        candidate->request->size ? candidate->request->size : tree->settings.flash.size;
    if (asked != 0 && asked < STICK_MIN_BYTES)
        return error_set(error, -EINVAL, "%s is too small a size: %s is the least that works.",
                         format_size(asked).text, format_size(STICK_MIN_BYTES).text);
    if (room < STICK_MIN_BYTES && candidate->generation_count == 0)
        return error_set(
            error, -ENOSPC,
            "%s has %s free, and %s is the least that works. Free some space or use another stick.",
            flash->folder, format_size(room).text, format_size(STICK_MIN_BYTES).text);
    /*
     * A stick that has filled up since it was adopted may still hold changes, so it is not refused.
     */
    if (asked > room && (!candidate->labelled || candidate->request->size))
        return error_set(error, -ENOSPC,
                         "%s has %s free, which is less than the %s asked for. Ask for less, or "
                         "free some space.",
                         flash->folder, format_size(room).text, format_size(asked).text);

    uint64_t wanted = asked ? asked : candidate->labelled ? flash->label.size : usual;
    *size = MAX(wanted <= room ? wanted : usual, STICK_MIN_BYTES);
    return 0;
}

static int furnish(const Tree *tree, const Candidate *candidate, uint64_t size)
{
    Flash *flash = candidate->flash;
    int r = candidate->entered ? 0 : stick_enter(flash->stick, tree->folder_name, true);
    if (r == 0)
        r = catalog_open(flash->stick, &tree->keys, false, &flash->catalog);
    if (r == 0 && !candidate->labelled)
        r = label_measure(flash->stick, &flash->label.write_bytes_per_s);
    if (r == 0 && (!candidate->labelled || flash->label.size != size)) {
        flash->label.size = size;
        r = label_write(flash->stick, &tree->keys, &flash->label);
    }
    if (r < 0)
        return r;
    flash->segment_bytes =
        MAX(MIN_SEGMENT_BYTES, MIN(size / SEGMENTS_PER_STICK, MAX_SEGMENT_BYTES));
    uint64_t chunk =
        MAX(MIN_CHUNK_BYTES, MIN(flash->label.write_bytes_per_s / CHUNKS_PER_S, MAX_CHUNK_BYTES));
    return segments_open(flash->stick, &tree->keys, flash->segment_bytes, chunk, &flash->segments);
}

/* Called without the lock. */
static int prepare(const Tree *tree, Candidate *candidate, Error *error)
{
    uint64_t size = 0;
    int r = examine(tree, candidate, error);
    if (r == 0)
        r = choose_size(tree, candidate, &size, error);
    if (r == 0 && (r = furnish(tree, candidate, size)) < 0)
        return explain(r, candidate->flash->stick, candidate->flash->folder, error);
    return r;
}

static void on_failure(void *context)
{
    Tree *tree = context;
    tree_lock(tree);
    tree->keeper.nudged = true;
    pthread_cond_signal(&tree->keeper.wake);
    tree_unlock(tree);
}

static void on_dropped(void *context, uint64_t file, uint64_t index)
{
    Tree *tree = context;
    if (tree->flash && tree->flash->loaded)
        policy_dropped(tree->policy, (PolicyBlock){file, index});
}

/* Changes wait meanwhile: one made now would be one more thing for a journal not to fit. */
static int start_journal(Tree *tree, Candidate *candidate, Error *error)
{
    Flash *flash = candidate->flash;
    JournalEnd end;
    bool recovers = candidate->generation_count > 0 || tree->claim_unresolved;
    if (recovers)
        changes_block(tree);
    int r = recover_journal(tree, flash, candidate->generations, candidate->generation_count, &end,
                            error);
    if (r == 0 &&
        (r = UNLOCKED(tree, journal_open(flash->stick, &tree->keys, &end, &flash->journal))) < 0)
        r = explain(r, flash->stick, flash->folder, error);
    if (r == 0) {
        flash->generation = end.generation;
        tree->flash = flash;
    }
    if (recovers)
        changes_unblock(tree);
    return r;
}

static int attach(Tree *tree, Candidate *candidate, Error *error)
{
    Flash *flash = candidate->flash;
    int r = UNLOCKED(tree, open_stick(tree, flash->folder, &flash->stick, error));
    if (r < 0)
        return r;
    flash->folder_stat = stick_outer_stat(flash->stick);
    r = check_place(tree, flash, error);
    if (r < 0)
        return r;
    /* Changes left from a stick that failed belong to a journal that is about to be replaced. */
    r = flush_all(tree, WAKE_STICK, "attach", NULL, NULL);
    if (r < 0)
        return error_set(error, r, "%s", tree->flush_problem.message);

    tree->attaching = true;
    r = UNLOCKED(tree, prepare(tree, candidate, error));
    if (r == 0)
        r = start_journal(tree, candidate, error);
    tree->attaching = false;
    if (r < 0)
        return r;

    stick_on_failure(flash->stick, on_failure, tree);
    tree->flash_failed = false;
    tree->stick_problem = (Error){0};
    index_again(tree);
    log_info("Using %s of the stick at %s.", format_size(flash->label.size).text, flash->folder);
    return 0;
}

int tree_attach(Tree *tree, const AttachRequest *request, Error *error)
{
    Candidate candidate = {.request = request, .flash = xcalloc(1, sizeof(Flash))};
    candidate.flash->folder = xstrdup(request->folder);
    blocks_init(&candidate.flash->blocks, on_dropped, tree);

    tree_lock(tree);
    turn_take(tree);
    flash_failure_step(tree);
    int r = attach(tree, &candidate, error);
    turn_end(tree);
    keeper_nudge(tree);
    tree_unlock(tree);
    if (r < 0)
        flash_free(candidate.flash, false);
    return r;
}
