/* After the commit: giving staged nodes their names, or other names where those have been taken. */
#include "internal.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define MAX_OTHER_NAMES 100

/* One name of one node, on its way out of the stage. */
typedef struct Arrival {
    Run *run;
    const PlanName *name;
    PlanNode *node;
    Slot slot;
    bool last; /* of the node's names, so it need not stay in the stage */
    char taken[NAME_MAX + 1];
} Arrival;

static int is_node_at(const Arrival *arrival, int folder, const char *name)
{
    Inode found;
    int r = folder < 0 ? -ENOENT : stamp_at(arrival->run->pass->disk, folder, name, &found);
    return r < 0 ? r : stamp_same_inode(&found.stamp, &arrival->node->inode.stamp);
}

static int move(const Slot *slot, int folder, const char *name, unsigned flags)
{
    return IO_CHANGE(folder, renameat2(slot->folder, slot->name, folder, name, flags));
}

/* Returns 0 once the node has the name, and -EEXIST if something else has. */
static int take_name(const Arrival *arrival, int folder)
{
    const Slot *slot = &arrival->slot;
    const char *name = arrival->taken;
    int r = slot->folder < 0 ? -ENOENT
            : arrival->last  ? move(slot, folder, name, RENAME_NOREPLACE)
                             : IO_CHANGE(folder, linkat(slot->folder, slot->name, folder, name, 0));
    if (r != -EEXIST && r != -ENOENT && r != -EINVAL)
        return r;

    int there = is_node_at(arrival, folder, name);
    if (there == -ENOENT && r == -EINVAL) /* a file system without RENAME_NOREPLACE */
        return move(slot, folder, name, 0);
    return there < 0 ? there : there ? 0 : -EEXIST;
}

/* NAME.drowse-conflict-DATE, then with -2, -3 and so on. Long names are cut to fit. */
static void choose_other_name(Arrival *arrival, unsigned attempt)
{
    char number[16] = "", suffix[96];
    if (attempt > 1)
        snprintf(number, sizeof(number), "-%u", attempt);
    int length = snprintf(suffix, sizeof(suffix), ".drowse-conflict-%s%s%s",
                          plan_date(arrival->run->plan).text, number,
                          arrival->node->flags & PLAN_PARTIAL ? PARTIAL_SUFFIX : "");
    int kept = snprintf(arrival->taken, sizeof(arrival->taken), "%.*s", NAME_MAX - length,
                        arrival->name->place.name);
    memcpy(arrival->taken + kept, suffix, (size_t)length + 1);
}

/* A partial copy never gets the file's own name, under which it would pass for whole. */
static int take_some_name(Arrival *arrival, int folder)
{
    snprintf(arrival->taken, sizeof(arrival->taken), "%s", arrival->name->place.name);
    int r = folder < 0                            ? folder
            : arrival->node->flags & PLAN_PARTIAL ? -EEXIST
                                                  : take_name(arrival, folder);
    for (unsigned attempt = 1; r == -EEXIST && attempt <= MAX_OTHER_NAMES; attempt++) {
        choose_other_name(arrival, attempt);
        r = take_name(arrival, folder);
    }
    return r;
}

static void note_other_name(const Arrival *arrival, const char *why, const char *name)
{
    const char *holes = arrival->node->flags & PLAN_PARTIAL
                            ? " It has holes where neither the stick nor the disk still had the "
                              "bytes that were not rewritten."
                            : "";
    AUTO(memory) char *what = xasprintf("%s as %s.%s", why, name, holes);
    plan_conflict(arrival->run->plan, arrival->name->node, &arrival->name->place, SIDE_NEW, what);
}

/* A folder in `root` that only the node's owner can enter. */
static int open_refuge(const Arrival *arrival, int root, char name[NAME_MAX + 1])
{
    const DiskPass *pass = arrival->run->pass;
    const Attr *owner = &arrival->node->inode.attr;
    Attr private = {.mode = S_IFDIR | 0700, .uid = owner->uid, .gid = owner->gid};
    snprintf(name, NAME_MAX + 1, "drowse-recovered-%s-user-%u", plan_date(arrival->run->plan).text,
             private.uid);
    AUTO(fd) int fd = disk_create(pass, root, name, &private, NULL);
    if (fd == -EEXIST)
        fd = open_beneath(root, name, O_PATH | O_DIRECTORY);
    struct stat st;
    if (fd < 0 ||
        (pass->disk->facts.privileged && (fstat(fd, &st) < 0 || st.st_uid != private.uid)))
        return fd < 0 ? fd : -EPERM;
    /* If the source is a project, that would keep out the nodes of any other. */
    AUTO(fd) int readable = reopen(fd, O_RDONLY | O_DIRECTORY);
    project_clear(readable);
    return fd_take(&fd);
}

