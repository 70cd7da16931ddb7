/*
 * Encrypted folders that are locked or unlocked while they are mounted. The kernel tells nobody, so
 * the keys are asked about before each lookup in such a folder, and by the keeper now and then.
 */
#include "internal.h"

static void forget_folder(Tree *tree, Folder *folder, bool whole_source)
{
    bool encrypted = whole_source || folder->node->inode.encrypted;
    folder->outdated |= folder->node->inode.encrypted;
    if (encrypted)
        tell_node_stale(tree, folder->node);
    ENTRY_FOREACH (entry, folder) {
        if (!encrypted && !entry->node->inode.encrypted)
            continue;
        tell_node_stale(tree, entry->node);
        if (encrypted)
            tell_entry_stale(tree, folder->node, entry->name);
        folder->outdated |= entry->node->inode.encrypted && entry->node->inode.target;
    }
}

void folder_clear_outdated(Folder *folder)
{
    folder->outdated = false;
}

bool fscrypt_check(Tree *tree)
{
    FolderLocks locks = disk_locks(tree->disk);
    bool changed = locks.changes != own(tree)->fscrypt.changes;
    own(tree)->fscrypt = locks;
    if (!changed)
        return false;

    bool whole_source = disk_facts(tree->disk)->encrypted;
    for (Link *link = own(tree)->folders.next; link != &own(tree)->folders; link = link->next)
        forget_folder(tree, ITEM_OF(link, Folder), whole_source);
    if (whole_source)
        handles_drop_all(tree);
    return true;
}
