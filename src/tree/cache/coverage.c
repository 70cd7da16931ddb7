/* Counts how much of the tree, or of a part of it, can be read without the disk. */
#include "drowse/text.h"
#include "internal.h"

typedef struct Visit {
    uint64_t id;
    char *path;
} Visit;

struct CoverageWalk {
    Coverage coverage;
    bool whole_tree;
    CoverageListener *listener;
    void *context;
    Visit *visits; /* the folders that are still to be counted */
    size_t count;
    Node *cursor; /* keeps the folders above it loaded */
};

/* What a fixed cache still has in its journal after the flush, and in no cached block. */
static uint64_t flushed_bytes(const Tree *tree, const Node *node, uint64_t end)
{
    AUTO(extents) Extents flushed = flushed_slice(tree, &node->inode, 0, end);
    uint64_t bytes = 0, stamp = flushed.count ? stamp_hash(&node->inode.stamp) : 0;
    for (const Extent *each = flushed.items; each && each < flushed.items + flushed.count; each++) {
        for (uint64_t at = each->offset, next; at < extent_end(each); at = next) {
            next = MIN(extent_end(each), (at / BLOCK_BYTES + 1) * BLOCK_BYTES);
            if (!blocks_find(tree->stick->blocks, node->inode.id, stamp, at / BLOCK_BYTES))
                bytes += next - at;
        }
    }
    return bytes;
}

/* What the disk does not have yet is in RAM. Pending writes over older bytes are not counted. */
static uint64_t readable_bytes(const Tree *tree, const Node *node)
{
    const Attachment *stick = attached_stick(tree);
    uint64_t on_disk = is_on_disk(node) ? MIN(node_floor(node), node->inode.attr.size) : 0;
    uint64_t cached = stick ? blocks_file_bytes(stick->blocks, node->inode.id) +
                                  flushed_bytes(tree, node, on_disk)
                            : 0;
    return node->inode.attr.size - on_disk + MIN(cached, on_disk);
}

static void count(Tree *tree, CoverageWalk *walk, const Node *node, const char *path)
{
    /* An encrypted folder is not in the catalog, so a look inside would wake the disk. */
    if (is_folder(node) && !node->inode.encrypted)
        ARRAY_PUSH(walk->visits, walk->count, (Visit){node->inode.id, xstrdup(path)});
    if (!is_file(node))
        return;

    CoveredFile file = {path, node->inode.attr.size, .readable_bytes = readable_bytes(tree, node)};
    Coverage *coverage = &walk->coverage;
    coverage->files++;
    coverage->bytes += file.size;
    coverage->readable_bytes += file.readable_bytes;
    coverage->whole_files += file.readable_bytes == file.size;
    coverage->partial_files += file.readable_bytes > 0 && file.readable_bytes < file.size;
    if (walk->listener) {
        file.reason = file.size == 0        ? "empty"
                      : !is_on_disk(node)   ? "not flushed yet"
                      : file.readable_bytes ? policy_why_stored(tree->policy, node->inode.id)
                                            : "not on the stick";
        walk->listener(walk->context, &file);
    }
}

int coverage_begin(Tree *tree, const char *path, CoverageListener *listener, void *context,
                   CoverageWalk **ret)
{
    Node *node = NULL;
    int r = find_path(tree, path, &node);
    if (r < 0)
        return r;
    CoverageWalk *walk = xcalloc(1, sizeof(*walk));
    *walk = (CoverageWalk){
        .whole_tree = node == tree->root, .listener = listener, .context = context, .cursor = node};
    count(tree, walk, node, path);
    *ret = walk;
    return 0;
}

bool coverage_walk_on(Tree *tree, CoverageWalk *walk)
{
    if (walk->count == 0)
        return false;
    Visit next = walk->visits[--walk->count];
    Node *folder = NULL;
    if (folder_find(tree, next.id, &folder) == 0) {
        ENTRY_FOREACH (entry, folder->folder) {
            /* Only a listener needs paths, and a deep tree would make them costly. */
            AUTO(memory)
            char *path = walk->listener
                             ? xasprintf("%s%s%s", next.path, next.path[0] ? "/" : "", entry->name)
                             : NULL;
            count(tree, walk, entry->node, path ? path : "");
        }
        node_release(tree, walk->cursor);
        walk->cursor = folder;
    }
    free(next.path);
    tree_yield(tree);
    return true;
}

Coverage coverage_end(Tree *tree, CoverageWalk *walk)
{
    Coverage coverage = walk->coverage;
    coverage.counted_ms = clock_now_ms();
    if (walk->whole_tree && walk->count == 0)
        own(tree)->coverage = coverage;
    node_release(tree, walk->cursor);
    for (size_t i = 0; i < walk->count; i++)
        free(walk->visits[i].path);
    free(walk->visits);
    free(walk);
    return coverage;
}

void coverage_abandon(Tree *tree)
{
    if (own(tree)->counting)
        coverage_end(tree, own(tree)->counting);
    own(tree)->counting = NULL;
}

bool coverage_step(Tree *tree, bool disk_available)
{
    Cache *cache = own(tree);
    if (!disk_available || !working_stick(tree)) {
        coverage_abandon(tree);
        return false;
    }
    if (!cache->counting)
        return policy_take_hoard_finished(tree->policy) &&
               coverage_begin(tree, "", NULL, NULL, &cache->counting) == 0;
    if (!coverage_walk_on(tree, cache->counting)) {
        coverage_end(tree, cache->counting);
        cache->counting = NULL;
    }
    return true;
}
