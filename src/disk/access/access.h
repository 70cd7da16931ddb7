/*
 * Reading, changing and watching the user's files in the source, one call at a time. Most of this
 * part's functions are in disk.h; these are for its own files and for the flush.
 */
#pragma once

#include "drowse/disk.h"
#include "drowse/text.h"

#include <linux/fs.h>
#include <stdatomic.h>

/* ---- stamp.c: an inode's attributes, and which inode it is ---- */

typedef struct Subvolume {
    uint64_t id;
    bool needs_disk; /* a flush could not keep its stage there */
} Subvolume;

/* The subvolumes, and the kinds of folder, that have been seen. */
typedef struct Domains {
    pthread_mutex_t lock;
    Map subvolumes;   /* device number: Subvolume */
    Map domains;      /* hash of a subvolume and a project: Domain */
    Map inheritances; /* hash of an Inheritance: its number */
    atomic_bool has_projects;
} Domains;

/* The attributes and the stamp of an entry, or with the name "" of `fd`, as the disk has them. */
int stamp_at(Disk *disk, int fd, const char *name, Inode *inode);
/* The id of the btrfs subvolume that holds the node, or 0 for that of the source's root. */
uint64_t subvolume_of(Disk *disk, int fd, const char *name);

typedef struct ModeLock {
    pthread_rwlock_t *lock;
} ModeLock;

/*
 * Until the cleanup, no other thread has a grant. A thread that is to take one locks `alone`, and
 * may then lock again in either way.
 */
ModeLock mode_lock(Disk *disk, bool alone);
void mode_lock_cleanup(ModeLock *lock);

/* ---- grant.c: temporary permissions for an ordinary user's daemon ---- */

typedef struct Grant {
    Disk *disk;
    ModeLock lock;
    int fd;
    uint32_t added;
    int64_t record; /* from grants_push() */
    Inode before;
} Grant;

/* Gives the owner those permissions until the cleanup, if that can be done. Grants can nest. */
Grant grant_take(Disk *disk, int fd, uint32_t needed);
void grant_cleanup(Grant *grant);
/* Takes back those that were given when the last daemon died. */
void grants_recover(Disk *disk);
/* As open_beneath() and reopen(), for the user's own files, whose modes may be in the way. */
int open_with_grants(Disk *disk, int folder, const char *path, int flags);
int reopen_with_grant(Disk *disk, int fd, int flags);

/* ---- numbering.c: inode numbers for a source that has no lasting ones ---- */

typedef struct Moved {
    uint64_t number;
    uint32_t row; /* in Numbering.kept; 0 if it has none */
} Moved;

typedef struct Numbering {
    bool by_name; /* if not, its functions do nothing */
    pthread_mutex_t lock;
    Map by_fd;
    Map moved;           /* the number that a name would have: Moved, the one that it has */
    struct Roster *kept; /* the same for the next daemon, as `number` and `id`; may be NULL */
} Numbering;

/* The descriptor is of the node with this number. Returns `fd`, which may be an error. */
int numbering_opened(Disk *disk, int fd, uint64_t number);
/* The number of an entry, or with the name "" of `fd`. */
uint64_t numbering_find(Disk *disk, int fd, const char *name);
/* A number that no node has had. */
uint64_t numbering_new(const Disk *disk);
/* The name now leads to that number; with 0, to one that no node has had. */
void numbering_set(Disk *disk, int folder, const char *name, uint64_t number);
/* The name is a new hard link to `fd`. */
void numbering_linked(Disk *disk, int fd, int folder, const char *name);
/* Replaces the disk's number in what stamp_at() found. */
void numbering_apply(Disk *disk, int fd, const char *name, Inode *inode);

/* ---- encryption.c: the keys of fscrypt ---- */

typedef struct Encryption {
    pthread_mutex_t lock;
    struct FolderKey *keys;
    size_t count;
} Encryption;

/* Empty if the node is not encrypted. */
typedef struct EncryptionPolicy {
    size_t size;
    uint8_t bytes[sizeof(struct fscrypt_policy_v2)];
} EncryptionPolicy;

EncryptionPolicy encryption_policy(int fd);
/* From now on disk_locks() follows the key of this node. Call it before reading the node. */
void encryption_follow(Disk *disk, int fd);

/* ---- inheritance.c: what a folder hands down, apart from its group and ACLs ---- */

#define INHERITED_FLAGS                                                                            \
    (FS_SECRM_FL | FS_UNRM_FL | FS_COMPR_FL | FS_SYNC_FL | FS_NODUMP_FL | FS_NOATIME_FL |          \
     FS_NOCOMP_FL | FS_JOURNAL_DATA_FL | FS_NOTAIL_FL | FS_DIRSYNC_FL | FS_NOCOW_FL | FS_DAX_FL |  \
     FS_PROJINHERIT_FL | FS_CASEFOLD_FL)

typedef struct Inheritance {
    uint32_t flags; /* those of chattr */
    uint32_t xfs_flags;
    uint32_t extent_bytes;
    uint32_t cow_extent_bytes;
    uint32_t project;
    EncryptionPolicy encryption;
    Xattrs *xattrs; /* security labels, and btrfs's properties */
} Inheritance;

/* Whether the file system gives a new node this xattr, depending on its folder. */
bool xattr_is_inherited(const char *name);
/* `found` is the folder with its xattrs. One that may not be read hands down just those. */
Inheritance inheritance_read(Disk *disk, int folder, const Inode *found);
void inheritance_cleanup(Inheritance *inheritance);
uint64_t inheritance_hash(const Inheritance *inheritance);
/* Makes an empty folder, which now hands down `present`, hand down `wanted`. */
int inheritance_write(int folder, const Inheritance *present, const Inheritance *wanted);
/* Makes the folder take nodes of any project. */
void project_clear(int folder);
/* Fills in the domain and inheritance. `in_project`: its folder may have a project. */
void inheritance_describe(Disk *disk, int fd, const char *name, bool in_project, Inode *inode);

typedef struct Domain {
    uint16_t number; /* first, so that this can be numbered as a plain number is */
    uint32_t project;
} Domain;

/* ---- scan.c ---- */

int read_xattrs(Disk *disk, int fd, const char *name, Xattrs **xattrs);
/* The name of a flush's stage in the root of a subvolume. */
ShortText subvolume_stage_name(int64_t plan_ns);

/* ---- change.c ---- */

/* Gives the calling thread root's rights over files, but not the right to exceed a quota. */
void set_file_capabilities(void);
/* As disk_set_xattr(), but it may use the blocks that are reserved for root. */
int write_xattr(Disk *disk, int fd, const Xattr *xattr, int flags);

/* ---- watch.c: changes that others make ---- */

typedef struct Watch {
    int fd;
    int stop_fd;
    pthread_t thread;
    bool whole; /* one mark covers the file system */
    atomic_bool works;
    OutsideListener *listener;
    void *context;
    pthread_mutex_t read_lock;
    pthread_mutex_t lock;
    Map folders; /* hash of a file handle: id */
} Watch;

void watch_init(Watch *watch);
/* Fails only with -EACCES, for a name: with the folder's own descriptor it can take a grant. */
int watch_folder_at(Disk *disk, int fd, const char *name, uint64_t id);
