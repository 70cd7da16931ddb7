/*
 * Applying a journal to a tree. A record may not fit, because the disk has changed or earlier
 * records are lost. That is counted as a mismatch, and the tree is altered until it does fit, so
 * that all data can be exported. Only a scratch tree is ever altered so: the mounted tree is given
 * a journal only after a scratch tree has taken it with no mismatch.
 */
#include "internal.h"

#include <stdio.h>
#include <unistd.h>

/* A folder as the journal's changes found it. */
typedef struct FolderBase {
    Inode inode;
    bool has_xattrs; /* false if all there is, as in a journal of version 1, is a bind */
} FolderBase;

typedef struct Replayer {
    Tree *tree;
    Replay *replay;
    Map ids; /* in the journal: in the tree, where they differ */
    Map *originals;
    Map folders;               /* id: FolderBase */
    const JournalFrame *frame; /* the one at hand */
    const uint8_t *frame_data;
    Node **unnamed; /* held: files made without a name, which a later record may link */
    size_t unnamed_count;
} Replayer;

static Node *find(const Replayer *replayer, uint64_t id)
{
    const uint64_t *own = map_get(&replayer->ids, id);
    return node_by_id(replayer->tree, own ? *own : id);
}

static void bind_id(Replayer *replayer, uint64_t id, const Node *node)
{
    if (id != node->inode.id)
        *(uint64_t *)map_put(&replayer->ids, id) = node->inode.id;
    else
        map_remove(&replayer->ids, id);
}

static void tell_kernel(Tree *tree, const Operation *operation)
{
    const Change *change = &operation->change;
    const Node *nodes[] = {change->node, change->folder, change->new_folder,
                           operation->entry ? operation->entry->node : NULL,
                           operation->new_entry ? operation->new_entry->node : NULL};
    for (size_t i = 0; i < COUNT_OF(nodes); i++)
        if (nodes[i])
            tell_node_stale(tree, nodes[i]);
    if (change->folder && !creates_unnamed(change))
        tell_entry_stale(tree, change->folder, change->name);
    if (change->new_folder)
        tell_entry_stale(tree, change->new_folder, change->new_name);
}

/* So that the flush sees the outside change, as it would have without the crash. */
static void rewind_folder(Replayer *replayer, const Node *node)
{
    const FolderBase *base = node ? map_get(&replayer->folders, node->inode.id) : NULL;
    Inode *before = base && is_folder(node) && node->pending ? node->pending->before : NULL;
    if (!before)
        return;
    before->attr.mode = base->inode.attr.mode;
    before->attr.uid = base->inode.attr.uid;
    before->attr.gid = base->inode.attr.gid;
    if (base->has_xattrs) {
        free(before->xattrs);
        before->xattrs = inode_copy(&base->inode).xattrs;
    }
}

static void note_if_altered(Replayer *replayer, const Node *folder, const Attr *then)
{
    const Attr *now = &folder->inode.attr;
    if ((now->mode != then->mode || now->uid != then->uid || now->gid != then->gid) &&
        !map_get(&replayer->folders, folder->inode.id))
        ((FolderBase *)map_put(&replayer->folders, folder->inode.id))->inode.attr = *then;
}

/* Only the first counts: later ones show the folder with some of the journal's own changes. */
static void take_folder(Replayer *replayer, const Record *record)
{
    const Node *node = find(replayer, record->node);
    FolderBase *base = node ? map_put(&replayer->folders, node->inode.id) : NULL;
    if (!base || base->has_xattrs)
        return;
    *base = (FolderBase){.inode.attr = record->change.attr, .has_xattrs = true};
    Xattr xattr;
    for (Reader each = {record->change.data, record->change.length, false};
         xattrs_next(&each, &xattr);)
        xattrs_set(&base->inode.xattrs, xattr.name, xattr.value, xattr.size);
}

/* A journal that was written with flash.fixed may not fit in RAM, whatever the setting is now. */
static Buffer *data_of(const Replayer *replayer, const Change *write)
{
    Tree *tree = replayer->tree;
    if (!tree->settings.flash.fixed && own(tree)->data_bytes <= tree->settings.writeback.limit)
        return buffer_new(write->data, write->length);
    JournalPlace place = replayer->frame->place;
    place.skip = (uint32_t)((const uint8_t *)write->data - replayer->frame_data);
    own(tree)->stored_bytes += write->length;
    return journal_store_new_buffer(tree->journal_store, write->length, &place);
}

