/*
 * Whether someone outside has changed a node between the start of a flush and its turn in it.
 *
 * That is plain to see at the first attempt. After a crash or a refusal the flush may itself have
 * changed the node, in part, and times cannot tell the two apart. So the bytes are compared: each
 * sector that the flush is to write must be either as it was, by its checksum in the plan, or as it
 * is to be. The file's beginning is compared too, which tells a new version from the old. A change
 * to any other byte goes unnoticed, but the flush leaves that byte alone.
 */
#include "internal.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

/* The unit that a power cut keeps or loses whole. */
#define SECTOR_BYTES 512
/* Of a range that is to be zeros, only the start is compared, since the range may be huge. */
#define COMPARED_HOLE_BYTES MIB
#define COMPARED_BEGINNING_BYTES BLOCK_BYTES

typedef struct Survey {
    const PlanNode *node;
    int fd;
    uint8_t *buffer;
    Writer *new_sums; /* to be filled in; NULL when comparing with those of the plan */
    Reader sums;
    bool keeps; /* the range at hand is not to be written */
    bool any_foreign;
    bool any_unwritten;
    bool any_written;
} Survey;

static uint32_t checksum(const uint8_t *bytes, size_t size)
{
    static const uint8_t key[crypto_shorthash_KEYBYTES];
    uint8_t hash[crypto_shorthash_BYTES];
    crypto_shorthash(hash, bytes, size, key);
    return get_u32(&(Reader){.data = hash, .left = sizeof(hash)});
}

/* `size` bytes lie in one sector, and `present` of them in the file. NULL is to be zeros. */
static void survey_sector(Survey *survey, uint64_t offset, const uint8_t *found, size_t size,
                          size_t present, const uint8_t *wanted)
{
    bool existed = offset < survey->node->inode.stamp.size;
    if (survey->new_sums) {
        if (existed)
            put_u32(survey->new_sums, checksum(found, size));
        return;
    }
    bool is_old = existed && get_u32(&survey->sums) == checksum(found, size);
    if (survey->keeps) {
        survey->any_foreign |= !is_old;
        return;
    }
    bool is_zero = sodium_is_zero(found, size);
    bool is_new = wanted ? memcmp(found, wanted, present) == 0 : is_zero;
    /* Beyond the floor, a crash can leave the new size without the new bytes. */
    survey->any_foreign |= !is_old && !is_new && !(is_zero && offset >= survey->node->floor);
    survey->any_unwritten |= !is_new || present < size;
    survey->any_written |= is_new && wanted && !is_old;
}

static int survey_range(Survey *survey, uint64_t offset, uint64_t end, const uint8_t *wanted)
{
    if (!wanted)
        end = MIN(end, offset + COMPARED_HOLE_BYTES);
    for (uint64_t from = offset, to; from < end; from = to) {
        if (survey->new_sums && from >= survey->node->inode.stamp.size)
            break;
        to = MIN(end, (from / BLOCK_BYTES + 1) * BLOCK_BYTES);
        ssize_t n = io_read(survey->fd, survey->buffer, to - from, from);
        if (n < 0)
            return (int)n;
        memset(survey->buffer + n, 0, to - from - (size_t)n);
        uint64_t file_end = from + (size_t)n;
        for (uint64_t at = from, next; at < to; at = next) {
            next = MIN(to, (at / SECTOR_BYTES + 1) * SECTOR_BYTES);
            /* The flush first cuts the file off at the floor, which can leave half a sector old. */
            if (at < survey->node->floor)
                next = MIN(next, survey->node->floor);
            survey_sector(survey, at, survey->buffer + (at - from), next - at,
                          MAX(MIN(next, file_end), at) - at,
                          wanted ? wanted + (at - offset) : NULL);
        }
    }
    return 0;
}

/* Between extents, the old bytes stay up to the floor, and from there on it is zeros. */
static int survey_gap(Survey *survey, uint64_t offset, uint64_t end)
{
    uint64_t floor = survey->node->floor;
    survey->keeps = true;
    int r = survey_range(survey, offset, MIN(end, MIN(floor, COMPARED_BEGINNING_BYTES)), NULL);
    survey->keeps = false;
    return r < 0 ? r : survey_range(survey, MAX(offset, floor), end, NULL);
}

