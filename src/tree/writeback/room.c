/* Whether there is room for one more pending change: in memory, on the stick and on the disk. */
#include "internal.h"

#include <linux/falloc.h>

/* What a pending node or change is taken to need, in RAM and on the disk. */
#define NODE_RAM_BYTES 512
#define NODE_DISK_BYTES (16 * KIB)
#define RECORD_BYTES (16 * KIB)
#define SPARE_DISK_BYTES (2 * MIB)
#define SPARE_INODES 16
/* The journal waits two seconds, which leaves three of the promised five. */
#define UNSYNCED_MS 2500
/* A writer is slowed down to the pace of such a stick; a slower one is not worth waiting for. */
#define FAST_BYTES_PER_S (25 * MIB)
#define MAX_UNSYNCED_STORED_BYTES (32 * MIB)

uint64_t pending_ram_bytes(const Tree *tree)
{
    const Writeback *writeback = tree->writeback;
    return writeback->changes == 0 ? 0
                                   : writeback->data_bytes + NODE_RAM_BYTES * writeback->node_count;
}

uint64_t pending_bytes(const Tree *tree)
{
    return pending_ram_bytes(tree) + own(tree)->stored_bytes;
}

bool flush_found_disk_full(const Tree *tree)
{
    return own(tree)->flush.refusal == -ENOSPC || own(tree)->flush.refusal == -EDQUOT;
}

void space_refresh(Tree *tree, const DiskPass *pass)
{
    struct statvfs space;
    if (UNLOCKED(tree, has_pass(pass), disk_space(pass, &space)) == 0)
        own(tree)->space = space;
}

void quotas_refresh(Tree *tree, const DiskPass *pass)
{
    Map quotas = UNLOCKED(tree, has_pass(pass), disk_quotas(pass));
    map_cleanup(&own(tree)->quotas);
    own(tree)->quotas = quotas;
}

static bool takes_space(const Change *change)
{
    return change->kind == CHANGE_CREATE || change->kind == CHANGE_WRITE ||
           (change->kind == CHANGE_ALLOCATE && !(change->flags & FALLOC_FL_PUNCH_HOLE));
}

static Allowance owner_allowance(const Tree *tree, const Change *change)
{
    const Attr *owner = change->node ? &change->node->inode.attr : &change->attr;
    bool inherits = !change->node && change->folder->inode.attr.mode & S_ISGID;
    Allowance left = quotas_allowance(&own(tree)->quotas, owner->uid,
                                      inherits ? change->folder->inode.attr.gid : owner->gid);
    const Node *node = change->node ? change->node : change->folder;
    return quotas_within_domain(&own(tree)->quotas, node->inode.domain, left);
}

/* A new owner takes on the whole file, and whether that is within a quota is left to the disk. */
static bool comes_under_quota(const Tree *tree, const Change *change)
{
    if (change->kind != CHANGE_ATTR)
        return false;
    const Attr *now = &change->node->inode.attr, *next = &change->attr;
    bool user = change->flags & SET_UID && next->uid != now->uid;
    bool group = change->flags & SET_GID && next->gid != now->gid;
    Allowance left = quotas_allowance(&own(tree)->quotas, user ? next->uid : (uint32_t)-1,
                                      group ? next->gid : (uint32_t)-1);
    return left.bytes != UINT64_MAX || left.inodes != UINT64_MAX;
}

/*
 * A flush writes a new file once. What it writes into a file that the disk has, it first stages and
 * sets room aside for, so that counts twice.
 */
static uint64_t room_for_flush(const Writeback *writeback, const Change *change)
{
    uint64_t data = writeback->data_bytes + writeback->stored_bytes;
    uint64_t edited = MIN(writeback->edited_bytes, data);
    if (takes_space(change))
        data += change->length;
    if (change->kind == CHANGE_WRITE && (is_on_disk(change->node) || change->node->plan_index != 0))
        edited += change->length;
    return data + edited + writeback->reserved_bytes + NODE_DISK_BYTES * writeback->node_count +
           SPARE_DISK_BYTES;
}

bool change_fits_disk(const Tree *tree, const Change *change)
{
    const Writeback *writeback = tree->writeback;
    const struct statvfs *space = &own(tree)->space;
    uint64_t needed = room_for_flush(writeback, change);
    /* Even a removal needs room for its flush. */
    if (!takes_space(change))
        return !comes_under_quota(tree, change) &&
               (writeback->flush.refusal || needed <= space->f_bavail * space->f_frsize);
    Allowance left = owner_allowance(tree, change);
    left.bytes = MIN(left.bytes, space->f_bavail * space->f_frsize);
    left.inodes = MIN(left.inodes, space->f_files == 0 ? UINT64_MAX : space->f_favail);
    return !flush_found_disk_full(tree) && needed <= left.bytes &&
           writeback->node_count + SPARE_INODES <= left.inodes;
}

static Room room_on_stick(const Tree *tree, uint64_t bytes)
{
    const Attachment *stick = working_stick(tree);
    /* With no stick and a disk that refuses, memory is all there is; fsync will say so. */
    if (!stick)
        return own(tree)->flush.refusal ? ROOM_NOW : ROOM_NONE;
    JournalSize size = journal_size(stick->journal);
    if (size.bytes + bytes + RECORD_BYTES > journal_room(tree))
        return ROOM_NONE;
    uint64_t bytes_per_s = size.bytes_per_s ? size.bytes_per_s : stick->label.write_bytes_per_s;
    if (size.unsynced_bytes + bytes <= MAX(bytes_per_s * UNSYNCED_MS / 1000, 2 * MIB))
        return ROOM_NOW;
    bool is_fast = MAX(bytes_per_s, stick->label.write_bytes_per_s) >= FAST_BYTES_PER_S;
    return is_fast || tree->settings.flash.fixed ? ROOM_AFTER_SYNC : ROOM_NONE;
}

Room room_for_change(const Tree *tree, const Change *change)
{
    uint64_t bytes = change->kind == CHANGE_WRITE ? change->length : 0;
    bool fits_memory = pending_ram_bytes(tree) + bytes + 4 * (uint64_t)NODE_RAM_BYTES <=
                       tree->settings.writeback.limit;
    /* Data that waits only for a sync of the journal before it leaves RAM. */
    const Link *unsynced = &own(tree)->unsynced;
    if (unsynced->next != unsynced && working_stick(tree) &&
        (!fits_memory ||
         journal_size(tree->stick->journal).unsynced_bytes > MAX_UNSYNCED_STORED_BYTES))
        return ROOM_AFTER_SYNC;
    return fits_memory ? room_on_stick(tree, bytes) : ROOM_NONE;
}
