/* fsync. */
#include "../route/route.h"
#include "operations.h"

/*
 * fdatasync leaves the ctime behind, so after a power cut new contents could have the stamp that a
 * stick has for the old ones. The first sync after a change to what a checkpoint saw is a full one.
 */
static int sync_on_disk(Tree *tree, const Caller *caller, Node *node, bool data_only)
{
    uint32_t written_at = node->written_at;
    data_only &= written_at != 0 && node->synced_at == written_at;
    DiskPass pass = pass_begin(tree, PASS_PATHS, WAKE_CHANGE, "fsync", caller, node);
    Handle *handle = NULL;
    int r = handle_get(tree, &pass, node, ACCESS_READ, &handle);
    disk_change_pass(&pass, PASS_AWAKE);
    if (r == 0)
        r = UNLOCKED(tree, has_pass(&pass), disk_sync_file(&pass, handle->fd, data_only));
    else if (r == -EACCES || r == -ESTALE)
        r = sync_disk(tree, &pass);
    if (r == 0)
        node->synced_at = written_at;
    handle_put(tree, handle);
    pass_end(tree, &pass);
    return r;
}

int tree_sync(Tree *tree, const Caller *caller, Node *node, bool data_only)
{
    LOCK_FOR_SCOPE(tree);
    note_event(tree, EVENT_SYNC, node);
    while (disk_gate(tree->disk) == GATE_CLOSING)
        tree_wait(tree);

    bool on_disk = tree->writeback->changes == 0 && disk_gate(tree->disk) == GATE_OPEN;
    uint64_t began_us = route_clock_us();
    int r =
        on_disk ? sync_on_disk(tree, caller, node, data_only) : sync_pending(tree, caller, node);
    if (r == 0)
        route_note_sync(tree, on_disk ? DEVICE_DISK : DEVICE_STICK, began_us);
    int lost = take_lost_write(tree, node);
    return r < 0 ? r : lost;
}
