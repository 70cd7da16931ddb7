/* Keeping the cache across mounts: the index of blocks and the policy's memory, in the catalog. */
#include "internal.h"

#define CHECKPOINT_EVERY_MS (60 * UINT64_C(1000))
#define QUIET_MS 5000
#define POLICY_EVERY_MS (600 * UINT64_C(1000))

/* Called without the lock. */
static void load_row(void *context, uint64_t file, Reader row)
{
    Tree *tree = context;
    LOCK_FOR_SCOPE(tree);
    blocks_decode(tree->stick->blocks, file, row, tree->stick->segments);
}

bool blocks_load_step(Tree *tree)
{
    const Attachment *stick = tree->stick->state == ATTACH_LOADING ? working_stick(tree) : NULL;
    if (!stick)
        return false;

    AUTO(writer) Writer memory = {0};
    UNLOCKED(tree, has_turn(tree),
             catalog_each(stick->catalog, ROW_BLOCKS, load_row, tree, &(CatalogCount){0}));
    int r = UNLOCKED(tree, has_turn(tree), catalog_get(stick->catalog, ROW_POLICY, 0, &memory));

    uint64_t now_ms = clock_now_ms();
    uint64_t capacity = stick->label.size / 100 * STICK_PLANNED_PERCENT;
    policy_attach(tree->policy, now_ms, capacity, stick->label.write_bytes_per_s);
    policy_find_holes_with(tree->policy, holes_tell_policy, stick->blocks);
    size_t count;
    AUTO(memory) CachedBlock *blocks = blocks_list(stick->blocks, 0, &count);
    for (size_t i = 0; i < count; i++)
        policy_stored(tree->policy, now_ms, (PolicyBlock){blocks[i].file, blocks[i].index},
                      blocks[i].place.length, FILL_CACHE);
    if (r == 0)
        policy_load(tree->policy, now_ms, POLICY_STATE_STICK,
                    (Reader){.data = memory.data, .left = memory.size});
    policy_pending(tree->policy, now_ms, journal_size(stick->journal).bytes);
    attachment_set_state(tree, ATTACH_INDEXING);
    own(tree)->policy_saved_ms = 0;
    own(tree)->checkpoint_ms = clock_running_ms();
    return true;
}

/* Each row as (file, blob); an empty blob deletes it. */
static void take_rows(const Attachment *stick, Writer *rows)
{
    AUTO(writer) Writer row = {0};
    MAP_FOREACH (each, &stick->blocks->unsaved) {
        row.size = 0;
        blocks_encode(stick->blocks, each.key, &row);
        put_number(rows, each.key);
        put_blob(rows, row.data, row.size);
    }
    map_cleanup(&stick->blocks->unsaved);
}

static int write_rows(const Attachment *stick, const Writer *rows, const Writer *policy)
{
    int r = segments_sync(stick->segments);
    for (Reader reader = {.data = rows->data, .left = rows->size}; reader.left > 0 && r == 0;) {
        uint64_t file = get_number(&reader);
        AUTO(writer) Writer row = {0};
        size_t size;
        const uint8_t *bytes = get_blob(&reader, &size);
        put_raw(&row, bytes, size);
        r = size ? catalog_put(stick->catalog, ROW_BLOCKS, file, &row)
                 : catalog_delete(stick->catalog, ROW_BLOCKS, file);
    }
    if (r == 0 && policy->size > 0)
        r = catalog_put(stick->catalog, ROW_POLICY, 0, policy);
    return r < 0 ? r : catalog_commit(stick->catalog);
}

void checkpoint(Tree *tree, bool final)
{
    const Attachment *stick = loaded_stick(tree) ? working_stick(tree) : NULL;
    if (!stick)
        return;
    AUTO(writer) Writer rows = {0}, policy = {0};
    take_rows(stick, &rows);
    names_next_period(tree);
    own(tree)->checkpoint_ms = clock_running_ms();
    if (final || own(tree)->policy_saved_ms == 0 ||
        own(tree)->checkpoint_ms >= own(tree)->policy_saved_ms + POLICY_EVERY_MS) {
        attachment_report_traffic(tree);
        policy_save(tree->policy, clock_now_ms(), POLICY_STATE_STICK, &policy);
        own(tree)->policy_saved_ms = own(tree)->checkpoint_ms;
    }

    /* Rows tie blocks to the stamps of files, so the disk must have those stamps durably first. */
    int r = 0;
    if (disk_gate(tree->disk) == GATE_OPEN) {
        DiskPass pass = wake_disk(tree, WAKE_STICK, "sync");
        r = sync_disk(tree, &pass);
        pass_end(tree, &pass);
    }
    if (r == 0)
        UNLOCKED(tree, has_turn(tree), write_rows(stick, &rows, &policy));
}

/* For a disk that stays awake, as when docked. Otherwise going to sleep is the time. */
bool checkpoint_step(Tree *tree)
{
    const Attachment *stick = working_stick(tree);
    uint64_t now_ms = clock_running_ms();
    if (!stick || !loaded_stick(tree) || stick->blocks->unsaved.count == 0 ||
        disk_gate(tree->disk) != GATE_OPEN ||
        now_ms < own(tree)->checkpoint_ms + CHECKPOINT_EVERY_MS ||
        now_ms < tree->writeback->direct_change_ms + QUIET_MS)
        return false;
    checkpoint(tree, false);
    return true;
}

void budget_save(Tree *tree, const DiskPass *pass)
{
    AUTO(writer) Writer budget = {0};
    policy_save(tree->policy, clock_now_ms(), POLICY_STATE_DISK, &budget);
    UNLOCKED(tree, has_pass(pass), disk_store(pass, BUDGET_FILE, &budget));
}
