/*
 * Taking over the nodes that the kernel knows from an earlier daemon.
 *
 * Deleted ones come back at once, from their descriptors in the store. The others get their lookups
 * back whenever they come into memory, and the roster says which folder to read if a request names
 * one before that. So no folder has to be read for them before the new daemon serves.
 */
#include "internal.h"

#include <fcntl.h>

/* A folder that changed this shortly before the takeover may have changed unnoticed. */
#define UNNOTICED_NS (300 * NS_PER_S)

/* Notes the parent of each folder that has a known node, so that folder_find() leads to it. */
static void read_roster(Tree *tree)
{
    Takeover *takeover = &own(tree)->takeover;
    AUTO(map) Map folders = MAP_OF(bool);
    for (uint32_t i = 1; i <= roster_size(takeover->roster); i++) {
        const RosterRow *row = roster_row(takeover->roster, i);
        if (row->lookups > 0) {
            *(uint32_t *)map_put(&takeover->inherited, row->number) = i;
            map_put(&folders, row->folder);
        }
    }
    MAP_FOREACH (each, &takeover->inherited) {
        const RosterRow *row = roster_row(takeover->roster, *(const uint32_t *)each.value);
        if (row->folder && map_get(&folders, row->id))
            ((KnownFolder *)map_put(&own(tree)->known, row->id))->parent = row->folder;
    }
}

/* Makes an anchored node from a copy of `fd`. NULL if that fails. Waits. */
static Node *revive(Tree *tree, const DiskPass *pass, int fd, uint64_t id, uint64_t number)
{
    int copy = fcntl(fd, F_DUPFD_CLOEXEC, 0);
    if (copy < 0)
        return NULL;
    Inode inode = {0};
    if (UNLOCKED(tree, has_pass(pass), disk_inspect_kept(pass, copy, id, &inode)) < 0) {
        close_later(tree, copy);
        return NULL;
    }
    Node *node = node_new_numbered(tree, &inode, number);
    handle_adopt(tree, node, copy, ACCESS_PATH);
    handle_anchor(tree, node, NULL);
    node_changed(node);
    return node;
}

static uint64_t *stored_numbers(const Tree *tree, size_t *count)
{
    uint64_t *numbers = NULL;
    MAP_FOREACH (each, &own(tree)->takeover.store.fds)
        ARRAY_PUSH(numbers, *count, each.key);
    return numbers;
}

static void revive_stored(Tree *tree)
{
    Takeover *takeover = &own(tree)->takeover;
    size_t count = 0;
    AUTO(memory) uint64_t *numbers = stored_numbers(tree, &count);
    DiskPass pass = wake_disk(tree, WAKE_COMMAND, "mount");
    for (size_t i = 0; i < count; i++) {
        const uint32_t *row = map_get(&takeover->inherited, numbers[i]);
        int fd = *(const int *)map_get(&takeover->store.fds, numbers[i]);
        if (!row || !revive(tree, &pass, fd, roster_row(takeover->roster, *row)->id, numbers[i]))
            close_later(tree, fd_store_take(&takeover->store, numbers[i]));
    }
    pass_end(tree, &pass);
}

int takeover_begin(Tree *tree, const KeptNodes *kept)
{
    Takeover *takeover = &own(tree)->takeover;
    assert(!takeover->roster && own(tree)->numbered.count == 1);
    takeover->inherited = MAP_OF(uint32_t);
    takeover->time_ns = time_now_ns();
    int r = roster_open(kept->roster_fd, &takeover->roster);
    if (r < 0 || (r = fd_store_open(&takeover->store, kept->store_fds)) < 0 ||
        (r = disk_keep_numbering(tree->disk, kept->numbering_fd, &takeover->salt)) < 0)
        return r;
    read_roster(tree);
    tree->root->inherited = kept->from_earlier_daemon;
    revive_stored(tree);
    return 0;
}

void takeover_copy_deleted(Tree *scratch, Tree *tree)
{
    size_t count = 0;
    AUTO(memory) uint64_t *numbers = stored_numbers(tree, &count);
    DiskPass pass = wake_disk(scratch, WAKE_STICK, "attach");
    for (size_t i = 0; i < count; i++) {
        const Node *node = node_by_number(tree, numbers[i]);
        Node *copy = STILL(node && node->anchored && !node->entries)
                         ? revive(scratch, &pass, node->handle->fd, node->inode.id, node->number)
                         : NULL;
        if (copy)
            node_look_up(scratch, copy);
    }
    pass_end(scratch, &pass);
}

/* The kernel may remember one of its names as missing. Those that it knows must be left alone. */
static void expire_missing_names(Tree *tree, const Caller *caller, Node *node)
{
    if (node->inode.stamp.ctime_ns < own(tree)->takeover.time_ns - UNNOTICED_NS ||
        folder_load(tree, node, caller) < 0)
        return;
    const TreeListener *listener = &own(tree)->listener;
    ENTRY_FOREACH (entry, node->folder)
        if (entry->node->lookups == 0 && listener->entry_expired)
            listener->entry_expired(listener->context, node->number, entry->name);
}

static uint64_t noted_folder(const Tree *tree, uint64_t number)
{
    const Takeover *takeover = &own(tree)->takeover;
    const Node *node = node_by_number(tree, number);
    const uint32_t *row = node ? &node->row : map_get(&takeover->inherited, number);
    return row && *row ? roster_row(takeover->roster, *row)->folder : 0;
}

int takeover_node(Tree *tree, const Caller *caller, uint64_t number)
{
    uint64_t id = noted_folder(tree, number);
    Node *folder = NULL;
    if (id)
        folder_find_for(tree, caller, id, &folder);
    Node *node = node_hold(node_by_number(tree, number));
    int r = node ? 0 : node_search(tree, caller, number, &node);
    node_release(tree, folder);
    if (r < 0)
        return r;

    if (node->lookups == 0) /* the roster had no room for it */
        node_look_up(tree, node);
    node->inherited = false;
    if (is_folder(node))
        expire_missing_names(tree, caller, node);
    node_release(tree, node);
    return 0;
}

void takeover_forget(Tree *tree, uint64_t number, uint64_t lookups)
{
    Takeover *takeover = &own(tree)->takeover;
    const uint32_t *found = map_get(&takeover->inherited, number);
    RosterRow *row = found ? roster_row(takeover->roster, *found) : NULL;
    if (row && row->lookups > lookups) {
        row->lookups -= lookups;
    } else if (row) {
        roster_remove(takeover->roster, *found);
        map_remove(&takeover->inherited, number);
    }
}

void tree_visit_known(Tree *tree, void (*visit)(void *context, uint64_t number), void *context)
{
    LOCK_FOR_SCOPE(tree);
    const Roster *roster = own(tree)->takeover.roster;
    visit(context, ROOT_NUMBER);
    for (uint32_t i = 1; roster && i <= roster_size(roster); i++)
        if (roster_row(roster, i)->lookups > 0)
            visit(context, roster_row(roster, i)->number);
}
