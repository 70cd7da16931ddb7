/* The life of a node in memory. */
#include "internal.h"

void link_init(Link *list)
{
    list->previous = list->next = list;
}

void link_append(Link *list, Link *item)
{
    *item = (Link){list->previous, list};
    list->previous->next = item;
    list->previous = item;
}

void link_remove(Link *item)
{
    item->previous->next = item->next;
    item->next->previous = item->previous;
    link_init(item);
}

Node *node_new(Tree *tree, Inode *taken)
{
    Node *node = xmalloc(sizeof(*node));
    *node = (Node){.inode = *taken};
    *taken = (Inode){0};

    /* The disk reuses the number of a file deleted outside, which programs may still have open. */
    Node **slot = map_put(&tree->nodes, node->inode.id);
    if (*slot)
        *(Node **)map_put(&tree->replaced, (uintptr_t)*slot) = *slot;
    *slot = node;
    return node;
}

Node *node_by_id(const Tree *tree, uint64_t id)
{
    Node **node = map_get(&tree->nodes, id);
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
    node->holds--;
    node_collect(tree, node);
}

void node_look_up(Tree *tree, Node *node)
{
    tree->looked_up += node->lookups++ == 0;
}

Found node_found(Node *node)
{
    return (Found){node, node->inode.id, node->inode.attr};
}

static bool is_in_use(const Node *node)
{
    return node->lookups > 0 || node->holds > 0;
}

/* A loaded folder that lost its name outside stays, for the sake of what is in use below it. */
static bool has_contents_in_use(const Node *node)
{
    if (node->folder)
        ENTRY_FOREACH (entry, node->folder)
            if (is_in_use(entry->node) || entry->node->pending || has_contents_in_use(entry->node))
                return true;
    return false;
}

static void node_free(Tree *tree, Node *node)
{
    folder_drop(tree, node);
    handle_drop(tree, node);
    if (node_by_id(tree, node->inode.id) == node) {
        map_remove(&tree->nodes, node->inode.id);
        if (is_folder(node) && node->inode.attr.nlink == 0)
            map_remove(&tree->known, node->inode.id);
    } else {
        map_remove(&tree->replaced, (uintptr_t)node);
    }
    inode_cleanup(&node->inode);
    free(node);
}

void node_collect(Tree *tree, Node *node)
{
    if (is_in_use(node))
        return;

    if (is_file(node) && node->inode.attr.nlink == 0 && !node->deletion_reported &&
        node_by_id(tree, node->inode.id) == node) {
        node->deletion_reported = true;
        node_contents_changed(tree, node, 0, UINT64_MAX);
        note_removal(tree, node);
    }
    /* What was written to a file that is now deleted and closed need never reach the disk. */
    Pending *pending = node->pending;
    if (pending && node->inode.attr.nlink == 0) {
        extents_cleanup(&pending->extents);
        extents_cleanup(&pending->reserved);
        pending->flags = PLAN_TOUCHED;
        if (!node->entries)
            node_end_pending(tree, node);
    }
    if (node->anchored && !node->pending)
        handle_drop(tree, node);
    if (!node->entries && !node->pending && !node->has_unloaded_links && !has_contents_in_use(node))
        node_free(tree, node);
}

void node_changed(Node *node)
{
    uint32_t names = 0;
    for (const Entry *entry = node->entries; entry; entry = entry->sibling) {
        if (entry->current)
            entry->folder->folder->unsaved = true;
        names += entry->current;
    }
    node->has_unloaded_links = !is_folder(node) && names < node->inode.attr.nlink;
}

Pending *node_pending(Tree *tree, Node *node)
{
    Writeback *writeback = &tree->writeback;
    if (!node->pending) {
        uint64_t floor = is_file(node) ? node->inode.attr.size : 0;
        node->pending = xmalloc(sizeof(Pending));
        *node->pending = (Pending){.node = node, .floor = floor, .later_floor = floor};
        if (is_folder(node) && is_on_disk(node))
            node->pending->before = inode_clone(&node->inode);
        link_append(&writeback->nodes, &node->pending->link);
        writeback->node_count++;
    }
    node->pending->epoch = writeback->epoch;
    return node->pending;
}

void node_end_pending(Tree *tree, Node *node)
{
    if (!node->pending)
        return;
    link_remove(&node->pending->link);
    extents_cleanup(&node->pending->extents);
    extents_cleanup(&node->pending->reserved);
    inode_free(node->pending->before);
    free(node->pending);
    node->pending = NULL;
    tree->writeback.node_count--;
}

static void free_all_in(Tree *tree, Map *nodes)
{
    MAP_FOREACH (each, nodes) {
        Node *node = *(Node **)each.value;
        for (Entry *entry = node->entries, *next; entry; entry = next) {
            next = entry->sibling;
            free(entry);
        }
        if (node->folder)
            free(node->folder->buckets);
        free(node->folder);
        node_end_pending(tree, node);
        handle_drop(tree, node);
        inode_cleanup(&node->inode);
        free(node);
    }
    map_cleanup(nodes);
}

void nodes_free(Tree *tree)
{
    free_all_in(tree, &tree->nodes);
    free_all_in(tree, &tree->replaced);
    map_cleanup(&tree->known);
}
