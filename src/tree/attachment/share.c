#include "share.h"

#include "drowse/drives.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/sysmacros.h>

#define MEETING_PLACE "/sys/dev/block"
/* A file system has one row of places for mounts that share, and then one for the others. */
#define PLACE_LENGTH (UINT64_C(1) << 24)
#define ROW_LENGTH (MOST_NEIGHBOURS * PLACE_LENGTH)

static int lock_range(const Share *share, short type, uint64_t offset, uint64_t length)
{
    struct flock lock = {.l_type = type, .l_start = (off_t)offset, .l_len = (off_t)length};
    return fcntl(share->fd, F_OFD_SETLK, &lock);
}

/* The length of another mount's lock in the range; 0 if there is none. */
static uint64_t others_lock(const Share *share, uint64_t offset, uint64_t length)
{
    struct flock lock = {.l_type = F_WRLCK, .l_start = (off_t)offset, .l_len = (off_t)length};
    bool found = fcntl(share->fd, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
    return found ? MIN((uint64_t)lock.l_len, PLACE_LENGTH) : 0;
}

void share_join(Share *share, int fd, bool reserved)
{
    dev_t device = drives_file_system(fd);
    uint64_t number = (uint32_t)(major(device) << 20 | minor(device));
    *share = (Share){
        .fd = open(MEETING_PLACE, O_RDONLY | O_DIRECTORY | O_CLOEXEC),
        .file_system_offset = number * 2 * ROW_LENGTH,
    };
    /* Read locks do not exclude each other, so a place is taken first and checked afterwards. */
    uint32_t first = arc4random_uniform(MOST_NEIGHBOURS);
    for (uint32_t i = 0; i < MOST_NEIGHBOURS && !share->joined; i++) {
        share->offset = share->file_system_offset + (reserved ? ROW_LENGTH : 0) +
                        (first + i) % MOST_NEIGHBOURS * PLACE_LENGTH;
        share->joined = lock_range(share, F_RDLCK, share->offset, 1) == 0 &&
                        others_lock(share, share->offset, PLACE_LENGTH) == 0;
        if (!share->joined)
            lock_range(share, F_UNLCK, share->offset, 1);
    }
    if (!share->joined)
        fd_cleanup(&share->fd);
}

void share_tell(Share *share, uint64_t bytes)
{
    uint64_t mib = MIN(bytes / MIB, PLACE_LENGTH - 1);
    if (share->joined && mib > share->told_mib)
        lock_range(share, F_RDLCK, share->offset, 1 + mib);
    else if (share->joined && mib < share->told_mib)
        lock_range(share, F_UNLCK, share->offset + 1 + mib, share->told_mib - mib);
    share->told_mib = mib;
}

Neighbours share_neighbours(const Share *share)
{
    Neighbours neighbours = {0};
    if (!share->joined || others_lock(share, share->file_system_offset, 2 * ROW_LENGTH) == 0)
        return neighbours;
    for (uint64_t at = 0; at < 2 * ROW_LENGTH; at += PLACE_LENGTH) {
        uint64_t length = others_lock(share, share->file_system_offset + at, PLACE_LENGTH);
        if (length > 0 && at < ROW_LENGTH)
            neighbours.used_bytes[neighbours.count++] = (length - 1) * MIB;
        else if (length > 0)
            neighbours.promised_bytes += (length - 1) * MIB;
    }
    return neighbours;
}

void share_leave(Share *share)
{
    if (share->joined)
        fd_cleanup(&share->fd);
    *share = (Share){0};
}

SharePart share_part(const Neighbours *neighbours, uint64_t free_bytes, uint64_t own_bytes)
{
    uint64_t pool = free_bytes + own_bytes;
    for (size_t i = 0; i < neighbours->count; i++)
        pool += neighbours->used_bytes[i];
    pool -= MIN(neighbours->promised_bytes, pool);
    uint64_t fair = (pool - pool / 10) / (neighbours->count + 1);

    if (own_bytes >= fair)
        return (SharePart){fair, fair};

    /* While some have more than their part, the others get the same fraction of what they lack. */
    uint64_t excess = 0, lacking = fair - own_bytes;
    for (size_t i = 0; i < neighbours->count; i++) {
        uint64_t used = neighbours->used_bytes[i];
        excess += used - MIN(used, fair);
        lacking += fair - MIN(used, fair);
    }
    double fraction = 1 - (double)MIN(excess, lacking) / (double)lacking;
    return (SharePart){fair, own_bytes + (uint64_t)(fraction * (double)(fair - own_bytes))};
}
