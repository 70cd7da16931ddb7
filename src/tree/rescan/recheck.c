#include "recheck.h"

#define LOCKS_EVERY_MS 1000

/* An ordinary user's daemon does not watch an encrypted folder: that would keep it unlocked. */
static bool is_unwatched(const Tree *tree, const Node *node)
{
    const DiskFacts *facts = disk_facts(tree->disk);
    return facts->type->shared || (node->inode.encrypted && !facts->privileged);
}

/* Such changes are not worth waking the disk for, any more than they are worth a flush. */
static bool should_ask_disk(const Tree *tree, const Node *node)
{
    return is_unwatched(tree, node) && disk_gate(tree->disk) == GATE_OPEN && !node->pending &&
           !tree->names->plan;
}

Trust trust_in(const Tree *tree, const Node *node)
{
    if (node->inode.encrypted || node->inode.ignores_case)
        return TRUST_NO_NAME;
    return is_unwatched(tree, node) ? TRUST_BRIEFLY : TRUST_UNTIL_TOLD;
}

uint64_t recheck_fscrypt(Tree *tree)
{
    bool was_locked = tree->names->fscrypt.source_locked;
    if (fscrypt_check(tree) && was_locked && !tree->names->fscrypt.source_locked) {
        rescan_missed_changes(tree);
        keeper_nudge(tree);
    }
    return tree->names->fscrypt.keys > 0 ? clock_running_ms() + LOCKS_EVERY_MS : NEVER;
}

/* The outer pass gives the wake-up to the program that asked. */
static int refresh_for(Tree *tree, const Caller *caller, Node *folder, const char *name)
{
    DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_METADATA, "lookup", caller, folder);
    int r = entry_refresh(tree, folder, name);
    pass_end(tree, &pass);
    return r == DEFERRED ? 0 : r;
}

static int follow_locks(Tree *tree, const Caller *caller, Node *folder)
{
    if (folder->inode.encrypted || tree->names->fscrypt.source_locked)
        recheck_fscrypt(tree);
    if (tree->names->fscrypt.source_locked)
        return -ENOKEY;
    for (int r; folder->folder->outdated;) {
        uint64_t changes = tree->names->fscrypt.changes;
        DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_METADATA, "lookup", caller, folder);
        r = entry_refresh(tree, folder, NULL);
        pass_end(tree, &pass);
        if (r == DEFERRED && folder->inode.encrypted && tree->names->plan)
            return -ENOKEY; /* its names cannot be read now, and may be those of a locked folder */
        if (r < 0)
            return r == DEFERRED ? 0 : r;
        if (STILL(changes == tree->names->fscrypt.changes))
            folder_clear_outdated(folder->folder);
    }
    return 0;
}

int recheck_folder(Tree *tree, const Caller *caller, Node *folder)
{
    int r = follow_locks(tree, caller, folder);
    return r == 0 && should_ask_disk(tree, folder) ? refresh_for(tree, caller, folder, NULL) : r;
}

/* The disk alone knows all its rules, such as which accents it composes. */
static int ask_for_spelling(Tree *tree, const Caller *caller, Node *folder, const char *name,
                            Entry **ret)
{
    DiskPass pass = pass_begin(tree, PASS_PATHS, WAKE_METADATA, "lookup", caller, folder);
    Handle *handle = NULL;
    AUTO(inode) Inode found = {0};
    int r = handle_get(tree, &pass, folder, ACCESS_PATH, &handle);
    if (r == 0)
        r = UNLOCKED(tree, has_pass(&pass),
                     disk_inspect(&pass, handle->fd, name, DETAIL_ATTR, &found));
    handle_put(tree, handle);
    pass_end(tree, &pass);

    const Node *node = r == 0 ? node_by_id(tree, found.id) : NULL;
    for (Entry *entry = node ? node->entries : NULL; entry; entry = entry->sibling)
        if (entry->current && entry->folder == folder &&
            (!*ret || name_hash(entry->name, true) == name_hash(name, true)))
            *ret = entry;
    return r == -ENOENT ? 0 : r;
}

static int find_spelling(Tree *tree, const Caller *caller, Node *folder, const char *name,
                         Entry **ret)
{
    *ret = entry_find(tree, folder, name);
    if (*ret || !folder->inode.ignores_case)
        return 0;
    if (disk_gate(tree->disk) == GATE_OPEN)
        return ask_for_spelling(tree, caller, folder, name, ret);
    uint64_t hash = name_hash(name, true);
    ENTRY_FOREACH (entry, folder->folder)
        if (name_hash(entry->name, true) == hash)
            *ret = entry;
    return 0;
}

static bool is_state_folder(const Tree *tree, const Node *folder, const char *name)
{
    bool fold = folder->inode.ignores_case;
    return folder == tree->root && name_hash(name, fold) == name_hash(STATE_FOLDER, fold);
}

int recheck_name(Tree *tree, const Caller *caller, Node *folder, const char *name, Entry **ret)
{
    *ret = NULL;
    int r = follow_locks(tree, caller, folder);
    if (r == 0)
        r = find_spelling(tree, caller, folder, name, ret);
    if (r < 0 || !should_ask_disk(tree, folder) || is_state_folder(tree, folder, name))
        return r;

    AUTO(memory) char *spelling = xstrdup(*ret ? (*ret)->name : name);
    r = refresh_for(tree, caller, folder, spelling);
    *ret = r == 0 ? entry_find(tree, folder, spelling) : NULL;
    return r;
}

int recheck_node(Tree *tree, Node *node)
{
    const Entry *entry = entry_current(node);
    if (!should_ask_disk(tree, node) || (!entry && node != tree->root))
        return 0;
    AUTO(memory) char *name = xstrdup(entry ? entry->name : ".");
    Node *folder = node_hold(entry ? entry->folder : node);
    int r = entry_refresh(tree, folder, name);
    node_release(tree, folder);
    return r;
}
