/*
 * The list of nodes that differ from the disk, and who may change the tree when. A change gets here
 * through absorb.c.
 */
#include "internal.h"

void writeback_init(Tree *tree, const DiskState *state)
{
    link_init(&own(tree)->nodes);
    link_init(&own(tree)->unsynced);
    own(tree)->lost_writes = MAP_OF(int);
    own(tree)->next_id = state->next_id;
    own(tree)->pending_since_ms = clock_now_ms(); /* of changes that are recovered */
    own(tree)->claim = state->claim.generation;
    own(tree)->claim_unresolved = state->claim.generation != 0;
    own(tree)->direct_change_ms = clock_running_ms();
    writeback_start_epoch(tree, state->claim.flushed_epoch + 1);
}

void writeback_start_epoch(Tree *tree, uint64_t epoch)
{
    own(tree)->epoch = epoch;
    own(tree)->epoch_changes = 0;
}

Pending *node_pending(Tree *tree, Node *node)
{
    Writeback *writeback = own(tree);
    if (!node->pending) {
        uint64_t floor = is_file(node) ? node->inode.attr.size : 0;
        node->pending = xmalloc(sizeof(Pending));
        *node->pending = (Pending){.node = node, .floor = floor, .later_floor = floor};
        if (is_on_disk(node))
            node->pending->before = inode_clone(&node->inode);
        link_append(&writeback->nodes, &node->pending->link);
        writeback->node_count++;
    }
    node->pending->epoch = writeback->epoch;
    return node->pending;
}

void forget_birthplace(Tree *tree, Node *node)
{
    Node *folder = node->pending->birthplace;
    node->pending->birthplace = NULL;
    node_release(tree, folder);
}

void node_end_pending(Tree *tree, Node *node)
{
    if (!node->pending)
        return;
    forget_birthplace(tree, node);
    link_remove(&node->pending->link);
    extent_map_cleanup(&node->pending->extents);
    extent_map_cleanup(&node->pending->reserved);
    inode_free(node->pending->before);
    free(node->pending);
    node->pending = NULL;
    own(tree)->node_count--;
}

void writeback_forget_deleted(Tree *tree, Node *node)
{
    if (is_file(node) && !node->deletion_reported && node_by_id(tree, node->inode.id) == node) {
        node->deletion_reported = true;
        node_contents_changed(tree, node, 0, UINT64_MAX);
        note_removal(tree, node);
        map_remove(&own(tree)->lost_writes, node->inode.id);
    }
    if (node->anchored)
        disk_forget_inode(tree->disk, &node->inode.stamp);
    if (!node->pending)
        return;
    extent_map_cleanup(&node->pending->extents);
    extent_map_cleanup(&node->pending->reserved);
    node->pending->flags = PLAN_TOUCHED;
    if (!node->entries)
        node_end_pending(tree, node);
}

void changes_block(Tree *tree)
{
    own(tree)->changes_blocked++;
    while (own(tree)->direct_changes > 0)
        tree_wait(tree);
}

void changes_unblock(Tree *tree)
{
    own(tree)->changes_blocked--;
    tree_broadcast(tree);
}

void direct_change_begin(Tree *tree)
{
    assert(own(tree)->changes_blocked == 0);
    own(tree)->direct_changes++;
}

void direct_change_end(Tree *tree)
{
    own(tree)->direct_changes--;
    own(tree)->direct_change_ms = clock_running_ms();
    tree_broadcast(tree);
}
