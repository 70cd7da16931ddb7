/*
 * Inode numbers for a source whose own cannot be trusted: mergerfs derives them from the path, and
 * FAT and most FUSE file systems draw them anew whenever the kernel has forgotten a node.
 *
 * There, a node's number is a hash of its folder's number and its name, which is the same in the
 * next mount and so keeps the cache valid. A node that is moved through the mount takes its number
 * along until the mount ends, and the name that it leaves gets a new one.
 */
#include "../internal.h"
#include "drowse/roster.h"

#include <sodium.h>

#define SALT_KEY 0 /* which is no name's number */

static uint64_t into_range(uint64_t hash)
{
    return MAX(hash % OWN_ID_BIT, 2); /* 1 is the root's */
}

int numbering_opened(Disk *disk, int fd, uint64_t number)
{
    Numbering *numbering = &disk->numbering;
    if (fd < 0 || !numbering->by_name)
        return fd;
    pthread_mutex_lock(&numbering->lock);
    *(uint64_t *)map_put(&numbering->by_fd, (uint64_t)fd) = number;
    pthread_mutex_unlock(&numbering->lock);
    return fd;
}

/* The number that the name has unless something was moved. */
static uint64_t number_from_name(Disk *disk, int fd, const char *name)
{
    assert_locked(&disk->numbering.lock);
    const uint64_t *folder = map_get(&disk->numbering.by_fd, (uint64_t)fd);
    assert(folder);
    if (!name[0])
        return *folder;
    return into_range(hash_mix(hash_mix(*folder) + name_hash(name, disk->facts.ignores_case)));
}

static uint64_t after_moves(const Numbering *numbering, uint64_t number)
{
    const Moved *moved = map_get(&numbering->moved, number);
    return moved ? moved->number : number;
}

static void note_move(Numbering *numbering, uint64_t from, uint64_t number)
{
    Moved *moved = map_put(&numbering->moved, from);
    moved->number = number;
    if (moved->row)
        roster_row(numbering->kept, moved->row)->id = number;
    else if (numbering->kept)
        moved->row = roster_add(numbering->kept, from, number, 0, 1);
}

uint64_t numbering_find(Disk *disk, int fd, const char *name)
{
    Numbering *numbering = &disk->numbering;
    if (!numbering->by_name)
        return 0;
    pthread_mutex_lock(&numbering->lock);
    uint64_t number = number_from_name(disk, fd, name);
    number = name[0] ? after_moves(numbering, number) : number;
    pthread_mutex_unlock(&numbering->lock);
    return number;
}

uint64_t numbering_new(const Disk *disk)
{
    uint64_t number = 0;
    if (disk->numbering.by_name)
        randombytes_buf(&number, sizeof(number));
    return into_range(number);
}

int disk_keep_numbering(Disk *disk, int fd, uint64_t *salt)
{
    Numbering *numbering = &disk->numbering;
    *salt = 0;
    int r = numbering->by_name ? roster_open(fd, &numbering->kept) : 0;
    if (r < 0 || !numbering->by_name)
        return r;
    for (uint32_t i = 1; i <= roster_size(numbering->kept); i++) {
        const RosterRow *row = roster_row(numbering->kept, i);
        if (row->lookups > 0)
            *(Moved *)map_put(&numbering->moved, row->number) = (Moved){row->id, i};
    }
    if (!map_get(&numbering->moved, SALT_KEY))
        note_move(numbering, SALT_KEY, numbering_new(disk));
    *salt = after_moves(numbering, SALT_KEY);
    return 0;
}

void numbering_set(Disk *disk, int folder, const char *name, uint64_t number)
{
    Numbering *numbering = &disk->numbering;
    if (!numbering->by_name)
        return;
    if (number == 0)
        number = numbering_new(disk);
    pthread_mutex_lock(&numbering->lock);
    note_move(numbering, number_from_name(disk, folder, name), number);
    pthread_mutex_unlock(&numbering->lock);
}

/* Only the disk's number tells which names lead to one file, so that stands in for a name. */
static uint64_t number_from_links(uint64_t disks_number)
{
    return into_range(hash_mix(disks_number));
}

void numbering_linked(Disk *disk, int fd, int folder, const char *name)
{
    Numbering *numbering = &disk->numbering;
    Inode found;
    if (!numbering->by_name || stamp_at(disk, folder, name, &found) < 0)
        return;
    uint64_t number = numbering_find(disk, fd, "");
    numbering_set(disk, folder, name, number);
    pthread_mutex_lock(&numbering->lock);
    note_move(numbering, number_from_links(found.id), number);
    pthread_mutex_unlock(&numbering->lock);
}

void numbering_apply(Disk *disk, int fd, const char *name, Inode *inode)
{
    Numbering *numbering = &disk->numbering;
    if (!numbering->by_name)
        return;
    bool linked = name[0] && !S_ISDIR(inode->attr.mode) && inode->attr.nlink > 1;
    pthread_mutex_lock(&numbering->lock);
    uint64_t number = linked ? number_from_links(inode->id) : number_from_name(disk, fd, name);
    inode->id = inode->stamp.ino = name[0] ? after_moves(numbering, number) : number;
    pthread_mutex_unlock(&numbering->lock);
}
