/* Loading folders from the catalog or the disk, and saving them to the catalog. */
#include "internal.h"

#define MAX_DEPTH 65536

static uint64_t digest_of(const Tree *tree, const Writer *row)
{
    return keyed_hash(tree->keys, row->data, row->size) | 1;
}

static uint64_t known_digest(const Tree *tree, const Node *node)
{
    const KnownFolder *known = map_get(&own(tree)->known, node->inode.id);
    return known ? known->digest : 0;
}

/* A folder has one name. Finding it under another means that it was moved behind our back. */
static bool take_from_old_place(Tree *tree, Node *node, const Node *folder, bool from_disk)
{
    Entry *old = node->entries;
    if (!from_disk || node->pending || node_is_within(folder, node))
        return false;
    tell_entry_stale(tree, old->folder, old->name);
    entry_free(old);
    return true;
}

Node *folder_take(Tree *tree, Node *folder, const char *name, Inode *taken, bool from_disk)
{
    Node *node = node_by_id(tree, taken->id);
    if (!node || !stamp_same_inode(&node->inode.stamp, &taken->stamp) ||
        (node->inode.attr.mode ^ taken->attr.mode) & S_IFMT) {
        node = node_new(tree, taken);
        entry_add(tree, folder, name, node, true);
        node_restamp(tree, node, &node->inode.stamp);
        if (node->inode.encrypted) /* an earlier drowse may have cached it */
            node_contents_changed(tree, node, 0, UINT64_MAX);
        return node;
    }

    /* The node in memory is the newer, unless the disk has since been changed by someone else. */
    if (node == tree->root ||
        (is_folder(node) && node->entries && !take_from_old_place(tree, node, folder, from_disk)))
        return NULL;
    entry_add(tree, folder, name, node, true);
    if (from_disk && !node->pending && !node->busy &&
        taken->stamp.ctime_ns > node->inode.stamp.ctime_ns)
        node_take_outside_change(tree, node, taken);
    else if (node->has_unloaded_links)
        node_changed(node);
    return node;
}

static void install(Tree *tree, Node *node, Listing *listing, bool from_disk)
{
    if (!STILL(node->folder == NULL)) /* another thread was quicker */
        return;
    folder_create(tree, node);
    bool as_saved = !from_disk;
    for (size_t i = 0; i < listing->count; i++) {
        Listed *item = &listing->items[i];
        as_saved &= !node_by_id(tree, item->inode.id);
        if (!entry_find(tree, node, item->name))
            folder_take(tree, node, item->name, &item->inode, from_disk);
    }
    node->folder->unsaved = !as_saved;
}

/* Called without the lock. */
static int fetch_listing(const Tree *tree, const Attachment *stick, uint64_t id, uint64_t digest,
                         Listing *listing)
{
    AUTO(writer) Writer row = {0};
    int r = catalog_get(stick->catalog, ROW_LISTING, id, &row);
    if (r == 0 && digest_of(tree, &row) != digest)
        r = -EBADMSG;
    return r < 0 ? r : listing_decode((Reader){.data = row.data, .left = row.size}, listing);
}

static void load_from_catalog(Tree *tree, Node *node)
{
    uint64_t id = node->inode.id, digest = known_digest(tree, node);
    const Attachment *stick = digest ? attachment_hold(tree) : NULL;
    if (!stick)
        return;
    AUTO(listing) Listing listing = {0};
    int r = UNLOCKED(tree, holds_stick(tree) && is_held(node),
                     fetch_listing(tree, stick, id, digest, &listing));
    attachment_release(tree, stick);
    if (r == 0 && STILL(known_digest(tree, node) == digest))
        install(tree, node, &listing, false);
    else if (r < 0)
        keeper_nudge(tree);
}

int folder_read_disk(Tree *tree, DiskPass *pass, Node *node, Listing *listing)
{
    Handle *handle = NULL;
    uint64_t id = node->inode.id;
    int r = own(tree)->fscrypt.source_locked ? -ENOKEY
                                             : handle_get(tree, pass, node, ACCESS_PATH, &handle);
    if (r == 0)
        r = UNLOCKED(tree, has_pass(pass), disk_list(pass, handle->fd, id, listing));
    handle_put(tree, handle);
    return r;
}

