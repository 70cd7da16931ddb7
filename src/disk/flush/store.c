/* A plan on the disk, from which a flush can be finished without the stick. */
#include "internal.h"

#include <stdlib.h>

#define PLAN_NAME "plan"
#define DATA_NAME "data"
/* Version 1 had no mode, owner, xattrs or checksums of what is on the disk, and no subvolumes. */
#define PLAN_VERSION 2

static void put_place(Writer *writer, const Place *place)
{
    put_number(writer, place->folder);
    put_string(writer, place->name);
}

static Place get_place(Reader *reader, size_t node_count)
{
    Place place = {.folder = get_number32(reader)};
    const char *name = get_string(reader);
    place.name = name[0] ? xstrdup(name) : NULL;
    reader->failed |= place.folder >= node_count || (name[0] && !name_is_valid(name));
    return place;
}

/*
 * The bytes of extents lie back to back in a file of their own, so that they need no copy in RAM.
 */
typedef struct DataFile {
    PlanData *store;
    int fd;
    uint64_t offset;
    uint64_t size; /* when reading */
    int error;
} DataFile;

static int fetch(BufferStore *store, const Extent *extent, Extent *fetched)
{
    uint64_t offset = *(uint64_t *)buffer_place(extent->buffer) + extent->skip;
    AUTO(fd) int fd = open_beneath(((PlanData *)store)->disk->stage_fd, DATA_NAME, O_RDONLY);
    fetched->buffer = buffer_new(NULL, extent->length);
    fetched->skip = 0;
    ssize_t n = fd < 0 ? fd : io_read(fd, fetched->buffer->data, extent->length, offset);
    return n == (ssize_t)extent->length ? 0 : -EIO;
}

/* Makes the extent stand for the bytes at the file's present offset. */
static void point_at_file(Extent *extent, const DataFile *data)
{
    buffer_unref(extent->buffer);
    extent->buffer = buffer_stored(&data->store->base, extent->length, sizeof(uint64_t));
    extent->skip = 0;
    *(uint64_t *)buffer_place(extent->buffer) = data->offset;
}

static void put_extents(Writer *writer, const Extents *extents, DataFile *data)
{
    put_number(writer, extents->count);
    for (size_t i = 0; i < extents->count && data->error == 0; i++) {
        Extent *extent = &extents->items[i];
        put_number(writer, extent->offset);
        put_number(writer, extent->length);
        put_number(writer, extent->buffer != NULL);
        if (!extent->buffer)
            continue;
        data->error = write_extent_at(data->fd, extent, data->offset);
        if (extent->buffer->store)
            point_at_file(extent, data);
        data->offset += extent->length;
    }
}

static void get_extents(Reader *reader, Extents *extents, DataFile *data)
{
    for (uint64_t count = get_number(reader); count > 0 && !reader->failed; count--) {
        Extent extent = {.offset = get_number(reader)};
        extent.length = get_number(reader);
        bool has_bytes = get_number(reader);
        reader->failed |= extent.length == 0 || extent.offset > INT64_MAX ||
                          extent.length > INT64_MAX - extent.offset ||
                          (has_bytes && extent.length > data->size - data->offset);
        if (reader->failed)
            return;
        if (has_bytes) {
            point_at_file(&extent, data);
            data->offset += extent.length;
        }
        extents_put(extents, extent);
        buffer_unref(extent.buffer);
    }
}

static void put_node(Writer *writer, const PlanNode *node, DataFile *data)
{
    put_inode(writer, &node->inode);
    put_number(writer, node->flags);
    put_number(writer, node->floor);
    put_place(writer, &node->old);
    put_place(writer, &node->home);
    put_time(writer, node->on_disk.mtime);
    put_number(writer, node->on_disk.mode);
    put_number(writer, node->on_disk.uid);
    put_number(writer, node->on_disk.gid);
    put_blob(writer, node->old_sums.data, node->old_sums.size);
    Reader xattrs = xattrs_reader((node->before ? node->before : &node->inode)->xattrs);
    put_blob(writer, xattrs.data, xattrs.left);
    bool edited = is_edited_in_place(node) || is_edited_after_removal(node);
    put_extents(writer, edited ? &node->extents : &(Extents){0}, data);
    put_extents(writer, edited ? &node->reserved : &(Extents){0}, data);
}

