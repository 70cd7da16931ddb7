/*
 * Between the kernel's terms and the tree's. The kernel may cache all that it is told for as long
 * as it likes: the tree says when something goes stale.
 */
#include "internal.h"

#define CACHE_SECONDS (365 * 24 * 3600.0)
#define BRIEF_SECONDS 1.0

Tree *tree_of(fuse_req_t request)
{
    return ((const Session *)fuse_req_userdata(request))->tree;
}

Node *node_of(fuse_req_t request, fuse_ino_t ino)
{
    return tree_node(tree_of(request), ino);
}

Caller caller_of(fuse_req_t request)
{
    return (Caller){fuse_req_ctx(request)->pid};
}

static struct stat stat_of(const Found *found)
{
    const Attr *attr = &found->attr;
    return (struct stat){
        .st_ino = found->id,
        .st_mode = attr->mode,
        .st_nlink = attr->nlink,
        .st_uid = attr->uid,
        .st_gid = attr->gid,
        .st_rdev = attr->rdev,
        .st_size = (off_t)attr->size,
        /* Programs size their buffers by this, and each write is a trip to the daemon. */
        .st_blksize = S_ISREG(attr->mode) ? 64 * KIB : 4 * KIB,
        .st_blocks = (blkcnt_t)attr->blocks,
        .st_atim = attr->atime,
        .st_mtim = attr->mtime,
        .st_ctim = time_from_ns(attr->ctime_ns),
    };
}

static double seconds_of(const Found *found)
{
    return found->trust == TRUST_UNTIL_TOLD ? CACHE_SECONDS : BRIEF_SECONDS;
}

struct fuse_entry_param entry_of(UNUSED fuse_req_t request, const Found *found)
{
    return (struct fuse_entry_param){
        .ino = found->number,
        .attr = stat_of(found),
        .attr_timeout = seconds_of(found),
        .entry_timeout = found->trust == TRUST_NO_NAME ? 0 : seconds_of(found),
    };
}

void reply_entry(fuse_req_t request, const Found *found, struct fuse_file_info *created)
{
    Tree *tree = tree_of(request);
    struct fuse_entry_param entry = entry_of(request, found);
    int r =
        created ? fuse_reply_create(request, &entry, created) : fuse_reply_entry(request, &entry);
    if (r == -ENOENT && found->node)
        tree_forget(tree, found->node, 1);
}

void reply_attr(fuse_req_t request, const Found *found)
{
    struct stat st = stat_of(found);
    fuse_reply_attr(request, &st, seconds_of(found));
}
