/*
 * The source: the folder on the disk that drowse mirrors.
 *
 * Every function that makes a system call on it takes a DiskPass from the gate, and is called
 * without the lock given to disk_open().
 */
#pragma once

#include "drowse/gate.h"
#include "drowse/inode.h"
#include "drowse/map.h"

#include <sys/statvfs.h>

#define STATE_FOLDER ".drowse"
#define SOURCE_KEY_BYTES 32
/*
 * Nodes that are created as pending changes have serial numbers, which count up for the life of a
 * source. They lie above any disk's inode numbers, and are exact in a double. Their low 32 bits
 * start in the top quarter, which the numbers of most disks never reach; on those, that part alone
 * is the node's id. Version 0.1 counted from OWN_ID_BIT.
 */
#define OWN_ID_BIT (UINT64_C(1) << 52)
#define FIRST_SHORT_ID (UINT64_C(3) << 30)
#define FIRST_OWN_ID (OWN_ID_BIT + FIRST_SHORT_ID)

static inline bool is_short_own_id(uint64_t id)
{
    return id >= FIRST_SHORT_ID && id < UINT32_MAX;
}

/* What drowse knows of a type of file system. docs/sources.md has the reasons. */
typedef struct SourceType {
    const char *name;
    /*
     * NULL where changes can be held back. Else sentences for the user: what happens, and advice.
     */
    const char *write_through;
    bool unstable_numbers; /* a node's inode number can change */
    bool shared;           /* it can be changed in ways that this kernel does not report */
    bool in_user_space;    /* a FUSE file system, on which syncfs() does nothing */
    bool hides_deleted;    /* it renames a file that is deleted while open, until that is closed */
    bool may_lack_modes;   /* it can show one owner and mode for all nodes */
    bool reserves_blocks;  /* for root */
    bool has_subvolumes;
} SourceType;

/* By its name in the mount table. An unknown one gets the cautious answer. */
const SourceType *source_type_named(const char *name);

/* For the user, where the source has encrypted folders and is not encrypted as a whole. */
#define ENCRYPTED_FOLDER_NOTE                                                                      \
    "Encrypted folders are kept off the stick, because the stick's key is not protected as they "  \
    "are, so using them wakes the disk. To have one cached, mount drowse on that folder itself."

typedef struct DiskFacts {
    uint8_t *key; /* SOURCE_KEY_BYTES, from secret_alloc() */
    const SourceType *type;
    dev_t device;
    bool privileged; /* the daemon can act for any user */
    bool has_xattrs;
    bool has_acls;
    bool can_allocate;
    bool can_create_unnamed;
    bool has_short_ids; /* its inode numbers stay below FIRST_SHORT_ID */
    bool has_flags;
    uint32_t settable_flags; /* of a file; those that it surely takes */
    uint32_t born_flags;     /* that every new file and folder has */
    uint32_t inherited_flags;
    bool ignores_case; /* in every folder */
    bool encrypted;    /* as a whole, its state folder too */
    uint64_t max_file_bytes;
    size_t max_target_bytes; /* a symbolic link this long is surely taken */
    uint64_t afterwrites_ms; /* for how long the file system goes on writing after a sync */
} DiskFacts;

/* Locks the source, sets up its state folder if it has none, and completes an interrupted flush. */
int disk_open(const char *source, const Settings *settings, pthread_mutex_t *lock, Disk **ret,
              Error *error);
/* The same through a descriptor, if that is not -1. `source` is then only a name for messages. */
int disk_open_at(int root_fd, const char *source, const Settings *settings, pthread_mutex_t *lock,
                 Disk **ret, Error *error);
void disk_free(Disk *disk);
const DiskFacts *disk_facts(const Disk *disk);
/* Whether the daemon can read and change such a node whatever its mode is. */
bool disk_acts_as_owner(const Disk *disk, const Attr *attr);
/* The flags of chattr that a node of this mode gets in a folder that has `folder_flags`. */
uint32_t disk_flags_at_birth(const Disk *disk, uint32_t folder_flags, uint32_t mode);
/* Reads the key and one stored file of a source that is not open, and changes nothing. */
int disk_peek(const char *source, uint8_t key[SOURCE_KEY_BYTES], const char *name, Writer *contents,
              Error *error);

