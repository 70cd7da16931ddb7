/* Finds what a path that the user typed stands for. Symbolic links are not followed. */
#include "internal.h"

int find_path(Tree *tree, const char *path, Node **ret)
{
    AUTO(memory) char *copy = xstrdup(path);
    Node *node = node_hold(tree->root);
    char *rest = NULL;
    for (char *name = strtok_r(copy, "/", &rest); name; name = strtok_r(NULL, "/", &rest)) {
        int r = is_folder(node) ? folder_load(tree, node, NULL) : -ENOTDIR;
        const Entry *entry = r == 0 ? entry_find(tree, node, name) : NULL;
        Node *child = node_hold(entry ? entry->node : NULL);
        node_release(tree, node);
        if (!child)
            return r < 0 ? r : -ENOENT;
        node = child;
    }
    *ret = node;
    return 0;
}
