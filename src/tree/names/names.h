/*
 * The namespace in memory: nodes, their names, and the descriptors that lead to them on the disk.
 *
 * A folder is either loaded, with all its entries, or not at all. The rest of the tree is in the
 * catalog on the stick, or only on the disk. A node stays in memory while the kernel knows it, a
 * thread holds it, it has pending changes, or a loaded folder names it.
 *
 * N1. Each entry is current, or on the disk, or being put there or removed by the running flush.
 * N2. A loaded folder's table has exactly its current entries.
 * N3. A folder has at most one current name, and at most one on the disk.
 * N4. `looked_up` counts the nodes that the kernel knows, `handle_count` the closable handles.
 * N5. An anchored node has a handle.
 * N6. Each node has a number of its own, and a row of the roster agrees with its node.
 */
#pragma once

#include "../attachment/attachment.h"
#include "drowse/fd_store.h"
#include "drowse/plan.h"
#include "drowse/roster.h"

typedef struct Entry Entry;
typedef struct Handle Handle;
typedef struct Pending Pending;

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
    bool planned : 1; /* the running flush is adding this name to the disk, or removing it */
    char name[];
};

typedef struct Folder {
    Link link; /* among the loaded ones, least recently used first */
    Node *node;
    struct Names *names;
    uint64_t in_tree_at; /* Names.moves when it was last seen to lie below the root */
    Entry **buckets;     /* by the top bits of the cookie, so that their order is the cookies' */
    unsigned bits;
    size_t count;
    bool unsaved;  /* differs from its row in the catalog */
    bool reported; /* to the listener, as in use */
    bool outdated; /* it is encrypted, and was locked or unlocked since it was read */
} Folder;

struct Node {
    Inode inode; /* as programs see it, except that the stamp describes the disk */
    Entry *entries;
    Folder *folder;   /* NULL unless it is a folder and loaded */
    Pending *pending; /* how it differs from the disk; the writeback's to set */
    Handle *handle;
    uint64_t number;     /* the kernel's for it; the same in every daemon and mount */
    uint64_t lookups;    /* that the kernel has not forgotten */
    uint32_t row;        /* in the roster; 0 if it has none */
    uint32_t holds;      /* by threads that have let go of the lock; also keeps it loaded */
    uint32_t version;    /* changes with its contents on the disk; a fill commits only if equal */
    uint32_t written_at; /* Names.period when its contents last changed there; 0 if unknown */
    uint32_t synced_at;  /* what `written_at` was at its last fsync */
    uint32_t plan_index; /* one more than its place in the running flush, or 0 */
    bool busy : 1;       /* being changed on the disk */
    bool anchored : 1;   /* has no known name on the disk, so its handle must stay open */
    bool inherited : 1;  /* the kernel knew it from an earlier daemon, and has not used it since */
    bool deletion_reported : 1;
    bool has_unloaded_links : 1; /* and has changed, so their folders' listings are out of date */
    bool stand_in : 1;           /* made up by a replay, for a node that the disk has lost */
};

/* What is kept for every folder, loaded or not. */
typedef struct KnownFolder {
    uint64_t parent;
    uint64_t digest; /* of its listing in the catalog; 0 if that cannot be trusted */
} KnownFolder;

/* Where files lie that are not in memory. It stays empty until a file handle asks for one. */
typedef struct Search {
    bool begun;
    Map folders;  /* number of a node: id of a folder that has a name of it */
    Map searched; /* the ids of the folders whose entries are all in `folders` */
} Search;

/* What outlives the daemon, and what this one has yet to take over from the last. */
typedef struct Takeover {
    Roster *roster; /* NULL in a tree that no kernel uses */
    FdStore store;  /* by number: the anchored nodes. Only with a roster. */
    Map inherited;  /* number: row, of those that the kernel knows and that are not in memory */
    uint64_t salt;  /* in all numbers, where the next mount may give an id to another file */
    int64_t time_ns;
    bool store_was_full;
} Takeover;

typedef enum Access {
    ACCESS_PATH,
    ACCESS_READ,
    ACCESS_WRITE,
} Access;

/* An open descriptor of a node. A few are kept, for the files and folders used last. */
struct Handle {
    Link link; /* among those that may be closed, least recently used first */
    Node *node;
    int fd;
    Access access;
    size_t references;
};

typedef struct Names {
    Map nodes;    /* id: Node * */
    Map numbered; /* number: Node *; also has those whose id has passed to another */
    Map known;    /* id of a folder: KnownFolder */
    Link folders;
    uint64_t moves; /* of folders that have entries; each makes every `in_tree_at` out of date */
    size_t looked_up;
    size_t trim_mark; /* nodes that the last trim could not let go of */
    bool forgot_since_trim;
    size_t kept_for_links; /* about how many nodes stay only for `has_unloaded_links` */
    uint32_t period; /* from 1; a new one begins with each checkpoint and each sync of the disk */

    Link handles;
    size_t handle_count;
    int *closing; /* descriptors to close once the disk is awake */
    size_t closing_count;
    size_t closers;         /* threads that are closing some */
    bool closing_is_urgent; /* one is of an encrypted file, whose folder it keeps from locking */
    FolderLocks fscrypt;    /* which encrypted folders were unlocked when last asked */

    Search search;
    Takeover takeover;

    const Plan *plan; /* of the running flush, which may have moved nodes from their old paths */
    void (*on_deleted)(Tree *tree, Node *node); /* it has no links left, and nobody uses it */
    TreeListener listener;
} Names;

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

/* Whether the node is sure to outlast a gap in the lock. */
static inline bool is_held(const Node *node)
{
    return node->lookups > 0 || node->holds > 0;
}

