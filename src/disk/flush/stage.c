/*
 * Where new nodes are made, and where nodes wait between two names: the stage in the state folder.
 * No rename can leave a btrfs subvolume, so for the time of a flush each has a stage in its root.
 *
 * A node must inherit from its own folder and not from the stage. Where those differ, it is made in
 * a subfolder of the stage, the stand-in, which is first given all that its folder hands down.
 */
#include "internal.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

/* In the state folder's stage, until the commit: the plan's time and the subvolumes' paths. */
#define SUBVOLUMES_NAME "subvolumes"
/* A subvolume's owner can swap its stage for another folder, so only such names are removed. */
#define SUBVOLUME_SLOT_PREFIX "staged-"
#define STAND_IN_NAME SUBVOLUME_SLOT_PREFIX "folder"

typedef struct Stage {
    int fd;
    bool examined;
    uint64_t inheritance; /* the hash of what it hands down, once it is examined */
    int stand_in_fd;
    uint64_t stand_in_inheritance;
} Stage;

static uint32_t *subvolume_roots(const Plan *plan, Side side)
{
    uint32_t *roots = xcalloc(plan->node_count, sizeof(*roots));
    AUTO(memory) PlanName *order = sorted_nodes(plan, side);
    for (size_t i = 0; i < plan->node_count; i++) {
        uint32_t index = order[i].node;
        if (plan->nodes[index].flags & PLAN_SUBVOLUME)
            roots[index] = index;
        else if (order[i].place.name)
            roots[index] = roots[order[i].place.folder];
    }
    return roots;
}

Stages stages_start(const DiskPass *pass, Plan *plan)
{
    AUTO(memory) uint32_t *before = subvolume_roots(plan, SIDE_OLD);
    Stages stages = {pass, plan, subvolume_roots(plan, SIDE_NEW), MAP_OF(Stage)};
    for (size_t i = 0; i < plan->node_count; i++)
        if (!plan->nodes[i].home.name)
            stages.roots[i] = before[i];
    pass->disk->flush_ns = plan->time_ns;
    return stages;
}

void stages_cleanup(Stages *stages)
{
    MAP_FOREACH (each, &stages->open) {
        fd_cleanup(&((Stage *)each.value)->fd);
        fd_cleanup(&((Stage *)each.value)->stand_in_fd);
    }
    map_cleanup(&stages->open);
    free(stages->roots);
}

/* ---- The stages in subvolumes ---- */

/* Makes or removes the stage. Since it is hidden, that must not show in the root's mtime. */
static int change_root(Disk *disk, int root, const char *name, bool make)
{
    struct stat before;
    if (fstat(root, &before) < 0)
        return last_error();
    AUTO(grant) Grant grant = grant_take(disk, root, S_IWUSR | S_IXUSR);
    int r = IO_CHANGE(root, make ? mkdirat(root, name, 0700) : unlinkat(root, name, AT_REMOVEDIR));
    if (r == 0)
        utimensat(root, "", (struct timespec[]){{.tv_nsec = UTIME_OMIT}, before.st_mtim},
                  AT_EMPTY_PATH);
    return r;
}

static int open_subvolume_stage(Disk *disk, int root, int64_t plan_ns, bool make)
{
    ShortText name = subvolume_stage_name(plan_ns);
    int r = make ? change_root(disk, root, name.text, true) : 0;
    if (r < 0 && r != -EEXIST)
        return r;
    AUTO(fd) int fd = open_with_grants(disk, root, name.text, O_RDONLY | O_DIRECTORY);
    struct stat st;
    if (fd < 0 || fstat(fd, &st) < 0)
        return fd == -ENOENT ? -ESTALE : fd < 0 ? fd : last_error();
    if (st.st_uid != geteuid() || st.st_mode & (S_IRWXG | S_IRWXO))
        return -EPERM;
    if (make) { /* these would pass on to staged nodes */
        fremovexattr(fd, XATTR_DEFAULT_ACL);
        fchmod(fd, 0700);
    }
    return fd_take(&fd);
}

static int open_root(const Stages *stages, Side side, uint32_t root)
{
    AUTO(walker) Walker walker = walker_start(stages->pass, stages->plan, side);
    return walker_open(&walker, root, O_PATH);
}

