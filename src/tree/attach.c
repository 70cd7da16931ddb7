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

Attachment *working_stick(const Tree *tree)
{
    return tree->stick && !stick_failure(tree->stick->io) ? tree->stick : NULL;
}

Attachment *attachment_hold(Tree *tree)
{
    Attachment *stick = working_stick(tree);
    if (stick)
        stick->users++;
    return stick;
}

void attachment_release(Tree *tree, Attachment *stick)
{
    if (stick && --stick->users == 0 && stick != tree->stick)
        tree_broadcast(tree);
}

/* Called without the lock. */
static void attachment_free(Attachment *stick, bool nothing_pending)
{
    if (stick->io)
        stick_on_failure(stick->io, NULL, NULL);
    journal_free(stick->journal, nothing_pending);
    catalog_free(stick->catalog);
    segments_free(stick->segments);
    blocks_cleanup(&stick->blocks);
    for (size_t i = 0; i < RECENT_BLOCKS; i++)
        buffer_unref(stick->recent[i].plain);
    stick_free(stick->io);
    free(stick->folder);
    free(stick);
}

/* ---- Giving it up ---- */

void detach_stick(Tree *tree)
{
    Attachment *stick = tree->stick;
    if (!stick)
        return;
    hoard_abandon(tree);
    attachment_report_traffic(tree);
    if (stick->loaded)
        policy_detach(tree->policy, clock_now_ms());
    tree->stick = NULL;
    folders_distrust_catalog(tree);
    while (stick->users > 0)
        tree_wait(tree);

    bool nothing_pending = tree->writeback.changes == 0;
    tree_unlock(tree);
    attachment_free(stick, nothing_pending);
    tree_lock(tree);
}

/* With the gate open and nothing pending, changes go to the disk: the stick has nothing more to
 * hold. */
static int end_claim(Tree *tree, WakeCause cause, const char *operation)
{
    DiskPass pass = pass_begin(tree, PASS_AWAKE, cause, operation, NULL, NULL);
    int r = flush_all(tree, cause, operation, NULL, NULL);
    if (r == 0 && !tree->claim_unresolved)
        claim_set(tree, &pass, 0); /* if this fails, the next mount only warns needlessly */
    pass_end(tree, &pass);
    return r;
}

void attachment_fail(Tree *tree, Attachment *stick, const char *why)
{
    tree_unlock(tree);
    stick_fail(stick->io, why);
    tree_lock(tree);
}

bool stick_failure_step(Tree *tree)
{
    const char *why = tree->stick ? stick_failure(tree->stick->io) : NULL;
    if (!why)
        return false;
    error_format(&tree->stick_problem, "The stick at %s %s. Going on with the disk alone.",
                 tree->stick->folder, why);
    log_warning("%s", tree->stick_problem.message);
    tree->stick_failed = !tree->stick->removed;
    end_claim(tree, WAKE_STICK, "flush");
    detach_stick(tree);
    return true;
}

int eject_stick(Tree *tree, Error *error)
{
    stick_failure_step(tree);
    int r = tree->stick || tree->writeback.changes > 0 ? end_claim(tree, WAKE_COMMAND, "eject") : 0;
    if (r < 0)
        return error_set(error, r, "%s", tree->flush_problem.message);
    checkpoint(tree, true);
    detach_stick(tree);
    tree->stick_failed = false;
    tree->stick_problem = (Error){0};
    return 0;
}

int tree_eject(Tree *tree, Error *error)
{
    tree_lock(tree);
    turn_take(tree);
    int r = eject_stick(tree, error);
    turn_end(tree);
    tree_unlock(tree);
    return r;
}

void tree_stick_removed(Tree *tree)
{
    tree_lock(tree);
    tree->stick_failed = false;
    if (tree->stick)
        tree->stick->removed = true;
    Attachment *stick = attachment_hold(tree);
    if (stick)
        attachment_fail(tree, stick, "was removed");
    attachment_release(tree, stick);
    tree_unlock(tree);
}

