/* Loading folders from the catalog or the disk, saving them, and letting go of those not in use. */
#include "internal.h"

#include <malloc.h>

/* Nodes that the kernel does not know are kept up to this many: some 3 MB. */
#define SPARE_NODES 8192
#define MAX_DEPTH 65536

void folder_create(Tree *tree, Node *node)
{
    node->folder = xmalloc(sizeof(Folder));
    *node->folder = (Folder){.node = node, .buckets = xcalloc(1, sizeof(Entry *)), .unsaved = true};
    link_append(&tree->folders, &node->folder->link);
}

void folder_drop(Tree *tree, Node *node)
{
    Folder *folder = node->folder;
    if (!folder)
        return;
    KnownFolder *known = map_get(&tree->known, node->inode.id);
    if (known && folder->unsaved)
        known->digest = 0;

    for (Entry *entry = entry_after(folder, 0), *next; entry; entry = next) {
        Node *child = entry->node;
        next = entry_next(entry);
        entry_free(entry);
        node_collect(tree, child);
    }
    link_remove(&folder->link);
    free(folder->buckets);
    free(folder);
    node->folder = NULL;
}

static uint64_t digest_of(const Tree *tree, const Writer *row)
{
    return keyed_hash(&tree->keys, row->data, row->size) | 1;
}

static uint64_t known_digest(const Tree *tree, const Node *node)
{
    const KnownFolder *known = map_get(&tree->known, node->inode.id);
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
    if (node->folder) /* another thread was quicker */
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

static int fetch_listing(const Tree *tree, Attachment *stick, uint64_t id, uint64_t digest,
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
    Attachment *stick = digest ? attachment_hold(tree) : NULL;
    if (!stick)
        return;
    AUTO(listing) Listing listing = {0};
    int r = UNLOCKED(tree, fetch_listing(tree, stick, id, digest, &listing));
    attachment_release(tree, stick);
    if (r == 0 && known_digest(tree, node) == digest)
        install(tree, node, &listing, false);
    else if (r < 0)
        keeper_nudge(tree);
}

int folder_read_disk(Tree *tree, DiskPass *pass, Node *node, Listing *listing)
{
    Handle *handle = NULL;
    uint64_t id = node->inode.id;
    int r = handle_get(tree, pass, node, ACCESS_PATH, &handle);
    if (r == 0)
        r = UNLOCKED(tree, disk_list(pass, handle->fd, id, listing));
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

static bool has_too_many_spare(const Tree *tree)
{
    return tree->nodes.count > tree->looked_up + tree->trim_mark + SPARE_NODES;
}

int folder_load(Tree *tree, Node *node, const Caller *caller)
{
    if (!is_folder(node))
        return -ENOTDIR;
    if (node->folder) {
        link_remove(&node->folder->link);
        link_append(&tree->folders, &node->folder->link);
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
        const KnownFolder *known = map_get(&tree->known, id);
        if (!known)
            break;
        id = known->parent;
    }
    return NULL;
}

int folder_find(Tree *tree, uint64_t id, Node **ret)
{
    for (;;) {
        Node *node = nearest_in_memory(tree, id);
        if (!node || (node->inode.id != id && node->folder))
            return -ENOENT;
        int r = folder_load(tree, node_hold(node), NULL);
        if (r == 0 && node->inode.id == id) {
            *ret = node;
            return 0;
        }
        node_release(tree, node);
        if (r < 0)
            return r;
    }
}

void folder_save(Tree *tree, Node *node)
{
    Attachment *stick = node->folder->unsaved ? attachment_hold(tree) : NULL;
    if (!stick)
        return;
    AUTO(writer) Writer row = {0};
    ENTRY_FOREACH (entry, node->folder)
        put_listed(&row, entry->name, &entry->node->inode);
    node->folder->unsaved = false;

    uint64_t id = node->inode.id;
    tree_unlock(tree);
    int r = catalog_put(stick->catalog, ROW_LISTING, id, &row);
    uint64_t digest = r == 0 ? digest_of(tree, &row) : 0;
    tree_lock(tree);
    attachment_release(tree, stick);
    ((KnownFolder *)map_put(&tree->known, id))->digest = digest;
    node->folder->unsaved |= r < 0;
}

void folders_distrust_catalog(Tree *tree)
{
    MAP_FOREACH (each, &tree->known)
        ((KnownFolder *)each.value)->digest = 0;
    for (Link *link = tree->folders.next; link != &tree->folders; link = link->next)
        ITEM_OF(link, Folder)->unsaved = true;
}

/* The caller's own hold does not count. */
static bool can_unload(const Tree *tree, const Node *node)
{
    if (node == tree->root || node->holds > 1 || node->pending)
        return false;
    ENTRY_FOREACH (entry, node->folder) {
        const Node *child = entry->node;
        if (child->lookups > 0 || child->holds > 0 || child->pending || child->folder)
            return false;
    }
    return true;
}

/* Goes once through the loaded folders. Returns whether any could go. */
static bool trim_round(Tree *tree)
{
    AUTO(memory) uint64_t *ids = NULL;
    size_t count = 0;
    for (Link *link = tree->folders.next; link != &tree->folders; link = link->next)
        ARRAY_PUSH(ids, count, ITEM_OF(link, Folder)->node->inode.id);

    bool progress = false;
    for (size_t i = 0; i < count && tree->nodes.count > tree->looked_up + SPARE_NODES / 4; i++) {
        Node *node = node_by_id(tree, ids[i]);
        if (!node || !node->folder)
            continue;
        if (can_unload(tree, node_hold(node))) {
            folder_save(tree, node);
            if (can_unload(tree, node) && (!node->folder->unsaved || !working_stick(tree))) {
                folder_drop(tree, node);
                progress = true;
            }
        }
        node_release(tree, node);
        if (i % 256 == 255) /* lets requests in */
            (void)UNLOCKED(tree, sched_yield());
    }
    return progress;
}

bool folders_trim(Tree *tree, bool eagerly)
{
    size_t spare = tree->nodes.count - MIN(tree->looked_up, tree->nodes.count);
    tree->trim_mark = eagerly && tree->forgot_since_trim ? 0 : MIN(tree->trim_mark, spare);
    if (!has_too_many_spare(tree))
        return false;

    bool forgot = tree->forgot_since_trim;
    tree->forgot_since_trim = false;
    while (trim_round(tree))
        ;
    tree->trim_mark = tree->nodes.count - MIN(tree->looked_up, tree->nodes.count);
    if (forgot)
        (void)UNLOCKED(tree, malloc_trim(0));
    return true;
}
