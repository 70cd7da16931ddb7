/* Answering reads without a copy: from the buffers with the bytes, or spliced from the disk. */
#include "internal.h"

#include <string.h>

/* Below this, a copy is cheaper than the extra calls of a splice. */
#define MIN_SPLICE_BYTES (32 * KIB)
#define MAX_PARTS 64

static void splice_reply(void *request, int fd, uint64_t offset, size_t size)
{
    struct fuse_bufvec file = FUSE_BUFVEC_INIT(size);
    file.buf[0] = (struct fuse_buf){.size = size,
                                    .flags = FUSE_BUF_IS_FD | FUSE_BUF_FD_SEEK | FUSE_BUF_FD_RETRY,
                                    .fd = fd,
                                    .pos = (off_t)offset};
    fuse_reply_data(request, &file, 0);
}

/* Returns how many parts there are, or 0 if the pieces leave gaps or are too many. */
static int gather(const Extents *pieces, size_t size, struct iovec parts[MAX_PARTS])
{
    for (size_t i = 0; i < pieces->count && i < MAX_PARTS && pieces->items[i].buffer; i++) {
        const Extent *piece = &pieces->items[i];
        parts[i] = (struct iovec){piece->buffer->data + piece->skip, piece->length};
        size -= piece->length;
    }
    return size == 0 ? (int)pieces->count : 0;
}

static void reply_pieces(fuse_req_t request, const Extents *pieces, uint64_t offset, size_t size)
{
    struct iovec parts[MAX_PARTS];
    int count = gather(pieces, size, parts);
    if (count > 0) {
        fuse_reply_iov(request, parts, count);
        return;
    }
    AUTO(memory) uint8_t *bytes = xcalloc(1, size);
    extents_paint(pieces, offset, bytes);
    fuse_reply_buf(request, (const char *)bytes, size);
}

void on_read(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset,
             UNUSED struct fuse_file_info *file)
{
    Caller caller = caller_of(request);
    Shortcut shortcut = {splice_reply, request, false};
    AUTO(extents) Extents pieces = {0};
    ssize_t n = tree_read_pieces(tree_of(request), &caller, node_of(request, ino), (uint64_t)offset,
                                 size, &pieces, size >= MIN_SPLICE_BYTES ? &shortcut : NULL);
    if (n < 0)
        fuse_reply_err(request, (int)-n);
    else if (!shortcut.taken)
        reply_pieces(request, &pieces, (uint64_t)offset, (size_t)n);
}