void nodes_init(Tree *tree, void (*on_deleted)(Tree *tree, Node *node));
void nodes_cleanup(Tree *tree);
void names_set_plan(Tree *tree, const Plan *plan);
void names_next_period(Tree *tree);

/* ---- Nodes ---- */

Node *node_new(Tree *tree, Inode *taken);
Node *node_by_id(const Tree *tree, uint64_t id);
Node *node_hold(Node *node); /* both accept NULL */
void node_release(Tree *tree, Node *node);
/* Frees the node if nothing needs it any more. */
void node_collect(Tree *tree, Node *node);

Found node_found(Node *node);
/* Fails as ext4 does for an extended attribute in no namespace that it knows. */
int xattr_check_name(const char *name);
bool xattr_is_acl(const char *name);

/* ---- What the kernel knows ---- */

Node *node_by_number(const Tree *tree, uint64_t number);
void node_look_up(Tree *tree, Node *node);
void node_forget(Tree *tree, Node *node, uint64_t lookups);
/* Reads folders until it finds a name of the node. Returns it held, or -ESTALE. Waits. */
int node_search(Tree *tree, const Caller *caller, uint64_t number, Node **ret);

/* Keeps the roster and the store from now on, and takes over what they hold. Waits. */
int takeover_begin(Tree *tree, const KeptNodes *kept);
/* Gives a scratch tree the deleted files that programs have open, for a journal to refer to. */
void takeover_copy_deleted(Tree *scratch, Tree *tree);
/* Brings a node that the kernel knows from an earlier daemon into use. Waits. */
int takeover_node(Tree *tree, const Caller *caller, uint64_t number);
/* Counts down the lookups of such a node while it is not in memory. */
void takeover_forget(Tree *tree, uint64_t number, uint64_t lookups);

/* ---- Keeping the catalog, the cached blocks and the kernel true as nodes change ---- */

/* Call after any change to the inode. */
void node_changed(Node *node);
/* Its contents on the disk have changed from `offset` to `end`. */
void node_contents_changed(Tree *tree, Node *node, uint64_t offset, uint64_t end);
/* The cached blocks that are true under its present stamp are true under `now`. */
void node_restamp(Tree *tree, const Node *node, const Stamp *now);
/* The node is now as the disk has it, by someone else's doing. */
void node_take_outside_change(Tree *tree, Node *node, Inode *taken);
void tell_node_stale(Tree *tree, const Node *node);
void tell_entry_stale(Tree *tree, const Node *folder, const char *name);

/* ---- Entries ---- */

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
/* Whether it can be reached from the root. Takes constant time, amortised, at any depth. */
bool node_is_in_tree(const Tree *tree, const Node *node);
/* From the root, as programs see it; "" if it has no name. A very deep one begins with "...". */
char *node_path(const Node *node);
/* NULL if it has no known name on the disk. */
char *node_disk_path(const Tree *tree, const Node *node);

/* ---- Folders ---- */

void folder_create(Tree *tree, Node *node);
/* These five wait. The caller holds the node. */
int folder_load(Tree *tree, Node *node, const Caller *caller);
int folder_read_disk(Tree *tree, DiskPass *pass, Node *node, Listing *listing);
void folder_save(Tree *tree, Node *node);
/* Loads the folders on the way, and the folder itself. Returns it held. */
int folder_find(Tree *tree, uint64_t id, Node **ret);
int folder_find_for(Tree *tree, const Caller *caller, uint64_t id, Node **ret);
/* Gives a loaded folder an entry that the disk has. NULL if that cannot be done yet. */
Node *folder_take(Tree *tree, Node *folder, const char *name, Inode *taken, bool from_disk);
void folder_distrust_catalog(Tree *tree, uint64_t id);
void folders_distrust_catalog(Tree *tree);
/* Call once an outdated folder has been read again. */
void folder_clear_outdated(Folder *folder);
/* If an encrypted folder was locked or unlocked, has the kernel forget them all, and says so. */
bool fscrypt_check(Tree *tree);
/* Unloads folders that nothing uses, if there are many. Returns whether it tried. Waits. */
bool folders_trim(Tree *tree, bool eagerly);
/* If many nodes stay only for `has_unloaded_links`, frees them and distrusts the catalog. */
bool links_trim(Tree *tree);

/* ---- The way to the disk. Closing a descriptor can write to it, so that needs a pass too. ---- */

/* Enters the gate on behalf of `caller`, which like `node` may be NULL. Waits. */
DiskPass pass_begin(Tree *tree, PassKind kind, WakeCause cause, const char *operation,
                    const Caller *caller, const Node *node);
/* A PASS_AWAKE for drowse's own work. */
DiskPass wake_disk(Tree *tree, WakeCause cause, const char *operation);
/* Sees to it that the descriptors that are due get closed, and leaves the gate. May wait. */
void pass_end(Tree *tree, DiskPass *pass);
void close_later(Tree *tree, int fd);
/* Closes those now, so that deleted files' space is back. The pass becomes PASS_AWAKE. Waits. */
void handles_close(Tree *tree, DiskPass *pass);
void handles_close_step(Tree *tree);

/* Needs a pass that keeps paths in place, and a held node. Waits. */
int handle_get(Tree *tree, const DiskPass *pass, Node *node, Access access, Handle **ret);
void handle_put(Tree *tree, Handle *handle); /* accepts NULL */
void handle_adopt(Tree *tree, Node *node, int fd, Access access);
/* Call before the disk removes a node's last name: a copy of `fd` then outlives the daemon. */
void handle_protect(Tree *tree, const Node *node, int fd);
/* Keeps the node's handle, or else `spare`, open for as long as programs use the node. */
void handle_anchor(Tree *tree, Node *node, Handle *spare);
void handle_drop(Tree *tree, Node *node);
void handles_drop_all(Tree *tree);
