/* What goes out of date when a node changes: its listing, its cached blocks, the kernel's copy. */
#include "internal.h"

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

void node_contents_changed(Tree *tree, Node *node, uint64_t offset, uint64_t end)
{
    node->version++;
    node->written_at = own(tree)->period;
    flushed_drop(tree, node->inode.id, offset, end);
    if (attached_stick(tree))
        blocks_drop(tree->stick->blocks, node->inode.id, offset, end);
}

void node_restamp(Tree *tree, const Node *node, const Stamp *now)
{
    flushed_restamp(tree, &node->inode, now);
    if (attached_stick(tree) && is_file(node) &&
        blocks_has_file(tree->stick->blocks, node->inode.id))
        blocks_restamp(tree->stick->blocks, node->inode.id, stamp_hash(&node->inode.stamp),
                       stamp_hash(now));
}

void tell_node_stale(Tree *tree, const Node *node)
{
    if (own(tree)->listener.node_stale && (node->lookups > 0 || node == tree->root))
        own(tree)->listener.node_stale(own(tree)->listener.context, node->number);
}

void tell_entry_stale(Tree *tree, const Node *folder, const char *name)
{
    if (own(tree)->listener.entry_stale && (folder->lookups > 0 || folder == tree->root))
        own(tree)->listener.entry_stale(own(tree)->listener.context, folder->number, name);
}

void node_take_outside_change(Tree *tree, Node *node, Inode *taken)
{
    node_contents_changed(tree, node, 0, UINT64_MAX);
    taken->id = node->inode.id;
    inode_cleanup(&node->inode);
    node->inode = *taken;
    *taken = (Inode){0};
    node_changed(node);
    tell_node_stale(tree, node);
}

void names_next_period(Tree *tree)
{
    own(tree)->period++;
}

void tree_listen(Tree *tree, const TreeListener *listener)
{
    LOCK_FOR_SCOPE(tree);
    own(tree)->listener = listener ? *listener : (TreeListener){0};
}

void folder_distrust_catalog(Tree *tree, uint64_t id)
{
    KnownFolder *known = map_get(&own(tree)->known, id);
    if (known)
        known->digest = 0;
}
