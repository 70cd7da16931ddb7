/* Checking a stick and exporting its changes, with nothing mounted. */
#include "drowse/block_rows.h"
#include "internal.h"

typedef struct Visit {
    Tree *tree;
    Stick *stick;
    StickReport *report;
    Claim claims[MAX_STRANDED + 1]; /* that this stick's journal answers to */
    size_t claim_count;
} Visit;

static void visit_cleanup(Visit *visit)
{
    stick_free(visit->stick);
    if (visit->tree)
        tree_close(visit->tree, NULL);
}

static int count_frame(void *context, JournalFrame *frame)
{
    ((StickReport *)context)->pending_changes += count_changes(frame);
    return 0;
}

static DiskState read_state(Tree *tree)
{
    LOCK_FOR_SCOPE(tree);
    DiskPass pass = wake_disk(tree, WAKE_COMMAND, "check");
    DiskState state = UNLOCKED(tree, has_pass(&pass), disk_state(&pass));
    pass_end(tree, &pass);
    return state;
}

static int check_journal(Visit *visit)
{
    const Keys *keys = visit->tree->keys;
    DiskState state = read_state(visit->tree);
    uint64_t generations[MAX_GENERATIONS];
    int count = journal_generations(visit->stick, keys, generations, MAX_GENERATIONS);
    for (size_t i = 0; i <= MAX_STRANDED; i++) {
        Claim claim = i == 0 ? state.claim : state.stranded[i - 1];
        for (int j = 0; j < count; j++)
            if (generations[j] == claim.generation)
                visit->claims[visit->claim_count++] = claim;
    }
    visit->report->journal_outdated = count > 0 && visit->claim_count == 0;
    /* The disk's own claim is the first, if it was found. */
    visit->report->journal_missing = state.claim.generation != 0 && count >= 0 &&
                                     visit->claims[0].generation != state.claim.generation;

    /* With not one valid frame, all that is there counts as damaged. */
    size_t scans = count == 0 ? 1 : visit->claim_count;
    int r = MIN(count, 0);
    for (size_t i = 0; i < scans && r == 0; i++) {
        JournalScan scan = {0};
        r = journal_scan(visit->stick, keys, visit->claims[i].generation,
                         visit->claims[i].flushed_epoch, count_frame, visit->report, &scan);
        visit->report->journal_damaged_bytes += MAX(scan.unreadable_bytes, scan.damaged);
    }
    return r;
}

static int explain(const Visit *visit, int r, const char *folder, Error *error)
{
    if (r == -EPROTO)
        return error_set(error, r, "%s was written by a newer drowse. Upgrade drowse.", folder);
    if (r == -ENOENT)
        return error_set(error, r,
                         "%s holds nothing of this source: it has no folder %s. Name the folder "
                         "that was adopted.",
                         folder, visit->tree->folder_name);
    const char *failure = stick_failure(visit->stick);
    if (failure)
        return error_set(error, -EIO, "The stick at %s %s.", folder, failure);
    return error_set(error, r, "Cannot read %s: %s.", folder, strerror(-r));
}

static int begin(Visit *visit, const char *source, const char *folder, Error *error)
{
    Settings settings;
    settings_default(&settings);
    *visit->report = (StickReport){0};
    int r = settings_assign(&settings, "disk.control=none", error);
    settings.flash.fixed = true; /* so that the journal's data is not read into RAM */
    if (r == 0)
        r = settings_finish(&settings, error);
    if (r == 0)
        r = tree_open(source, &settings, POWER_DOCKED, &visit->tree, error);
    if (r < 0 || !folder)
        return r;
    r = open_stick(visit->tree, folder, &visit->stick, error);
    if (r < 0)
        return r;

    Label label;
    r = stick_enter(visit->stick, visit->tree->folder_name, false);
    if (r == 0) {
        r = label_read(visit->stick, visit->tree->keys, &label);
        visit->report->damaged_rows += r < 0;
        r = r == -ENOENT || r == -EBADMSG ? 0 : r;
    }
    if (r == 0)
        r = check_journal(visit);
    return r < 0 ? explain(visit, r, folder, error) : 0;
}

typedef struct BlockCheck {
    Blocks blocks;
    Segments *segments;
    uint64_t damaged_rows;
} BlockCheck;

/* A row may outlive its segment by a crash, or by reclaiming; that is a cold block, not damage. */
static void take_row(void *context, uint64_t file, Reader row)
{
    BlockCheck *check = context;
    check->damaged_rows += blocks_decode(&check->blocks, file, row, check->segments) == -EBADMSG;
}

static void take_small_files(void *context, uint64_t id, Reader row)
{
    BlockCheck *check = context;
    check->damaged_rows +=
        block_rows_decode_small(&check->blocks, id, row, check->segments) == -EBADMSG;
}

static int check_blocks(const Visit *visit, BlockCheck *check)
{
    size_t count;
    AUTO(memory) CachedBlock *blocks = blocks_list(&check->blocks, 0, &count);
    for (size_t i = 0; i < count; i++) {
        AUTO(memory) uint8_t *memory = NULL;
        Reader plain;
        int r = segments_read(check->segments, blocks[i].file, blocks[i].index, blocks[i].place,
                              &memory, &plain);
        if (r == -ENODEV)
            return r;
        visit->report->blocks++;
        visit->report->damaged_blocks += r < 0;
    }
    return 0;
}

static int check_cache(const Visit *visit)
{
    const Keys *keys = visit->tree->keys;
    BlockCheck check = {0};
    blocks_init(&check.blocks, NULL, NULL);
    Catalog *catalog = NULL;
    CatalogCount count = {0};
    int r = segments_open(visit->stick, keys, 0, 0, &check.segments);
    if (r == 0)
        r = catalog_open(visit->stick, keys, true, &catalog);
    CatalogVisit *const takers[] = {[ROW_BLOCKS] = take_row, [ROW_SMALL_FILES] = take_small_files};
    for (RowKind kind = ROW_LISTING; kind < COUNT_OF(takers) && r == 0; kind++)
        r = catalog_each(catalog, kind, takers[kind], &check, &count);
    visit->report->rows = count.rows;
    visit->report->damaged_rows += count.damaged + check.damaged_rows;
    visit->report->catalog_damaged = r == -EBADMSG || r == -ENOENT;
    if (r == 0 || visit->report->catalog_damaged)
        r = check_blocks(visit, &check);

    catalog_free(catalog);
    segments_free(check.segments);
    blocks_cleanup(&check.blocks);
    return r;
}

int tree_check(const char *source, const char *folder, StickReport *report, Error *error)
{
    AUTO(visit) Visit visit = {.report = report};
    int r = begin(&visit, source, folder, error);
    if (r == 0 && (r = check_cache(&visit)) < 0)
        return explain(&visit, r, folder, error);
    return r;
}

int tree_export(const char *source, const char *folder, const char *target, StickReport *report,
                Error *error)
{
    AUTO(visit) Visit visit = {.report = report};
    int r = begin(&visit, source, folder, error);
    if (r < 0 || visit.claim_count == 0)
        return r;

    /* A stick is cleared when it is attached, so it answers to one claim at most. */
    AUTO(memory) char *name = NULL;
    LOCK_FOR_SCOPE(visit.tree);
    r = recover_export(visit.tree, visit.stick, visit.claims[0], target, &name);
    if (r < 0)
        return error_set(
            error, r,
            "Cannot export to %s: %s. Name a new or empty folder with room for the changes.",
            target, strerror(-r));
    report->exported_files = (uint64_t)r;
    return 0;
}