/* ---- Taking it into use ---- */

typedef struct Candidate {
    const AttachRequest *request;
    Attachment *stick;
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

static int check_place(Tree *tree, Attachment *stick, Error *error)
{
    const Attachment *current = tree->stick;
    if (current && current->folder_stat.st_dev == stick->folder_stat.st_dev &&
        current->folder_stat.st_ino == stick->folder_stat.st_ino)
        return error_set(error, -EALREADY, "%s is already in use.", stick->folder);
    if (current)
        return error_set(error, -EBUSY, "The stick at %s is in use. Run `drowse eject` first.",
                         current->folder);

    DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_STICK, "attach", NULL, NULL);
    Nearness nearness = UNLOCKED(tree, disk_nearness(&pass, stick_outer_fd(stick->io)));
    pass_end(tree, &pass);
    if (nearness == NEAR_INSIDE)
        return error_set(
            error, -EINVAL,
            "%s is inside the source. Name a folder on a USB stick or another flash device.",
            stick->folder);
    if (nearness == NEAR_SAME_DISK)
        return error_set(error, -EINVAL,
                         "%s is on the same disk as the source, which could then never sleep. Name "
                         "a folder on a USB stick or another flash device.",
                         stick->folder);
    return 0;
}

/* Only reads, so that a stick that turns out not to be ours, or to be newer, stays as it is. */
static int examine(const Tree *tree, Candidate *candidate, Error *error)
{
    Attachment *stick = candidate->stick;
    int r = stick_enter(stick->io, tree->folder_name, false);
    candidate->entered = r == 0;
    if (r == 0) {
        r = label_read(stick->io, &tree->keys, &stick->label);
        candidate->labelled = r == 0;
    }
    if (candidate->entered && (r == 0 || r == -ENOENT || r == -EBADMSG))
        r = segments_check_version(stick->io);
    if (candidate->entered && r == 0)
        r = journal_generations(stick->io, &tree->keys, candidate->generations, MAX_GENERATIONS);
    if (r == -ENOTDIR || r == -ELOOP)
        return error_set(
            error, candidate->request->adopt ? r : -ENOENT,
            "%s/%s is not a folder but a link or a file. Remove it, or use another folder.",
            stick->folder, tree->folder_name);
    if (r < 0 && r != -ENOENT)
        return explain(r, stick->io, stick->folder, error);

    candidate->generation_count = (size_t)MAX(r, 0);
    if (!candidate->labelled && candidate->generation_count == 0 && !candidate->request->adopt)
        return error_set(error, -ENOENT, "%s has not been adopted for this source.", stick->folder);
    return 0;
}

static int choose_size(const Tree *tree, const Candidate *candidate, uint64_t *size, Error *error)
{
    const Attachment *stick = candidate->stick;
    struct statvfs space;
    int64_t own = candidate->entered ? stick_used_bytes(stick->io) : 0;
    int r = own < 0 ? (int)own : stick_space(stick->io, &space);
    if (r < 0)
        return explain(r, stick->io, stick->folder, error);
    if (space.f_flag & ST_RDONLY)
        return error_set(
            error, -EROFS,
            "%s is read-only. Remount it read-write, check its lock switch, or use another stick.",
            stick->folder);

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
            stick->folder, format_size(room).text, format_size(STICK_MIN_BYTES).text);
    /*
     * A stick that has filled up since it was adopted may still hold changes, so it is not refused.
     */
    if (asked > room && (!candidate->labelled || candidate->request->size))
        return error_set(error, -ENOSPC,
                         "%s has %s free, which is less than the %s asked for. Ask for less, or "
                         "free some space.",
                         stick->folder, format_size(room).text, format_size(asked).text);

    uint64_t wanted = asked ? asked : candidate->labelled ? stick->label.size : usual;
    *size = MAX(wanted <= room ? wanted : usual, STICK_MIN_BYTES);
    return 0;
}

