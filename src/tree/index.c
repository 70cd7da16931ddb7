/* Reading the namespace into the catalog, a folder at a time, while programs go on working. */
#include "internal.h"

#include <malloc.h>

void index_below(Tree *tree, uint64_t folder)
{
    ARRAY_PUSH(tree->keeper.unindexed, tree->keeper.unindexed_count, folder);
    keeper_nudge(tree);
}

void index_again(Tree *tree)
{
    folders_distrust_catalog(tree);
    tree->keeper.unindexed_count = 0;
    index_below(tree, tree->root->inode.id);
}

static void index_folder(Tree *tree, uint64_t id)
{
    Keeper *keeper = &tree->keeper;
    Known *known = map_get(&tree->known, id);
    if (known)
        known->digest = 0;
    const Node *before = node_by_id(tree, id);
    bool was_loaded = before && before->folder;
    /* With no stick there is no index to keep, only what is in memory to keep true. */
    if (!was_loaded && !flash_working(tree))
        return;

    Node *folder = NULL;
    int r = folder_find(tree, id, &folder);
    if (r < 0) {
        log_debug("Cannot index folder %ju: %s.", (uintmax_t)id, strerror(-r));
        return;
    }
    if (was_loaded)
        folder_refresh(tree, folder);
    folder->folder->unsaved = true;
    ENTRY_FOREACH (entry, folder->folder)
        if (is_folder(entry->node))
            ARRAY_PUSH(keeper->unindexed, keeper->unindexed_count, entry->node->inode.id);
    folder_save(tree, folder);

    /* Keeps the folders above it loaded, which its neighbours will need next. */
    node_release(tree, keeper->index_cursor);
    keeper->index_cursor = folder;
}

static void drop_leftovers(Tree *tree, Flash *flash)
{
    AUTO(memory) uint64_t *ids = NULL;
    size_t count = 0;
    MAP_FOREACH (each, &tree->known)
        if (((const Known *)each.value)->digest != 0)
            ARRAY_PUSH(ids, count, each.key);
    (void)UNLOCKED(tree, catalog_keep_only(flash->catalog, ROW_LISTING, ids, count));

    DiskPass pass = tree_enter(tree, PASS_AWAKE, WAKE_STICK, "index", NULL, NULL);
    tree_unlock(tree);
    disk_forget_unseen(&pass);
    tree_lock(tree);
    tree_leave(tree, &pass);
}

static void finish(Tree *tree)
{
    node_release(tree, tree->keeper.index_cursor);
    tree->keeper.index_cursor = NULL;
    Flash *flash = flash_get(tree);
    if (flash && !flash->indexed) {
        drop_leftovers(tree, flash);
        (void)UNLOCKED(tree, catalog_commit(flash->catalog));
        (void)UNLOCKED(tree, malloc_trim(0));
        flash->indexed = true;
        policy_metadata(tree->policy, clock_now_ms(), true);
        log_info("The stick is ready; folders indexed: %zu.", tree->known.count);
    }
    flash_put(tree, flash);
}

bool index_step(Tree *tree)
{
    Keeper *keeper = &tree->keeper;
    Flash *flash = flash_working(tree);
    if (flash && catalog_was_reset(flash->catalog)) {
        MAP_FOREACH (each, &flash->blocks.files)
            map_put(&flash->blocks.unsaved, each.key);
        index_again(tree);
    }
    if (flash && catalog_bytes(flash->catalog) > flash->label.size / 4 * 3) {
        flash_fail(tree, flash,
                   "has too little room for the index of this tree; adopt it with a larger size");
        return true;
    }
    /* Half way through a flush, a folder that cannot be found is not gone. */
    if (keeper->unindexed_count == 0 || (tree->backlog.plan && !tree->backlog.flushing))
        return false;

    /* It stays on the list meanwhile, which is how others see that the index is not complete. */
    size_t at = keeper->unindexed_count - 1;
    index_folder(tree, keeper->unindexed[at]);
    keeper->unindexed[at] = keeper->unindexed[--keeper->unindexed_count];
    if (keeper->unindexed_count == 0)
        finish(tree);
    return true;
}
