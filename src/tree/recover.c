/* What becomes of a journal that is found on a stick, and of the disk's claim on one. */
#include "drowse/text.h"
#include "replay.h"

int claim_set(Tree *tree, const DiskPass *pass, uint64_t generation)
{
    int r = tree->claim == generation ? 0 : UNLOCKED(tree, disk_claim(pass, generation));
    if (r == 0)
        tree->claim = generation;
    return r;
}

int claim_strand(Tree *tree, const DiskPass *pass)
{
    if (!tree->claim_unresolved)
        return 0;
    int r = UNLOCKED(tree, disk_strand_claim(pass));
    if (r == 0) {
        tree->claim = 0;
        tree->claim_unresolved = false;
    }
    return r;
}

/* Replays onto a tree of its own, which sees the disk as it is and is thrown away. */
static int rehearse(Tree *tree, Stick *stick, Claim claim, Replay *replay)
{
    Tree *scratch = NULL;
    int r = tree_new(tree->disk, tree->lock, &tree->settings, &scratch);
    if (r == 0)
        r = replay_journal(scratch, stick, claim, replay);
    tree_free(scratch);
    return r;
}

/* The stick's copies of files that the disk no longer has as the journal knew them. */
typedef struct OldBlocks {
    Map originals;
    Segments *segments;
    Blocks blocks;
} OldBlocks;

static bool read_old_block(void *context, const PlanNode *node, uint64_t index, uint8_t *bytes)
{
    const OldBlocks *old = context;
    const Original *original = map_get(&old->originals, node->inode.id);
    const BlockPlace *place =
        original ? blocks_find(&old->blocks, original->id, original->stamp, index) : NULL;
    AUTO(memory) uint8_t *memory = NULL;
    Reader plain;
    if (!place || segments_read(old->segments, original->id, index, *place, &memory, &plain) < 0)
        return false;
    memcpy(bytes, plain.data, plain.left);
    memset(bytes + plain.left, 0, BLOCK_BYTES - plain.left);
    return true;
}

/* Called without the lock. With no readable cache, the export makes do with the disk. */
static int export_plan(const DiskPass *pass, Tree *scratch, Stick *stick, OldBlocks *old,
                       const char *target, char **name)
{
    Catalog *catalog = NULL;
    blocks_init(&old->blocks, NULL, NULL);
    if (old->originals.count > 0 &&
        segments_open(stick, &scratch->keys, 0, 0, &old->segments) == 0 &&
        catalog_open(stick, &scratch->keys, true, &catalog) == 0) {
        AUTO(writer) Writer row = {0};
        MAP_FOREACH (each, &old->originals) {
            uint64_t id = ((const Original *)each.value)->id;
            if (catalog_get(catalog, ROW_BLOCKS, id, &row) == 0)
                blocks_decode(&old->blocks, id, (Reader){.data = row.data, .left = row.size},
                              old->segments);
        }
    }
    catalog_free(catalog);

    Plan *plan = scratch->writeback.plan;
    plan->read_old_block = read_old_block;
    plan->context = old;
    int r = plan_export(pass, plan, target, name);
    segments_free(old->segments);
    blocks_cleanup(&old->blocks);
    return r;
}

int recover_export(Tree *tree, Stick *stick, Claim claim, const char *target, char **name)
{
    Tree *scratch = NULL;
    Replay replay = {.past_gaps = true};
    OldBlocks old = {.originals = MAP_OF(Original)};
    int r = tree_new(tree->disk, tree->lock, &tree->settings, &scratch);
    if (r == 0)
        r = replay_with_originals(scratch, stick, claim, &replay, &old.originals);
    if (r == 0 && replay.changes > 0) {
        DiskPass pass = pass_begin(scratch, PASS_PATHS, WAKE_STICK, "recover", NULL, NULL);
        plan_begin(scratch);
        r = UNLOCKED(tree, export_plan(&pass, scratch, stick, &old, target, name));
        plan_end(scratch, false);
        pass_end(scratch, &pass);
    }
    map_cleanup(&old.originals);
    tree_free(scratch);
    return r;
}

static int export_to_source(Tree *tree, const Attachment *stick, Claim claim, const char *why,
                            Error *error)
{
    AUTO(memory) char *name = NULL;
    int r = recover_export(tree, stick->io, claim, NULL, &name);
    if (name)
        rescan_entry(tree, tree->root->inode.id, name, false);
    if (r < 0)
        return error_set(error, r,
                         "Cannot export the pending changes on %s: %s. They stay on the stick; "
                         "`drowse recover` can write them elsewhere.",
                         stick->folder, strerror(-r));
    if (name) {
        tree->conflicts++;
        tree_notify(tree,
                    "%s Its pending changes were exported to %s in the source, and nothing was "
                    "overwritten.",
                    why, name);
    } else {
        tree->notice = (Error){0};
    }
    return 0;
}

