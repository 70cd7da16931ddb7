/* Making changes durable: pending ones on the stick, all others on the disk. */
#include "internal.h"

int sync_journal(Tree *tree)
{
    const Attachment *stick = attachment_hold(tree);
    int r = stick ? UNLOCKED(tree, holds_stick(tree), journal_sync(stick->journal)) : -ENODEV;
    attachment_release(tree, stick);
    release_durable_data(tree);
    return r;
}

/*
 * The kernel tells a descriptor of the failed writes since it was opened. Without one, assume so.
 */
static int find_lost_write(Tree *tree, const DiskPass *pass, Node *node, int disk_error)
{
    Handle *handle = node->handle;
    if (!handle || handle->access != ACCESS_WRITE)
        return disk_error;
    handle->references++;
    int r = UNLOCKED(tree, has_pass(pass) && is_held(node), disk_sync_file(pass, handle->fd, true));
    handle_put(tree, handle);
    return r;
}

/* A sync of the whole disk says only that some write failed, and says it only once. */
static void note_lost_writes(Tree *tree, const DiskPass *pass, uint32_t since_period, int error)
{
    AUTO(memory) Node **written = NULL;
    size_t count = 0;
    MAP_FOREACH (each, &tree->names->nodes) {
        Node *node = *(Node **)each.value;
        if (is_file(node) && node->written_at >= MAX(since_period, 1))
            ARRAY_PUSH(written, count, node_hold(node));
    }
    for (size_t i = 0; i < count; i++) {
        int r = find_lost_write(tree, pass, written[i], error);
        if (r < 0) {
            *(int *)map_put(&own(tree)->lost_writes, written[i]->inode.id) = r;
            node_contents_changed(tree, written[i], 0, UINT64_MAX); /* the stick may have more */
        }
        node_release(tree, written[i]);
    }
}

int sync_disk(Tree *tree, const DiskPass *pass)
{
    uint32_t since_period = own(tree)->synced_period;
    names_next_period(tree);
    own(tree)->synced_period = tree->names->period;
    int r = UNLOCKED(tree, has_pass(pass), disk_sync(pass));
    if (r < 0) {
        log_error("The disk reports an error in writing: %s.", strerror(-r));
        note_lost_writes(tree, pass, since_period, r);
    }
    return r;
}

int take_lost_write(Tree *tree, const Node *node)
{
    const int *error = map_get(&own(tree)->lost_writes, node->inode.id);
    int r = error ? *error : 0;
    map_remove(&own(tree)->lost_writes, node->inode.id);
    return r;
}
