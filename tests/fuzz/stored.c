/* The files of the state folder: as they are, and as contents behind a checksum that holds. */
#include "disk/flush/internal.h"
#include "fuzz.h"

/* A plan that is accepted can be walked. */
static void take_plan(const Disk *disk)
{
    Plan *plan;
    fuzz_write("data", "some bytes for extents", 22);
    if (plan_read(disk, &plan) < 0)
        return;
    REQUIRE(plan->node_count > 0);
    for (Side side = SIDE_OLD; side <= SIDE_NEW; side++) {
        free(sorted_nodes(plan, side));
        for (size_t i = 0; i < plan->node_count; i++)
            free(place_path(plan, node_place(&plan->nodes[i], side), side));
    }
    plan_free(plan);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char *const names[] = {"plan", "state", "identities"};
    Reader input = {.data = data, .left = size};
    uint64_t choice = get_number(&input), which = choice / 2 % COUNT_OF(names);
    AUTO(writer) Writer contents = {0}, stored = {0};
    put_raw(&contents, input.data, input.left);
    put_stored(&stored, which != 1 ? 1 + choice / 6 % 2 : 1, &contents);
    const Writer *file = choice % 2 ? &contents : &stored;
    fuzz_write(names[which], file->data, file->size);

    AUTO(fd) int folder = open(".", O_RDONLY | O_DIRECTORY);
    Disk disk = {.state_fd = folder, .stage_fd = folder, .state.fd = -1};
    if (which == 0)
        take_plan(&disk);
    else if (which == 1 && state_open(&disk) == 0)
        REQUIRE(disk.state.phase <= PHASE_ARRIVING);
    else if (which == 2 && identities_load(&disk) == 0)
        REQUIRE(disk.identities.file_bytes <= file->size);
    map_cleanup(&disk.identities.by_inode);
    fd_cleanup(&disk.state.fd);
    return 0;
}
