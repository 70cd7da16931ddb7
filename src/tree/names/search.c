/*
 * Finding a node by its number alone, as a file handle asks after the kernel has forgotten it.
 *
 * Nothing stored leads from a number to a folder. So the first search reads folders until it meets
 * the node, and from then on the place of every node that passes through memory is noted. Each
 * folder is read once for all searches, and a mount that is never searched pays nothing.
 */
#include "internal.h"

static void begin(Tree *tree)
{
    own(tree)->search.begun = true;
    MAP_FOREACH (each, &own(tree)->numbered)
        node_note_place(own(tree), *(Node **)each.value);
}

static Node *in_memory(const Tree *tree, uint64_t number)
{
    Node *node = node_by_number(tree, number);
    return node && (node->anchored || node_is_in_tree(tree, node)) ? node : NULL;
}

/* A folder that cannot be reached has gone, or is locked. Only a failing disk ends the search. */
static int read_folder(Tree *tree, const Caller *caller, uint64_t id)
{
    Node *folder = NULL;
    int r = folder_find_for(tree, caller, id, &folder);
    node_release(tree, folder);
    if (r == -EIO)
        return r;
    map_put(&own(tree)->search.searched, id);
    return 0;
}

/* Returns how many folders it read. Those that it finds in them are left for the next call. */
static ssize_t read_unsearched(Tree *tree, const Caller *caller, uint64_t number)
{
    const Map *searched = &own(tree)->search.searched;
    AUTO(memory) uint64_t *ids = NULL;
    size_t count = 0;
    if (!map_get(searched, tree->root->inode.id))
        ARRAY_PUSH(ids, count, tree->root->inode.id);
    MAP_FOREACH (each, &own(tree)->known)
        if (!map_get(searched, each.key))
            ARRAY_PUSH(ids, count, each.key);

    int r = 0;
    for (size_t i = 0; i < count && r == 0 && !map_get(&own(tree)->search.folders, number); i++) {
        r = read_folder(tree, caller, ids[i]);
        tree_yield(tree);
    }
    return r < 0 ? r : (ssize_t)count;
}

/* If the noted name has gone, a hard link may be left in any folder, so all are read again. */
static int read_noted_folder(Tree *tree, const Caller *caller, uint64_t number, uint64_t id)
{
    Search *search = &own(tree)->search;
    int r = read_folder(tree, caller, id);
    const uint64_t *noted = map_get(&search->folders, number);
    if (r == 0 && STILL(noted && *noted == id) && !in_memory(tree, number)) {
        map_remove(&search->folders, number);
        map_cleanup(&search->searched);
    }
    return r;
}

int node_search(Tree *tree, const Caller *caller, uint64_t number, Node **ret)
{
    while (!in_memory(tree, number)) {
        const Node *deleted = node_by_number(tree, number);
        if (deleted && deleted->inode.attr.nlink == 0)
            return -ESTALE;
        if (!own(tree)->search.begun)
            begin(tree);
        const uint64_t *folder = map_get(&own(tree)->search.folders, number);
        ssize_t r = folder ? read_noted_folder(tree, caller, number, *folder)
                           : read_unsearched(tree, caller, number);
        if (r < 0 || (r == 0 && !folder))
            return r < 0 ? (int)r : -ESTALE;
    }
    *ret = node_hold(in_memory(tree, number));
    return 0;
}
