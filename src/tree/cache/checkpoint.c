/* Keeping the cache across mounts: the index of blocks and the policy's memory, in the catalog. */
#include "drowse/block_rows.h"
#include "internal.h"

#include <malloc.h>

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

/* Called without the lock. */
static void load_small_files(void *context, uint64_t id, Reader row)
{
    Tree *tree = context;
    LOCK_FOR_SCOPE(tree);
    block_rows_decode_small(tree->stick->blocks, id, row, tree->stick->segments);
}

static void report_block(Tree *tree, uint64_t now_ms, const CachedBlock *block, FillKind kind)
{
    policy_stored(tree->policy, now_ms, (PolicyBlock){block->file, block->index},
                  block->place.length, kind);
}

/* The policy's memory, which is loaded next, says what each block is really there for. */
static void report_blocks(Tree *tree, uint64_t now_ms, const Blocks *blocks)
{
    if (blocks_count(blocks) > POLICY_ORDERED_BLOCKS) {
        for (CachedBlock block = {0}; blocks_seek(blocks, &block); block.index++)
            report_block(tree, now_ms, &block, FILL_UNKNOWN);
        return;
    }
    size_t count;
    AUTO(memory) CachedBlock *list = blocks_list(blocks, 0, &count);
    for (size_t i = 0; i < count; i++)
        report_block(tree, now_ms, &list[i], FILL_CACHE);
}

bool blocks_load_step(Tree *tree)
{
    const Attachment *stick = tree->stick->state == ATTACH_LOADING ? working_stick(tree) : NULL;
    if (!stick)
        return false;

    AUTO(writer) Writer memory = {0};
    UNLOCKED(tree, has_turn(tree),
             catalog_each(stick->catalog, ROW_BLOCKS, load_row, tree, &(CatalogCount){0}));
    UNLOCKED(
        tree, has_turn(tree),
        catalog_each(stick->catalog, ROW_SMALL_FILES, load_small_files, tree, &(CatalogCount){0}));
    int r = UNLOCKED(tree, has_turn(tree), catalog_get(stick->catalog, ROW_POLICY, 0, &memory));

    uint64_t now_ms = clock_now_ms();
    uint64_t capacity = stick->label.size / 100 * STICK_PLANNED_PERCENT;
    policy_attach(tree->policy, now_ms, capacity, stick->label.write_bytes_per_s);
    policy_find_holes_with(tree->policy, holes_tell_policy, stick->blocks);
    report_blocks(tree, now_ms, stick->blocks);
    if (r == 0)
        policy_load(tree->policy, now_ms, POLICY_STATE_STICK,
                    (Reader){.data = memory.data, .left = memory.size});
    policy_pending(tree->policy, now_ms, journal_size(stick->journal).bytes);
    attachment_set_state(tree, ATTACH_INDEXING);
    own(tree)->policy_saved_ms = 0;
    own(tree)->checkpoint_ms = clock_running_ms();
    return true;
}

static int write_rows(const Attachment *stick, const Writer *rows, const Writer *policy)
{
    int r = segments_sync(stick->segments);
    if (r == 0)
        r = block_rows_write(stick->catalog, rows);
    if (r == 0 && policy->size > 0)
        r = catalog_put(stick->catalog, ROW_POLICY, 0, policy);
    return r < 0 ? r : catalog_commit(stick->catalog);
}

static void save(Tree *tree, bool final)
{
    const Attachment *stick = loaded_stick(tree) ? working_stick(tree) : NULL;
    if (!stick)
        return;
    AUTO(writer) Writer rows = {0}, policy = {0};
    block_rows_take(stick->blocks, &rows);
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

/* It comes after copying and before idling, so it is also the time to give memory back. */
void checkpoint(Tree *tree, bool final)
{
    save(tree, final);
    UNLOCKED(tree, NOTHING, malloc_trim(0));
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
