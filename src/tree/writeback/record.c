/*
 * Changes as records of the journal. docs/format.md lists their fields. A record names nodes by id,
 * so the first use of a node in each of the journal's files comes after a "bind": a record that
 * gives its name, and its attributes as they then were. A node that has no name has no bind. Its
 * changes are recorded for the daemon that takes over while a program still has it open, and for
 * the case that it is linked.
 */
#include "internal.h"

/* The fields of a record, in their stored order. */
enum {
    HAS_NODE = 1 << 0,
    HAS_FOLDER = 1 << 1,
    HAS_NAME = 1 << 2,
    HAS_NEW_NAME = 1 << 3,
    HAS_FLAGS = 1 << 4,
    HAS_ATTR = 1 << 5,
    HAS_TARGET = 1 << 6,
    HAS_RANGE = 1 << 7,
    HAS_VALUE = 1 << 8,
    HAS_STAMP = 1 << 9,
};

static const unsigned fields_of[] = {
    [RECORD_BIND] = HAS_NODE | HAS_FOLDER | HAS_NAME | HAS_ATTR | HAS_STAMP,
    [CHANGE_CREATE] = HAS_NODE | HAS_FOLDER | HAS_NAME | HAS_ATTR | HAS_TARGET,
    [CHANGE_LINK] = HAS_NODE | HAS_FOLDER | HAS_NAME,
    [CHANGE_REMOVE] = HAS_FOLDER | HAS_NAME,
    [CHANGE_RENAME] = HAS_FOLDER | HAS_NAME | HAS_NEW_NAME | HAS_FLAGS,
    [CHANGE_ATTR] = HAS_NODE | HAS_FLAGS | HAS_ATTR,
    [CHANGE_XATTR] = HAS_NODE | HAS_NAME | HAS_FLAGS | HAS_VALUE,
    [CHANGE_WRITE] = HAS_NODE | HAS_RANGE,
    [CHANGE_ALLOCATE] = HAS_NODE | HAS_FLAGS | HAS_RANGE,
    [RECORD_FOLDER] = HAS_NODE | HAS_ATTR | HAS_VALUE,
    [RECORD_WHITEOUT] = HAS_NODE | HAS_FOLDER | HAS_NAME | HAS_NEW_NAME | HAS_FLAGS | HAS_ATTR,
};

static void append(Journal *journal, const Record *record, Buffer *data, Buffer *stored)
{
    const Change *change = &record->change;
    unsigned fields = fields_of[record->kind];
    AUTO(writer) Writer out = {0};
    put_number(&out, record->kind | (record->nameless ? RECORD_NAMELESS : 0));
    put_signed(&out, record->time_ns);
    if (fields & HAS_NODE)
        put_number(&out, record->node);
    if (fields & HAS_FOLDER)
        put_number(&out, record->folder);
    if (fields & HAS_NAME)
        put_string(&out, change->name);
    if (fields & HAS_NEW_NAME) {
        put_number(&out, record->new_folder);
        put_string(&out, change->new_name);
    }
    if (fields & HAS_FLAGS)
        put_number(&out, change->flags);
    if (fields & HAS_ATTR)
        put_attr(&out, &change->attr);
    if (record->kind == CHANGE_ATTR && change->flags & SET_FLAGS)
        put_number(&out, change->attr.flags);
    if (fields & HAS_TARGET)
        put_string(&out, change->target);
    if (fields & HAS_RANGE) {
        put_number(&out, change->offset);
        put_number(&out, change->length);
    }
    if (fields & HAS_VALUE)
        put_blob(&out, change->data, change->length);
    if (fields & HAS_STAMP)
        put_u64(&out, BIND_STAMP(record));
    journal_append_stored(journal, &out, data, stored);
}

