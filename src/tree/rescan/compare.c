/* Comparing entries and folders with the disk, and taking what it has. */
#include "internal.h"
#include "recheck.h"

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
        own(tree)->missed_changes = true;
    if (known_links == 0 && is_file(node) && node->lookups > 0)
        handle_anchor(tree, node, NULL); /* if it has a handle, programs can go on with it */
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

/* The stamp alone is not enough: a flush takes a new one, which hides an earlier outside change. */
static bool differs(const Inode *ours, const Inode *theirs)
{
    return !stamp_equal(&ours->stamp, &theirs->stamp) || ours->attr.mode != theirs->attr.mode ||
           ours->attr.nlink != theirs->attr.nlink || ours->attr.uid != theirs->attr.uid ||
           ours->attr.gid != theirs->attr.gid ||
           !time_equal(ours->attr.mtime, theirs->attr.mtime) || !has_xattrs_of(ours, theirs) ||
           !has_xattrs_of(theirs, ours) || ours->encrypted != theirs->encrypted ||
           ours->ignores_case != theirs->ignores_case || ours->needs_disk != theirs->needs_disk ||
           (ours->target && theirs->target && strcmp(ours->target, theirs->target) != 0) ||
           (S_ISDIR(ours->attr.mode) &&
            (ours->domain != theirs->domain || ours->inheritance != theirs->inheritance));
}

/* `found` is what the disk has under the name, or NULL. */
static int take_entry(Tree *tree, Node *folder, const char *name, Inode *found, bool contents)
{
    Entry *entry = entry_find(tree, folder, name);
    Node *node = entry ? entry->node : NULL;
    if (entry && node->pending)
        return DEFERRED;
    if (entry && found && stamp_same_inode(&node->inode.stamp, &found->stamp) &&
        !((node->inode.attr.mode ^ found->attr.mode) & S_IFMT)) {
        if (contents || differs(&node->inode, found))
            node_take_outside_change(tree, node, found);
        else
            node_restamp(tree, node, &node->inode.stamp);
        return 0;
    }
    if (folder->pending && (entry || found))
        return DEFERRED;

    if (entry)
        lose_entry(tree, entry);
    if (!found)
        return 0;
    node = folder_take(tree, folder, name, found, true);
    if (!node)
        return DEFERRED;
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
        r = UNLOCKED(tree, has_pass(pass), disk_inspect(pass, handle->fd, name, DETAIL_ALL, found));
    handle_put(tree, handle);
    return r;
}

static int refresh_itself(Tree *tree, const DiskPass *pass, Node *folder)
{
    AUTO(inode) Inode found = {0};
    int r = folder->pending ? DEFERRED : inspect(tree, pass, folder, "", &found);
    if (r == 0 && STILL(!folder->pending) && differs(&folder->inode, &found))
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
            r = take_entry(tree, folder, entry->name, NULL, false) < 0 ? DEFERRED : r;
    }
    for (size_t i = 0; i < listing.count; i++)
        r = take_entry(tree, folder, listing.items[i].name, &listing.items[i].inode, false) < 0
                ? DEFERRED
                : r;
    return r;
}

/* Alone, so that no change of ours can be half way between the disk and the tree. */
static int refresh(Tree *tree, Node *folder, const Request *request)
{
    DiskPass pass = pass_begin(tree, PASS_ALONE, WAKE_OUTSIDE, "change", NULL, folder);
    int r = 0;
    if (tree->names->plan || tree->names->fscrypt.source_locked)
        r = DEFERRED;
    else if (!request->name)
        r = refresh_entries(tree, &pass, folder);
    else if (strcmp(request->name, ".") != 0)
        r = refresh_entry(tree, &pass, folder, request);
    if (r == 0)
        r = refresh_itself(tree, &pass, folder);
    pass_end(tree, &pass);

    if (r == DEFERRED)
        request_defer(tree, request);
    return r;
}

int entry_refresh(Tree *tree, Node *folder, const char *name)
{
    AUTO(memory) char *copy = name ? xstrdup(name) : NULL;
    return refresh(tree, folder, &(Request){.folder = folder->inode.id, .name = copy});
}

int folder_refresh(Tree *tree, Node *folder)
{
    return refresh(tree, folder, &(Request){.folder = folder->inode.id});
}

void rescan_requested(Tree *tree)
{
    AUTO(requests) Requests requests = own(tree)->requests;
    own(tree)->requests = (Requests){0};
    for (size_t i = 0; i < requests.count; i++) {
        /* A folder that cannot be reached has moved or gone; where it turns up it is read whole. */
        Node *folder = NULL;
        if (folder_find(tree, requests.items[i].folder, &folder) == 0)
            refresh(tree, folder, &requests.items[i]);
        node_release(tree, folder);
    }
}

void rescan_step(Tree *tree)
{
    assert(has_turn(tree));
    rescan_requested(tree);
    if (own(tree)->missed_changes)
        index_again(tree);
    own(tree)->missed_changes = false;
}