static int find_stage(Stages *stages, Side side, uint32_t root, bool make, Stage **ret)
{
    Disk *disk = stages->pass->disk;
    *ret = map_get(&stages->open, root);
    if (*ret)
        return 0;
    AUTO(fd) int root_fd = root == PLAN_ROOT ? -1 : open_root(stages, side, root);
    int fd = root == PLAN_ROOT ? reopen(disk->stage_fd, O_RDONLY | O_DIRECTORY)
             : root_fd < 0     ? root_fd
                               : open_subvolume_stage(disk, root_fd, stages->plan->time_ns, make);
    if (fd < 0)
        return fd;
    *ret = map_put(&stages->open, root);
    **ret = (Stage){.fd = fd, .stand_in_fd = -1};
    return 0;
}

static Slot slot_name(const Stages *stages, uint32_t index)
{
    Slot slot = {.folder = -1};
    snprintf(slot.name, sizeof(slot.name), "%s%u",
             stages->roots[index] == PLAN_ROOT ? "" : SUBVOLUME_SLOT_PREFIX, index);
    return slot;
}

Slot stages_slot(Stages *stages, Side side, uint32_t index, bool make_stage)
{
    Slot slot = slot_name(stages, index);
    Stage *stage;
    int r = find_stage(stages, side, stages->roots[index], make_stage, &stage);
    slot.folder = r < 0 ? r : stage->fd;
    return slot;
}

Place stages_place(const Stages *stages, uint32_t index)
{
    uint32_t root = stages->roots[index];
    ShortText own = subvolume_stage_name(stages->plan->time_ns);
    const char *stage = root == PLAN_ROOT ? STATE_FOLDER "/" STAGE_FOLDER : own.text;
    return (Place){root, xasprintf("%s/%s", stage, slot_name(stages, index).name)};
}

int stages_open_node(Stages *stages, Side side, uint32_t index)
{
    Slot slot = stages_slot(stages, side, index, false);
    return open_node_at(stages->pass, slot.folder, slot.name, &stages->plan->nodes[index], O_PATH);
}

/* ---- Emptying ---- */

static void remove_entry(int folder, const char *name)
{
    if (IO_CHANGE(folder, unlinkat(folder, name, 0)) == -EISDIR)
        (void)IO_CHANGE(folder, unlinkat(folder, name, AT_REMOVEDIR));
}

static void remove_entries(int folder, const char *prefix)
{
    AUTO(writer) Writer names = {0};
    read_names(folder, &names);
    for (const char *name = NULL; (name = names_next(&names, name));)
        if (strncmp(name, prefix, strlen(prefix)) == 0)
            remove_entry(folder, name);
}

static void remove_stand_in(int stage)
{
    AUTO(fd) int fd = open_beneath(stage, STAND_IN_NAME, O_RDONLY | O_DIRECTORY);
    if (fd < 0)
        return;
    remove_entries(fd, "");
    remove_entry(stage, STAND_IN_NAME);
}

static bool remove_subvolume_stage(Disk *disk, int root, int64_t plan_ns)
{
    AUTO(fd) int stage = root < 0 ? root : open_subvolume_stage(disk, root, plan_ns, false);
    if (stage < 0)
        return false;
    remove_stand_in(stage);
    remove_entries(stage, SUBVOLUME_SLOT_PREFIX);
    return change_root(disk, root, subvolume_stage_name(plan_ns).text, false) == 0;
}

int stages_announce(const Stages *stages)
{
    const Plan *plan = stages->plan;
    AUTO(writer) Writer contents = {0}, stored = {0};
    put_signed(&contents, plan->time_ns);
    size_t empty = contents.size;
    for (size_t i = 0; i < plan->node_count; i++) {
        if (!(plan->nodes[i].flags & PLAN_SUBVOLUME))
            continue;
        AUTO(memory) char *path = place_path(plan, &plan->nodes[i].old, SIDE_OLD);
        put_string(&contents, path);
    }
    if (contents.size == empty)
        return 0;
    put_stored(&stored, 1, &contents);
    return stored_replace(stages->pass->disk->stage_fd, SUBVOLUMES_NAME, &stored);
}

