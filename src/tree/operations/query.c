/* Requests that change nothing and need no contents. */
#include "../rescan/recheck.h"
#include "operations.h"

#include <linux/xattr.h>

#define DOT_COOKIE 1
#define DOT_DOT_COOKIE 2

Node *tree_root(Tree *tree)
{
    return tree->root;
}

/* Holds the folder. One that is not where it was has been moved outside. */
static int load_for(Tree *tree, const Caller *caller, Node *folder)
{
    int r = folder_load(tree, node_hold(folder), caller);
    if (r == -ESTALE)
        rescan_node(tree, folder, false);
    return r;
}

int tree_lookup(Tree *tree, const Caller *caller, Node *folder, const char *name, Found *found)
{
    if (strlen(name) > NAME_MAX)
        return -ENAMETOOLONG;
    LOCK_FOR_SCOPE(tree);
    int r = load_for(tree, caller, folder);
    Entry *entry = NULL;
    if (r == 0)
        r = recheck_name(tree, caller, folder, name, &entry);
    if (entry) {
        node_look_up(tree, entry->node);
        *found = node_found(entry->node);
    }
    found->trust = trust_in(tree, folder);
    node_release(tree, folder);
    return r < 0 ? r : entry ? 0 : -ENOENT;
}

Found tree_stat(Tree *tree, Node *node)
{
    LOCK_FOR_SCOPE(tree);
    recheck_node(tree, node); /* if that fails, the next use of the node will say why */
    Found found = node_found(node);
    found.trust = trust_in(tree, node);
    return found;
}

char *tree_read_link(Tree *tree, Node *node)
{
    LOCK_FOR_SCOPE(tree);
    return node->inode.target ? xstrdup(node->inode.target) : NULL;
}

int tree_get_xattr(Tree *tree, Node *node, const char *name, Writer *value)
{
    LOCK_FOR_SCOPE(tree);
    Xattr xattr;
    bool present = xattrs_find(node->inode.xattrs, name, &xattr);
    if (present && value)
        put_raw(value, xattr.value, xattr.size);
    if (present)
        return 0;
    int r = xattr_check_name(name);
    return r < 0 ? r : -ENODATA;
}

void tree_list_xattrs(Tree *tree, Node *node, bool with_trusted, Writer *names)
{
    LOCK_FOR_SCOPE(tree);
    Xattr xattr;
    for (Reader each = xattrs_reader(node->inode.xattrs); xattrs_next(&each, &xattr);)
        if (with_trusted ||
            strncmp(xattr.name, XATTR_TRUSTED_PREFIX, XATTR_TRUSTED_PREFIX_LEN) != 0)
            put_raw(names, xattr.name, strlen(xattr.name) + 1);
}

void tree_space(Tree *tree, const Caller *caller, struct statvfs *space)
{
    LOCK_FOR_SCOPE(tree);
    if (disk_gate(tree->disk) == GATE_OPEN && !is_flushing(tree)) {
        DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_METADATA, "statfs", caller, NULL);
        handles_close(tree, &pass);
        space_refresh(tree, &pass);
        pass_end(tree, &pass);
    }
    *space = tree->writeback->space;
    uint64_t blocks =
        howmany(pending_bytes(tree) + tree->writeback->reserved_bytes, MAX(space->f_frsize, 1));
    space->f_bfree -= MIN(space->f_bfree, blocks);
    space->f_bavail -= MIN(space->f_bavail, blocks);
    space->f_ffree -= MIN(space->f_ffree, tree->writeback->node_count);
    space->f_favail -= MIN(space->f_favail, tree->writeback->node_count);
}

static bool visit_dots(Node *folder, uint64_t cookie, EntryVisit *visit, void *context)
{
    const Entry *own = entry_current(folder);
    Found dot = {.id = folder->inode.id, .attr.mode = S_IFDIR};
    if (cookie < DOT_COOKIE && visit(context, ".", &dot, DOT_COOKIE) == TAKEN_NOT)
        return false;
    dot.id = own ? own->folder->inode.id : dot.id;
    return cookie >= DOT_DOT_COOKIE || visit(context, "..", &dot, DOT_DOT_COOKIE) != TAKEN_NOT;
}

int tree_list(Tree *tree, const Caller *caller, Node *folder, uint64_t cookie, EntryVisit *visit,
              void *context)
{
    LOCK_FOR_SCOPE(tree);
    int r = load_for(tree, caller, folder);
    if (r == 0 && cookie == 0)
        r = recheck_folder(tree, caller, folder);
    if (r == 0 && visit_dots(folder, cookie, visit, context)) {
        for (Entry *entry = entry_after(folder->folder, cookie); entry; entry = entry_next(entry)) {
            Found found = node_found(entry->node);
            found.trust = trust_in(tree, folder);
            Taken taken = visit(context, entry->name, &found, entry->cookie);
            if (taken == TAKEN_NOT)
                break;
            if (taken == TAKEN_NODE)
                node_look_up(tree, entry->node);
        }
    }
    node_release(tree, folder);
    return r;
}