/* ---- Reading ---- */

/*
 * Opens a path of any length below the source, following no link. "" is the source itself. With
 * `expected`, another inode is -ESTALE.
 */
int disk_open_path(const DiskPass *pass, const char *path, int flags, const Stamp *expected);
/* The same below one of its folders. */
int disk_open_in(const DiskPass *pass, int folder, const char *path, int flags,
                 const Stamp *expected);
/* Another descriptor for the same inode, even one that has no name left. */
int disk_reopen(const DiskPass *pass, int fd, int flags);

typedef enum Detail {
    DETAIL_ATTR, /* leaves out the link target, xattrs, domain, inheritance and most flags */
    DETAIL_ALL,
} Detail;

/* An entry of the folder `fd`, or with the name "" `fd` itself, as the mount is to show it. */
int disk_inspect(const DiskPass *pass, int fd, const char *name, Detail detail, Inode *inode);
/*
 * Where ids follow names, keeps in the memfd `fd` which of them have moved, and takes up what an
 * earlier daemon kept there. `salt` is then a number that differs in the next mount, in which such
 * an id may be another file's. Elsewhere it is 0. Call it before anything is read.
 */
int disk_keep_numbering(Disk *disk, int fd, uint64_t *salt);
/* All of the node that an earlier daemon had open as `fd`, and showed as `id`. */
int disk_inspect_kept(const DiskPass *pass, int fd, uint64_t id, Inode *inode);
/* Starts watching the folder, then reads it. Leaves out the state folder. */
int disk_list(const DiskPass *pass, int fd, uint64_t id, Listing *listing);
ssize_t disk_read(const DiskPass *pass, int fd, void *buffer, size_t size, uint64_t offset);
int64_t disk_seek(const DiskPass *pass, int fd, uint64_t offset, int whence);
int disk_space(const DiskPass *pass, struct statvfs *space);

typedef struct Allowance {
    uint64_t bytes;
    uint64_t inodes;
} Allowance;

/* What is left to each user, group and project that has a quota. */
Map disk_quotas(const DiskPass *pass);
/* For files of that owner; UINT64_MAX where there is no limit. Needs no pass. */
Allowance quotas_allowance(const Map *quotas, uint32_t uid, uint32_t gid);
/* The part of `left` that the project of that Inode.domain allows too. */
Allowance quotas_within_domain(const Map *quotas, uint16_t domain, Allowance left);

/* The state of the fscrypt keys behind all that has been read so far. */
typedef struct FolderLocks {
    size_t keys;
    uint64_t changes;   /* how often one was found added or removed */
    bool source_locked; /* the source is encrypted as a whole, and its key was removed */
} FolderLocks;

/* Asks the kernel, which answers from memory: it needs no pass, and may be called with the lock. */
FolderLocks disk_locks(Disk *disk);

typedef enum Nearness {
    NEAR_NOT,
    NEAR_SAME_DISK,
    NEAR_INSIDE,
} Nearness;

/* Where another folder lies in relation to the source. */
Nearness disk_nearness(const DiskPass *pass, int fd);

/* ---- Changing. Descriptors may be O_PATH, except those for contents. ---- */

/* Which attributes a change sets. These values are stored. */
enum {
    SET_MODE = 1 << 0,
    SET_UID = 1 << 1,
    SET_GID = 1 << 2,
    SET_SIZE = 1 << 3,
    SET_ATIME = 1 << 4,
    SET_MTIME = 1 << 5,
    SET_ATIME_NOW = 1 << 6,
    SET_MTIME_NOW = 1 << 7,
    SET_FLAGS = 1 << 8, /* comes alone */
};

/*
 * Creates a node of `attr->mode` as the user `attr->uid` and `attr->gid` would. Returns a
 * descriptor, which for a regular file can read and write. With the name "" it is a file that has
 * none, until disk_link() gives it one.
 */