static int furnish(const Tree *tree, const Candidate *candidate, uint64_t size)
{
    Attachment *stick = candidate->stick;
    int r = candidate->entered ? 0 : stick_enter(stick->io, tree->folder_name, true);
    if (r == 0)
        r = catalog_open(stick->io, &tree->keys, false, &stick->catalog);
    if (r == 0 && !candidate->labelled)
        r = label_measure(stick->io, &stick->label.write_bytes_per_s);
    if (r == 0 && (!candidate->labelled || stick->label.size != size)) {
        stick->label.size = size;
        r = label_write(stick->io, &tree->keys, &stick->label);
    }
    if (r < 0)
        return r;
    stick->segment_bytes =
        MAX(MIN_SEGMENT_BYTES, MIN(size / SEGMENTS_PER_STICK, MAX_SEGMENT_BYTES));
    uint64_t chunk =
        MAX(MIN_CHUNK_BYTES, MIN(stick->label.write_bytes_per_s / CHUNKS_PER_S, MAX_CHUNK_BYTES));
    return segments_open(stick->io, &tree->keys, stick->segment_bytes, chunk, &stick->segments);
}

/* Called without the lock. */
static int prepare(const Tree *tree, Candidate *candidate, Error *error)
{
    uint64_t size = 0;
    int r = examine(tree, candidate, error);
    if (r == 0)
        r = choose_size(tree, candidate, &size, error);
    if (r == 0 && (r = furnish(tree, candidate, size)) < 0)
        return explain(r, candidate->stick->io, candidate->stick->folder, error);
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
    if (tree->stick && tree->stick->loaded)
        policy_dropped(tree->policy, (PolicyBlock){file, index});
}

/* Changes wait meanwhile: one made now would be one more thing for a journal not to fit. */
static int start_journal(Tree *tree, Candidate *candidate, Error *error)
{
    Attachment *stick = candidate->stick;
    JournalEnd end;
    bool recovers = candidate->generation_count > 0 || tree->claim_unresolved;
    if (recovers)
        changes_block(tree);
    int r = recover_journal(tree, stick, candidate->generations, candidate->generation_count, &end,
                            error);
    if (r == 0 &&
        (r = UNLOCKED(tree, journal_open(stick->io, &tree->keys, &end, &stick->journal))) < 0)
        r = explain(r, stick->io, stick->folder, error);
    if (r == 0) {
        stick->generation = end.generation;
        tree->stick = stick;
    }
    if (recovers)
        changes_unblock(tree);
    return r;
}

static int attach(Tree *tree, Candidate *candidate, Error *error)
{
    Attachment *stick = candidate->stick;
    int r = UNLOCKED(tree, open_stick(tree, stick->folder, &stick->io, error));
    if (r < 0)
        return r;
    stick->folder_stat = stick_outer_stat(stick->io);
    r = check_place(tree, stick, error);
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

    stick_on_failure(stick->io, on_failure, tree);
    tree->stick_failed = false;
    tree->stick_problem = (Error){0};
    index_again(tree);
    log_info("Using %s of the stick at %s.", format_size(stick->label.size).text, stick->folder);
    return 0;
}

int tree_attach(Tree *tree, const AttachRequest *request, Error *error)
{
    Candidate candidate = {.request = request, .stick = xcalloc(1, sizeof(Attachment))};
    candidate.stick->folder = xstrdup(request->folder);
    blocks_init(&candidate.stick->blocks, on_dropped, tree);

    tree_lock(tree);
    turn_take(tree);
    stick_failure_step(tree);
    int r = attach(tree, &candidate, error);
    turn_end(tree);
    keeper_nudge(tree);
    tree_unlock(tree);
    if (r < 0)
        attachment_free(candidate.stick, false);
    return r;
}
