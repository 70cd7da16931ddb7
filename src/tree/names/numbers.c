/*
 * The numbers by which the kernel names nodes, and the count of its lookups.
 *
 * A number is a hash of the node's id and its time of birth. So every daemon gives a node the same
 * one, which makes it good for a file handle, and a file that reuses a deleted one's id gets
 * another. Where births do not tell two nodes apart, the second takes the next free number.
 */
#include "internal.h"

#define MAX_TAKEOVER_STEPS 8 /* from the hash, within which an inherited number is recognised */

static bool is_free(const Tree *tree, uint64_t number)
{
    return number > ROOT_NUMBER && !node_by_number(tree, number) &&
           !map_get(&own(tree)->takeover.inherited, number);
}

uint64_t number_choose(const Tree *tree, const Inode *inode)
{
    if (!tree->root)
        return ROOT_NUMBER;
    const Takeover *takeover = &own(tree)->takeover;
    uint64_t number =
        hash_mix(hash_mix(inode->id + takeover->salt) + (uint64_t)inode->attr.birth_ns);

    /* Of several with one id, the last is the one that still exists. */
    for (uint64_t step = takeover->inherited.count ? MAX_TAKEOVER_STEPS : 0; step-- > 0;) {
        const uint32_t *row = map_get(&takeover->inherited, number + step);
        if (row && roster_row(takeover->roster, *row)->id == inode->id)
            return number + step;
    }
    while (!is_free(tree, number))
        number++;
    return number;
}

Node *node_by_number(const Tree *tree, uint64_t number)
{
    Node **node = map_get(&own(tree)->numbered, number);
    return node ? *node : NULL;
}

static uint64_t folder_of(const Node *node)
{
    for (const Entry *entry = node->entries; entry; entry = entry->sibling)
        if (entry->current)
            return entry->folder->inode.id;
    return 0;
}

void node_take_row(Tree *tree, Node *node)
{
    Takeover *takeover = &own(tree)->takeover;
    const uint32_t *row = map_get(&takeover->inherited, node->number);
    if (!row)
        return;
    node->row = *row;
    node->lookups = roster_row(takeover->roster, *row)->lookups;
    node->inherited = true;
    own(tree)->looked_up++;
    map_remove(&takeover->inherited, node->number);
}

void node_note_place(Names *names, const Node *node)
{
    uint64_t folder = folder_of(node);
    if (node->row)
        roster_row(names->takeover.roster, node->row)->folder = folder;
    if (folder && names->search.begun)
        *(uint64_t *)map_put(&names->search.folders, node->number) = folder;
}

/* The kernel never forgets the root, so its lookups are not counted. */
void node_look_up(Tree *tree, Node *node)
{
    if (node == tree->root)
        return;
    own(tree)->looked_up += node->lookups++ == 0;
    Roster *roster = own(tree)->takeover.roster;
    if (node->row)
        roster_row(roster, node->row)->lookups = node->lookups;
    else if (roster)
        node->row =
            roster_add(roster, node->number, node->inode.id, folder_of(node), node->lookups);
}

void node_count_down(Tree *tree, Node *node, uint64_t lookups)
{
    Roster *roster = own(tree)->takeover.roster;
    node->lookups -= MIN(lookups, node->lookups);
    if (node->row && node->lookups > 0) {
        roster_row(roster, node->row)->lookups = node->lookups;
    } else if (node->row) {
        roster_remove(roster, node->row);
        node->row = 0;
    }
}

/* The roster and the store's queue stay as they are, for the next daemon. */
void takeover_cleanup(Tree *tree)
{
    Takeover *takeover = &own(tree)->takeover;
    fd_store_tidy(&takeover->store);
    fd_store_cleanup(&takeover->store);
    roster_free(takeover->roster);
    map_cleanup(&takeover->inherited);
    *takeover = (Takeover){0};
}