/* `id` is the journal's for a node that is created. */
static int apply(Replayer *replayer, const Change *change, int64_t time_ns, uint64_t id)
{
    Tree *tree = replayer->tree;
    Operation operation = {.change = *change, .time_ns = time_ns};
    Node *held[] = {node_hold(change->node), node_hold(change->folder),
                    node_hold(change->new_folder)};
    int r = change_check(tree, NULL, &operation);
    if (r == 0) {
        const Node *other = node_by_id(tree, id);
        bool usable = (is_short_own_id(id) || (id >= OWN_ID_BIT && id < INT64_MAX / 2)) &&
                      (!other || is_unfinished_copy(other));
        operation.id = usable ? id : next_own_id(tree);
        if (change->kind == CHANGE_WRITE) {
            operation.buffer = data_of(replayer, change);
            buffer_charge(operation.buffer, &own(tree)->data_bytes);
        }
        tell_kernel(tree, &operation);
        change_in_memory(tree, &operation);
        rewind_folder(replayer, change->node);
        if (makes_node(change))
            bind_id(replayer, id, operation.result);
        if (creates_unnamed(change))
            ARRAY_PUSH(replayer->unnamed, replayer->unnamed_count, node_hold(operation.result));
        node_release(tree, operation.result);
        buffer_unref(operation.buffer);
    }
    for (size_t i = 0; i < COUNT_OF(held); i++)
        node_release(tree, held[i]);
    return MIN(r, 0);
}

/* Takes whatever has the name out of the way. A scratch tree's entries need no flush. */
static void clear_name(Tree *tree, Node *folder, const char *name)
{
    Entry *entry = folder->folder ? entry_find(tree, folder, name) : NULL;
    if (!entry)
        return;
    if (entry->node->pending || is_folder(entry->node)) {
        /* It may hold, or be, something to export. */
        char aside[NAME_MAX + 1];
        snprintf(aside, sizeof(aside), "%.200s.%ju", name, (uintmax_t)entry->node->inode.id);
        if (entry_find(tree, folder, aside))
            return;
        node_pending(tree, entry->node);
        entry_add(tree, folder, aside, entry->node, false);
        entry_retire(entry);
        return;
    }
    Node *node = entry->node;
    entry_free(entry);
    node_collect(tree, node);
}

/* Stands in for a node that the disk no longer has. Its old contents read as zeros. */
static Node *make_stand_in(Replayer *replayer, uint64_t id, Node *folder, const char *name,
                           const Attr *attr)
{
    replayer->replay->mismatches++;
    clear_name(replayer->tree, folder, name);
    Change change = {
        .kind = CHANGE_CREATE, .folder = folder, .name = name, .attr = *attr, .target = "?"};
    if (apply(replayer, &change, attr->ctime_ns, id) < 0)
        return NULL;

    /* It is exported only if the journal goes on to write to it, or below it. */
    Node *node = find(replayer, id);
    node->stand_in = true;
    if (is_file(node))
        node->inode.attr.size = attr->size;
    return node;
}

/* The record that said what this id is has been lost. */
static Node *find_or_stand_in(Replayer *replayer, uint64_t id, uint32_t type)
{
    Node *node = id ? find(replayer, id) : NULL;
    if (node || id == 0)
        return node;
    char name[32];
    snprintf(name, sizeof(name), PLACELESS_PREFIX "%ju", (uintmax_t)id);
    Attr attr = {
        .mode = type | (type == S_IFDIR ? 0700 : 0600), .uid = geteuid(), .gid = getegid()};
    return make_stand_in(replayer, id, replayer->tree->root, name, &attr);
}

/* Takes a file back to the size that the journal builds on, and notes where its blocks may be. */
static void rewind_file(Replayer *replayer, const Record *record)
{
    Node *node = find(replayer, record->node);
    const Attr *then = &record->change.attr;
    if (!is_file(node) || BIND_STAMP(record) == 0 ||
        (node->pending && node->pending->flags & PLAN_CONTENTS))
        return;
    *(Original *)map_put(replayer->originals, node->inode.id) = (Original){
        record->node, BIND_STAMP(record), only_attributes_differ(then, &node->inode.attr)};
    Attr *attr = &node->inode.attr;
    attr->size = then->size;
    if (node->pending)
        node->pending->floor = then->size;
    /* The export may take bytes from the file as it is now, so it is no more open than that. */
    attr->mode &= S_IFMT | S_IRWXU | (then->mode & (attr->gid == then->gid ? 077 : 007));
    acl_follow_mode(&node->inode);
}