static int survey_contents(Survey *survey)
{
    const PlanNode *node = survey->node;
    AUTO(memory) uint8_t *buffer = xmalloc(BLOCK_BYTES);
    survey->buffer = buffer;
    uint64_t gap = 0;
    int r = 0;
    for (size_t i = 0; i < node->extents.count && r == 0; i++) {
        const Extent *extent = &node->extents.items[i];
        AUTO(extent) Extent bytes = {0};
        r = extent_fetch(extent, &bytes);
        if (r == 0)
            r = survey_gap(survey, gap, extent->offset);
        if (r == 0)
            r = survey_range(survey, extent->offset, extent_end(extent),
                             bytes.buffer ? bytes.buffer->data + bytes.skip : NULL);
        gap = extent_end(extent);
    }
    return r < 0 ? r : survey_gap(survey, gap, node->inode.attr.size);
}

int sum_old_contents(Walker *old, uint32_t index)
{
    PlanNode *node = &old->plan->nodes[index];
    AUTO(fd) int fd = walker_open(old, index, O_RDONLY);
    if (fd < 0)
        return fd == -ESTALE ? 0 : fd;
    return survey_contents(&(Survey){.node = node, .fd = fd, .new_sums = &node->old_sums});
}

/* The flush cuts the file off at the floor, and lets it grow from there. */
static bool is_size_ours(const PlanNode *node, const Attr *found)
{
    return (found->size >= node->floor && found->size <= node->inode.attr.size) ||
           (found->size == node->inode.stamp.size && time_equal(found->mtime, node->on_disk.mtime));
}

static int compare_contents(const DiskPass *pass, const PlanNode *node, int fd, const Attr *found)
{
    AUTO(fd) int readable = reopen_with_grant(pass->disk, fd, O_RDONLY);
    Survey survey = {node, readable, .sums = {node->old_sums.data, node->old_sums.size, false}};
    int r = readable < 0 ? readable : survey_contents(&survey);
    if (r < 0)
        return r;
    bool only_cuts_off =
        node->inode.attr.size == node->floor && node->floor < node->inode.stamp.size;
    bool ours = !survey.any_foreign && is_size_ours(node, found);
    if (survey.any_written && !survey.any_unwritten && !only_cuts_off &&
        (!ours || node->changed_late))
        return INTERFERENCE_AFTERWARDS;
    return ours ? INTERFERENCE_NONE : INTERFERENCE_CONTENTS;
}

static bool is_either(uint32_t found, uint32_t one, uint32_t other)
{
    return found == one || found == other;
}

/* The owner's own bits are left out, since an ordinary user's flush adds to them for a while. */
static bool are_attributes_ours(const PlanNode *node, const Attr *found)
{
    const Attr *before = &node->on_disk, *after = &node->inode.attr;
    uint32_t others = S_IRWXG | S_IRWXO;
    return is_either(found->mode & others, before->mode & others, after->mode & others) &&
           is_either(found->uid, before->uid, after->uid) &&
           is_either(found->gid, before->gid, after->gid);
}

int find_interference(const DiskPass *pass, const PlanNode *node, int fd, const Inode *found,
                      bool repeated)
{
    /* A plan of version 1 holds nothing to compare with, and nor does a node that had no name. */
    if (node->flags & PLAN_NEW || S_ISDIR(found->attr.mode) || node->on_disk.mode == 0)
        return node->changed_late ? INTERFERENCE_CONTENTS : INTERFERENCE_NONE;
    if (stamp_equal(&found->stamp, &node->inode.stamp))
        return INTERFERENCE_NONE;

    const Attr *attr = &found->attr;
    bool as_before =
        attr->size == node->inode.stamp.size && time_equal(attr->mtime, node->on_disk.mtime);
    int r = as_before || (repeated && time_equal(attr->mtime, node->inode.attr.mtime))
                ? INTERFERENCE_NONE
                : INTERFERENCE_CONTENTS;
    if (is_edited_in_place(node) && (repeated || as_before))
        r = compare_contents(pass, node, fd, attr);
    if (r != INTERFERENCE_NONE)
        return r;
    /* It also tells of a change that the checksums do not cover. */
    if (node->changed_late && !(as_before && !are_attributes_ours(node, attr)))
        return INTERFERENCE_CONTENTS;
    return are_attributes_ours(node, attr) ? INTERFERENCE_NONE : INTERFERENCE_ATTRIBUTES;
}
