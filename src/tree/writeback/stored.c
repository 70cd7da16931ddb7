/*
 * Pending data that is on the stick alone, as flash.fixed allows. A write stays in RAM until its
 * record is durable, so a stick that fails and returns has all that RAM lacks. Then a buffer that
 * only says where the record is takes its place.
 */
#include "internal.h"

#define FILES_NAMED 10
/* What an extent of flushed data takes in RAM, with its buffer. */
#define FLUSHED_EXTENT_BYTES 128

typedef struct Unsynced {
    Link link;
    uint64_t generation, position; /* in the journal */
    uint64_t file, offset;
    Buffer *data, *stored;
} Unsynced;

void store_when_durable(Tree *tree, const Operation *operation, Buffer *stored)
{
    const Change *change = &operation->change;
    Unsynced *write = xmalloc(sizeof(*write));
    *write = (Unsynced){.generation = tree->stick->generation,
                        .position = journal_size(tree->stick->journal).queued,
                        .file = change->node->inode.id,
                        .offset = change->offset,
                        .data = buffer_ref(operation->buffer),
                        .stored = stored};
    link_append(&own(tree)->unsynced, &write->link);
    buffer_charge(stored, &own(tree)->data_bytes);
    own(tree)->stored_bytes += stored->size;
}

/* What is left of the write in its file, which may have been overwritten or flushed since. */
static void replace_data(const Tree *tree, const Unsynced *write)
{
    const Node *node = node_by_id(tree, write->file);
    if (!node || !node->pending)
        return;
    ExtentMap *extents = &node->pending->extents;
    AUTO(extents)
    Extents left = extent_map_slice(extents, write->offset, write->offset + write->data->size);
    for (size_t i = 0; i < left.count; i++) {
        Extent extent = left.items[i];
        extent.buffer = write->stored;
        if (left.items[i].buffer == write->data)
            extent_map_put(extents, extent);
    }
}

static bool is_flushed_data_in_the_way(const Tree *tree, const JournalSize *size)
{
    uint64_t ram_bytes =
        pending_ram_bytes(tree) + FLUSHED_EXTENT_BYTES * tree->stick->flushed_extents;
    return size->bytes + size->retired_bytes > journal_room(tree) ||
           ram_bytes > tree->settings.writeback.limit;
}

void release_durable_data(Tree *tree)
{
    Link *list = &own(tree)->unsynced;
    const Attachment *stick = tree->settings.flash.fixed ? working_stick(tree) : NULL;
    JournalSize size = stick ? journal_size(stick->journal) : (JournalSize){0};
    if (size.retired_bytes > 0 && is_flushed_data_in_the_way(tree, &size))
        flushed_release(tree);
    for (Link *link = list->next, *next; link != list; link = next) {
        Unsynced *write = ITEM_OF(link, Unsynced);
        bool is_its_stick = stick && stick->generation == write->generation;
        if (is_its_stick && write->position > size.durable)
            break;
        if (is_its_stick)
            replace_data(tree, write);
        next = link->next;
        link_remove(link);
        buffer_unref(write->data);
        buffer_unref(write->stored);
        free(write);
    }
}

void keep_flushed_data(Tree *tree, const Node *node, uint64_t epoch)
{
    if (!tree->settings.flash.fixed || !working_stick(tree))
        return;
    const ExtentMap *extents = &node->pending->extents;
    for (const Extent *each = extent_map_find(extents, 0); each;
         each = extent_map_find(extents, extent_end(each)))
        if (each->epoch <= epoch && each->buffer && each->buffer->store)
            flushed_add(tree, &node->inode, *each);
}

static bool has_stored_extent(const Pending *pending)
{
    const Extent *each = extent_map_find(&pending->extents, 0);
    while (each && !(each->buffer && each->buffer->store))
        each = extent_map_find(&pending->extents, extent_end(each));
    return each != NULL;
}

bool has_stored_data(const Tree *tree, Error *files)
{
    size_t count = 0;
    AUTO(writer) Writer list = {0};
    const Link *nodes = &own(tree)->nodes;
    for (Link *link = nodes->next; link != nodes; link = link->next) {
        if (!has_stored_extent(ITEM_OF(link, Pending)) || count++ >= FILES_NAMED)
            continue;
        AUTO(memory) char *path = node_path(ITEM_OF(link, Pending)->node);
        AUTO(memory)
        char *item = xasprintf("%s%s", count > 1 ? ", " : "",
                               path[0] ? path : "a deleted file that is open");
        put_raw(&list, item, strlen(item));
    }
    put_raw(&list, "", 1);
    if (count > FILES_NAMED)
        error_format(files, "%zu files, among them %s", count, (const char *)list.data);
    else
        error_format(files, "%s", (const char *)list.data);
    return count > 0;
}
