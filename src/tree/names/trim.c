/* Letting go of loaded folders that nothing uses, so that memory does not grow with the tree. */
#include "internal.h"

#include <malloc.h>

/* The caller's own hold does not count. */
static bool can_unload(const Tree *tree, const Node *node)
{
    if (node == tree->root || node->holds > 1 || node->pending)
        return false;
    ENTRY_FOREACH (entry, node->folder) {
        const Node *child = entry->node;
        if (child->lookups > 0 || child->holds > 0 || child->pending || child->folder)
            return false;
    }
    return true;
}

/* Goes once through the loaded folders. Returns whether any could go. */
static bool trim_round(Tree *tree)
{
    AUTO(memory) uint64_t *ids = NULL;
    size_t count = 0;
    for (Link *link = own(tree)->folders.next; link != &own(tree)->folders; link = link->next)
        ARRAY_PUSH(ids, count, ITEM_OF(link, Folder)->node->inode.id);

    bool progress = false;
    for (size_t i = 0; i < count && own(tree)->nodes.count > own(tree)->looked_up + SPARE_NODES / 4;
         i++) {
        Node *node = node_by_id(tree, ids[i]);
        if (!node || !node->folder)
            continue;
        if (can_unload(tree, node_hold(node))) {
            folder_save(tree, node);
            if (STILL(can_unload(tree, node)) && (!node->folder->unsaved || !working_stick(tree))) {
                folder_drop(tree, node);
                progress = true;
            }
        }
        node_release(tree, node);
        if (i % 256 == 255)
            tree_yield(tree);
    }
    return progress;
}

bool folders_trim(Tree *tree, bool eagerly)
{
    size_t spare = own(tree)->nodes.count - MIN(own(tree)->looked_up, own(tree)->nodes.count);
    own(tree)->trim_mark =
        eagerly && own(tree)->forgot_since_trim ? 0 : MIN(own(tree)->trim_mark, spare);
    if (!has_too_many_spare(tree))
        return false;

    bool forgot = own(tree)->forgot_since_trim;
    own(tree)->forgot_since_trim = false;
    while (trim_round(tree))
        ;
    own(tree)->trim_mark =
        own(tree)->nodes.count - MIN(own(tree)->looked_up, own(tree)->nodes.count);
    if (forgot)
        UNLOCKED(tree, NOTHING, malloc_trim(0));
    return true;
}
