/*
 * The namespace as programs see it: the disk's state plus pending changes. This is the side that
 * file system requests use; tree_control.h is the daemon's.
 *
 * Any thread may call. Permissions are the kernel's business and are not checked again here.
 */
#pragma once

#include "drowse/disk.h"
#include "drowse/extents.h"
#include "drowse/tree_control.h"

/* Valid while the caller has lookups of it that it has not forgotten. The root always is. */
typedef struct Node Node;

/* Who is asking, for the record of wake-ups. */
typedef struct Caller {
    pid_t pid;
} Caller;

/* For how long the kernel may keep an answer. */
typedef enum Trust {
    TRUST_UNTIL_TOLD, /* by the listener */
    TRUST_BRIEFLY,
    TRUST_NO_NAME, /* the attributes briefly, and the name not at all */
} Trust;

typedef struct Found {
    Node *node;
    uint64_t id;
    Attr attr;
    Trust trust;
    uint64_t number; /* by which the kernel is to name it */
} Found;

/* ---- Nodes by number. A node's number is the same in the next daemon, and in the next mount. ----
 */

#define ROOT_NUMBER 1

/* Call before a request uses a number. -ESTALE if its node is gone since an earlier daemon. */
int tree_recall(Tree *tree, const Caller *caller, uint64_t number);
/* NULL unless tree_recall() has succeeded. */
Node *tree_node(Tree *tree, uint64_t number);
/* Finds a node, or its folder, that the kernel may have forgotten. Counts one lookup of it. */
int tree_lookup_number(Tree *tree, const Caller *caller, uint64_t number, bool parent,
                       Found *found);
void tree_forget_number(Tree *tree, uint64_t number, uint64_t lookups);
/* The kernel has said that it does not know this number. */
void tree_forget_if_deleted(Tree *tree, uint64_t number);
/* Calls `visit`, under the tree's lock, for each number that the kernel knows. */
void tree_visit_known(Tree *tree, void (*visit)(void *context, uint64_t number), void *context);

/* ---- Queries ---- */

Node *tree_root(Tree *tree);
/* Counts one lookup of the node that it finds. With -ENOENT, only the trust is set. */
int tree_lookup(Tree *tree, const Caller *caller, Node *folder, const char *name, Found *found);
void tree_forget(Tree *tree, Node *node, uint64_t lookups);
Found tree_stat(Tree *tree, Node *node);
/* Free the result. NULL if the node is no link. */
char *tree_read_link(Tree *tree, Node *node);
/* `value` may be NULL. */
int tree_get_xattr(Tree *tree, Node *node, const char *name, Writer *value);
void tree_list_xattrs(Tree *tree, Node *node, bool with_trusted, Writer *names);
void tree_space(Tree *tree, const Caller *caller, struct statvfs *space);

typedef enum Taken {
    TAKEN_NOT, /* no room: stop */
    TAKEN_NAME,
    TAKEN_NODE, /* counts as a lookup */
} Taken;

/* Called under the tree's lock. `found->node` is NULL for "." and "..". */
typedef Taken EntryVisit(void *context, const char *name, const Found *found, uint64_t cookie);
/* Visits the entries after `cookie`; 0 is the start. Cookies outlast any change to the folder. */
int tree_list(Tree *tree, const Caller *caller, Node *folder, uint64_t cookie, EntryVisit *visit,
              void *context);

/* Lets a reader take bytes from the disk's file itself, which spares a copy. */
typedef struct Shortcut {
    void (*take)(void *context, int fd, uint64_t offset, size_t size);
    void *context;
    bool taken;
} Shortcut;

/* Returns the length read. Where there are no pieces it is zeros. `shortcut` may be NULL. */
ssize_t tree_read_pieces(Tree *tree, const Caller *caller, Node *node, uint64_t offset, size_t size,
                         Extents *pieces, Shortcut *shortcut);
/* SEEK_DATA or SEEK_HOLE. */
int64_t tree_seek(Tree *tree, const Caller *caller, Node *node, uint64_t offset, int whence);
int tree_sync(Tree *tree, const Caller *caller, Node *node, bool data_only);

/* These values are stored. */
typedef enum ChangeKind {
    CHANGE_CREATE = 2, /* folder, name, attr (mode, uid, gid, rdev), umask, target */
    CHANGE_LINK,       /* node, folder, name */
    CHANGE_REMOVE,     /* folder, name */
    CHANGE_RENAME,     /* folder, name, new_folder, new_name, flags as for renameat2() */
    CHANGE_ATTR,       /* node, flags (SET_*), attr */
    CHANGE_XATTR,      /* node, name, flags as for setxattr() or XATTR_REMOVAL, data, length */
    CHANGE_WRITE,      /* node, offset, data, length */
    CHANGE_ALLOCATE,   /* node, flags as for fallocate(), offset, length */
} ChangeKind;

#define XATTR_REMOVAL 0x100U

typedef struct Change {
    ChangeKind kind;
    Node *node;
    Node *folder;
    const char *name;
    Node *new_folder;
    const char *new_name;
    uint32_t flags;
    Attr attr;
    uint32_t umask;
    const char *target;
    const void *data;
    uint64_t offset;
    uint64_t length;
} Change;

/*
 * Makes one change, on the disk or as a pending one. Returns the bytes written, or 0. `found` may
 * be NULL; it gets the node of a create or link, counted as a lookup, or of a change of attributes.
 */
ssize_t tree_change(Tree *tree, const Caller *caller, const Change *change, Found *found);

/*
 * For a change that fails or does harm if it is made twice: a value that making it alters, so that
 * comparing two tells whether it was made in between.
 */
int tree_change_mark(Tree *tree, const Caller *caller, const Change *change, uint64_t *mark);

/* Called under the tree's lock, so they must only take notes. Nodes are given by number. */
typedef struct TreeListener {
    void *context;
    /* Changed other than by tree_change(), so the kernel must forget what it knows. */
    void (*node_stale)(void *context, uint64_t node);
    void (*entry_stale)(void *context, uint64_t folder, const char *name);
    /* The same where it may well be unchanged, so whatever is mounted or open there must stay. */
    void (*entry_expired)(void *context, uint64_t folder, const char *name);
    /* A file in this folder may now be in the kernel's cache, where its use sends no requests. */
    void (*folder_in_use)(void *context, uint64_t folder, const char *path);
} TreeListener;

/* NULL removes it. */
void tree_listen(Tree *tree, const TreeListener *listener);
/* A file was opened. With `name` NULL: opens in the folder `id` are no longer being reported. */
void tree_opened(Tree *tree, uint64_t id, const char *name);