static int load_from_disk(Tree *tree, Node *node, const Caller *caller)
{
    DiskPass pass = pass_begin(tree, PASS_PATHS, WAKE_METADATA, "lookup", caller, node);
    AUTO(listing) Listing listing = {0};
    int r = node->folder ? 0 : folder_read_disk(tree, &pass, node, &listing);
    if (r == 0)
        install(tree, node, &listing, true);
    if (caller)
        policy_metadata(tree->policy, clock_now_ms(), true);
    pass_end(tree, &pass);
    return r;
}

bool has_too_many_spare(const Tree *tree)
{
    return own(tree)->nodes.count > own(tree)->looked_up + own(tree)->trim_mark + SPARE_NODES;
}

int folder_load(Tree *tree, Node *node, const Caller *caller)
{
    assert(is_held(node));
    if (!is_folder(node))
        return -ENOTDIR;
    if (node->folder) {
        link_remove(&node->folder->link);
        link_append(&own(tree)->folders, &node->folder->link);
        return 0;
    }

    if (node->inode.attr.nlink == 0)
        folder_create(tree, node);
    else
        load_from_catalog(tree, node);
    int r = node->folder ? 0 : load_from_disk(tree, node, caller);
    if (has_too_many_spare(tree))
        keeper_nudge(tree);
    return r;
}

/* The nearest folder at or above `id` that is in memory and has a name. */
static Node *nearest_in_memory(const Tree *tree, uint64_t id)
{
    for (size_t depth = 0; depth < MAX_DEPTH; depth++) {
        Node *node = node_by_id(tree, id);
        if (node && (node == tree->root || entry_current(node)))
            return node;
        const KnownFolder *known = map_get(&own(tree)->known, id);
        if (!known)
            break;
        id = known->parent;
    }
    return NULL;
}

int folder_find(Tree *tree, uint64_t id, Node **ret)
{
    return folder_find_for(tree, NULL, id, ret);
}

int folder_find_for(Tree *tree, const Caller *caller, uint64_t id, Node **ret)
{
    for (;;) {
        Node *node = nearest_in_memory(tree, id);
        if (!node || (node->inode.id != id && node->folder))
            return -ENOENT;
        int r = folder_load(tree, node_hold(node), caller);
        if (r == 0 && node->inode.id == id) {
            *ret = node;
            return 0;
        }
        node_release(tree, node);
        if (r < 0)
            return r;
    }
}

/* Called without the lock. Returns the digest, or 0. */
static uint64_t store_listing(const Tree *tree, const Attachment *stick, uint64_t id,
                              const Writer *row)
{
    return catalog_put(stick->catalog, ROW_LISTING, id, row) == 0 ? digest_of(tree, row) : 0;
}

/* Whether its listing has names, or the target of a link, that the disk keeps encrypted. */
static bool has_secrets(const Node *node)
{
    ENTRY_FOREACH (entry, node->folder)
        if (entry->node->inode.encrypted && entry->node->inode.target)
            return true;
    return node->inode.encrypted;
}

void folder_save(Tree *tree, Node *node)
{
    if (node->folder->unsaved && has_secrets(node)) {
        folder_distrust_catalog(tree, node->inode.id);
        node->folder->unsaved = false;
    }
    const Attachment *stick = node->folder->unsaved ? attachment_hold(tree) : NULL;
    if (!stick)
        return;
    AUTO(writer) Writer row = {0};
    ENTRY_FOREACH (entry, node->folder)
        put_listed(&row, entry->name, &entry->node->inode);
    node->folder->unsaved = false;

    uint64_t id = node->inode.id;
    uint64_t digest =
        UNLOCKED(tree, holds_stick(tree) && is_held(node), store_listing(tree, stick, id, &row));
    attachment_release(tree, stick);
    ((KnownFolder *)map_put(&own(tree)->known, id))->digest = digest;
    node->folder->unsaved |= digest == 0;
}

void folders_distrust_catalog(Tree *tree)
{
    map_cleanup(&own(tree)->search.searched);
    MAP_FOREACH (each, &own(tree)->known)
        ((KnownFolder *)each.value)->digest = 0;
    for (Link *link = own(tree)->folders.next; link != &own(tree)->folders; link = link->next)
        ITEM_OF(link, Folder)->unsaved = true;
}
