/* Making changes durable: pending ones on the stick, all others on the disk. */
#include "internal.h"

int sync_journal(Tree *tree)
{
    const Attachment *stick = attachment_hold(tree);
    int r = stick ? UNLOCKED(tree, holds_stick(tree), journal_sync(stick->journal)) : -ENODEV;
    attachment_release(tree, stick);
    return r;
}

/* The disk was synced before the first change became pending, so only the journal is left. */
int sync_pending(Tree *tree, const Caller *caller, const Node *node)
{
    if (own(tree)->changes == 0 || sync_journal(tree) == 0)
        return 0;
    return flush_all(tree, WAKE_STICK, "fsync", caller, node);
}

int sync_disk(Tree *tree, const DiskPass *pass)
{
    int r = UNLOCKED(tree, has_pass(pass), disk_sync(pass));
    if (r < 0 && own(tree)->lost_write == 0) {
        log_error("The disk reports an error in writing: %s.", strerror(-r));
        own(tree)->lost_write = r;
    }
    return r;
}

int take_lost_write(Tree *tree)
{
    int r = own(tree)->lost_write;
    own(tree)->lost_write = 0;
    return r;
}