int disk_create(const DiskPass *pass, int folder, const char *name, const Attr *attr,
                const char *target);
int disk_link(const DiskPass *pass, int fd, int folder, const char *name);
int disk_remove(const DiskPass *pass, int folder, const char *name, bool is_folder);
int disk_rename(const DiskPass *pass, int folder, const char *name, int new_folder,
                const char *new_name, unsigned flags);
/*
 * The same for RENAME_WHITEOUT, which makes a node as the user in `owner` would. `whiteout` gets a
 * descriptor of that, or an error.
 */
int disk_rename_with_whiteout(const DiskPass *pass, int folder, const char *name, int new_folder,
                              const char *new_name, unsigned flags, const Attr *owner,
                              int *whiteout);
/* Sets those of chattr's flags that are in `which`, and leaves the others as the disk has them. */
int disk_set_flags(const DiskPass *pass, int fd, uint32_t which, uint32_t flags);
int disk_set_attr(const DiskPass *pass, int fd, unsigned which, const Attr *attr);
/* A NULL value removes it. */
int disk_set_xattr(const DiskPass *pass, int fd, const Xattr *xattr, int flags);
/* The only way in which an append-only file can be opened to change it. */
int disk_open_to_append(const DiskPass *pass, int fd);
ssize_t disk_write(const DiskPass *pass, int fd, const void *data, size_t size, uint64_t offset);
/* As a store through a mapping does, leaves the setuid bits and capabilities in place. */
ssize_t disk_write_privileged(const DiskPass *pass, int fd, const void *data, size_t size,
                              uint64_t offset);
int disk_allocate(const DiskPass *pass, int fd, int mode, uint64_t offset, uint64_t length);
/* Gives the file a new ctime that survives a power cut. */
int disk_renew_stamp(const DiskPass *pass, int fd);
int disk_sync_file(const DiskPass *pass, int fd, bool data_only);
int disk_sync(const DiskPass *pass);

/* ---- The state folder ---- */

/* A missing file is empty. -EBADMSG if damaged, -EPROTO if of a newer format. */
int disk_fetch(const DiskPass *pass, const char *name, Writer *contents);
/* Replaces the file whole and durably. */
int disk_store(const DiskPass *pass, const char *name, const Writer *contents);

#define MAX_STRANDED 8

typedef struct Claim {
    uint64_t generation; /* 0: none */
    uint64_t flushed_epoch;
} Claim;

typedef struct DiskState {
    Claim claim; /* its epoch is the last one flushed, whether or not a stick has the claim */
    Claim stranded[MAX_STRANDED];
    uint64_t next_id; /* a serial number */
} DiskState;

DiskState disk_state(const DiskPass *pass);
/* Says which generation may hold pending changes from now on; 0 for none. */
int disk_claim(const DiskPass *pass, uint64_t generation);
/* The claim's changes can no longer be applied, only exported. */
int disk_strand_claim(const DiskPass *pass);
int disk_forget_stranded(const DiskPass *pass, uint64_t generation);

/* The inode is gone. Needs no pass. */
void disk_forget_inode(Disk *disk, const Stamp *stamp);
/* Call once the whole tree has been read: forgets the inodes that were not seen. */
void disk_forget_unseen(const DiskPass *pass);

/* ---- Changes behind our back. Called without the lock; none of it touches the disk. ---- */

/*
 * `name` in the folder may have changed; "." is the folder itself. `contents`: it was written to.
 * Folder 0 means that changes were missed.
 */
typedef void OutsideListener(void *context, uint64_t folder, const char *name, bool contents);
void disk_watch(Disk *disk, OutsideListener *listener, void *context);
void disk_stop_watching(Disk *disk);
/* Makes a folder that was just created known to the watch. */
void disk_watch_folder(const DiskPass *pass, int fd, uint64_t id);
/* Reports at once what has happened so far. */
void disk_drain_watch(Disk *disk);
/* False where the kernel cannot report every change. */
bool disk_is_watched(const Disk *disk);
