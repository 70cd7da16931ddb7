/*
 * Changes made to the source behind our back. Whatever is in doubt is read from the disk again, and
 * the disk wins. Pending changes are flushed first, which is where collisions are found and both
 * sides kept.
 */
#include "internal.h"

/* Beyond this, reading the whole tree again is quicker. */
#define MAX_REQUESTS 50000

void tell_node_stale(Tree *tree, const Node *node)
{
    if (tree->listener.node_stale && (node->lookups > 0 || node == tree->root))
        tree->listener.node_stale(tree->listener.context, node);
}

void tell_entry_stale(Tree *tree, const Node *folder, const char *name)
{
    if (tree->listener.entry_stale && (folder->lookups > 0 || folder == tree->root))
        tree->listener.entry_stale(tree->listener.context, folder, name);
}

void requests_cleanup(Requests *requests)
{
    for (size_t i = 0; i < requests->count; i++)
        free(requests->items[i].name);
    free(requests->items);
    *requests = (Requests){0};
}

static void push(Requests *requests, uint64_t folder, const char *name, bool contents)
{
    Request *last = requests->count ? &requests->items[requests->count - 1] : NULL;
    if (last && last->folder == folder && name && last->name && strcmp(last->name, name) == 0)
        last->contents |= contents;
    else
        ARRAY_PUSH(requests->items, requests->count,
                   (Request){folder, name ? xstrdup(name) : NULL, contents});
}

void rescan_entry(Tree *tree, uint64_t folder, const char *name, bool contents)
{
    push(&tree->keeper.requests, folder, name, contents);
    keeper_nudge(tree);
}

void rescan_node(Tree *tree, const Node *node, bool contents)
{
    for (const Entry *entry = node->entries; entry; entry = entry->sibling)
        rescan_entry(tree, entry->folder->inode.id, entry->name, contents);
}

void rescan_resume(Tree *tree)
{
    Requests *deferred = &tree->keeper.deferred;
    for (size_t i = 0; i < deferred->count; i++)
        rescan_entry(tree, deferred->items[i].folder, deferred->items[i].name,
                     deferred->items[i].contents);
    requests_cleanup(deferred);
}

