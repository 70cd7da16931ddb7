/*
 * The namespace in memory. A folder is either loaded, with all its entries, or not at all; the rest
 * of the tree is in the catalog or only on the disk. Everything here is under the tree's lock.
 */
#pragma once

#include "drowse/plan.h"
#include "drowse/tree.h"

typedef struct Entry Entry;
typedef struct Handle Handle;

/* A doubly linked ring. A list is a Link of its own that belongs to no item. */
typedef struct Link {
    struct Link *previous, *next;
} Link;

#define ITEM_OF(link, Type) ((Type *)(void *)(link)) /* the Link is the first field */
void link_init(Link *list);
void link_append(Link *list, Link *item);
void link_remove(Link *item);

/*
 * A name of a node. A pending rename or unlink leaves the old entry behind, on the disk but no
 * longer current, and makes a new one that is current but not on the disk. Those two sets are the
 * net effect that a flush has to bring about.
 */
struct Entry {
    Entry *chain;   /* in its folder's bucket, in order of cookie; only if current */
    Entry *sibling; /* the node's next entry */
    Node *folder;
    Node *node;
    uint64_t cookie;      /* a keyed hash of the name: its place in the order of readdir */
    uint32_t bound_epoch; /* the last epoch whose journal says what this name is */
    bool current : 1;
    bool on_disk : 1;
    bool planned : 1; /* the running flush is turning `on_disk` over */
    char name[];
};

typedef struct Folder {
    Link link; /* among the loaded ones, least recently used first */
    Node *node;
    Entry **buckets; /* by the top bits of the cookie, so that their order is the cookies' */
    unsigned bits;
    size_t count;
    bool unsaved;  /* differs from its row in the catalog */
    bool reported; /* to the listener, as in use */
} Folder;

/* How a node differs from the disk. "Later" is since the running flush began. */
typedef struct Pending {
    Link link;
    Node *node;
    uint64_t epoch; /* of its last change */
    uint32_t flags; /* PLAN_* */
    uint32_t later_flags;
    uint64_t floor; /* the smallest that it has been: the disk's contents count up to here */
    uint64_t later_floor;
    Extents extents;
    Extents reserved;
    Inode *before; /* of a folder on the disk: what the disk should still have */
} Pending;

struct Node {
    Inode inode; /* as programs see it, but for the stamp */
    Entry *entries;
    Folder *folder; /* NULL unless it is a folder and loaded */
    Pending *pending;
    Handle *handle;
    uint64_t lookups;
    uint32_t holds;      /* by threads that have let go of the lock; also keeps it loaded */
    uint32_t version;    /* changes with its contents on the disk; a fill commits only if equal */
    uint32_t written_at; /* the tree's era at its last change on the disk, or 0 if unknown */
    uint32_t synced_at;  /* what that was at its last sync */
    uint32_t plan_index; /* one more than its place in the running flush, or 0 */
    bool busy : 1;       /* being changed on the disk */
    bool anchored : 1;   /* has no known name on the disk, so its handle must stay open */
    bool deletion_reported : 1;  /* deleted and closed, and the policy knows */
    bool has_unloaded_links : 1; /* changed while some hard link was not loaded: that listing is
                                    stale */
    bool stand_in : 1; /* in a scratch tree: stands in for a node that the disk has lost */
};

/* What is kept for every folder, loaded or not. */
typedef struct KnownFolder {
    uint64_t parent;
    uint64_t digest; /* of its listing in the catalog; 0 if that cannot be trusted */
} KnownFolder;

static inline bool is_folder(const Node *node)
{
    return S_ISDIR(node->inode.attr.mode);
}

static inline bool is_file(const Node *node)
{
    return S_ISREG(node->inode.attr.mode);
}

static inline bool is_on_disk(const Node *node)
{
    return node->inode.stamp.ino != 0;
}

/* How much of the disk's contents still count. */
static inline uint64_t node_floor(const Node *node)
{
    return node->pending ? node->pending->floor : node->inode.attr.size;
}

