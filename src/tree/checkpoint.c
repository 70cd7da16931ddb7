/* Keeping the cache across mounts: the index of blocks and the policy's memory, in the catalog. */
#include "internal.h"

#define CHECKPOINT_EVERY_MS (60 * UINT64_C(1000))
#define QUIET_MS 5000
#define POLICY_EVERY_MS (600 * UINT64_C(1000))
/* The policy plans with this share; the rest is for the catalog and for dead space in segments. */
#define PLANNED_PERCENT 85

typedef struct Loader {
    Tree *tree;
    Flash *flash;
} Loader;

static void load_row(void *context, uint64_t file, Reader row)
{
    Loader *loader = context;
    tree_lock(loader->tree);
    blocks_decode(&loader->flash->blocks, file, row, loader->flash->segments);
    tree_unlock(loader->tree);
}

bool blocks_load_step(Tree *tree)
{
    Flash *flash = tree->flash && !tree->flash->loaded ? flash_get(tree) : NULL;
    if (!flash)
        return false;

    AUTO(writer) Writer memory = {0};
    tree_unlock(tree);
    catalog_each(flash->catalog, ROW_BLOCKS, load_row, &(Loader){tree, flash}, &(CatalogCount){0});
    int r = catalog_get(flash->catalog, ROW_POLICY, 0, &memory);
    tree_lock(tree);

    uint64_t now_ms = clock_now_ms();
    uint64_t capacity = flash->label.size / 100 * PLANNED_PERCENT;
    policy_attach(tree->policy, now_ms, capacity, flash->label.write_bytes_per_s);
    size_t count;
    AUTO(memory) CachedBlock *blocks = blocks_list(&flash->blocks, 0, &count);
    for (size_t i = 0; i < count; i++)
        policy_stored(tree->policy, now_ms, (PolicyBlock){blocks[i].file, blocks[i].index},
                      blocks[i].place.length, FILL_CACHE);
    if (r == 0)
        policy_load(tree->policy, now_ms, POLICY_STATE_STICK,
                    (Reader){.data = memory.data, .left = memory.size});
    policy_pending(tree->policy, now_ms, journal_size(flash->journal).bytes);
    flash->loaded = true;
    flash->checkpoint_ms = clock_running_ms();
    flash_put(tree, flash);
    return true;
}

/* Each row as (file, blob); an empty blob deletes it. */
static void take_rows(Flash *flash, Writer *rows)
{
    AUTO(writer) Writer row = {0};
    MAP_FOREACH (each, &flash->blocks.unsaved) {
        row.size = 0;
        blocks_encode(&flash->blocks, each.key, &row);
        put_number(rows, each.key);
        put_blob(rows, row.data, row.size);
    }
    map_cleanup(&flash->blocks.unsaved);
}

static int write_rows(Flash *flash, const Writer *rows, const Writer *policy)
{
    int r = segments_sync(flash->segments);
    for (Reader reader = {.data = rows->data, .left = rows->size}; reader.left > 0 && r == 0;) {
        uint64_t file = get_number(&reader);
        AUTO(writer) Writer row = {0};
        size_t size;
        const uint8_t *bytes = get_blob(&reader, &size);
        put_raw(&row, bytes, size);
        r = size ? catalog_put(flash->catalog, ROW_BLOCKS, file, &row)
                 : catalog_delete(flash->catalog, ROW_BLOCKS, file);
    }
    if (r == 0 && policy->size > 0)
        r = catalog_put(flash->catalog, ROW_POLICY, 0, policy);
    return r < 0 ? r : catalog_commit(flash->catalog);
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
    Flash *flash = tree->flash && tree->flash->loaded ? flash_get(tree) : NULL;
    if (!flash)
        return;
    AUTO(writer) Writer rows = {0}, policy = {0};
    take_rows(flash, &rows);
    tree->era++;
    flash->checkpoint_ms = clock_running_ms();
    if (final || flash->policy_saved_ms == 0 ||
        flash->checkpoint_ms >= flash->policy_saved_ms + POLICY_EVERY_MS) {
        note_traffic(tree);
        policy_save(tree->policy, clock_now_ms(), POLICY_STATE_STICK, &policy);
        flash->policy_saved_ms = flash->checkpoint_ms;
    }

    /* A row vouches for contents by their stamp, so a power cut must not keep one without the
     * other. */
    int r = 0;
    if (disk_gate(tree->disk) == GATE_OPEN) {
        DiskPass pass = tree_enter(tree, PASS_AWAKE, WAKE_STICK, "sync", NULL, NULL);
        r = disk_sync_noted(tree, &pass);
        tree_leave(tree, &pass);
    }
    if (r == 0)
        (void)UNLOCKED(tree, write_rows(flash, &rows, &policy));
    flash_put(tree, flash);
}

/* For a disk that stays awake, as when docked. Otherwise going to sleep is the time. */
bool checkpoint_step(Tree *tree)
{
    const Flash *flash = flash_working(tree);
    uint64_t now_ms = clock_running_ms();
    if (!flash || !flash->loaded || flash->blocks.unsaved.count == 0 ||
        disk_gate(tree->disk) != GATE_OPEN || now_ms < flash->checkpoint_ms + CHECKPOINT_EVERY_MS ||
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
