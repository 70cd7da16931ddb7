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
    KnownFolder *known = map_get(&tree->known, id);
    if (known)
        known->digest = 0;
    const Node *before = node_by_id(tree, id);
    bool was_loaded = before && before->folder;
    /* With no stick there is no index to keep, only what is in memory to keep true. */
    if (!was_loaded && !working_stick(tree))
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

static void drop_leftovers(Tree *tree, Attachment *stick)
{
    AUTO(memory) uint64_t *ids = NULL;
    size_t count = 0;
    MAP_FOREACH (each, &tree->known)
        if (((const KnownFolder *)each.value)->digest != 0)
            ARRAY_PUSH(ids, count, each.key);
    (void)UNLOCKED(tree, catalog_keep_only(stick->catalog, ROW_LISTING, ids, count));

    DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_STICK, "index", NULL, NULL);
    tree_unlock(tree);
    disk_forget_unseen(&pass);
    tree_lock(tree);
    pass_end(tree, &pass);
}

static void finish(Tree *tree)
{
    node_release(tree, tree->keeper.index_cursor);
    tree->keeper.index_cursor = NULL;
    Attachment *stick = attachment_hold(tree);
    if (stick && !stick->indexed) {
        drop_leftovers(tree, stick);
        (void)UNLOCKED(tree, catalog_commit(stick->catalog));
        (void)UNLOCKED(tree, malloc_trim(0));
        stick->indexed = true;
        policy_metadata(tree->policy, clock_now_ms(), true);
        log_info("The stick is ready; folders indexed: %zu.", tree->known.count);
    }
    attachment_release(tree, stick);
}

bool index_step(Tree *tree)
{
    Keeper *keeper = &tree->keeper;
    Attachment *stick = working_stick(tree);
    if (stick && catalog_was_reset(stick->catalog)) {
        MAP_FOREACH (each, &stick->blocks.files)
            map_put(&stick->blocks.unsaved, each.key);
        index_again(tree);
    }
    if (stick && catalog_bytes(stick->catalog) > stick->label.size / 4 * 3) {
        attachment_fail(
            tree, stick,
            "has too little room for the index of this tree; adopt it with a larger size");
        return true;
    }
    /* Half way through a flush, a folder that cannot be found is not gone. */
    if (keeper->unindexed_count == 0 || (tree->writeback.plan && !tree->writeback.flushing))
        return false;

    /* It stays on the list meanwhile, which is how others see that the index is not complete. */
    size_t at = keeper->unindexed_count - 1;
    index_folder(tree, keeper->unindexed[at]);
    keeper->unindexed[at] = keeper->unindexed[--keeper->unindexed_count];
    if (keeper->unindexed_count == 0)
        finish(tree);
    return true;
}
