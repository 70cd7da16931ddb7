/* Reading the namespace into the catalog, a folder at a time, while programs go on working. */
#include "internal.h"

#include <malloc.h>

static void index_folder(Tree *tree, uint64_t id)
{
    Rescan *rescan = own(tree);
    folder_distrust_catalog(tree, id);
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
            ARRAY_PUSH(rescan->unindexed, rescan->unindexed_count, entry->node->inode.id);
    folder_save(tree, folder);

    node_release(tree, rescan->index_cursor);
    rescan->index_cursor = folder;
}

static void drop_leftovers(Tree *tree, const Attachment *stick)
{
    AUTO(memory) uint64_t *ids = NULL;
    size_t count = 0;
    MAP_FOREACH (each, &tree->names->known)
        if (((const KnownFolder *)each.value)->digest != 0)
            ARRAY_PUSH(ids, count, each.key);
    UNLOCKED(tree, holds_stick(tree), catalog_keep_only(stick->catalog, ROW_LISTING, ids, count));

    DiskPass pass = wake_disk(tree, WAKE_STICK, "index");
    UNLOCKED(tree, has_pass(&pass), disk_forget_unseen(&pass));
    pass_end(tree, &pass);
}

static void finish(Tree *tree)
{
    ahead_end(tree);
    node_release(tree, own(tree)->index_cursor);
    own(tree)->index_cursor = NULL;
    const Attachment *stick = attachment_hold(tree);
    if (stick && stick->state == ATTACH_INDEXING) {
        drop_leftovers(tree, stick);
        UNLOCKED(tree, holds_stick(tree), catalog_commit(stick->catalog));
        UNLOCKED(tree, NOTHING, malloc_trim(0));
        attachment_set_state(tree, ATTACH_READY);
        policy_housekeeping(tree->policy, clock_now_ms());
        log_info("The stick is ready; folders indexed: %zu.", tree->names->known.count);
    }
    attachment_release(tree, stick);
}

bool index_step(Tree *tree)
{
    assert(has_turn(tree));
    Rescan *rescan = own(tree);
    const Attachment *stick = working_stick(tree);
    if (stick && catalog_was_reset(stick->catalog)) {
        BLOCKS_FOREACH_FILE (file, stick->blocks)
            map_put(&stick->blocks->unsaved, file);
        index_again(tree);
    }
    if (stick && catalog_bytes(stick->catalog) > stick->label.size / 4 * 3) {
        attachment_fail(
            tree, "has too little room for the index of this tree; adopt it with a larger size");
        return true;
    }
    if (rescan->unindexed_count == 0)
        return false;
    if (ahead_step(tree))
        return true;

    /* It stays on the list meanwhile, which is how others see that the index is not complete. */
    size_t at = rescan->unindexed_count - 1;
    index_folder(tree, rescan->unindexed[at]);
    rescan->unindexed[at] = rescan->unindexed[--rescan->unindexed_count];
    if (rescan->unindexed_count == 0)
        finish(tree);
    return true;
}
