/*
 * From pending changes to a plan, and back. Making a plan takes nothing away from the tree, so a
 * flush that fails has nothing to undo; one that succeeds subtracts what it wrote.
 */
#include "internal.h"

#include <fcntl.h>

static uint32_t plan_node(Flush *flush, Node *node)
{
    if (node->plan_index)
        return node->plan_index - 1;
    Plan *plan = flush->plan;
    uint32_t index = (uint32_t)plan->node_count;
    flush->nodes = array_grow(flush->nodes, index, sizeof(Node *));
    flush->nodes[index] = node_hold(node);
    node->plan_index = index + 1;
    ARRAY_PUSH(plan->nodes, plan->node_count,
               (PlanNode){.inode = inode_copy(&node->inode), .fd = -1});
    return index;
}

static Place place_of(Flush *flush, const Entry *entry)
{
    return (Place){plan_node(flush, entry->folder), xstrdup(entry->name)};
}

/* Adds the folders above each node, on the disk and in the tree, which then get the same. */
static void plan_places(Flush *flush)
{
    for (size_t i = 0; i < flush->plan->node_count; i++) {
        Place old = {0}, home = {0};
        for (const Entry *entry = flush->nodes[i]->entries; entry; entry = entry->sibling) {
            if (entry->on_disk && !old.name)
                old = place_of(flush, entry);
            if (entry->current && !home.name)
                home = place_of(flush, entry);
        }
        flush->plan->nodes[i].old = old;
        flush->plan->nodes[i].home = home;
    }
}

static void plan_names(Flush *flush, Node *node, uint32_t index)
{
    Plan *plan = flush->plan;
    for (Entry *entry = node->entries; entry; entry = entry->sibling) {
        entry->planned = entry->current != entry->on_disk;
        if (!entry->planned)
            continue;
        PlanName name = {.node = index, .place = place_of(flush, entry)};
        if (entry->current)
            ARRAY_PUSH(plan->arriving, plan->arriving_count, name);
        else
            ARRAY_PUSH(plan->leaving, plan->leaving_count, name);
    }
}

static void plan_changes(Tree *tree, Node *node, bool in_use)
{
    Flush *flush = &own(tree)->flush;
    Pending *pending = node->pending;
    uint32_t index = plan_node(flush, node), birthplace = PLAN_ROOT;
    plan_names(flush, node, index);
    if (pending->birthplace && node_is_in_tree(tree, pending->birthplace))
        birthplace = plan_node(flush, pending->birthplace);

    PlanNode *planned = &flush->plan->nodes[index];
    planned->flags = pending->flags | (is_on_disk(node) || node->stand_in ? 0 : PLAN_NEW) |
                     (pending->birthplace ? PLAN_LINKABLE : 0);
    planned->birthplace = birthplace;
    if (!entry_current(node) && in_use && node->inode.id != flush->nodes[PLAN_ROOT]->inode.id)
        planned->flags |= PLAN_HOLD;
    if (node->anchored)
        planned->fd = fcntl(node->handle->fd, F_DUPFD_CLOEXEC, 0);
    planned->before = inode_clone(pending->before);
    planned->floor = pending->floor;
    planned->extents = extent_map_slice(&pending->extents, 0, UINT64_MAX);
    planned->reserved = extent_map_slice(&pending->reserved, 0, UINT64_MAX);
    planned->progress = &flush->done_bytes;
    for (size_t i = 0; i < planned->extents.count; i++)
        flush->total_bytes +=
            planned->extents.items[i].buffer ? planned->extents.items[i].length : 0;
    pending->later_flags = 0;
    pending->later_floor = node->inode.attr.size;
}

void pad_block(uint8_t *block, const uint8_t *plain, size_t size)
{
    memcpy(block, plain, size);
    memset(block + size, 0, BLOCK_BYTES - size);
}

/* Called without the lock. */
static bool read_old_block(void *context, const PlanNode *node, uint64_t index, uint8_t *bytes)
{
    Tree *tree = context;
    LOCK_FOR_SCOPE(tree);
    const Attachment *stick = attachment_hold(tree);
    const BlockPlace *place =
        stick ? blocks_find(stick->blocks, node->inode.id, stamp_hash(&node->inode.stamp), index)
              : NULL;
    Buffer *plain =
        place ? attachment_read_block(tree, (CachedBlock){node->inode.id, index, *place}) : NULL;
    attachment_release(tree, stick);
    if (plain)
        pad_block(bytes, plain->data, plain->size);
    bool found = plain != NULL;
    buffer_unref(plain);
    return found;
}

void plan_begin(Tree *tree)
{
    assert(!own(tree)->flush.plan);
    Writeback *writeback = own(tree);
    Flush *flush = &writeback->flush;
    if (writeback->epoch_changes > 0) {
        writeback_start_epoch(tree, writeback->epoch + 1);
        if (attached_stick(tree))
            journal_next_epoch(tree->stick->journal);
    }
    flush->changes = writeback->changes;
    flush->reserved_bytes = writeback->reserved_bytes;
    flush->edited_bytes = writeback->edited_bytes;
    flush->stored_bytes = writeback->stored_bytes;
    flush->done_bytes = flush->total_bytes = 0;
    flush->plan = xmalloc(sizeof(Plan));
    *flush->plan = (Plan){
        .epoch = writeback->epoch - 1,
        .next_id = own(tree)->next_id,
        .time_ns = time_now_ns(),
        .read_old_block = read_old_block,
        .context = tree,
    };
    names_set_plan(tree, flush->plan);

    plan_node(flush, tree->root);
    for (Link *link = writeback->nodes.next; link != &writeback->nodes; link = link->next) {
        Node *node = ITEM_OF(link, Pending)->node;
        plan_changes(tree, node, node->lookups > 0 || node->holds > (node->plan_index != 0));
    }
    plan_places(flush);
}

