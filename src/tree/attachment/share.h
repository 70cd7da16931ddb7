/*
 * How much of the stick this mount may use, beside its owner's files and other mounts.
 *
 * A size that the owner has chosen is reserved. The other mounts on a file system share equally
 * nine tenths of what those sizes and the owner's files leave. Each works out its own part, from
 * the free space and from what the others have told it, and gives up clean blocks when that
 * shrinks.
 *
 * Mounts tell each other through read locks on a folder in /sys, which takes no privilege and no
 * request to the stick, and leaves nothing behind a crash. The place of a lock stands for the file
 * system and the mount, and its length for a number of bytes.
 */
#pragma once

#include "drowse/base.h"

#define MOST_NEIGHBOURS 64

/* All zero is a mount that nobody knows of. */
typedef struct Share {
    bool joined;
    int fd;
    uint64_t file_system_offset; /* where the locks of all mounts on this stick begin */
    uint64_t offset;             /* of our own */
    uint64_t told_mib;
} Share;

typedef struct Neighbours {
    uint64_t promised_bytes; /* reserved by mounts with a size of their own, and not yet used */
    uint64_t used_bytes[MOST_NEIGHBOURS]; /* by each of the mounts that share */
    size_t count;
} Neighbours;

/* `fd` is any file on the stick. Where locks cannot be had, the mount sees no neighbours. */
void share_join(Share *share, int fd, bool reserved);
/* `bytes` are those used, or if the mount's size is reserved, those not yet used. */
void share_tell(Share *share, uint64_t bytes);
Neighbours share_neighbours(const Share *share);
void share_leave(Share *share);

typedef struct SharePart {
    uint64_t fair_bytes;
    uint64_t bytes; /* less than that, until neighbours that have too much have given it up */
} SharePart;

/* The part of a mount that shares, and uses `own_bytes` now. */
SharePart share_part(const Neighbours *neighbours, uint64_t free_bytes, uint64_t own_bytes);
