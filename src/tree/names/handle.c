/* The descriptors that are kept open while the disk is awake. */
#include "internal.h"

#include <fcntl.h>

#define MAX_HANDLES 128

static void unreference(Tree *tree, Handle *handle)
{
    if (--handle->references > 0)
        return;
    close_later(tree, handle->fd);
    free(handle);
}

/* An encrypted node is not kept open, since that would keep its owner from locking it. */
void handle_put(Tree *tree, Handle *handle)
{
    if (!handle)
        return;
    Node *node = handle->node;
    assert(is_held(node));
    own(tree)->closing_is_urgent |= node->inode.encrypted;
    unreference(tree, handle);
    if (node->inode.encrypted && !node->anchored)
        handle_drop(tree, node);
}

void handle_protect(Tree *tree, const Node *node, int fd)
{
    Takeover *takeover = &own(tree)->takeover;
    int r = takeover->roster ? fd_store_add(&takeover->store, node->number, fd) : 0;
    if (r < 0 && !takeover->store_was_full)
        log_warning("Cannot keep a deleted file open outside the daemon: %s. If the daemon dies, "
                    "programs that use such files get errors.",
                    strerror(-r));
    takeover->store_was_full |= r < 0;
}

void handle_unprotect(Tree *tree, const Node *node)
{
    int fd = fd_store_take(&own(tree)->takeover.store, node->number);
    if (fd >= 0)
        close_later(tree, fd);
}

void handle_drop(Tree *tree, Node *node)
{
    Handle *handle = node->handle;
    if (!handle)
        return;
    if (node->anchored)
        handle_unprotect(tree, node);
    link_remove(&handle->link);
    own(tree)->handle_count -= !node->anchored;
    node->handle = NULL;
    node->anchored = false;
    unreference(tree, handle);
}

void handles_drop_all(Tree *tree)
{
    while (own(tree)->handle_count > 0)
        handle_drop(tree, ITEM_OF(own(tree)->handles.next, Handle)->node);
}

void handle_anchor(Tree *tree, Node *node, Handle *spare)
{
    if (node->handle && !node->anchored) {
        link_remove(&node->handle->link);
        own(tree)->handle_count--;
    } else if (!node->handle && spare) {
        node->handle = spare;
        spare->references++;
    }
    node->anchored = node->handle != NULL;
    if (node->anchored)
        handle_protect(tree, node, node->handle->fd);
}

void handle_adopt(Tree *tree, Node *node, int fd, Access access)
{
    bool anchored = node->anchored;
    handle_drop(tree, node);
    if (own(tree)->handle_count >= MAX_HANDLES)
        handle_drop(tree, ITEM_OF(own(tree)->handles.next, Handle)->node);

    node->handle = xmalloc(sizeof(Handle));
    *node->handle = (Handle){.node = node, .fd = fd, .access = access, .references = 1};
    link_append(&own(tree)->handles, &node->handle->link);
    own(tree)->handle_count++;
    if (anchored)
        handle_anchor(tree, node, NULL);
}

static const int open_flags[] = {
    [ACCESS_PATH] = O_PATH, [ACCESS_READ] = O_RDONLY, [ACCESS_WRITE] = O_RDWR};

static int open_node(Tree *tree, const DiskPass *pass, Node *node, Access access)
{
    Handle *lesser = node->handle;
    if (lesser) {
        lesser->references++;
        int fd = UNLOCKED(tree, has_pass(pass), disk_reopen(pass, lesser->fd, open_flags[access]));
        unreference(tree, lesser);
        return fd;
    }
    Stamp stamp = node->inode.stamp;
    /* With whole paths, a walk down the tree would cost the square of its depth. */
    const Entry *entry = node->entries;
    Handle *above = entry && entry->on_disk && !own(tree)->plan ? entry->folder->handle : NULL;
    if (above) {
        AUTO(memory) char *name = xstrdup(entry->name);
        above->references++;
        int fd = UNLOCKED(tree, has_pass(pass),
                          disk_open_in(pass, above->fd, name, open_flags[access], &stamp));
        unreference(tree, above);
        return fd;
    }
    AUTO(memory) char *path = node_disk_path(tree, node);
    return path ? UNLOCKED(tree, has_pass(pass),
                           disk_open_path(pass, path, open_flags[access], &stamp))
                : -ESTALE;
}

int handle_get(Tree *tree, const DiskPass *pass, Node *node, Access access, Handle **ret)
{
    assert(pass->kind != PASS_AWAKE && is_held(node));
    if (!node->handle || node->handle->access < access) {
        int fd = open_node(tree, pass, node, access);
        if (fd < 0)
            return fd;
        handle_adopt(tree, node, fd, access);
    } else if (!node->anchored) {
        link_remove(&node->handle->link);
        link_append(&own(tree)->handles, &node->handle->link);
    }
    node->handle->references++;
    *ret = node->handle;
    return 0;
}