int stages_commit(const Stages *stages)
{
    int stage = stages->pass->disk->stage_fd;
    if (faccessat(stage, SUBVOLUMES_NAME, F_OK, AT_EACCESS) < 0)
        return 0;
    return IO_CHANGE(stage, unlinkat(stage, SUBVOLUMES_NAME, 0));
}

void stages_finish(Stages *stages)
{
    for (uint32_t i = 0; i < stages->plan->node_count; i++) {
        if (!(stages->plan->nodes[i].flags & PLAN_SUBVOLUME))
            continue;
        AUTO(fd) int root = open_root(stages, SIDE_NEW, i);
        /* The new ctime must be known, for the mount to go on showing the old one. */
        if (remove_subvolume_stage(stages->pass->disk, root, stages->plan->time_ns))
            stamp_at(stages->pass->disk, root, "", &stages->plan->nodes[i].found);
    }
}

void stages_clear(Disk *disk)
{
    AUTO(writer) Writer contents = {0};
    stored_fetch(disk->stage_fd, SUBVOLUMES_NAME, &contents);
    Reader reader = {.data = contents.data, .left = contents.size};
    for (int64_t plan_ns = get_signed(&reader); reader.left > 0 && !reader.failed;) {
        AUTO(fd) int root = open_with_grants(disk, disk->root_fd, get_string(&reader), O_PATH);
        remove_subvolume_stage(disk, root, plan_ns);
    }
    remove_stand_in(disk->stage_fd);
    remove_entries(disk->stage_fd, "");
}

/* ---- Making nodes ---- */

int read_folder_inheritance(const DiskPass *pass, int folder, Inheritance *inheritance)
{
    AUTO(inode) Inode found = {0};
    int r = folder < 0 ? folder : read_xattrs(pass->disk, folder, "", &found.xattrs);
    if (r == 0)
        *inheritance = inheritance_read(pass->disk, folder, &found);
    return r == -ESTALE ? 0 : r;
}

static int make_stand_in(const DiskPass *pass, Stage *stage, const Inheritance *wanted)
{
    fd_cleanup(&stage->stand_in_fd);
    remove_stand_in(stage->fd);
    int r = IO_CHANGE(stage->fd, mkdirat(stage->fd, STAND_IN_NAME, 0700));
    AUTO(fd) int fd = r < 0 ? r : open_beneath(stage->fd, STAND_IN_NAME, O_RDONLY | O_DIRECTORY);
    AUTO(inheritance) Inheritance present = {0};
    r = fd < 0 ? fd : read_folder_inheritance(pass, fd, &present);
    if (r < 0 || (r = inheritance_write(fd, &present, wanted)) < 0)
        return r;
    stage->stand_in_fd = fd_take(&fd);
    stage->stand_in_inheritance = inheritance_hash(wanted);
    return 0;
}

static int examine(const DiskPass *pass, Stage *stage)
{
    AUTO(inheritance) Inheritance own = {0};
    int r = read_folder_inheritance(pass, stage->fd, &own);
    stage->inheritance = inheritance_hash(&own);
    stage->examined = r == 0;
    return r;
}

int stages_create(Stages *stages, Side side, uint32_t index, const Inheritance *inheritance)
{
    const DiskPass *pass = stages->pass;
    const PlanNode *node = &stages->plan->nodes[index];
    Slot slot = slot_name(stages, index);
    Stage *stage;
    int r = find_stage(stages, side, stages->roots[index], true, &stage);
    if (r < 0 || (!stage->examined && (r = examine(pass, stage)) < 0))
        return r;

    /* SELinux chooses a label by the name too, so there the node is always born with its own. */
    uint64_t wanted = inheritance_hash(inheritance);
    const char *name = place_of_birth(node)->name;
    if ((wanted == stage->inheritance && !inheritance->xattrs) || !name)
        return create_closed(pass, node, stage->fd, slot.name);

    name = basename(name); /* in a folder of recovered files, a home is a path */
    if (stage->stand_in_fd < 0 || wanted != stage->stand_in_inheritance)
        r = make_stand_in(pass, stage, inheritance);
    AUTO(fd) int fd = r < 0 ? r : create_closed(pass, node, stage->stand_in_fd, name);
    r = fd < 0 ? fd
               : IO_CHANGE(stage->fd, renameat(stage->stand_in_fd, name, stage->fd, slot.name));
    return r < 0 ? r : fd_take(&fd);
}