/* node.c */
Node *node_new(Tree *tree, Inode *taken);
Node *node_by_id(const Tree *tree, uint64_t id);
Node *node_hold(Node *node); /* both accept NULL */
void node_release(Tree *tree, Node *node);
/* Frees the node if nothing needs it any more. */
void node_collect(Tree *tree, Node *node);
/* Counts a lookup. */
void node_look_up(Tree *tree, Node *node);
Found node_found(Node *node);
/* Call after any change to the inode. */
void node_changed(Node *node);
Pending *node_pending(Tree *tree, Node *node);
void node_end_pending(Tree *tree, Node *node);
void nodes_free(Tree *tree);

/* entry.c */
Entry *entry_find(const Tree *tree, const Node *folder, const char *name);
/* The first entry after `cookie`, in the order of readdir. */
Entry *entry_after(const Folder *folder, uint64_t cookie);
Entry *entry_next(const Entry *entry);
#define ENTRY_FOREACH(entry, folder)                                                               \
    for (Entry * (entry) = entry_after((folder), 0); entry; (entry) = entry_next(entry))
Entry *entry_add(Tree *tree, Node *folder, const char *name, Node *node, bool on_disk);
/* Ends it as a current name. It is freed unless a flush has yet to remove it from the disk. */
void entry_retire(Entry *entry);
/* Frees it in any case. Neither collects the node. */
void entry_free(Entry *entry);
Entry *entry_current(const Node *node);
bool node_is_within(const Node *node, const Node *folder);
/* From the root, as programs see it; "" if it has no name. */
char *node_path(const Node *node);
/* NULL if it has no known name on the disk. */
char *node_disk_path(const Tree *tree, const Node *node);

/* folder.c */
void folder_create(Tree *tree, Node *node);
/* Frees the Folder and its entries, and collects their nodes. */
void folder_drop(Tree *tree, Node *node);
/* The caller holds the node. These may let go of the lock. */
int folder_load(Tree *tree, Node *node, const Caller *caller);
int folder_read_disk(Tree *tree, DiskPass *pass, Node *node, Listing *listing);
void folder_save(Tree *tree, Node *node);
/* Loads the folders on the way, and the folder itself. Returns it held. */
int folder_find(Tree *tree, uint64_t id, Node **ret);
/* Gives a loaded folder an entry that the disk has. NULL if that cannot be done yet. */
Node *folder_take(Tree *tree, Node *folder, const char *name, Inode *taken, bool from_disk);
void folders_distrust_catalog(Tree *tree);
/* Unloads folders that nothing uses, if there are many. Returns whether it tried. */
bool folders_trim(Tree *tree, bool eagerly);

/* handle.c: a few descriptors are kept open, for the files and folders used last. */
typedef enum Access {
    ACCESS_PATH,
    ACCESS_READ,
    ACCESS_WRITE,
} Access;

struct Handle {
    Link link; /* among those that may be closed, least recently used first */
    Node *node;
    int fd;
    Access access;
    size_t references;
};

/* Enters the gate on behalf of `caller`, which like `node` may be NULL. */
DiskPass pass_begin(Tree *tree, PassKind kind, WakeCause cause, const char *operation,
                    const Caller *caller, const Node *node);
/* Sees to it that the descriptors that are due get closed, and leaves. */
void pass_end(Tree *tree, DiskPass *pass);
/* Closes them now, so that deleted files' space is back. The pass becomes PASS_AWAKE. */
void handles_close(Tree *tree, DiskPass *pass);
void closing_step(Tree *tree);
/* Needs a pass that keeps paths in place, and a held node. May let go of the lock. */
int handle_get(Tree *tree, const DiskPass *pass, Node *node, Access access, Handle **ret);
void handle_put(Tree *tree, Handle *handle); /* accepts NULL */
void handle_adopt(Tree *tree, Node *node, int fd, Access access);
/* Keeps the node's handle open for as long as programs use the node. */
void handle_anchor(Tree *tree, Node *node);
void handle_drop(Tree *tree, Node *node);
void handles_drop_all(Tree *tree);
