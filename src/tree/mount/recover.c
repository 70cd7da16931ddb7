/* What becomes of a journal that is found on a stick: it is replayed, or else exported. */
#include "drowse/text.h"
#include "internal.h"

static int scratch_new(Tree *tree, Tree **ret)
{
    int r = tree_new(tree->disk, tree->lock, &tree->settings, ret);
    if (r == 0)
        takeover_copy_deleted(*ret, tree);
    return r;
}

/* Replays onto a tree of its own, which sees the disk as it is and is thrown away. */
static int rehearse(Tree *tree, Stick *stick, Claim claim, Replay *replay)
{
    Tree *scratch = NULL;
    int r = scratch_new(tree, &scratch);
    if (r == 0)
        r = replay_journal(scratch, stick, claim, replay);
    tree_free(scratch);
    return r;
}

int recover_export(Tree *tree, Stick *stick, Claim claim, const char *target, char **name)
{
    Tree *scratch = NULL;
    int r = scratch_new(tree, &scratch);
    if (r == 0)
        r = replay_and_export(scratch, stick, claim, target, name);
    tree_free(scratch);
    return r;
}

static int export_to_source(Tree *tree, Claim claim, const char *why, Error *error)
{
    AUTO(memory) char *name = NULL;
    int r = recover_export(tree, tree->stick->io, claim, NULL, &name);
    if (name)
        rescan_entry(tree, tree->root->inode.id, name, false);
    if (r < 0)
        return error_set(error, r,
                         "Cannot export the pending changes on %s: %s. They stay on the stick; "
                         "`drowse recover` can write them elsewhere.",
                         tree->stick->folder, strerror(-r));
    if (name) {
        tree_notify(tree, 1,
                    "%s Its pending changes were exported to %s in the source, and nothing was "
                    "overwritten.",
                    why, name);
    } else {
        tree_clear_notice(tree);
    }
    return 0;
}

static bool contains(const Generations *journals, uint64_t generation)
{
    for (size_t i = 0; i < journals->count; i++)
        if (generation != 0 && journals->items[i] == generation)
            return true;
    return false;
}

static int make_pending_again(Tree *tree, Claim claim, const Replay *trial, JournalEnd *end)
{
    Replay replay = {0};
    int r = replay_journal(tree, tree->stick->io, claim, &replay);
    /* If only a part came through, the claim stays unresolved, so the rest is exported later. */
    if (r == 0 && (replay.changes != trial->changes || replay.mismatches > 0))
        r = -EIO;
    if (r < 0)
        return r;

    *end = replay.scan.end;
    writeback_start_epoch(tree, end->epoch + 1);
    claim_resolve(tree);
    if (replay.changes > 0)
        log_info("Recovered %ju pending changes from the stick.", (uintmax_t)replay.changes);
    return 0;
}

static int resolve_claim(Tree *tree, const DiskPass *pass, Claim claim, JournalEnd *end,
                         Error *error)
{
    Replay trial = {0};
    int r = rehearse(tree, tree->stick->io, claim, &trial);
    if (r < 0)
        return error_set(error, r, "Cannot read the journal on %s: %s.", tree->stick->folder,
                         strerror(-r));

    tree_clear_notice(tree);
    if (trial.mismatches > 0) {
        r = export_to_source(tree, claim,
                             "The source was changed where the stick held changes too.", error);
        if (r == 0 && (r = claim_set(tree, pass, 0)) < 0)
            return error_set(error, r, "Cannot write to the source's state folder: %s.",
                             strerror(-r));
        if (r == 0)
            claim_resolve(tree);
        return r;
    }

    if (trial.scan.damaged)
        r = export_to_source(tree, claim,
                             "The journal on the stick is damaged. The changes before the damage "
                             "were applied; some after it are lost.",
                             error);
    if (trial.scan.damaged && !tree->shared->notice.message[0])
        tree_notify(tree, 0, "The journal on the stick is damaged, and its changes are lost.");
    else if (!trial.scan.damaged && trial.scan.unreadable_bytes > 0)
        tree_notify(tree, 0,
                    "The last %s of the journal on the stick cannot be read: a write that was cut "
                    "short, or damage. All changes before it were recovered.",
                    format_size(trial.scan.unreadable_bytes).text);
    if (r == 0 && (r = make_pending_again(tree, claim, &trial, end)) < 0)
        return error_set(error, r, "Cannot replay the journal on %s: %s.", tree->stick->folder,
                         strerror(-r));
    return r;
}

static int export_stranded(Tree *tree, const DiskPass *pass, Claim claim, Error *error)
{
    int r =
        export_to_source(tree, claim, "The stick came back after the source had changed.", error);
    if (r == 0 &&
        (r = UNLOCKED(tree, has_pass(pass), disk_forget_stranded(pass, claim.generation))) < 0)
        return error_set(error, r, "Cannot write to the source's state folder: %s.", strerror(-r));
    return r;
}

int recover_journal(Tree *tree, const Generations *journals, JournalEnd *end, Error *error)
{
    DiskPass pass = wake_disk(tree, WAKE_STICK, "attach");
    DiskState state = UNLOCKED(tree, has_pass(&pass), disk_state(&pass));
    uint64_t flushed = state.claim.flushed_epoch;
    *end = (JournalEnd){.generation = random_u64() | 1, .flushed_epoch = flushed, .epoch = flushed};
    /* An earlier stick's empty epochs were never flushed, so their numbers are used again. */
    writeback_start_epoch(tree, flushed + 1);

    int r = 0;
    for (size_t i = 0; i < MAX_STRANDED && r == 0; i++)
        if (contains(journals, state.stranded[i].generation))
            r = export_stranded(tree, &pass, state.stranded[i], error);

    if (r == 0 && tree->writeback->claim_unresolved && contains(journals, state.claim.generation)) {
        r = resolve_claim(tree, &pass, state.claim, end, error);
    } else if (r == 0 && tree->writeback->claim_unresolved) {
        tree_notify(tree, 0,
                    "%s lacks the journal that may hold changes from before the last crash: it is "
                    "another stick, an older copy, or damaged. "
                    "Going on from the disk's older state. If that journal turns up, its changes "
                    "will be exported.",
                    tree->stick->folder);
        r = claim_strand(tree, &pass);
        if (r < 0)
            error_format(error, "Cannot write to the source's state folder: %s.", strerror(-r));
    }
    pass_end(tree, &pass);
    return r;
}