int record_decode(JournalFrame *frame, Record *record)
{
    Reader *in = &frame->records;
    uint32_t kind = get_number32(in);
    *record = (Record){.kind = kind & ~RECORD_NAMELESS, .nameless = kind & RECORD_NAMELESS};
    if (record->kind == 0 || record->kind >= COUNT_OF(fields_of))
        return -EBADMSG;

    Change *change = &record->change;
    unsigned fields = fields_of[record->kind];
    change->kind = record->kind == RECORD_WHITEOUT ? CHANGE_RENAME : (ChangeKind)record->kind;
    record->time_ns = get_signed(in);
    if (fields & HAS_NODE)
        record->node = get_number(in);
    if (fields & HAS_FOLDER)
        record->folder = get_number(in);
    if (fields & HAS_NAME)
        change->name = get_string(in);
    if (fields & HAS_NEW_NAME) {
        record->new_folder = get_number(in);
        change->new_name = get_string(in);
    }
    if (fields & HAS_FLAGS)
        change->flags = get_number32(in);
    if (fields & HAS_ATTR)
        change->attr = get_attr(in);
    if (record->kind == CHANGE_ATTR && change->flags & SET_FLAGS)
        change->attr.flags = get_number32(in);
    if (fields & HAS_TARGET)
        change->target = get_string(in);
    if (fields & HAS_RANGE) {
        change->offset = get_number(in);
        change->length = get_number(in);
    }
    if (fields & HAS_VALUE) {
        size_t size;
        change->data = get_blob(in, &size);
        change->length = size;
    }
    if (fields & HAS_STAMP)
        BIND_STAMP(record) = get_u64(in);
    if (record->kind == CHANGE_WRITE)
        change->data =
            change->length <= frame->data.left ? get_raw(&frame->data, change->length) : NULL;

    in->failed |= leaves_whiteout(change) != (record->kind == RECORD_WHITEOUT);
    bool ids_valid = (!(fields & HAS_NODE) || record->node != 0) &&
                     (!(fields & HAS_FOLDER) || record->folder != 0) &&
                     (!(fields & HAS_NEW_NAME) || record->new_folder != 0);
    return in->failed || !ids_valid || (record->kind == CHANGE_WRITE && !change->data) ? -EBADMSG
                                                                                       : 0;
}

static void append_bind(Journal *journal, const Entry *entry)
{
    Record record = {
        .kind = RECORD_BIND,
        .node = entry->node->inode.id,
        .folder = entry->folder->inode.id,
        .change = {.name = entry->name, .attr = entry->node->inode.attr},
    };
    /* Contents that are pending from an earlier epoch are not in the blocks of this stamp. */
    const Node *node = entry->node;
    if (is_file(node) && is_on_disk(node) &&
        !(node->pending && node->pending->flags & PLAN_CONTENTS))
        BIND_STAMP(&record) = stamp_hash(&node->inode.stamp);
    append(journal, &record, NULL, NULL);
}

/* Says what a name leads to, and the names above it first, unless this epoch already has. */
static void bind_entry(const Tree *tree, Journal *journal, Entry *entry)
{
    uint32_t epoch = (uint32_t)own(tree)->epoch;
    AUTO(memory) Entry **unbound = NULL;
    size_t count = 0;
    for (; entry && entry->bound_epoch != epoch; entry = entry_current(entry->folder)) {
        entry->bound_epoch = epoch;
        ARRAY_PUSH(unbound, count, entry);
    }
    while (count > 0)
        append_bind(journal, unbound[--count]);
}

static uint64_t bind_node(const Tree *tree, Journal *journal, const Node *node)
{
    if (!node)
        return 0;
    bind_entry(tree, journal, entry_current(node));
    return node->inode.id;
}

/* After a crash, this is how a change that was made to the folder outside is told from ours. */
static void record_folder(Journal *journal, const Change *change)
{
    const Node *node = change->node;
    bool changes = change->kind == CHANGE_XATTR ||
                   (change->kind == CHANGE_ATTR && change->flags & (SET_MODE | SET_UID | SET_GID));
    if (!changes || !node || !is_folder(node) ||
        (node->pending && node->pending->later_flags & (PLAN_MODE | PLAN_OWNER | PLAN_XATTRS)))
        return;
    Reader xattrs = xattrs_reader(node->inode.xattrs);
    Record record = {
        .kind = RECORD_FOLDER,
        .node = node->inode.id,
        .change = {.attr = node->inode.attr, .data = xattrs.data, .length = xattrs.left}};
    append(journal, &record, NULL, NULL);
}

void record_operation(Tree *tree, const Operation *operation, Buffer *stored)
{
    const Change *change = &operation->change;
    const Attachment *stick = working_stick(tree);
    if (!stick)
        return;

    Journal *journal = stick->journal;
    Record record = {.kind = leaves_whiteout(change) ? RECORD_WHITEOUT : change->kind,
                     .time_ns = operation->time_ns,
                     .change = *change};
    record.nameless =
        change->folder ? creates_unnamed(change) : change->node->inode.attr.nlink == 0;
    record.node = change->node ? bind_node(tree, journal, change->node) : operation->id;
    record.folder = bind_node(tree, journal, change->folder);
    record.new_folder = bind_node(tree, journal, change->new_folder);
    bind_entry(tree, journal, operation->entry);
    bind_entry(tree, journal, operation->new_entry);
    if (!record.nameless)
        record_folder(journal, change);
    append(journal, &record, operation->buffer, stored);
}

uint64_t count_changes(JournalFrame *frame)
{
    uint64_t count = 0;
    for (Record record; frame->records.left > 0 && record_decode(frame, &record) == 0;)
        count += record.kind != RECORD_BIND && record.kind != RECORD_FOLDER && !record.nameless;
    return count;
}