static bool contains(const uint64_t *generations, size_t count, uint64_t generation)
{
    for (size_t i = 0; i < count; i++)
        if (generation != 0 && generations[i] == generation)
            return true;
    return false;
}

static int make_pending_again(Tree *tree, Attachment *stick, Claim claim, const Replay *trial,
                              JournalEnd *end)
{
    Replay replay = {0};
    int r = replay_journal(tree, stick->io, claim, &replay);
    tree->writeback.flush_due = tree->writeback.changes > 0;
    /* If only a part came through, the claim stays unresolved: a flush strands it, and keeps the
     * rest. */
    if (r == 0 && (replay.changes != trial->changes || replay.mismatches > 0))
        r = -EIO;
    if (r < 0)
        return r;

    *end = replay.scan.end;
    tree->writeback.epoch = end->epoch + 1;
    tree->writeback.epoch_changes = 0;
    tree->claim_unresolved = false;
    if (replay.changes > 0)
        log_info("Recovered %ju pending changes from the stick.", (uintmax_t)replay.changes);
    return 0;
}

static int resolve_claim(Tree *tree, const DiskPass *pass, Attachment *stick, Claim claim,
                         JournalEnd *end, Error *error)
{
    Replay trial = {0};
    int r = rehearse(tree, stick->io, claim, &trial);
    if (r < 0)
        return error_set(error, r, "Cannot read the journal on %s: %s.", stick->folder,
                         strerror(-r));

    tree->notice = (Error){0};
    if (trial.mismatches > 0) {
        r = export_to_source(tree, stick, claim,
                             "The source was changed where the stick held changes too.", error);
        if (r == 0 && (r = claim_set(tree, pass, 0)) < 0)
            return error_set(error, r, "Cannot write to the source's state folder: %s.",
                             strerror(-r));
        tree->claim_unresolved = r < 0;
        return r;
    }

    if (trial.scan.damaged)
        r = export_to_source(tree, stick, claim,
                             "The journal on the stick is damaged. The changes before the damage "
                             "were applied; some after it are lost.",
                             error);
    if (trial.scan.damaged && !tree->notice.message[0])
        tree_notify(tree, "The journal on the stick is damaged, and its changes are lost.");
    else if (!trial.scan.damaged && trial.scan.unreadable_bytes > 0)
        tree_notify(tree,
                    "The last %s of the journal on the stick cannot be read: a write that was cut "
                    "short, or damage. All changes before it were recovered.",
                    format_size(trial.scan.unreadable_bytes).text);
    if (r == 0 && (r = make_pending_again(tree, stick, claim, &trial, end)) < 0)
        return error_set(error, r, "Cannot replay the journal on %s: %s.", stick->folder,
                         strerror(-r));
    return r;
}

static int export_stranded(Tree *tree, const DiskPass *pass, const Attachment *stick, Claim claim,
                           Error *error)
{
    int r = export_to_source(tree, stick, claim,
                             "The stick came back after the source had changed.", error);
    if (r == 0 && (r = UNLOCKED(tree, disk_forget_stranded(pass, claim.generation))) < 0)
        return error_set(error, r, "Cannot write to the source's state folder: %s.", strerror(-r));
    return r;
}

int recover_journal(Tree *tree, Attachment *stick, const uint64_t *generations, size_t count,
                    JournalEnd *end, Error *error)
{
    DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_STICK, "attach", NULL, NULL);
    DiskState state = UNLOCKED(tree, disk_state(&pass));
    uint64_t flushed = state.claim.flushed_epoch;
    *end = (JournalEnd){.generation = random_u64() | 1, .flushed_epoch = flushed, .epoch = flushed};
    /* An earlier stick's empty epochs were never flushed, so their numbers are used again. */
    tree->writeback.epoch = flushed + 1;

    int r = 0;
    for (size_t i = 0; i < MAX_STRANDED && r == 0; i++)
        if (contains(generations, count, state.stranded[i].generation))
            r = export_stranded(tree, &pass, stick, state.stranded[i], error);

    if (r == 0 && tree->claim_unresolved && contains(generations, count, state.claim.generation)) {
        r = resolve_claim(tree, &pass, stick, state.claim, end, error);
    } else if (r == 0 && tree->claim_unresolved) {
        tree_notify(tree,
                    "%s lacks the journal that may hold changes from before the last crash: it is "
                    "another stick, an older copy, or damaged. "
                    "Going on from the disk's older state. If that journal turns up, its changes "
                    "will be exported.",
                    stick->folder);
        r = claim_strand(tree, &pass);
        if (r < 0)
            error_format(error, "Cannot write to the source's state folder: %s.", strerror(-r));
    }
    pass_end(tree, &pass);
    return r;
}
