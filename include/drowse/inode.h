/*
 * What is known about one file, folder or link, apart from its contents; and how that is encoded.
 */
#pragma once

#include "drowse/bytes.h"

#include <sys/stat.h>
#include <time.h>

#define NS_PER_S INT64_C(1000000000)

typedef struct Attr {
    uint64_t size;
    uint64_t blocks; /* of 512 bytes */
    struct timespec atime;
    struct timespec mtime;
    int64_t ctime_ns;
    int64_t birth_ns; /* 0 if unknown */
    uint32_t mode;
    uint32_t nlink;
    uint32_t uid;
    uint32_t gid;
    uint32_t rdev;  /* Linux's device numbers fit */
    uint32_t flags; /* those of chattr, FS_*_FL */
} Attr;

/* FS_IMMUTABLE_FL and FS_APPEND_FL. Their header cannot be included beside <sys/mount.h>. */
#define FLAG_IMMUTABLE 0x10U
#define FLAG_APPEND_ONLY 0x20U
#define PROTECTING_FLAGS (FLAG_IMMUTABLE | FLAG_APPEND_ONLY)

/* Which inode on the disk, and which version of it. All zeros for a node that is not there yet. */
typedef struct Stamp {
    uint64_t ino;
    int64_t birth_ns; /* tells a reused inode number apart; 0 where the file system has none */
    int64_t ctime_ns;
    uint64_t size;
} Stamp;

/* Extended attributes, packed as (string name, blob value) pairs. NULL stands for none. */
typedef struct Xattrs {
    size_t size;
    uint8_t data[];
} Xattrs;

typedef struct Inode {
    uint64_t id; /* the inode number that programs see */
    Attr attr;
    Stamp stamp;
    char *target; /* of a symbolic link */
    Xattrs *xattrs;

    /* The rest holds for one mount, in which equal numbers mean equal things. */
    uint16_t domain;      /* its subvolume and project; no rename or link leads to another */
    uint16_t inheritance; /* of a folder: the flags and labels that it hands down; 0 for none */
    bool needs_disk;      /* only the disk knows what it allows, as for a mount point */
    bool encrypted;       /* with a key that does not protect the stick's, so it stays off that */
    bool ignores_case;    /* of a folder: in the names of its entries */
} Inode;

typedef struct Listed {
    char *name;
    Inode inode;
} Listed;

typedef struct Listing {
    Listed *items;
    size_t count;
} Listing;

int64_t time_now_ns(void);
struct timespec time_from_ns(int64_t ns);
bool time_equal(struct timespec a, struct timespec b);

bool stamp_same_inode(const Stamp *a, const Stamp *b);
bool stamp_equal(const Stamp *a, const Stamp *b);
uint64_t stamp_hash(const Stamp *stamp);

/* Whether a folder can hold an entry of this name. */
bool name_is_valid(const char *name);
/* With `ignore_case`, it is the same for names whose UTF-8 differs only in the case of letters. */
uint64_t name_hash(const char *name, bool ignore_case);

/* Whether a file's new ctime is explained by a new mode, owner or link, with its contents alike. */
bool only_attributes_differ(const Attr *before, const Attr *now);

/* Gives a new node what its folder hands down, apart from the group and the ACLs. */
void inode_inherit(Inode *inode, const Inode *folder);
void inode_cleanup(Inode *inode);
Inode inode_copy(const Inode *inode);
/* A copy on the heap. Both accept NULL. */
Inode *inode_clone(const Inode *inode);
void inode_free(Inode *inode);
void listing_cleanup(Listing *listing);

void put_time(Writer *writer, struct timespec time);
struct timespec get_time(Reader *reader);
/* These two leave out the birth time and the flags. */
void put_attr(Writer *writer, const Attr *attr);
Attr get_attr(Reader *reader);
void get_xattrs(Reader *reader, Xattrs **xattrs);
void put_inode(Writer *writer, const Inode *inode);
Inode get_inode(Reader *reader);
/* A listing is these, back to back. */
void put_listed(Writer *writer, const char *name, const Inode *inode);
int listing_decode(Reader reader, Listing *listing);

/* ---- Extended attributes ---- */

#define XATTR_ACL "system.posix_acl_access"
#define XATTR_DEFAULT_ACL "system.posix_acl_default"
#define XATTR_COMPRESSION "btrfs.compression"
#define XATTR_CAPABILITY "security.capability"

typedef struct Xattr {
    const char *name;
    const uint8_t *value;
    size_t size;
} Xattr;

/* Iteration: `for (Reader r = xattrs_reader(set); xattrs_next(&r, &xattr);)`. */
Reader xattrs_reader(const Xattrs *xattrs);
bool xattrs_next(Reader *reader, Xattr *xattr);
/* `xattr` may be NULL. */
bool xattrs_find(const Xattrs *xattrs, const char *name, Xattr *xattr);
/* Whether both have the same value under that name, or neither has one. */
bool xattrs_agree(const Xattrs *a, const Xattrs *b, const char *name);
void xattrs_set(Xattrs **xattrs, const char *name, const void *value, size_t size);
void xattrs_remove(Xattrs **xattrs, const char *name);

/* ---- POSIX ACLs, kept in step with the mode as the kernel does ---- */

/* Gives a new node the ACLs that its folder hands down, and narrows its mode to match. */
void acl_inherit(Inode *inode, const Inode *folder);
/* Call after changing the mode. */
void acl_follow_mode(Inode *inode);
/* Call after setting the access ACL. Drops an ACL that the mode alone expresses. */
void acl_set_mode(Inode *inode);
