/* Requests that name a node by a number which this daemon may not have given out. */
#include "../rescan/recheck.h"
#include "operations.h"

#include <stdio.h>

int tree_recall(Tree *tree, const Caller *caller, uint64_t number)
{
    LOCK_FOR_SCOPE(tree);
    const Node *node = node_by_number(tree, number);
    bool in_use = node && (node->lookups > 0 || node == tree->root) && !node->inherited;
    return in_use ? 0 : takeover_node(tree, caller, number);
}

Node *tree_node(Tree *tree, uint64_t number)
{
    LOCK_FOR_SCOPE(tree);
    return node_by_number(tree, number);
}

int tree_lookup_number(Tree *tree, const Caller *caller, uint64_t number, bool parent, Found *found)
{
    LOCK_FOR_SCOPE(tree);
    Node *node = NULL;
    int r = node_search(tree, caller, number, &node);
    if (r < 0)
        return r;
    const Entry *entry = entry_current(node);
    Node *wanted = !parent || node == tree->root ? node : entry ? entry->folder : NULL;
    if (wanted && wanted->inode.attr.nlink > 0) {
        node_look_up(tree, wanted);
        *found = node_found(wanted);
        found->trust = trust_in(tree, wanted);
    } else {
        r = -ESTALE;
    }
    node_release(tree, node);
    return r;
}

/* A deleted file's space comes back when its descriptor is closed. */
static void forget(Tree *tree, Node *node, uint64_t lookups)
{
    node_forget(tree, node, lookups);
    if (tree->names->closing_count > 0 && disk_gate(tree->disk) == GATE_OPEN) {
        DiskPass pass = wake_disk(tree, WAKE_CHANGE, "close");
        pass_end(tree, &pass);
    }
}

void tree_forget(Tree *tree, Node *node, uint64_t lookups)
{
    LOCK_FOR_SCOPE(tree);
    forget(tree, node, lookups);
}

void tree_forget_number(Tree *tree, uint64_t number, uint64_t lookups)
{
    LOCK_FOR_SCOPE(tree);
    Node *node = node_by_number(tree, number);
    if (!node) {
        takeover_forget(tree, number, lookups);
        return;
    }
    /*
     * A daemon that dies between counting a lookup and replying leaves the count too high, which
     * would keep a deleted file for good. The kernel's answer to this notice settles it.
     */
    if (node->lookups > lookups && node->inode.attr.nlink == 0)
        tell_node_stale(tree, node);
    forget(tree, node, lookups);
}

/* A node that has a name may be on its way to the kernel in a reply, so it keeps its count. */
void tree_forget_if_deleted(Tree *tree, uint64_t number)
{
    LOCK_FOR_SCOPE(tree);
    Node *node = node_by_number(tree, number);
    if (node && node->inode.attr.nlink == 0)
        forget(tree, node, node->lookups);
}

int tree_change_mark(Tree *tree, const Caller *caller, const Change *change, uint64_t *mark)
{
    LOCK_FOR_SCOPE(tree);
    if (!change->folder) {
        *mark = xattrs_find(change->node->inode.xattrs, change->name, NULL);
        return 0;
    }
    int r = folder_load(tree, node_hold(change->folder), caller);
    const Entry *entry = r == 0 ? entry_find(tree, change->folder, change->name) : NULL;
    /* Only these leave a node under the name. Whether one is there is surer than which one it is.
     */
    bool replaces =
        change->kind == CHANGE_RENAME && change->flags & (RENAME_EXCHANGE | RENAME_WHITEOUT);
    *mark = !entry ? 0 : replaces ? entry->node->number : 1;
    node_release(tree, change->folder);
    return r;
}
