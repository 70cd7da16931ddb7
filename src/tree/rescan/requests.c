/* The lists of what is to be read from the disk. */
#include "internal.h"

/* Beyond this, reading the whole tree again is quicker. */
#define MAX_REQUESTS 50000

void requests_cleanup(Requests *requests)
{
    for (size_t i = 0; i < requests->count; i++)
        free(requests->items[i].name);
    free(requests->items);
    *requests = (Requests){0};
}

static void push(Requests *requests, uint64_t folder, const char *name, bool contents)
{
    Request *last = requests->count ? &requests->items[requests->count - 1] : NULL;
    if (last && last->folder == folder && name && last->name && strcmp(last->name, name) == 0)
        last->contents |= contents;
    else
        ARRAY_PUSH(requests->items, requests->count,
                   (Request){folder, name ? xstrdup(name) : NULL, contents});
}

void rescan_entry(Tree *tree, uint64_t folder, const char *name, bool contents)
{
    push(&own(tree)->requests, folder, name, contents);
    keeper_nudge(tree);
}

void rescan_node(Tree *tree, const Node *node, bool contents)
{
    for (const Entry *entry = node->entries; entry; entry = entry->sibling)
        rescan_entry(tree, entry->folder->inode.id, entry->name, contents);
}

void rescan_missed_changes(Tree *tree)
{
    own(tree)->missed_changes = true;
}

bool rescan_is_requested(const Tree *tree)
{
    return own(tree)->requests.count > 0 || own(tree)->missed_changes;
}

void request_defer(Tree *tree, const Request *request)
{
    if (own(tree)->deferred.count < MAX_REQUESTS)
        push(&own(tree)->deferred, request->folder, request->name, request->contents);
    else
        rescan_missed_changes(tree);
}

void rescan_resume(Tree *tree)
{
    Requests *deferred = &own(tree)->deferred;
    for (size_t i = 0; i < deferred->count; i++)
        rescan_entry(tree, deferred->items[i].folder, deferred->items[i].name,
                     deferred->items[i].contents);
    requests_cleanup(deferred);
}

void rescan_listen(void *context, uint64_t folder, const char *name, bool contents)
{
    Tree *tree = context;
    LOCK_FOR_SCOPE(tree);
    if (folder == 0 || own(tree)->requests.count >= MAX_REQUESTS)
        own(tree)->missed_changes = true;
    else if (folder != tree->root->inode.id || strcmp(name, STATE_FOLDER) != 0)
        push(&own(tree)->requests, folder, name, contents);
    keeper_alert(tree);
}

void index_below(Tree *tree, uint64_t folder)
{
    ARRAY_PUSH(own(tree)->unindexed, own(tree)->unindexed_count, folder);
    keeper_nudge(tree);
}

void index_again(Tree *tree)
{
    folders_distrust_catalog(tree);
    own(tree)->unindexed_count = 0;
    ahead_begin(tree);
    index_below(tree, tree->root->inode.id);
}

void rescan_cleanup(Tree *tree)
{
    requests_cleanup(&own(tree)->requests);
    requests_cleanup(&own(tree)->deferred);
    free(own(tree)->unindexed);
    ahead_end(tree);
}
