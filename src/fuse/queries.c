/*
 * Requests that change nothing. Opening is answered with ENOSYS, after which the kernel never asks
 * again: a file in its cache then costs no request at all.
 */
#include "newer.h"

#include <stdlib.h>
#include <string.h>

#define MAX_BACKGROUND 256

static void on_init(UNUSED void *session, struct fuse_conn_info *connection)
{
    /*
     * Not the writeback cache, which would hold changes back from the stick and hide outside ones.
     * Not atomic O_TRUNC, which needs opens. Not asynchronous direct I/O: some kernels drop the
     * file's cached pages when such a write is submitted and not when it completes, so a read in
     * between keeps the old bytes. Of those asked for, only asynchronous reads overlap with writes,
     * and they hold the lock of each page that they fill, which a write's invalidation waits for.
     */
    unsigned wanted = FUSE_CAP_ASYNC_READ | FUSE_CAP_PARALLEL_DIROPS | FUSE_CAP_READDIRPLUS |
                      FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK | FUSE_CAP_CACHE_SYMLINKS |
                      FUSE_CAP_SPLICE_WRITE | FUSE_CAP_IOCTL_DIR | FUSE_CAP_EXPORT_SUPPORT;
    connection->want = connection->capable & wanted;
    connection->max_write = MAX_REQUEST_BYTES;
    /* Readahead that waits for a spin-up must not use up the slots that cache hits need. */
    connection->max_background = MAX_BACKGROUND;
    connection->congestion_threshold = MAX_BACKGROUND;
    connection->time_gran = 1;
}

static void on_lookup(fuse_req_t request, fuse_ino_t folder, const char *name)
{
    if (answer_handle_lookup(request, folder, name))
        return;
    Caller caller = caller_of(request);
    Found found = {0};
    int r = tree_lookup(tree_of(request), &caller, node_of(request, folder), name, &found);
    if (r == 0 || r == -ENOENT) /* with no node, it is remembered as missing */
        reply_entry(request, &found, NULL);
    else
        fuse_reply_err(request, -r);
}

static void on_getattr(fuse_req_t request, fuse_ino_t ino, UNUSED struct fuse_file_info *file)
{
    Found found = tree_stat(tree_of(request), node_of(request, ino));
    if (request_is_statx())
        reply_statx(request, &found);
    else
        reply_attr(request, &found);
}

static void on_readlink(fuse_req_t request, fuse_ino_t ino)
{
    AUTO(memory) char *target = tree_read_link(tree_of(request), node_of(request, ino));
    if (target)
        fuse_reply_readlink(request, target);
    else
        fuse_reply_err(request, EINVAL);
}

static void on_open(fuse_req_t request, UNUSED fuse_ino_t ino, UNUSED struct fuse_file_info *file)
{
    fuse_reply_err(request, ENOSYS);
}

static void on_lseek(fuse_req_t request, fuse_ino_t ino, off_t offset, int whence,
                     UNUSED struct fuse_file_info *file)
{
    Caller caller = caller_of(request);
    int64_t found =
        tree_seek(tree_of(request), &caller, node_of(request, ino), (uint64_t)offset, whence);
    if (found < 0)
        fuse_reply_err(request, (int)-found);
    else
        fuse_reply_lseek(request, found);
}

typedef struct Page {
    fuse_req_t request;
    bool with_nodes;
    char *bytes;
    size_t size;
    size_t used;
} Page;

static Taken add_entry(void *context, const char *name, const Found *found, uint64_t cookie)
{
    Page *page = context;
    struct fuse_entry_param entry = entry_of(page->request, found);
    char *at = page->bytes + page->used;
    size_t room = page->size - page->used;
    size_t size =
        page->with_nodes
            ? fuse_add_direntry_plus(page->request, at, room, name, &entry, (off_t)cookie)
            : fuse_add_direntry(page->request, at, room, name, &entry.attr, (off_t)cookie);
    if (size > room)
        return TAKEN_NOT;
    page->used += size;
    return page->with_nodes && found->node ? TAKEN_NODE : TAKEN_NAME;
}

static void list(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset, bool with_nodes)
{
    Caller caller = caller_of(request);
    AUTO(memory) char *bytes = xmalloc(size);
    Page page = {request, with_nodes, bytes, size, 0};
    int r = offset < 0 ? -EINVAL
                       : tree_list(tree_of(request), &caller, node_of(request, ino),
                                   (uint64_t)offset, add_entry, &page);
    if (r < 0)
        fuse_reply_err(request, -r);
    else
        fuse_reply_buf(request, bytes, page.used);
}

static void on_readdir(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset,
                       UNUSED struct fuse_file_info *file)
{
    list(request, ino, size, offset, false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset,
                           UNUSED struct fuse_file_info *file)
{
    list(request, ino, size, offset, true);
}

static void on_statfs(fuse_req_t request, UNUSED fuse_ino_t ino)
{
    Caller caller = caller_of(request);
    struct statvfs space;
    tree_space(tree_of(request), &caller, &space);
    fuse_reply_statfs(request, &space);
}

static void reply_bytes(fuse_req_t request, const Writer *bytes, size_t room)
{
    if (room == 0)
        fuse_reply_xattr(request, bytes->size);
    else if (bytes->size > room)
        fuse_reply_err(request, ERANGE);
    else
        fuse_reply_buf(request, (const char *)bytes->data, bytes->size);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t ino, const char *name, size_t room)
{
    AUTO(writer) Writer value = {0};
    int r = tree_get_xattr(tree_of(request), node_of(request, ino), name, &value);
    if (r < 0)
        fuse_reply_err(request, -r);
    else
        reply_bytes(request, &value, room);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t ino, size_t room)
{
    AUTO(writer) Writer names = {0};
    tree_list_xattrs(tree_of(request), node_of(request, ino), fuse_req_ctx(request)->uid == 0,
                     &names);
    reply_bytes(request, &names, room);
}

void add_queries(struct fuse_lowlevel_ops *operations)
{
    operations->init = on_init;
    operations->lookup = on_lookup;
    operations->getattr = on_getattr;
    operations->readlink = on_readlink;
    operations->open = on_open;
    operations->opendir = on_open;
    operations->read = on_read;
    operations->lseek = on_lseek;
    operations->readdir = on_readdir;
    operations->readdirplus = on_readdirplus;
    operations->statfs = on_statfs;
    operations->getxattr = on_getxattr;
    operations->listxattr = on_listxattr;
}
