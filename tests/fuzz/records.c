/* Records behind a seal that holds, replayed onto a small tree and made into a plan. */
#include "disk/internal.h"
#include "fuzz.h"
#include "stick/journal_frame.h"
#include "tree/mount/mount.h"
#include "tree/writeback/internal.h"

#include <unistd.h>

static Tree *tree;
static Buffer *written;

/* Gives the nodes the numbers from 1 up, so that an input means the same on every run. */
static void number_nodes(void)
{
    static const char *const paths[] = {"source", "source/d", "source/f", "source/d/g", "source/l"};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        Inode inode;
        REQUIRE(stamp_at(tree->disk, AT_FDCWD, paths[i], &inode) == 0);
        inode.id = i + 1;
        inode.attr.ctime_ns = 0;
        REQUIRE(identities_add(tree->disk, (const Inode *[]){&inode}, 1) == 0);
    }
}

static void set_up(void)
{
    fuzz_stick();
    mkdir("source", 0700);
    mkdir("source/d", 0700);
    fuzz_write("source/f", "one", 3);
    fuzz_write("source/d/g", "", 0);
    REQUIRE(link("source/f", "source/d/f") == 0 || errno == EEXIST);
    REQUIRE(symlink("f", "source/l") == 0 || errno == EEXIST);

    Settings settings;
    settings_default(&settings);
    REQUIRE(settings_assign(&settings, "disk.control=none", NULL) == 0);
    REQUIRE(settings_finish(&settings, NULL) == 0);
    REQUIRE(tree_open("source", &settings, POWER_DOCKED, &tree, NULL) == 0);
    disk_stop_watching(tree->disk);
    number_nodes();
    written = buffer_new(NULL, 300);
    memset(written->data, 'w', written->size);
}

/* Every way up from a node ends at the root, or at a node with no name. */
static void check_places(const Plan *plan)
{
    for (size_t i = 0; i < plan->node_count; i++) {
        size_t steps = 0;
        for (const Place *at = &plan->nodes[i].home; at->name; at = &plan->nodes[at->folder].home)
            REQUIRE(name_is_valid(at->name) && ++steps <= plan->node_count);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!tree)
        set_up();
    AUTO(writer) Writer records = {0}, frame = {0};
    put_raw(&records, data, size);
    put_frame(&frame, tree->keys, &(FrameHeader){.generation = 1, .epoch = 1}, &records, &written,
              1);
    fuzz_write("stick/OURS/J0000001.LOG", frame.data, frame.size);

    Tree *scratch;
    tree_lock(tree);
    REQUIRE(tree_new(tree->disk, tree->lock, &tree->settings, &scratch) == 0);
    REQUIRE(replay_journal(scratch, fuzz_stick(), (Claim){.generation = 1}, &(Replay){0}) == 0);
    plan_begin(scratch);
    check_places(scratch->writeback->flush.plan);
    tree_free(scratch);
    tree_unlock(tree);
    return 0;
}
