/*
 * Keeps the preread (a pass over the source's metadata in the order of the disk) ahead of the
 * index, so that the index finds the source in the kernel's cache.
 *
 * They work in rounds. The preread goes a limited way, lest the kernel drop what it read before it
 * is used. The index then takes all folders that were read, and postpones the others. As nearly all
 * of the disk's work is the preread's, it is also the one that makes way for programs.
 */
#include "internal.h"

#include <unistd.h>

/* Their blocks take some 20 MB of the kernel's cache. */
#define ROUND_ENTRIES 32768
#define STEP_MS 5

/*
 * Once another has used the disk, the preread waits for it to be quiet this long. So that a busy
 * program cannot keep the disk awake for ever, it runs anyway at the start of each period.
 */
#define QUIET_MS 50
#define PERIOD_MS 500
#define OWN_SHARE_MS 50

void ahead_end(Tree *tree)
{
    preread_free(own(tree)->ahead.preread);
    own(tree)->ahead = (Ahead){0};
}

void ahead_begin(Tree *tree)
{
    assert(has_turn(tree));
    ahead_end(tree);
    own(tree)->ahead = (Ahead){.preread = preread_new(), .began_ms = clock_running_ms()};
}

static bool must_make_way(Tree *tree, Ahead *ahead)
{
    uint64_t now_ms = clock_running_ms();
    if (ahead->passes != disk_pass_count(tree->disk)) {
        ahead->passes = disk_pass_count(tree->disk);
        ahead->quiet_at_ms = now_ms + QUIET_MS;
    }
    return now_ms < ahead->quiet_at_ms && (now_ms - ahead->began_ms) % PERIOD_MS >= OWN_SHARE_MS;
}

static size_t read_for_a_moment(const DiskPass *pass, Preread *preread)
{
    uint64_t until_ms = clock_running_ms() + STEP_MS;
    size_t entries = 0;
    do
        entries += preread_step(pass, preread);
    while (preread_is_in_batch(preread) && clock_running_ms() < until_ms);
    return entries;
}

static void advance(Tree *tree, Ahead *ahead)
{
    if (must_make_way(tree, ahead)) {
        UNLOCKED(tree, has_turn(tree), usleep(STEP_MS * 1000));
        return;
    }
    DiskPass pass = wake_disk(tree, WAKE_STICK, "index");
    ahead->passes = disk_pass_count(tree->disk);
    size_t entries =
        UNLOCKED(tree, has_turn(tree) && has_pass(&pass), read_for_a_moment(&pass, ahead->preread));
    ahead->entries += entries;
    pass_end(tree, &pass);
}

static bool is_unread(const Tree *tree, uint64_t folder)
{
    /* The id of a folder is its inode number, unless it was made while the disk slept. */
    const Node *node = node_by_id(tree, folder);
    return preread_is_waiting(tree->rescan->ahead.preread, node ? node->inode.stamp.ino : folder);
}

/* Brings a folder that has been read to the end of `unindexed`. Returns whether there is one. */
static bool postpone_unread(Tree *tree, Ahead *ahead)
{
    uint64_t *folders = own(tree)->unindexed;
    size_t last = own(tree)->unindexed_count - 1;
    while (ahead->postponed <= last && is_unread(tree, folders[last])) {
        uint64_t unread = folders[last];
        folders[last] = folders[ahead->postponed];
        folders[ahead->postponed++] = unread;
    }
    return ahead->postponed <= last;
}

bool ahead_step(Tree *tree)
{
    assert(has_turn(tree) && tree->rescan->unindexed_count > 0);
    Ahead *ahead = &own(tree)->ahead;
    /* With no stick, only the folders in memory are read again. */
    if (!ahead->preread || preread_is_done(ahead->preread) || !working_stick(tree)) {
        ahead_end(tree);
        return false;
    }
    if (ahead->entries >= ROUND_ENTRIES && !preread_is_in_batch(ahead->preread)) {
        if (postpone_unread(tree, ahead))
            return false;
        *ahead = (Ahead){.preread = ahead->preread, .began_ms = clock_running_ms()};
    }
    advance(tree, ahead);
    return true;
}
