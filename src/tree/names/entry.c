/* Entries: each folder's hash table of them, and the paths that they make. */
#include "internal.h"

#define COOKIE_BITS 63
#define FIRST_COOKIE 3 /* after those of "." and ".." */

static uint64_t cookie_of(const Tree *tree, const char *name)
{
    uint64_t cookie = keyed_hash(tree->keys, name, strlen(name)) >> (64 - COOKIE_BITS);
    return MAX(cookie, FIRST_COOKIE);
}

static size_t bucket_of(const Folder *folder, uint64_t cookie)
{
    return (size_t)(cookie >> (COOKIE_BITS - folder->bits));
}

Entry *entry_find(const Tree *tree, const Node *folder, const char *name)
{
    uint64_t cookie = cookie_of(tree, name);
    Entry *entry = folder->folder->buckets[bucket_of(folder->folder, cookie)];
    while (entry && (entry->cookie != cookie || strcmp(entry->name, name) != 0))
        entry = entry->chain;
    return entry;
}

Entry *entry_after(const Folder *folder, uint64_t cookie)
{
    for (size_t i = bucket_of(folder, cookie); i < (size_t)1 << folder->bits; i++)
        for (Entry *entry = folder->buckets[i]; entry; entry = entry->chain)
            if (entry->cookie > cookie)
                return entry;
    return NULL;
}

Entry *entry_next(const Entry *entry)
{
    return entry->chain ? entry->chain : entry_after(entry->folder->folder, entry->cookie);
}

static void chain_in(Folder *folder, Entry *entry)
{
    Entry **at = &folder->buckets[bucket_of(folder, entry->cookie)];
    while (*at && (*at)->cookie < entry->cookie)
        at = &(*at)->chain;
    entry->chain = *at;
    *at = entry;
}

static void grow(Folder *folder)
{
    AUTO(memory) Entry **old = folder->buckets;
    size_t old_count = (size_t)1 << folder->bits;
    folder->bits += 2;
    folder->buckets = xcalloc((size_t)1 << folder->bits, sizeof(Entry *));
    for (size_t i = 0; i < old_count; i++) {
        for (Entry *entry = old[i], *next; entry; entry = next) {
            next = entry->chain;
            chain_in(folder, entry);
        }
    }
}

Entry *entry_add(Tree *tree, Node *folder, const char *name, Node *node, bool on_disk)
{
    size_t size = strlen(name) + 1;
    Entry *entry = xcalloc(1, MAX(sizeof(Entry), offsetof(Entry, name) + size));
    entry->sibling = node->entries;
    entry->folder = folder;
    entry->node = node;
    entry->cookie = cookie_of(tree, name);
    entry->current = true;
    entry->on_disk = on_disk;
    memcpy(entry->name, name, size);
    node->entries = entry;

    Folder *table = folder->folder;
    if (++table->count > (size_t)2 << table->bits)
        grow(table);
    chain_in(table, entry);
    table->unsaved = true;
    if (is_folder(node))
        ((KnownFolder *)map_put(&own(tree)->known, node->inode.id))->parent = folder->inode.id;
    node_note_place(own(tree), node);
    return entry;
}

static void chain_out(Entry *entry)
{
    if (!entry->current)
        return;
    Folder *table = entry->folder->folder;
    Entry **at = &table->buckets[bucket_of(table, entry->cookie)];
    while (*at != entry)
        at = &(*at)->chain;
    *at = entry->chain;
    Folder *below = entry->node->folder;
    if (below) {
        below->in_tree_at = 0;
        below->names->moves += below->count > 0;
    }
    table->count--;
    table->unsaved = true;
    entry->current = false;
    node_note_place(table->names, entry->node);
}

void entry_free(Entry *entry)
{
    chain_out(entry);
    Entry **at = &entry->node->entries;
    while (*at != entry)
        at = &(*at)->sibling;
    *at = entry->sibling;
    free(entry);
}

void entry_retire(Entry *entry)
{
    if (entry->on_disk || entry->planned)
        chain_out(entry);
    else
        entry_free(entry);
}

Entry *entry_current(const Node *node)
{
    Entry *entry = node->entries;
    while (entry && !entry->current)
        entry = entry->sibling;
    return entry;
}

static Entry *entry_on_disk(const Node *node)
{
    Entry *entry = node->entries;
    while (entry && !entry->on_disk)
        entry = entry->sibling;
    return entry;
}

bool node_is_in_tree(const Tree *tree, const Node *node)
{
    uint64_t moves = own(tree)->moves;
    const Node *top = node;
    for (; top != tree->root && !(top->folder && top->folder->in_tree_at == moves);
         top = entry_current(top)->folder)
        if (!entry_current(top))
            return false;
    for (; node != top; node = entry_current(node)->folder)
        if (node->folder)
            node->folder->in_tree_at = moves;
    return true;
}

bool node_is_within(const Node *node, const Node *folder)
{
    for (const Entry *entry; node != folder && folder->folder && (entry = entry_current(node));)
        node = entry->folder;
    return node == folder;
}

/* Joins the names from `top` down to `node`, behind `prefix`. */
static char *join(const char *prefix, const Node *top, const Node *node,
                  Entry *(*pick)(const Node *))
{
    size_t start = prefix[0] ? strlen(prefix) + 1 : 0, size = start;
    for (const Node *each = node; each != top; each = pick(each)->folder)
        size += strlen(pick(each)->name) + 1;

    char *path = memset(xmalloc(size + 1), '/', size);
    path[size ? size - 1 : 0] = '\0';
    memcpy(path, prefix, start ? start - 1 : 0);
    for (const Node *each = node; each != top; each = pick(each)->folder) {
        const char *name = pick(each)->name;
        size_t length = strlen(name);
        size -= length + 1;
        memcpy(path + size, name, length);
    }
    return path;
}

char *node_path(const Node *node)
{
    const Node *top = node;
    for (size_t depth = 0; entry_current(top) && depth < PATH_MAX / 2; depth++)
        top = entry_current(top)->folder;
    return join(entry_current(top) ? "..." : "", top, node, entry_current);
}

char *node_disk_path(const Tree *tree, const Node *node)
{
    const Plan *plan = own(tree)->plan;
    for (const Node *top = node;; top = entry_on_disk(top)->folder) {
        bool found = top->plan_index && plan->nodes[top->plan_index - 1].now.name;
        AUTO(memory) char *where = found ? plan_path_now(plan, top->plan_index - 1) : NULL;
        if (where || top == tree->root)
            return join(where ? where : "", top, node, entry_on_disk);
        if (!entry_on_disk(top))
            return NULL;
    }
}
