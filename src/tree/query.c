/* Requests that change nothing and need no contents. */
#include "internal.h"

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
    tree_lock(tree);
    int r = load_for(tree, caller, folder);
    const Entry *entry = r == 0 ? entry_find(tree, folder, name) : NULL;
    if (entry) {
        node_look_up(tree, entry->node);
        *found = node_found(entry->node);
    }
    node_release(tree, folder);
    tree_unlock(tree);
    return r < 0 ? r : entry ? 0 : -ENOENT;
}

void tree_forget(Tree *tree, Node *node, uint64_t lookups)
{
    tree_lock(tree);
    node->lookups -= MIN(lookups, node->lookups);
    if (node->lookups == 0 && node != tree->root) {
        tree->looked_up--;
        tree->forgot_since_trim = true;
        node_collect(tree, node);
    }
    /* A deleted file's space comes back when its descriptor is closed. */
    if (tree->closing_count > 0 && disk_gate(tree->disk) == GATE_OPEN) {
        DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_CHANGE, "close", NULL, NULL);
        pass_end(tree, &pass);
    }
    tree_unlock(tree);
}

Found tree_stat(Tree *tree, Node *node)
{
    tree_lock(tree);
    Found found = node_found(node);
    tree_unlock(tree);
    return found;
}

char *tree_read_link(Tree *tree, Node *node)
{
    tree_lock(tree);
    char *target = node->inode.target ? xstrdup(node->inode.target) : NULL;
    tree_unlock(tree);
    return target;
}

static bool has_prefix(const char *name, const char *prefix)
{
    return strncmp(name, prefix, strlen(prefix)) == 0;
}

int xattr_check_name(const char *name)
{
    static const char *const prefixes[] = {XATTR_USER_PREFIX, XATTR_TRUSTED_PREFIX,
                                           XATTR_SECURITY_PREFIX};
    for (size_t i = 0; i < COUNT_OF(prefixes); i++)
        if (has_prefix(name, prefixes[i]))
            return name[strlen(prefixes[i])] ? 0 : -EINVAL;
    return xattr_is_acl(name) ? 0 : -ENOTSUP;
}

bool xattr_is_acl(const char *name)
{
    return strcmp(name, XATTR_ACL) == 0 || strcmp(name, XATTR_DEFAULT_ACL) == 0;
}

int tree_get_xattr(Tree *tree, Node *node, const char *name, Writer *value)
{
    tree_lock(tree);
    Xattr xattr;
    bool present = xattrs_find(node->inode.xattrs, name, &xattr);
    if (present && value)
        put_raw(value, xattr.value, xattr.size);
    tree_unlock(tree);
    if (present)
        return 0;
    int r = xattr_check_name(name);
    return r < 0 ? r : -ENODATA;
}

void tree_list_xattrs(Tree *tree, Node *node, bool with_trusted, Writer *names)
{
    tree_lock(tree);
    Xattr xattr;
    for (Reader each = xattrs_reader(node->inode.xattrs); xattrs_next(&each, &xattr);)
        if (with_trusted || !has_prefix(xattr.name, XATTR_TRUSTED_PREFIX))
            put_raw(names, xattr.name, strlen(xattr.name) + 1);
    tree_unlock(tree);
}

void tree_space(Tree *tree, const Caller *caller, struct statvfs *space)
{
    tree_lock(tree);
    if (disk_gate(tree->disk) == GATE_OPEN && !tree->writeback.flushing) {
        DiskPass pass = pass_begin(tree, PASS_AWAKE, WAKE_METADATA, "statfs", caller, NULL);
        handles_close(tree, &pass);
        space_refresh(tree, &pass);
        pass_end(tree, &pass);
    }
    *space = tree->space;
    uint64_t blocks =
        howmany(pending_bytes(tree) + tree->writeback.reserved_bytes, MAX(space->f_frsize, 1));
    space->f_bfree -= MIN(space->f_bfree, blocks);
    space->f_bavail -= MIN(space->f_bavail, blocks);
    space->f_ffree -= MIN(space->f_ffree, tree->writeback.node_count);
    space->f_favail -= MIN(space->f_favail, tree->writeback.node_count);
    tree_unlock(tree);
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
    tree_lock(tree);
    int r = load_for(tree, caller, folder);
    if (r == 0 && visit_dots(folder, cookie, visit, context)) {
        for (Entry *entry = entry_after(folder->folder, cookie); entry; entry = entry_next(entry)) {
            Found found = node_found(entry->node);
            Taken taken = visit(context, entry->name, &found, entry->cookie);
            if (taken == TAKEN_NOT)
                break;
            if (taken == TAKEN_NODE)
                node_look_up(tree, entry->node);
        }
    }
    node_release(tree, folder);
    tree_unlock(tree);
    return r;
}
