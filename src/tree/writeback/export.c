/* Writing a journal's changes into a folder of their own, where they cannot be applied in place. */
#include "drowse/block_rows.h"
#include "internal.h"

/* The stick's copies of files that the disk no longer has as the journal knew them. */
typedef struct OldBlocks {
    Map originals;
    Segments *segments;
    Blocks blocks;
} OldBlocks;

static bool read_old_block(void *context, const PlanNode *node, uint64_t index, uint8_t *bytes)
{
    const OldBlocks *old = context;
    const Original *original = map_get(&old->originals, node->inode.id);
    const BlockPlace *place =
        original ? blocks_find(&old->blocks, original->id, original->stamp, index) : NULL;
    AUTO(memory) uint8_t *memory = NULL;
    Reader plain;
    if (!place || segments_read(old->segments, original->id, index, *place, &memory, &plain) < 0)
        return false;
    pad_block(bytes, plain.data, plain.left);
    return true;
}

/* Called without the lock. */
static int export_plan(const DiskPass *pass, Tree *scratch, Stick *stick, OldBlocks *old,
                       const char *target, char **name)
{
    Catalog *catalog = NULL;
    blocks_init(&old->blocks, NULL, NULL);
    if (old->originals.count > 0 &&
        segments_open(stick, scratch->keys, 0, 0, &old->segments) == 0 &&
        catalog_open(stick, scratch->keys, true, &catalog) == 0) {
        MAP_FOREACH (each, &old->originals) {
            uint64_t id = ((const Original *)each.value)->id;
            block_rows_load_file(&old->blocks, catalog, old->segments, id);
        }
    }
    catalog_free(catalog);

    Plan *plan = own(scratch)->flush.plan;
    plan->read_old_block = read_old_block;
    plan->context = old;
    for (size_t i = 0; i < plan->node_count; i++) {
        const Original *original = map_get(&old->originals, plan->nodes[i].inode.id);
        plan->nodes[i].base_changed = original && !original->intact;
    }
    int r = plan_export(pass, plan, target, name);
    segments_free(old->segments);
    blocks_cleanup(&old->blocks);
    return r;
}

int replay_and_export(Tree *scratch, Stick *stick, Claim claim, const char *target, char **name)
{
    Replay replay = {.past_gaps = true};
    OldBlocks old = {.originals = MAP_OF(Original)};
    int r = replay_with_originals(scratch, stick, claim, &replay, &old.originals);
    if (r == 0 && replay.changes > 0) {
        DiskPass pass = pass_begin(scratch, PASS_PATHS, WAKE_STICK, "recover", NULL, NULL);
        plan_begin(scratch);
        r = UNLOCKED(scratch, has_pass(&pass),
                     export_plan(&pass, scratch, stick, &old, target, name));
        plan_end(scratch, false);
        pass_end(scratch, &pass);
    }
    map_cleanup(&old.originals);
    return r;
}
