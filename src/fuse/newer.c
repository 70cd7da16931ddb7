/*
 * Requests that libfuse 3.14 has no handler for. The arguments of each begin as those of an older
 * request do, so it is handed to libfuse as that one, and its handler makes up the difference.
 */
#include "newer.h"

#include <linux/fuse.h>
#include <sys/sysmacros.h>

/* From protocols 7.37 and 7.39, which the system's headers may be too old for. */
#define OPCODE_TMPFILE 51
#define OPCODE_STATX 52

/* The kernel's fuse_statx_out, whose last part is laid out as the system call's result is. */
typedef struct StatxReply {
    uint64_t valid_s;
    uint32_t valid_ns;
    uint32_t unused[5];
    struct statx stat;
} StatxReply;

static_assert(sizeof(StatxReply) == 288, "the size of fuse_statx_out");

static _Thread_local uint32_t original_opcode;

void translate_newer_request(struct fuse_in_header *request)
{
    original_opcode = request->opcode;
    if (request->opcode == OPCODE_TMPFILE)
        request->opcode = FUSE_CREATE;
    else if (request->opcode == OPCODE_STATX)
        request->opcode = FUSE_GETATTR;
}

bool request_is_tmpfile(void)
{
    return original_opcode == OPCODE_TMPFILE;
}

bool request_is_statx(void)
{
    return original_opcode == OPCODE_STATX;
}

static struct statx_timestamp timestamp_of(struct timespec time)
{
    return (struct statx_timestamp){.tv_sec = time.tv_sec, .tv_nsec = (uint32_t)time.tv_nsec};
}

void reply_statx(fuse_req_t request, const Found *found)
{
    struct fuse_entry_param entry = entry_of(request, found);
    const struct stat *st = &entry.attr;
    StatxReply reply = {
        .valid_s = (uint64_t)entry.attr_timeout,
        .stat = {.stx_mask = STATX_BASIC_STATS | (found->attr.birth_ns ? STATX_BTIME : 0),
                 .stx_blksize = (uint32_t)st->st_blksize,
                 .stx_nlink = (uint32_t)st->st_nlink,
                 .stx_uid = st->st_uid,
                 .stx_gid = st->st_gid,
                 .stx_mode = (uint16_t)st->st_mode,
                 .stx_ino = st->st_ino,
                 .stx_size = (uint64_t)st->st_size,
                 .stx_blocks = (uint64_t)st->st_blocks,
                 .stx_atime = timestamp_of(st->st_atim),
                 .stx_btime = timestamp_of(time_from_ns(found->attr.birth_ns)),
                 .stx_ctime = timestamp_of(st->st_ctim),
                 .stx_mtime = timestamp_of(st->st_mtim),
                 .stx_rdev_major = major(st->st_rdev),
                 .stx_rdev_minor = minor(st->st_rdev)},
    };
    fuse_reply_buf(request, (const char *)&reply, sizeof(reply));
}
