/* The tree's way through the gate, and the descriptors that it keeps while the disk is awake. */
#include "internal.h"

#include <fcntl.h>

#define MAX_HANDLES 128
#define CLOSING_BATCH 32
#define MAX_CLOSING 256

DiskPass pass_begin(Tree *tree, PassKind kind, WakeCause cause, const char *operation,
                    const Caller *caller, const Node *node)
{
    bool may_wake = disk_gate(tree->disk) != GATE_OPEN;
    AUTO(memory) char *path = may_wake && node ? node_path(node) : NULL;
    return disk_enter(tree->disk, kind,
                      &(Reason){cause, operation, caller ? caller->pid : 0, path});
}

/* Closing a file can write to the disk, as when it frees one that was deleted. */
static void close_due(Tree *tree, DiskPass *pass)
{
    AUTO(memory) int *fds = tree->closing;
    size_t count = tree->closing_count;
    tree->closing = NULL;
    tree->closing_count = 0;
    tree->closers++;
    disk_change_pass(pass, PASS_AWAKE);
    tree_unlock(tree);
    for (size_t i = 0; i < count; i++)
        fd_cleanup(&fds[i]);
    tree_lock(tree);
    tree->closers--;
    tree_broadcast(tree);
}

void handles_close(Tree *tree, DiskPass *pass)
{
    disk_change_pass(pass, PASS_AWAKE);
    if (tree->closing_count > 0)
        close_due(tree, pass);
    while (tree->closers > 0)
        tree_wait(tree);
}

void closing_step(Tree *tree)
{
    if (tree->closing_count == 0 || disk_gate(tree->disk) != GATE_OPEN)
        return;
    DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_CHANGE, "close", NULL, NULL);
    close_due(tree, &pass);
    disk_leave(&pass);
}

/* Freeing a deleted file takes longer than the request that deletes it, so the keeper does it. */
void pass_end(Tree *tree, DiskPass *pass)
{
    size_t count = tree->closing_count;
    bool can_wait =
        tree->keeper.running && disk_gate(tree->disk) == GATE_OPEN && count < MAX_CLOSING;
    if (count > 0 && !can_wait)
        close_due(tree, pass);
    else if (count >= CLOSING_BATCH)
        pthread_cond_signal(&tree->keeper.wake);
    else if (count > 0)
        keeper_nudge(tree);
    disk_leave(pass);
}

void handle_put(Tree *tree, Handle *handle)
{
    if (!handle || --handle->references > 0)
        return;
    ARRAY_PUSH(tree->closing, tree->closing_count, handle->fd);
    free(handle);
}

void handle_drop(Tree *tree, Node *node)
{
    Handle *handle = node->handle;
    if (!handle)
        return;
    link_remove(&handle->link);
    tree->handle_count -= !node->anchored;
    node->handle = NULL;
    node->anchored = false;
    handle_put(tree, handle);
}

void handles_drop_all(Tree *tree)
{
    while (tree->handle_count > 0)
        handle_drop(tree, ITEM_OF(tree->handles.next, Handle)->node);
}

void handle_anchor(Tree *tree, Node *node)
{
    if (node->anchored || !node->handle)
        return;
    link_remove(&node->handle->link);
    tree->handle_count--;
    node->anchored = true;
}

void handle_adopt(Tree *tree, Node *node, int fd, Access access)
{
    bool anchored = node->anchored;
    handle_drop(tree, node);
    if (tree->handle_count >= MAX_HANDLES)
        handle_drop(tree, ITEM_OF(tree->handles.next, Handle)->node);

    node->handle = xmalloc(sizeof(Handle));
    *node->handle = (Handle){.node = node, .fd = fd, .access = access, .references = 1};
    link_append(&tree->handles, &node->handle->link);
    tree->handle_count++;
    if (anchored)
        handle_anchor(tree, node);
}

static const int open_flags[] = {
    [ACCESS_PATH] = O_PATH, [ACCESS_READ] = O_RDONLY, [ACCESS_WRITE] = O_RDWR};

static int open_node(Tree *tree, const DiskPass *pass, Node *node, Access access)
{
    Handle *lesser = node->handle;
    if (lesser) {
        lesser->references++;
        int fd = UNLOCKED(tree, disk_reopen(pass, lesser->fd, open_flags[access]));
        handle_put(tree, lesser);
        return fd;
    }
    AUTO(memory) char *path = node_disk_path(tree, node);
    Stamp stamp = node->inode.stamp;
    return path ? UNLOCKED(tree, disk_open_path(pass, path, open_flags[access], &stamp)) : -ESTALE;
}

int handle_get(Tree *tree, const DiskPass *pass, Node *node, Access access, Handle **ret)
{
    if (!node->handle || node->handle->access < access) {
        int fd = open_node(tree, pass, node, access);
        if (fd < 0)
            return fd;
        handle_adopt(tree, node, fd, access);
    } else if (!node->anchored) {
        link_remove(&node->handle->link);
        link_append(&tree->handles, &node->handle->link);
    }
    node->handle->references++;
    *ret = node->handle;
    return 0;
}
