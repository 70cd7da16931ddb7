/* A folder and all below it, held in memory. */
#pragma once

#include "crash.h"

typedef struct Item {
    char *path; /* "" is the folder itself */
    Inode inode;
    Buffer *data; /* NULL unless it is a regular file */
} Item;

/* Hard links are items with one inode number. */
typedef struct Snapshot {
    Item *items; /* in order of path, so a folder comes before what it holds */
    size_t count;
} Snapshot;

void snapshot_cleanup(Snapshot *snapshot);
/* Takes the inode and the reference to `data`. */
void snapshot_add(Snapshot *snapshot, const char *path, Inode inode, Buffer *data);
void snapshot_sort(Snapshot *snapshot);
const Item *snapshot_by_inode(const Snapshot *snapshot, uint64_t ino);
const Item *snapshot_by_path(const Snapshot *snapshot, const char *path);

/* Shares contents with `earlier`, which may be NULL, where they are the same. */
Snapshot snapshot_take(const char *folder, const Snapshot *earlier);
/*
 * Makes DISK and STICK hold these and nothing else. From then on statx() shows each node with the
 * inode number, birth time and ctime of its item, as a real disk would after a reboot.
 * An hour passes meanwhile.
 */
void snapshots_restore(const Snapshot devices[DEVICES]);
void folder_empty(const char *folder);

/*
 * All that programs can tell about the tree, a line for each name, without the state folder. Of
 * times it has only the mtimes that were set to long ago. Free the result.
 */
char *snapshot_describe(const Snapshot *snapshot);
char *folder_describe(const char *folder);
#define LONG_AGO_S 1000000