/* The last resort, when its folder is gone or closed, is in the root of its subvolume. */
static int arrive_in_refuge(Arrival *arrival, Walker *homes)
{
    uint32_t top = arrival->run->stages.roots[arrival->name->node];
    char refuge[NAME_MAX + 1];
    int root = walker_folder(homes, top);
    AUTO(fd) int folder = root < 0 ? root : open_refuge(arrival, root, refuge);
    int r = take_some_name(arrival, folder);
    if (r < 0)
        return r;
    AUTO(memory) char *name = xasprintf("%s/%s", refuge, arrival->taken);
    AUTO(memory) char *path = place_path(homes->plan, &(Place){top, name}, SIDE_NEW);
    note_other_name(arrival, "could not be put in its folder, and is kept", path);
    place_set(&arrival->node->home, top, name);
    return 0;
}

static int arrive_in(Run *run, Walker *homes, const PlanName *name, int folder)
{
    assert(run->arrivals[name->node] > 0);
    Arrival arrival = {run, name, &run->plan->nodes[name->node],
                       stages_slot(&run->stages, SIDE_NEW, name->node, false),
                       .last = --run->arrivals[name->node] == 0};
    if (arrival.slot.folder < 0 && arrival.slot.folder != -ESTALE)
        return arrival.slot.folder;
    int r = take_some_name(&arrival, folder);
    if (r == 0) {
        if (strcmp(arrival.taken, name->place.name) != 0)
            note_other_name(&arrival,
                            "was also written outside the mount. The version written through the "
                            "mount is kept beside it",
                            arrival.taken);
        place_set(&arrival.node->home, name->place.folder, arrival.taken);
        return 0;
    }
    if (r != -ESTALE && r != -ENOENT && r != -EEXIST && r != -EPERM && r != -EACCES &&
        r != -EXDEV && r != -EMLINK)
        return r;

    int staged = is_node_at(&arrival, arrival.slot.folder, arrival.slot.name);
    if (staged != -ENOENT)
        return staged < 0 ? staged : arrive_in_refuge(&arrival, homes);
    /* It never left its old place, or it arrived before a crash and was moved since. */
    arrival.node->flags |= PLAN_CONFLICT;
    return 0;
}

int arrive(Run *run, Walker *homes, const PlanName *name)
{
    return arrive_in(run, homes, name, walker_folder(homes, name->place.folder));
}

/*
 * New folders are filled while they are still in the stage, the innermost first. The kernel takes
 * time for each level above a rename, and this way there are always only a few.
 */
static int fill_new_folders(Run *run, Walker *homes, bool *done)
{
    const Plan *plan = run->plan;
    AUTO(fd) int fd = -1;
    uint32_t opened = PLAN_ROOT;
    int r = 0;
    for (size_t i = plan->arriving_count; i > 0 && r == 0; i--) {
        const PlanName *name = &plan->arriving[i - 1];
        if (!(plan->nodes[name->place.folder].flags & PLAN_NEW))
            continue;
        if (opened != name->place.folder) {
            opened = name->place.folder;
            fd_cleanup(&fd);
            fd = stages_open_node(&run->stages, SIDE_NEW, opened);
        }
        done[i - 1] = fd >= 0;
        if (fd >= 0 && (r = note_progress(run)) == 0)
            r = arrive_in(run, homes, name, fd);
    }
    return r;
}

/* For the rest, a folder comes before all that is in it. */
int arrive_all(Run *run)
{
    const Plan *plan = run->plan;
    AUTO(walker) Walker homes = walker_start(run->pass, run->plan, SIDE_NEW);
    AUTO(memory) bool *done = xcalloc(plan->arriving_count, sizeof(bool));
    int r = fill_new_folders(run, &homes, done);
    for (size_t i = 0; i < plan->arriving_count && r == 0; i++)
        if (!done[i] && (r = note_progress(run)) == 0)
            r = arrive(run, &homes, &plan->arriving[i]);
    return r;
}
