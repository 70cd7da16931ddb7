/* The mount table, and following paths with its help so as to keep out of certain file systems. */
#pragma once

#include "drowse/drives.h"

typedef struct Mount {
    int id;
    int parent_id;
    dev_t file_system;
    bool read_only;
    uid_t owner;  /* of a FUSE mount; else 0 */
    char *root;   /* the folder of the file system that is shown; "/" unless bound */
    char *target; /* where */
    char *type;
    char *source;
} Mount;

typedef struct Mounts {
    Mount *items;
    size_t count;
} Mounts;

/* False if the table cannot be read. */
bool mounts_read(Mounts *mounts);
void mounts_cleanup(Mounts *mounts);

const Mount *mounts_by_id(const Mounts *mounts, int id);
/* The visible mount that holds an absolute path with no symlinks; NULL if none does. */
const Mount *mounts_covering(const Mounts *mounts, const char *path);

/* False if an earlier mount shows the same file system, as one does for a bind mount. */
bool mounts_is_first_view(const Mounts *mounts, const Mount *mount);
bool mount_is_drowse(const Mount *mount);
/* The block device that was mounted, which may have gone since; 0 if there never was one. */
dev_t mount_block_device(const Mount *mount);

/* The path of a swap file or partition on the drives; free it. NULL if there is none. */
char *mounts_find_swap(const Mounts *mounts, const Drives *drives);

/*
 * As realpath(), for an absolute path, but fails with -EXDEV rather than enter a drowse mount or
 * look up a name on one of the `avoided` drives, which may be NULL.
 */
int mounts_resolve(const Mounts *mounts, const char *path, const Drives *avoided, char **ret);
/*
 * The lenient form, for commands; the running daemon must not use it. A relative path counts from
 * the current folder. It enters drowse mounts, but asks nothing of a mount point. Names on the
 * `avoided` drives are taken as written, and so is all that follows a failed look-up. Always sets
 * `ret`, and returns the first failure or 0.
 */
int mounts_follow(const Mounts *mounts, const char *path, const Drives *avoided, char **ret);

/* The rest of `path` below `folder`, with no leading slash; NULL if it lies elsewhere. */
const char *path_below(const char *path, const char *folder);
/* Either may be empty: with no folder, the result is `rest` and stays relative. */
char *path_join(const char *folder, const char *rest);
