/* Taking a stick into use. */
#include "drowse/text.h"
#include "internal.h"

static bool is_same_folder(struct stat a, struct stat b)
{
    return a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}

static int check_place(Tree *tree, Stick *io, const char *folder, Error *error)
{
    const Attachment *current = attached_stick(tree);
    if (current && is_same_folder(stick_outer_stat(current->io), stick_outer_stat(io)))
        return error_set(error, -EALREADY, "%s is already in use.", folder);
    if (current)
        return error_set(error, -EBUSY, "The stick at %s is in use. Run `drowse eject` first.",
                         current->folder);

    DiskPass pass = wake_disk(tree, WAKE_STICK, "attach");
    Nearness nearness = UNLOCKED(tree, has_pass(&pass), disk_nearness(&pass, stick_outer_fd(io)));
    pass_end(tree, &pass);
    if (nearness == NEAR_INSIDE)
        return error_set(
            error, -EINVAL,
            "%s is inside the source. Name a folder on a USB stick or another flash device.",
            folder);
    if (nearness == NEAR_SAME_DISK)
        return error_set(error, -EINVAL,
                         "%s is on the same disk as the source, which could then never sleep. Name "
                         "a folder on a USB stick or another flash device.",
                         folder);
    return 0;
}

/* Changes wait while a journal is recovered, since one made now could keep it from fitting. */
static int start_journal(Tree *tree, const Generations *journals, Error *error)
{
    JournalEnd end;
    bool recovers = journals->count > 0 || tree->writeback->claim_unresolved;
    if (recovers)
        changes_block(tree);
    int r = recover_journal(tree, journals, &end, error);
    if (r == 0)
        r = attachment_start_journal(tree, &end, error);
    if (recovers)
        changes_unblock(tree);
    return r;
}

/*
 * Changes left from a stick that failed belong to a journal that is about to be replaced. Their
 * data may be only in that journal, on the stick that has now returned.
 */
static int flush_leftovers(Tree *tree, Stick *io)
{
    if (has_stored_data(tree, NULL) &&
        UNLOCKED(tree, has_turn(tree), stick_enter(io, tree->folder_name, false)) == 0)
        UNLOCKED(tree, has_turn(tree), journal_store_use(tree->journal_store, io));
    int r = flush_all(tree, WAKE_STICK, "attach", NULL, NULL);
    UNLOCKED(tree, has_turn(tree), journal_store_use(tree->journal_store, NULL));
    return r;
}

int tree_attach(Tree *tree, const AttachRequest *request, Error *error)
{
    TURN_FOR_SCOPE(tree);
    stick_failure_step(tree);
    Stick *io = NULL;
    int r = UNLOCKED(tree, has_turn(tree), open_stick(tree, request->folder, &io, error));
    if (r == 0)
        r = check_place(tree, io, request->folder, error);
    if (r == 0 && (r = flush_leftovers(tree, io)) < 0)
        error_format(error, "%s", tree->writeback->flush.problem.message);
    if (r < 0) {
        UNLOCKED(tree, has_turn(tree), stick_free(io));
        return r;
    }

    Generations journals = {0};
    r = attachment_open(tree, io, request, &journals, error);
    if (r == 0)
        r = start_journal(tree, &journals, error);
    if (r < 0) {
        attachment_close(tree, false);
        return r;
    }
    index_again(tree);
    log_info("Using %s of the stick at %s.", format_size(tree->stick->label.size).text,
             request->folder);
    return 0;
}