static int take_bind(Replayer *replayer, const Record *record)
{
    Tree *tree = replayer->tree;
    const Attr *then = &record->change.attr;
    Node *folder = node_hold(find_or_stand_in(replayer, record->folder, S_IFDIR));
    int r = folder ? folder_load(tree, folder, NULL) : -ENOENT;
    const Entry *entry = r == 0 ? entry_find(tree, folder, record->change.name) : NULL;
    const Node *node = entry ? entry->node : NULL;
    const Attr *now = node ? &node->inode.attr : NULL;

    uint64_t mismatches = replayer->replay->mismatches;
    bool same =
        node && node == find(replayer, record->node) && !((now->mode ^ then->mode) & S_IFMT);
    if (same && is_folder(node)) {
        /* A folder's own ctime moves with any entry; those that matter have binds of their own. */
        note_if_altered(replayer, node, then);
    } else if (same) {
        replayer->replay->mismatches += now->ctime_ns != then->ctime_ns || now->size != then->size;
    } else if (node && !((now->mode ^ then->mode) & S_IFMT) && now->uid == then->uid) {
        replayer->replay->mismatches++;
        bind_id(replayer, record->node, node);
    } else if (r == 0 &&
               !make_stand_in(replayer, record->node, folder, record->change.name, then)) {
        r = -EINVAL;
    }
    if (r == 0 && replayer->replay->mismatches > mismatches)
        rewind_file(replayer, record);
    node_release(tree, folder);
    return r;
}

/*
 * The node is gone unless a program still has it open, and its number may by now be another's. If
 * it is on the disk, an interrupted flush may have made the change already, which does no harm.
 */
static void take_nameless_change(Replayer *replayer, const Record *record)
{
    Change change = record->change;
    change.node = find(replayer, record->node);
    if (change.kind == CHANGE_XATTR)
        change.flags &= XATTR_REMOVAL;
    if (change.node && change.node->inode.attr.nlink == 0)
        apply(replayer, &change, record->time_ns, 0);
}

static int take_change(Replayer *replayer, const Record *record)
{
    if (record->nameless && !record->folder) {
        take_nameless_change(replayer, record);
        return 0;
    }
    Change change = record->change;
    change.folder = node_hold(find_or_stand_in(replayer, record->folder, S_IFDIR));
    change.new_folder = node_hold(find_or_stand_in(replayer, record->new_folder, S_IFDIR));
    if (!makes_node(&change))
        change.node = node_hold(find_or_stand_in(replayer, record->node, S_IFREG));

    int r = -ENOENT;
    if (!change.folder == !record->folder && !change.new_folder == !record->new_folder &&
        (change.node || !record->node || makes_node(&change)))
        r = apply(replayer, &change, record->time_ns, record->node);

    Node *target = change.new_folder ? change.new_folder : change.folder;
    if (target && change.kind != CHANGE_REMOVE &&
        (r == -EEXIST || r == -ENOTEMPTY || r == -EISDIR || r == -ENOTDIR)) {
        replayer->replay->mismatches++;
        clear_name(replayer->tree, target, change.new_folder ? change.new_name : change.name);
        r = apply(replayer, &change, record->time_ns, record->node);
    }
    node_release(replayer->tree, change.node);
    node_release(replayer->tree, change.new_folder);
    node_release(replayer->tree, change.folder);
    replayer->replay->changes += !record->nameless;
    return r;
}

/* Called without the lock. */
static int take_frame(void *context, JournalFrame *frame)
{
    Replayer *replayer = context;
    if (frame->past_gap && !replayer->replay->past_gaps)
        return 0;

    int r = 0;
    replayer->frame = frame;
    replayer->frame_data = frame->data.data;
    LOCK_FOR_SCOPE(replayer->tree);
    while (frame->records.left > 0 && r == 0) {
        Record record;
        if (record_decode(frame, &record) < 0) {
            replayer->replay->mismatches++;
            break;
        }
        if (record.kind == RECORD_FOLDER)
            take_folder(replayer, &record);
        else
            r = record.kind == RECORD_BIND ? take_bind(replayer, &record)
                                           : take_change(replayer, &record);
        /* A disk that cannot be read says nothing about whether the journal fits it. */
        if (r < 0 && r != -EIO && r != -ENOMEM && r != -EMFILE) {
            replayer->replay->mismatches++;
            r = 0;
        }
    }
    return r;
}

int replay_with_originals(Tree *tree, Stick *stick, Claim claim, Replay *replay, Map *originals)
{
    Replayer replayer = {tree,         replay, MAP_OF(uint64_t), originals, MAP_OF(FolderBase),
                         .frame = NULL};
    UNLOCKED(tree, NOTHING, journal_store_use(tree->journal_store, stick));
    int r = UNLOCKED(tree, NOTHING,
                     journal_scan(stick, tree->keys, claim.generation, claim.flushed_epoch,
                                  take_frame, &replayer, &replay->scan));
    own(tree)->flush.due = own(tree)->changes > 0;
    for (size_t i = 0; i < replayer.unnamed_count; i++)
        node_release(tree, replayer.unnamed[i]);
    free(replayer.unnamed);
    map_cleanup(&replayer.ids);
    MAP_FOREACH (each, &replayer.folders)
        inode_cleanup(&((FolderBase *)each.value)->inode);
    map_cleanup(&replayer.folders);
    return r;
}

int replay_journal(Tree *tree, Stick *stick, Claim claim, Replay *replay)
{
    AUTO(map) Map originals = MAP_OF(Original);
    return replay_with_originals(tree, stick, claim, replay, &originals);
}
