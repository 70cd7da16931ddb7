/*
 * From pending changes to a plan, and back. Making a plan takes nothing away from the tree, so a
 * flush that fails has nothing to undo; one that succeeds subtracts what it wrote.
 */
#include "internal.h"

#include <fcntl.h>

static uint32_t plan_node(Writeback *writeback, Node *node);

static Place place_of(Writeback *writeback, const Entry *entry)
{
    return (Place){plan_node(writeback, entry->folder), xstrdup(entry->name)};
}

/* Adds the node, and the folders above it both on the disk and in the tree. */
static uint32_t plan_node(Writeback *writeback, Node *node)
{
    if (node->plan_index)
        return node->plan_index - 1;
    Plan *plan = writeback->plan;
    uint32_t index = (uint32_t)plan->node_count;
    writeback->planned = array_grow(writeback->planned, index, sizeof(Node *));
    writeback->planned[index] = node_hold(node);
    node->plan_index = index + 1;
    ARRAY_PUSH(plan->nodes, plan->node_count,
               (PlanNode){.inode = inode_copy(&node->inode), .fd = -1});

    Place old = {0}, home = {0};
    for (const Entry *entry = node->entries; entry; entry = entry->sibling) {
        if (entry->on_disk && !old.name)
            old = place_of(writeback, entry);
        if (entry->current && !home.name)
            home = place_of(writeback, entry);
    }
    plan->nodes[index].old = old;
    plan->nodes[index].home = home;
    return index;
}

static void plan_names(Writeback *writeback, Node *node, uint32_t index)
{
    Plan *plan = writeback->plan;
    for (Entry *entry = node->entries; entry; entry = entry->sibling) {
        entry->planned = entry->current != entry->on_disk;
        if (!entry->planned)
            continue;
        PlanName name = {.node = index, .place = place_of(writeback, entry)};
        if (entry->current)
            ARRAY_PUSH(plan->arriving, plan->arriving_count, name);
        else
            ARRAY_PUSH(plan->leaving, plan->leaving_count, name);
    }
}

static void plan_changes(Writeback *writeback, Node *node, bool in_use)
{
    Pending *pending = node->pending;
    uint32_t index = plan_node(writeback, node);
    plan_names(writeback, node, index);

    PlanNode *planned = &writeback->plan->nodes[index];
    planned->flags = pending->flags | (is_on_disk(node) || node->stand_in ? 0 : PLAN_NEW);
    if (!planned->home.name && in_use && node->inode.id != writeback->planned[PLAN_ROOT]->inode.id)
        planned->flags |= PLAN_HOLD;
    if (node->anchored)
        planned->fd = fcntl(node->handle->fd, F_DUPFD_CLOEXEC, 0);
    planned->before = inode_clone(pending->before);
    planned->floor = pending->floor;
    planned->extents = extents_slice(&pending->extents, 0, UINT64_MAX);
    planned->reserved = extents_slice(&pending->reserved, 0, UINT64_MAX);
    pending->later_flags = 0;
    pending->later_floor = node->inode.attr.size;
}

/* Called without the lock. */
static bool read_old_block(void *context, const PlanNode *node, uint64_t index, uint8_t *bytes)
{
    Tree *tree = context;
    tree_lock(tree);
    Attachment *stick = attachment_hold(tree);
    const BlockPlace *place =
        stick ? blocks_find(&stick->blocks, node->inode.id, stamp_hash(&node->inode.stamp), index)
              : NULL;
    Buffer *plain =
        place ? attachment_read_block(tree, stick, (CachedBlock){node->inode.id, index, *place})
              : NULL;
    attachment_release(tree, stick);
    tree_unlock(tree);
    if (!plain)
        return false;
    memcpy(bytes, plain->data, plain->size);
    memset(bytes + plain->size, 0, BLOCK_BYTES - plain->size);
    buffer_unref(plain);
    return true;
}

void plan_begin(Tree *tree)
{
    Writeback *writeback = &tree->writeback;
    if (writeback->epoch_changes > 0) {
        writeback->epoch++;
        writeback->epoch_changes = 0;
        if (tree->stick)
            journal_next_epoch(tree->stick->journal);
    }
    writeback->planned_changes = writeback->changes;
    writeback->planned_reserved_bytes = writeback->reserved_bytes;
    writeback->plan = xmalloc(sizeof(Plan));
    *writeback->plan = (Plan){
        .epoch = writeback->epoch - 1,
        .next_id = tree->next_id,
        .time_ns = time_now_ns(),
        .read_old_block = read_old_block,
        .context = tree,
    };

    plan_node(writeback, tree->root);
    for (Link *link = writeback->nodes.next; link != &writeback->nodes; link = link->next) {
        Node *node = ITEM_OF(link, Pending)->node;
        plan_changes(writeback, node, node->lookups > 0 || node->holds > (node->plan_index != 0));
    }
}