void plan_protect_nameless(Tree *tree)
{
    const Flush *flush = &own(tree)->flush;
    for (size_t i = 0; i < flush->plan->node_count; i++) {
        const PlanNode *planned = &flush->plan->nodes[i];
        if (planned->flags & PLAN_HOLD && planned->fd >= 0 && !flush->nodes[i]->anchored)
            handle_protect(tree, flush->nodes[i], planned->fd);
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
        node->inode.stamp = planned->found.stamp.ino ? planned->found.stamp : planned->inode.stamp;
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
        handle_anchor(tree, node, NULL);
    }

    if (!pending || !(planned->flags & (PLAN_TOUCHED | PLAN_CONFLICT)))
        return;
    if (!(planned->flags & PLAN_CONFLICT) && planned->found.stamp.ino != 0)
        keep_flushed_data(tree, node, epoch);
    if (pending->epoch <= epoch) {
        node_end_pending(tree, node);
        return;
    }
    forget_birthplace(tree, node);
    extent_map_retire(&pending->extents, epoch);
    extent_map_retire(&pending->reserved, epoch);
    inode_free(pending->before);
    pending->before = inode_clone(&planned->inode);
    pending->flags = pending->later_flags;
    pending->floor = is_file(node) ? pending->later_floor : 0;
}

/*
 * A name was taken outside just before our node arrived, so that got another. Its later changes
 * must find it there, or they would be kept as one more file.
 */
static void follow_new_name(Tree *tree, Node *node, Node *folder, const char *planned_name,
                            const char *name)
{
    Entry *entry = node->entries;
    while (entry &&
           !(entry->on_disk && entry->folder == folder && strcmp(entry->name, planned_name) == 0))
        entry = entry->sibling;
    if (!entry || entry_find(tree, folder, name))
        return;
    Entry *renamed = entry_add(tree, folder, name, node, true);
    if (!entry->current)
        entry_retire(renamed);
    entry_free(entry);
    tell_entry_stale(tree, folder, planned_name);
    tell_entry_stale(tree, folder, name);
    tell_node_stale(tree, folder);
}

static void follow_new_names(Tree *tree, const Plan *plan, Node *const *nodes)
{
    for (size_t i = 0; i < plan->arriving_count; i++) {
        const PlanName *name = &plan->arriving[i];
        const PlanNode *planned = &plan->nodes[name->node];
        const Place *home = &planned->home;
        if (planned->noted && nodes[name->node]->pending && !planned->old.name && home->name &&
            home->folder == name->place.folder && name_is_valid(home->name) &&
            (is_folder(nodes[name->node]) || planned->inode.attr.nlink == 1))
            follow_new_name(tree, nodes[name->node], nodes[home->folder], name->place.name,
                            home->name);
    }
}

static void report_conflicts(Tree *tree, const Plan *plan)
{
    bool any = false;
    uint64_t conflicts = 0;
    for (size_t i = 0; i < plan->node_count; i++) {
        any |= plan->nodes[i].flags & PLAN_CONFLICT;
        conflicts += plan->nodes[i].noted;
    }
    for (size_t i = 0; i < plan->note_count; i++)
        tree_notify(tree, i == 0 ? conflicts : 0, "%s", plan->notes[i]);
    for (size_t i = 0; i < plan->node_count && any; i++)
        if (S_ISDIR(plan->nodes[i].inode.attr.mode))
            rescan_entry(tree, plan->nodes[i].inode.id, NULL, false);
}

void plan_end(Tree *tree, bool applied)
{
    Writeback *writeback = own(tree);
    Flush *flush = &writeback->flush;
    Plan *plan = flush->plan;
    AUTO(memory) Node **nodes = flush->nodes;
    for (size_t i = 0; i < plan->node_count; i++) {
        nodes[i]->plan_index = 0;
        settle_entries(nodes[i], applied);
    }
    names_set_plan(tree, NULL);
    flush->plan = NULL;
    flush->nodes = NULL;

    if (applied) {
        for (size_t i = 0; i < plan->node_count; i++)
            subtract(tree, nodes[i], &plan->nodes[i], plan->epoch);
        writeback->changes -= flush->changes;
        writeback->reserved_bytes -= flush->reserved_bytes;
        writeback->edited_bytes -= flush->edited_bytes;
        writeback->stored_bytes -= flush->stored_bytes;
        follow_new_names(tree, plan, nodes);
        report_conflicts(tree, plan);
    }
    for (size_t i = 0; i < plan->node_count; i++) {
        if (plan->nodes[i].fd >= 0)
            close_later(tree, fd_take(&plan->nodes[i].fd));
        node_release(tree, nodes[i]);
    }
    plan_free(plan);
}

void writeback_cleanup(Tree *tree)
{
    if (own(tree)->flush.plan)
        plan_end(tree, false);
    while (own(tree)->node_count > 0)
        node_end_pending(tree, ITEM_OF(own(tree)->nodes.next, Pending)->node);
    release_durable_data(tree);
    map_cleanup(&own(tree)->quotas);
    map_cleanup(&own(tree)->lost_writes);
}
