/* The life of a node in memory. */
#include "internal.h"

void nodes_init(Tree *tree, void (*on_deleted)(Tree *tree, Node *node))
{
    *own(tree) = (Names){.nodes = MAP_OF(Node *),
                         .numbered = MAP_OF(Node *),
                         .search = {.folders = MAP_OF(uint64_t), .searched = MAP_OF(bool)},
                         .known = MAP_OF(KnownFolder),
                         .moves = 1,
                         .period = 1,
                         .on_deleted = on_deleted};
    link_init(&own(tree)->folders);
    link_init(&own(tree)->handles);
}

void names_set_plan(Tree *tree, const Plan *plan)
{
    own(tree)->plan = plan;
}

Node *node_new_numbered(Tree *tree, Inode *taken, uint64_t number)
{
    assert(!node_by_number(tree, number));
    Node *node = xmalloc(sizeof(*node));
    *node = (Node){.inode = *taken, .number = number};
    *taken = (Inode){0};

    /* The disk reuses the id of a file deleted outside, which programs may still have open. */
    *(Node **)map_put(&own(tree)->nodes, node->inode.id) = node;
    *(Node **)map_put(&own(tree)->numbered, number) = node;
    node_take_row(tree, node);
    return node;
}

Node *node_new(Tree *tree, Inode *taken)
{
    return node_new_numbered(tree, taken, number_choose(tree, taken));
}

Node *node_by_id(const Tree *tree, uint64_t id)
{
    Node **node = map_get(&own(tree)->nodes, id);
    return node ? *node : NULL;
}

Node *node_hold(Node *node)
{
    if (node)
        node->holds++;
    return node;
}

void node_release(Tree *tree, Node *node)
{
    if (!node)
        return;
    assert(node->holds > 0);
    node->holds--;
    node_collect(tree, node);
}

void node_forget(Tree *tree, Node *node, uint64_t lookups)
{
    if (node->lookups == 0)
        return;
    node_count_down(tree, node, lookups);
    if (node->lookups > 0)
        return;
    node->inherited = false;
    handle_unprotect(tree, node);
    own(tree)->looked_up--;
    own(tree)->forgot_since_trim = true;
    node_collect(tree, node);
}

Found node_found(Node *node)
{
    return (Found){node, node->inode.id, node->inode.attr, TRUST_UNTIL_TOLD, node->number};
}

void folder_create(Tree *tree, Node *node)
{
    node->folder = xmalloc(sizeof(Folder));
    *node->folder = (Folder){
        .node = node, .names = own(tree), .buckets = xcalloc(1, sizeof(Entry *)), .unsaved = true};
    link_append(&own(tree)->folders, &node->folder->link);
}

static void folder_free(Node *node)
{
    link_remove(&node->folder->link);
    free(node->folder->buckets);
    free(node->folder);
    node->folder = NULL;
}

/* Loaded folders below it go too. This is a loop and no recursion, since depth has no limit. */
void folder_drop(Tree *tree, Node *node)
{
    uint64_t after = 0;
    for (Node *at = node; node->folder;) {
        if (after == 0 && at->folder->unsaved)
            folder_distrust_catalog(tree, at->inode.id);
        Entry *entry = entry_after(at->folder, after);
        if (!entry) {
            folder_free(at);
            entry = entry_current(at);
            after = entry ? entry->cookie - 1 : 0;
            at = entry ? entry->folder : NULL;
        } else if (entry->node->folder) {
            after = 0;
            at = entry->node;
        } else {
            Node *child = entry->node;
            after = entry->cookie - 1;
            entry_free(entry);
            node_collect(tree, child);
        }
    }
}

/* A loaded folder that lost its name outside stays, for the sake of what is in use below it. */
static bool has_contents_in_use(const Node *top)
{
    for (const Entry *entry = top->folder ? entry_after(top->folder, 0) : NULL; entry;) {
        const Node *node = entry->node;
        if (is_held(node) || node->pending)
            return true;
        const Entry *next = node->folder ? entry_after(node->folder, 0) : NULL;
        while (!next && !(next = entry_next(entry)) && entry->folder != top)
            entry = entry_current(entry->folder);
        entry = next;
    }
    return false;
}

static void node_free(Tree *tree, Node *node)
{
    folder_drop(tree, node);
    handle_drop(tree, node);
    if (node_by_id(tree, node->inode.id) == node) {
        map_remove(&own(tree)->nodes, node->inode.id);
        if (is_folder(node) && node->inode.attr.nlink == 0)
            map_remove(&own(tree)->known, node->inode.id);
    }
    handle_unprotect(tree, node);
    map_remove(&own(tree)->numbered, node->number);
    if (node->inode.attr.nlink == 0)
        map_remove(&own(tree)->search.folders, node->number);
    inode_cleanup(&node->inode);
    free(node);
}

void node_collect(Tree *tree, Node *node)
{
    assert_locked(tree->lock);
    if (is_held(node))
        return;
    if (node->inode.attr.nlink == 0)
        own(tree)->on_deleted(tree, node);
    if (node->anchored && !node->pending)
        handle_drop(tree, node);
    if (node->entries || node->pending)
        return;
    if (node->has_unloaded_links)
        own(tree)->kept_for_links++;
    else if (!has_contents_in_use(node))
        node_free(tree, node);
}

void nodes_cleanup(Tree *tree)
{
    takeover_cleanup(tree);
    MAP_FOREACH (each, &own(tree)->numbered) {
        Node *node = *(Node **)each.value;
        for (Entry *entry = node->entries, *next; entry; entry = next) {
            next = entry->sibling;
            free(entry);
        }
        if (node->folder)
            free(node->folder->buckets);
        free(node->folder);
        assert(!node->pending);
        handle_drop(tree, node);
        inode_cleanup(&node->inode);
        free(node);
    }
    map_cleanup(&own(tree)->numbered);
    map_cleanup(&own(tree)->nodes);
    map_cleanup(&own(tree)->known);
    map_cleanup(&own(tree)->search.folders);
    map_cleanup(&own(tree)->search.searched);
}