void rescan_listen(void *context, uint64_t folder, const char *name, bool contents)
{
    Tree *tree = context;
    tree_lock(tree);
    if (folder == 0 || tree->keeper.requests.count >= MAX_REQUESTS)
        tree->keeper.missed_changes = true;
    else if (folder != tree->root->inode.id || strcmp(name, STATE_FOLDER) != 0)
        push(&tree->keeper.requests, folder, name, contents);
    pthread_cond_signal(&tree->keeper.wake);
    tree->keeper.nudged = true;
    tree_unlock(tree);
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

static void lose_entry(Tree *tree, Entry *entry)
{
    Node *node = entry->node;
    tell_entry_stale(tree, entry->folder, entry->name);
    tell_node_stale(tree, entry->folder);
    entry_free(entry);

    /* Its other links have a new count and ctime, and no event names them. */
    uint32_t known_links = 0;
    for (const Entry *other = node->entries; other; other = other->sibling)
        known_links++;
    if (known_links > 0)
        rescan_node(tree, node, false);
    else if (!is_folder(node) && node->inode.attr.nlink > 1)
        tree->keeper.missed_changes = true;
    if (known_links == 0 && is_file(node) && node->lookups > 0)
        handle_anchor(tree, node); /* if it has a handle, programs can go on with it */
    else if (known_links == 0 && !node->anchored)
        handle_drop(tree, node);
    node->has_unloaded_links = false;
    node_collect(tree, node);
}

static bool has_xattrs_of(const Inode *inode, const Inode *other)
{
    Xattr wanted;
    for (Reader each = xattrs_reader(other->xattrs); xattrs_next(&each, &wanted);)
        if (!xattrs_agree(inode->xattrs, other->xattrs, wanted.name))
            return false;
    return true;
}

/* A flush takes a new stamp, which then covers what was changed outside before it. */
static bool differs(const Inode *ours, const Inode *theirs)
{
    return !stamp_equal(&ours->stamp, &theirs->stamp) || ours->attr.mode != theirs->attr.mode ||
           ours->attr.nlink != theirs->attr.nlink || ours->attr.uid != theirs->attr.uid ||
           ours->attr.gid != theirs->attr.gid ||
           !time_equal(ours->attr.mtime, theirs->attr.mtime) || !has_xattrs_of(ours, theirs) ||
           !has_xattrs_of(theirs, ours);
}

/*
 * `found` is what the disk has under the name, or NULL. -EBUSY if pending changes are in the way.
 */
static int take_entry(Tree *tree, Node *folder, const char *name, Inode *found, bool contents)
{
    Entry *entry = entry_find(tree, folder, name);
    Node *node = entry ? entry->node : NULL;
    if (entry && node->pending)
        return -EBUSY;
    if (entry && found && stamp_same_inode(&node->inode.stamp, &found->stamp) &&
        !((node->inode.attr.mode ^ found->attr.mode) & S_IFMT)) {
        if (contents || differs(&node->inode, found))
            node_take_outside_change(tree, node, found);
        else
            node_restamp(tree, node, &node->inode.stamp);
        return 0;
    }
    if (folder->pending && (entry || found))
        return -EBUSY;

    if (entry)
        lose_entry(tree, entry);
    if (!found)
        return 0;
    node = folder_take(tree, folder, name, found, true);
    if (!node)
        return -EBUSY;
    if (found->id != 0 && !node->pending && differs(&node->inode, found))
        node_take_outside_change(tree, node, found);
    node_changed(node);
    tell_entry_stale(tree, folder, name);
    tell_node_stale(tree, folder);
    if (is_folder(node))
        index_below(tree, node->inode.id);
    return 0;
}

/* Reads one entry, or with the name "" the folder itself. */
static int inspect(Tree *tree, const DiskPass *pass, Node *folder, const char *name, Inode *found)
{
    Handle *handle = NULL;
    int r = handle_get(tree, pass, folder, ACCESS_PATH, &handle);
    if (r == 0)
        r = UNLOCKED(tree, disk_inspect(pass, handle->fd, name, DETAIL_ALL, found));
    handle_put(tree, handle);
    return r;
}

static int refresh_itself(Tree *tree, const DiskPass *pass, Node *folder)
{
    AUTO(inode) Inode found = {0};
    int r = folder->pending ? -EBUSY : inspect(tree, pass, folder, "", &found);
    if (r == 0 && !folder->pending && differs(&folder->inode, &found))
        node_take_outside_change(tree, folder, &found);
    return r;
}

static int refresh_entry(Tree *tree, const DiskPass *pass, Node *folder, const Request *request)
{
    AUTO(inode) Inode found = {0};
    int r = inspect(tree, pass, folder, request->name, &found);
    if (r == 0 || r == -ENOENT)
        r = take_entry(tree, folder, request->name, r == 0 ? &found : NULL, request->contents);
    return r;
}

static int by_name(const void *a, const void *b)
{
    return strcmp(((const Listed *)a)->name, ((const Listed *)b)->name);
}

static int refresh_entries(Tree *tree, DiskPass *pass, Node *folder)
{
    AUTO(listing) Listing listing = {0};
    int r = folder_read_disk(tree, pass, folder, &listing);
    if (r < 0)
        return r;

    array_sort(listing.items, listing.count, sizeof(Listed), by_name);
    for (Entry *entry = entry_after(folder->folder, 0), *next; entry; entry = next) {
        next = entry_next(entry);
        Listed key = {.name = entry->name};
        if (listing.count == 0 ||
            !bsearch(&key, listing.items, listing.count, sizeof(Listed), by_name))
            r = take_entry(tree, folder, entry->name, NULL, false) < 0 ? -EBUSY : r;
    }
    for (size_t i = 0; i < listing.count; i++)
        r = take_entry(tree, folder, listing.items[i].name, &listing.items[i].inode, false) < 0
                ? -EBUSY
                : r;
    return r;
}

/* Alone, so that no change of ours can be half way between the disk and the tree. */
static int refresh(Tree *tree, Node *folder, const Request *request)
{
    DiskPass pass = pass_begin(tree, PASS_ALONE, WAKE_OUTSIDE, "change", NULL, folder);
    int r = 0;
    if (tree->writeback.plan)
        r = -EBUSY;
    else if (!request->name)
        r = refresh_entries(tree, &pass, folder);
    else if (strcmp(request->name, ".") != 0)
        r = refresh_entry(tree, &pass, folder, request);
    if (r == 0)
        r = refresh_itself(tree, &pass, folder);
    pass_end(tree, &pass);

    if (r == -EBUSY && tree->keeper.deferred.count < MAX_REQUESTS)
        push(&tree->keeper.deferred, request->folder, request->name, request->contents);
    else if (r == -EBUSY)
        tree->keeper.missed_changes = true;
    return r;
}

int folder_refresh(Tree *tree, Node *folder)
{
    return refresh(tree, folder, &(Request){.folder = folder->inode.id});
}

void rescan_requested(Tree *tree)
{
    AUTO(requests) Requests requests = tree->keeper.requests;
    tree->keeper.requests = (Requests){0};
    for (size_t i = 0; i < requests.count; i++) {
        /* A folder that cannot be reached has moved or gone; where it turns up it is read whole. */
        Node *folder = NULL;
        if (folder_find(tree, requests.items[i].folder, &folder) == 0)
            refresh(tree, folder, &requests.items[i]);
        node_release(tree, folder);
    }
}

bool outside_step(Tree *tree)
{
    Keeper *keeper = &tree->keeper;
    if (keeper->requests.count == 0 && !keeper->missed_changes)
        return false;

    policy_outside_io(tree->policy, clock_now_ms());
    if (tree->writeback.changes > 0 && !tree->writeback.refusal)
        flush_all(tree, WAKE_OUTSIDE, "change", NULL, NULL);
    rescan_requested(tree);
    if (keeper->missed_changes)
        index_again(tree);
    keeper->missed_changes = false;
    return true;
}
