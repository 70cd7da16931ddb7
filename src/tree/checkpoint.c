/* Keeping the cache across mounts: the index of blocks and the policy's memory, in the catalog. */
#include "internal.h"

#define CHECKPOINT_EVERY_MS (60 * UINT64_C(1000))
#define QUIET_MS 5000
#define POLICY_EVERY_MS (600 * UINT64_C(1000))
/* The policy plans with this share; the rest is for the catalog and for dead space in segments. */
#define PLANNED_PERCENT 85

typedef struct Loader {
    Tree *tree;
    Attachment *stick;
} Loader;

static void load_row(void *context, uint64_t file, Reader row)
{
    Loader *loader = context;
    tree_lock(loader->tree);
    blocks_decode(&loader->stick->blocks, file, row, loader->stick->segments);
    tree_unlock(loader->tree);
}

bool blocks_load_step(Tree *tree)
{
    Attachment *stick = tree->stick && !tree->stick->loaded ? attachment_hold(tree) : NULL;
    if (!stick)
        return false;

    AUTO(writer) Writer memory = {0};
    tree_unlock(tree);
    catalog_each(stick->catalog, ROW_BLOCKS, load_row, &(Loader){tree, stick}, &(CatalogCount){0});
    int r = catalog_get(stick->catalog, ROW_POLICY, 0, &memory);
    tree_lock(tree);

    uint64_t now_ms = clock_now_ms();
    uint64_t capacity = stick->label.size / 100 * PLANNED_PERCENT;
    policy_attach(tree->policy, now_ms, capacity, stick->label.write_bytes_per_s);
    size_t count;
    AUTO(memory) CachedBlock *blocks = blocks_list(&stick->blocks, 0, &count);
    for (size_t i = 0; i < count; i++)
        policy_stored(tree->policy, now_ms, (PolicyBlock){blocks[i].file, blocks[i].index},
                      blocks[i].place.length, FILL_CACHE);
    if (r == 0)
        policy_load(tree->policy, now_ms, POLICY_STATE_STICK,
                    (Reader){.data = memory.data, .left = memory.size});
    policy_pending(tree->policy, now_ms, journal_size(stick->journal).bytes);
    stick->loaded = true;
    stick->checkpoint_ms = clock_running_ms();
    attachment_release(tree, stick);
    return true;
}

/* Each row as (file, blob); an empty blob deletes it. */
static void take_rows(Attachment *stick, Writer *rows)
{
    AUTO(writer) Writer row = {0};
    MAP_FOREACH (each, &stick->blocks.unsaved) {
        row.size = 0;
        blocks_encode(&stick->blocks, each.key, &row);
        put_number(rows, each.key);
        put_blob(rows, row.data, row.size);
    }
    map_cleanup(&stick->blocks.unsaved);
}

static int write_rows(Attachment *stick, const Writer *rows, const Writer *policy)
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

int disk_sync_noted(Tree *tree, const DiskPass *pass)
{
    int r = UNLOCKED(tree, disk_sync(pass));
    if (r < 0 && tree->lost_write == 0) {
        log_error("The disk reports an error in writing: %s.", strerror(-r));
        tree->lost_write = r;
    }
    return r;
}

void checkpoint(Tree *tree, bool final)
{
    Attachment *stick = tree->stick && tree->stick->loaded ? attachment_hold(tree) : NULL;
    if (!stick)
        return;
    AUTO(writer) Writer rows = {0}, policy = {0};
    take_rows(stick, &rows);
    tree->checkpoints++;
    stick->checkpoint_ms = clock_running_ms();
    if (final || stick->policy_saved_ms == 0 ||
        stick->checkpoint_ms >= stick->policy_saved_ms + POLICY_EVERY_MS) {
        attachment_report_traffic(tree);
        policy_save(tree->policy, clock_now_ms(), POLICY_STATE_STICK, &policy);
        stick->policy_saved_ms = stick->checkpoint_ms;
    }

    /* A row vouches for contents by their stamp, so a power cut must not keep one without the
     * other. */
    int r = 0;
    if (disk_gate(tree->disk) == GATE_OPEN) {
        DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_STICK, "sync", NULL, NULL);
        r = disk_sync_noted(tree, &pass);
        pass_end(tree, &pass);
    }
    if (r == 0)
        (void)UNLOCKED(tree, write_rows(stick, &rows, &policy));
    attachment_release(tree, stick);
}

/* For a disk that stays awake, as when docked. Otherwise going to sleep is the time. */
bool checkpoint_step(Tree *tree)
{
    const Attachment *stick = working_stick(tree);
    uint64_t now_ms = clock_running_ms();
    if (!stick || !stick->loaded || stick->blocks.unsaved.count == 0 ||
        disk_gate(tree->disk) != GATE_OPEN || now_ms < stick->checkpoint_ms + CHECKPOINT_EVERY_MS ||
        now_ms < tree->direct_change_ms + QUIET_MS)
        return false;
    checkpoint(tree, false);
    return true;
}

void budget_save(Tree *tree, const DiskPass *pass)
{
    AUTO(writer) Writer budget = {0};
    policy_save(tree->policy, clock_now_ms(), POLICY_STATE_DISK, &budget);
    (void)UNLOCKED(tree, disk_store(pass, BUDGET_FILE, &budget));
}
