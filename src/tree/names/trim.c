/* Letting go of loaded folders that nothing uses, so that memory does not grow with the tree. */
#include "internal.h"

#include <malloc.h>

#define MAX_KEPT_FOR_LINKS SPARE_NODES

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

static bool try_to_unload(Tree *tree, Node *node)
{
    if (!node->folder || !can_unload(tree, node))
        return false;
    folder_save(tree, node);
    if (!STILL(can_unload(tree, node) && (!node->folder->unsaved || !working_stick(tree))))
        return false;
    folder_drop(tree, node);
    return true;
}

static bool is_trim_enough(const Tree *tree)
{
    return own(tree)->nodes.count <= own(tree)->looked_up + SPARE_NODES / 4;
}

/* Goes through the loaded folders, least recently used first. Leaves go, and then their parents. */
static void unload_folders(Tree *tree)
{
    AUTO(memory) uint64_t *ids = NULL;
    size_t count = 0;
    for (Link *link = own(tree)->folders.next; link != &own(tree)->folders; link = link->next)
        ARRAY_PUSH(ids, count, ITEM_OF(link, Folder)->node->inode.id);

    for (size_t i = 0; i < count && !is_trim_enough(tree); i++) {
        Node *node = node_hold(node_by_id(tree, ids[i]));
        if (node && try_to_unload(tree, node) && entry_current(node))
            ARRAY_PUSH(ids, count, entry_current(node)->folder->inode.id);
        node_release(tree, node);
        if (i % 256 == 255)
            tree_yield(tree);
    }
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
    unload_folders(tree);
    own(tree)->trim_mark =
        own(tree)->nodes.count - MIN(own(tree)->looked_up, own(tree)->nodes.count);
    if (forgot)
        UNLOCKED(tree, NOTHING, malloc_trim(0));
    return true;
}

/*
 * When a hard-linked file changes, the catalog's listings of its other folders go out of date, and
 * nothing says which those are. Its node stays in memory to overrule them, until there are so many
 * such nodes that reading the listings again is the lesser cost.
 */
bool links_trim(Tree *tree)
{
    if (own(tree)->kept_for_links <= MAX_KEPT_FOR_LINKS)
        return false;
    AUTO(memory) Node **kept = NULL;
    size_t count = 0;
    MAP_FOREACH (each, &own(tree)->nodes) {
        Node *node = *(Node **)each.value;
        if (node->has_unloaded_links && !node->entries && !node->pending && !is_held(node))
            ARRAY_PUSH(kept, count, node);
    }
    own(tree)->kept_for_links = count;
    if (count <= MAX_KEPT_FOR_LINKS / 2)
        return false;

    folders_distrust_catalog(tree);
    for (size_t i = 0; i < count; i++) {
        kept[i]->has_unloaded_links = false;
        node_collect(tree, kept[i]);
    }
    own(tree)->kept_for_links = 0;
    UNLOCKED(tree, NOTHING, malloc_trim(0));
    return true;
}