static void settle_entries(Node *node, bool applied)
{
    for (Entry *entry = node->entries, *next; entry; entry = next) {
        next = entry->sibling;
        entry->on_disk ^= entry->planned && applied;
        entry->planned = false;
        if (!entry->current && !entry->on_disk)
            entry_free(entry);
    }
}

static void take_disk_state(Tree *tree, Node *node, const PlanNode *planned)
{
    if (planned->flags & PLAN_CONTENTS) {
        if (planned->floor < node->inode.stamp.size)
            node_contents_changed(tree, node, planned->floor, UINT64_MAX);
        for (size_t i = 0; i < planned->extents.count; i++)
            node_contents_changed(tree, node, planned->extents.items[i].offset,
                                  extent_end(&planned->extents.items[i]));
    }
    if (planned->found.stamp.ino == 0)
        return;
    node_restamp(tree, node, &planned->found.stamp);
    node->inode.stamp = planned->found.stamp;
    if (node->pending->later_flags == 0 && node->inode.attr.nlink > 0) {
        Attr *attr = &node->inode.attr;
        uint64_t size = is_folder(node) ? planned->found.attr.size : attr->size;
        attr->blocks = planned->found.attr.blocks;
        attr->size = size;
    }
    node_changed(node);
}

/* The disk has someone else's version under this node's name, and the tree is to show that. */
static void take_conflict(Tree *tree, Node *node, const PlanNode *planned)
{
    if (!is_on_disk(node))
        node->inode.stamp = planned->inode.stamp;
    node_contents_changed(tree, node, 0, UINT64_MAX);
    if (!node->anchored)
        handle_drop(tree, node);
    rescan_node(tree, node, true);
    if (is_folder(node))
        index_below(tree, node->inode.id);
}

static void subtract(Tree *tree, Node *node, PlanNode *planned, uint64_t epoch)
{
    Pending *pending = node->pending;
    if (planned->flags & PLAN_CONFLICT)
        take_conflict(tree, node, planned);
    else if (planned->flags & PLAN_TOUCHED)
        take_disk_state(tree, node, planned);
    if (planned->flags & PLAN_HOLD && planned->fd >= 0 && !node->anchored) {
        handle_adopt(tree, node, fd_take(&planned->fd), ACCESS_PATH);
        handle_anchor(tree, node);
    }

    if (!pending || !(planned->flags & (PLAN_TOUCHED | PLAN_CONFLICT)))
        return;
    if (pending->epoch <= epoch) {
        node_end_pending(tree, node);
        return;
    }
    extents_retire(&pending->extents, epoch);
    extents_retire(&pending->reserved, epoch);
    inode_free(pending->before);
    pending->before = is_folder(node) ? inode_clone(&planned->inode) : NULL;
    pending->flags = pending->later_flags;
    pending->floor = is_file(node) ? pending->later_floor : 0;
}

static void report_conflicts(Tree *tree, const Plan *plan)
{
    for (size_t i = 0; i < plan->note_count; i++)
        tree_notify(tree, "%s", plan->notes[i]);

    bool any = false;
    for (size_t i = 0; i < plan->node_count; i++) {
        any |= plan->nodes[i].flags & PLAN_CONFLICT;
        tree->conflicts += plan->nodes[i].noted;
    }
    for (size_t i = 0; i < plan->node_count && any; i++)
        if (S_ISDIR(plan->nodes[i].inode.attr.mode))
            rescan_entry(tree, plan->nodes[i].inode.id, NULL, false);
}

void plan_end(Tree *tree, bool applied)
{
    Writeback *writeback = &tree->writeback;
    Plan *plan = writeback->plan;
    AUTO(memory) Node **nodes = writeback->planned;
    for (size_t i = 0; i < plan->node_count; i++) {
        nodes[i]->plan_index = 0;
        settle_entries(nodes[i], applied);
    }
    writeback->plan = NULL;
    writeback->planned = NULL;

    if (applied) {
        for (size_t i = 0; i < plan->node_count; i++)
            subtract(tree, nodes[i], &plan->nodes[i], plan->epoch);
        writeback->changes -= writeback->planned_changes;
        writeback->reserved_bytes -= writeback->planned_reserved_bytes;
        writeback->flushed_epoch = plan->epoch;
        report_conflicts(tree, plan);
    }
    for (size_t i = 0; i < plan->node_count; i++) {
        if (plan->nodes[i].fd >= 0)
            ARRAY_PUSH(tree->closing, tree->closing_count, fd_take(&plan->nodes[i].fd));
        node_release(tree, nodes[i]);
    }
    plan_free(plan);
}
