/*
 * Finding the holes of sparse files, so that they can be read without a copy and without the disk.
 */
#include "internal.h"

#include <unistd.h>

/* A fill looks this many runs of data ahead, if the file has been searched before. */
#define NEARBY_RUNS 2

typedef struct Survey {
    uint64_t offset; /* where a block begins */
    uint64_t size;   /* of the file */
    uint64_t runs_left;
    Hole *holes;
    size_t count;
} Survey;

/* The count of blocks only says where to look. Compression lowers it too. */
static bool may_have_holes(const Node *node)
{
    return is_file(node) && is_on_disk(node) && !node->inode.encrypted &&
           !node->deletion_reported &&
           node->inode.attr.blocks * 512 + BLOCK_BYTES <= node->inode.stamp.size;
}

/* Called without the lock. Whatever the file system will not tell counts as data. */
static void search(const DiskPass *pass, int fd, Survey *survey)
{
    for (uint64_t offset = survey->offset; offset < survey->size && survey->runs_left-- > 0;) {
        int64_t data = disk_seek(pass, fd, offset, SEEK_DATA);
        if (data < 0 && data != -ENXIO)
            return;
        uint64_t end = data < 0 || (uint64_t)data >= survey->size
                           ? survey->size
                           : (uint64_t)data / BLOCK_BYTES * BLOCK_BYTES;
        if (end > offset)
            ARRAY_PUSH(survey->holes, survey->count, (Hole){offset, end});
        int64_t hole = end < survey->size ? disk_seek(pass, fd, (uint64_t)data, SEEK_HOLE) : -1;
        if (hole < 0)
            return;
        offset = MAX(roundup((uint64_t)hole, BLOCK_BYTES), MAX(offset, end) + BLOCK_BYTES);
    }
}

static void survey_file(Tree *tree, Node *node, uint64_t offset, uint64_t runs)
{
    assert(has_turn(tree));
    DiskPass pass = pass_begin(tree, PASS_PATHS, WAKE_COMMAND, "hoard", NULL, node);
    Handle *handle = NULL;
    int r = tree->writeback->flush.state == FLUSH_STUCK
                ? -EBUSY
                : handle_get(tree, &pass, node, ACCESS_READ, &handle);
    Survey survey = {offset, node->inode.stamp.size, .runs_left = runs};
    uint32_t version = node->version;
    disk_change_pass(&pass, PASS_AWAKE);
    if (r == 0)
        UNLOCKED(tree, has_pass(&pass) && is_held(node), search(&pass, handle->fd, &survey));

    if (r == 0 && STILL(node->version == version)) {
        Blocks *blocks = tree->stick->blocks;
        uint64_t stamp = stamp_hash(&node->inode.stamp);
        for (size_t i = 0; i < survey.count; i++)
            blocks_add_hole(blocks, node->inode.id, survey.holes[i], stamp);
        if (runs == UINT64_MAX)
            *(uint64_t *)map_put(&blocks->surveyed, node->inode.id) = stamp;
    }
    free(survey.holes);
    handle_put(tree, handle);
    pass_end(tree, &pass);
}

void holes_survey(Tree *tree, Node *node)
{
    survey_file(tree, node, 0, UINT64_MAX);
}

bool holes_are_unknown(const Tree *tree, const Node *node)
{
    if (!may_have_holes(node) || !loaded_stick(tree))
        return false;
    const Blocks *blocks = tree->stick->blocks;
    const uint64_t *stamp = map_get(&blocks->surveyed, node->inode.id);
    return !stamp || *stamp != stamp_hash(&node->inode.stamp);
}

static bool is_known_hole(const Tree *tree, const Node *node, uint64_t index)
{
    const BlockPlace *place =
        blocks_find(tree->stick->blocks, node->inode.id, stamp_hash(&node->inode.stamp), index);
    return place && place->segment == SEGMENT_OF_HOLES;
}

bool holes_contain(Tree *tree, Node *node, uint64_t index)
{
    if (may_have_holes(node) && !is_known_hole(tree, node, index)) {
        /* An image that is in use changes all the time, and may have many thousands of holes. */
        if (!map_get(&tree->stick->blocks->surveyed, node->inode.id))
            holes_survey(tree, node);
        else if (holes_are_unknown(tree, node))
            survey_file(tree, node, index * BLOCK_BYTES, NEARBY_RUNS);
    }
    return is_known_hole(tree, node, index);
}

bool holes_next(const Tree *tree, const Node *node, uint64_t offset, Hole *hole)
{
    const Attachment *stick = working_stick(tree);
    if (!stick ||
        !blocks_have_stamp(stick->blocks, node->inode.id, stamp_hash(&node->inode.stamp)) ||
        !blocks_next_hole(stick->blocks, node->inode.id, offset / BLOCK_BYTES, hole))
        return false;
    /* If the file has grown since, without a write to its last block, that is still all zeros. */
    hole->end = roundup(hole->end, BLOCK_BYTES);
    return true;
}

bool holes_tell_policy(void *context, PolicyBlock from, uint64_t *first, uint64_t *end)
{
    Hole hole;
    if (!blocks_next_hole(context, from.file, from.index, &hole))
        return false;
    *first = hole.offset / BLOCK_BYTES;
    *end = (hole.end - 1) / BLOCK_BYTES + 1;
    return true;
}