static PlanNode get_node(Reader *reader, uint32_t version, size_t node_count, DataFile *data)
{
    PlanNode node = {.inode = get_inode(reader), .fd = -1};
    node.flags = get_number32(reader);
    node.floor = get_number(reader);
    node.old = get_place(reader, node_count);
    node.home = get_place(reader, node_count);
    node.on_disk.mtime = get_time(reader);
    if (version > 1) {
        node.on_disk.mode = get_number32(reader);
        node.on_disk.uid = get_number32(reader);
        node.on_disk.gid = get_number32(reader);
        size_t size;
        const uint8_t *sums = get_blob(reader, &size);
        put_raw(&node.old_sums, sums, reader->failed ? 0 : size);
        node.before = xcalloc(1, sizeof(Inode));
        get_xattrs(reader, &node.before->xattrs);
    }
    get_extents(reader, &node.extents, data);
    get_extents(reader, &node.reserved, data);
    return node;
}

static void put_names(Writer *writer, const PlanName *names, size_t count)
{
    put_number(writer, count);
    for (size_t i = 0; i < count; i++) {
        put_number(writer, names[i].node);
        put_place(writer, &names[i].place);
    }
}

static void get_names(Reader *reader, size_t node_count, PlanName **names, size_t *count)
{
    for (uint64_t left = get_number(reader); left > 0 && !reader->failed; left--) {
        PlanName name = {.node = get_number32(reader)};
        name.place = get_place(reader, node_count);
        reader->failed |= name.node >= node_count || !name.place.name;
        ARRAY_PUSH(*names, *count, name);
    }
}

int plan_write(const Disk *disk, Plan *plan)
{
    plan->data = (PlanData){{fetch}, disk};
    AUTO(fd) int data_fd = create_private(disk->stage_fd, DATA_NAME);
    DataFile data = {&plan->data, data_fd, .error = MIN(data_fd, 0)};
    AUTO(writer) Writer contents = {0}, stored = {0};
    put_number(&contents, plan->epoch);
    put_number(&contents, plan->next_id);
    put_signed(&contents, plan->time_ns);
    put_number(&contents, plan->node_count);
    for (size_t i = 0; i < plan->node_count; i++)
        put_node(&contents, &plan->nodes[i], &data);
    put_names(&contents, plan->leaving, plan->leaving_count);
    put_names(&contents, plan->arriving, plan->arriving_count);
    if (data.error < 0)
        return data.error;

    put_stored(&stored, PLAN_VERSION, &contents);
    AUTO(fd) int fd = create_private(disk->stage_fd, PLAN_NAME);
    return fd < 0 ? fd : io_write(fd, stored.data, stored.size, 0);
}

/* Whether the way up from every node ends. */
static bool has_no_loops(const Plan *plan, Side side)
{
    /* For each node, one more than the first node whose way led through it. */
    AUTO(memory) size_t *reached_by = xcalloc(plan->node_count, sizeof(size_t));
    for (size_t i = 0; i < plan->node_count; i++) {
        size_t at = i;
        for (const Place *place;
             !reached_by[at] && (place = node_place(&plan->nodes[at], side))->name;
             at = place->folder)
            reached_by[at] = i + 1;
        if (reached_by[at] == i + 1)
            return false;
    }
    return true;
}

int plan_read(const Disk *disk, Plan **ret)
{
    AUTO(writer) Writer contents = {0};
    AUTO(fd) int data_fd = open_beneath(disk->stage_fd, DATA_NAME, O_RDONLY);
    AUTO(fd) int fd = data_fd < 0 ? data_fd : open_beneath(disk->stage_fd, PLAN_NAME, O_RDONLY);
    uint32_t version = PLAN_VERSION;
    ssize_t n = fd < 0 ? fd : stored_read(fd, 0, &version, &contents);
    if (n < 0)
        return n == -ENOENT ? -EBADMSG : (int)n;

    Reader reader = {.data = contents.data, .left = contents.size};
    struct stat st;
    if (fstat(data_fd, &st) < 0)
        return last_error();
    Plan *plan = xcalloc(1, sizeof(*plan));
    plan->data = (PlanData){{fetch}, disk};
    DataFile data = {&plan->data, data_fd, .size = (uint64_t)st.st_size};
    plan->epoch = get_number(&reader);
    plan->next_id = get_number(&reader);
    plan->time_ns = get_signed(&reader);
    size_t count = get_number32(&reader);
    while (plan->node_count < count && !reader.failed)
        ARRAY_PUSH(plan->nodes, plan->node_count, get_node(&reader, version, count, &data));
    get_names(&reader, count, &plan->leaving, &plan->leaving_count);
    get_names(&reader, count, &plan->arriving, &plan->arriving_count);
    if (reader.failed || count == 0 || plan->nodes[PLAN_ROOT].old.name ||
        plan->nodes[PLAN_ROOT].home.name || !has_no_loops(plan, SIDE_OLD) ||
        !has_no_loops(plan, SIDE_NEW)) {
        plan_free(plan);
        return -EBADMSG;
    }
    plan->begun = true;
    *ret = plan;
    return 0;
}
