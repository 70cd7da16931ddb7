/*
 * The part of a flush after its commit. Any step may find that it was already done, by a run that
 * crashed or failed, so each looks at inode numbers rather than at what it remembers.
 */
#include "drowse/log.h"
#include "plan_internal.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A file that changed this long after an interrupted flush last made progress was not changed by
 * it. */
#define OWN_WRITES_NS (60 * NS_PER_S)
#define NOTE_PROGRESS_NS (OWN_WRITES_NS / 3)
#define MAX_OTHER_NAMES 100

typedef struct Run {
    const DiskPass *pass;
    Plan *plan;
    int stage;
    uint32_t *arrivals; /* for each node, how many are still to come */
    int64_t since_ns;   /* is stored as the time of the last progress; 0 means now */
} Run;

/* Or after a crash, the late steps of a slow flush would pass for someone else's. */
static int note_progress(const Run *run)
{
    Disk *disk = run->pass->disk;
    bool due = run->since_ns == 0 && time_now_ns() > disk->state.phase_ns + NOTE_PROGRESS_NS;
    return due ? state_set_phase(disk, disk->state.phase, 0) : 0;
}

static int is_node_at(const Run *run, int folder, const char *name, uint32_t index)
{
    Inode found;
    int r = stamp_at(run->pass->disk, folder, name, &found);
    return r < 0 ? r : stamp_same_inode(&found.stamp, &run->plan->nodes[index].inode.stamp);
}

static void loosen(const Run *run, Side side)
{
    if (run->pass->disk->facts.privileged)
        return;
    AUTO(walker) Walker walker = walker_start(run->pass, run->plan, side);
    AUTO(memory) PlanName *order = sorted_nodes(run->plan, side);
    for (size_t i = 0; i < run->plan->node_count; i++) {
        const PlanNode *node = &run->plan->nodes[order[i].node];
        AUTO(fd)
        int fd = node->flags & PLAN_LOOSEN ? walker_open(&walker, order[i].node, O_PATH) : -1;
        Attr open = {.mode = node->inode.attr.mode |
                             (S_ISDIR(node->inode.attr.mode) ? S_IRWXU : S_IRUSR | S_IWUSR)};
        if (fd >= 0)
            disk_set_attr(run->pass, fd, SET_MODE, &open);
    }
}

/* ---- Leaving ---- */

/* It keeps a hard link, but none that the plan knows of. */
static bool is_homeless(const Plan *plan, uint32_t index)
{
    const PlanNode *node = &plan->nodes[index];
    return index != PLAN_ROOT && node->inode.attr.nlink > 0 && !node->home.name;
}

/* Whether the node waits in the stage: for a new name, or to be changed for want of any. */
static bool passes_through_stage(const Run *run, uint32_t index)
{
    return run->arrivals[index] > 0 ||
           (is_homeless(run->plan, index) &&
            run->plan->nodes[index].flags & (PLAN_CONTENTS | PLAN_ATTRIBUTES));
}

static int remove_name(const Run *run, int folder, const PlanName *name, const Inode *found)
{
    PlanNode *node = &run->plan->nodes[name->node];
    bool is_folder = S_ISDIR(found->attr.mode);
    if (!is_folder && node->inode.attr.nlink == 0 &&
        (!time_equal(found->attr.mtime, node->disk_mtime) ||
         found->attr.size != node->inode.stamp.size))
        return -ENOTEMPTY; /* rewritten since the commit */

    AUTO(fd)
    int last_look =
        is_homeless(run->plan, name->node) ? open_beneath(folder, name->place.name, O_PATH) : -1;
    int r = disk_remove(run->pass, folder, name->place.name, is_folder);
    if (r == 0 && (is_folder || found->attr.nlink == 1))
        disk_forget_inode(run->pass->disk, &found->stamp);
    if (r == 0 && last_look >= 0)
        stamp_at(run->pass->disk, last_look, "", &node->found);
    return r;
}

static int leave(const Run *run, Walker *old, const PlanName *name)
{
    const PlanNode *node = &run->plan->nodes[name->node];
    Inode found;
    int folder = walker_folder(old, name->place.folder);
    int r = folder < 0 ? folder : stamp_at(run->pass->disk, folder, name->place.name, &found);
    if (r == -ESTALE || r == -ENOENT ||
        (r == 0 && !stamp_same_inode(&found.stamp, &node->inode.stamp)))
        return 0;

    ShortText staged = stage_name(name->node);
    if (r == 0 && passes_through_stage(run, name->node) &&
        is_node_at(run, run->stage, staged.text, name->node) == -ENOENT)
        r = disk_rename(run->pass, folder, name->place.name, run->stage, staged.text, 0);
    else if (r == 0)
        r = remove_name(run, folder, name, &found);

    if (r != -ENOTEMPTY && r != -EEXIST && r != -EPERM && r != -EACCES && r != -EBUSY &&
        r != -EXDEV)
        return r;
    plan_conflict(run->plan, name->node, &name->place, SIDE_OLD,
                  "was changed outside the mount, so it stays where it is.");
    return 0;
}

/* A node that gains a name and loses none gets into the stage as one more link. */
static int link_to_stage(const Run *run, Walker *old)
{
    const Plan *plan = run->plan;
    AUTO(memory) bool *leaves = xcalloc(plan->node_count, sizeof(bool));
    for (size_t i = 0; i < plan->leaving_count; i++)
        leaves[plan->leaving[i].node] = true;

    for (uint32_t i = 0; i < plan->node_count; i++) {
        const PlanNode *node = &plan->nodes[i];
        if (node->flags & PLAN_NEW || leaves[i] || run->arrivals[i] == 0)
            continue;
        int r = note_progress(run);
        if (r < 0)
            return r;
        AUTO(fd) int fd = walker_open(old, i, O_PATH);
        r = fd < 0 ? fd : disk_link(run->pass, fd, run->stage, stage_name(i).text);
        if (r < 0 && r != -EEXIST && r != -ESTALE && r != -EPERM)
            return r;
    }
    return 0;
}

static int leave_all(const Run *run)
{
    loosen(run, SIDE_OLD);
    AUTO(walker) Walker old = walker_start(run->pass, run->plan, SIDE_OLD);
    int r = link_to_stage(run, &old);
    for (size_t i = run->plan->leaving_count; i > 0 && r == 0 && (r = note_progress(run)) == 0; i--)
        r = leave(run, &old, &run->plan->leaving[i - 1]);
    return r < 0 ? r : disk_sync(run->pass);
}

/* ---- Arriving ---- */

/* Returns 0 once the node has the name, and -EEXIST if something else has. */
static int take_name(const Run *run, uint32_t index, int folder, const char *name, bool last)
{
    ShortText staged = stage_name(index);
    int r;
    if (last)
        r = disk_rename(run->pass, run->stage, staged.text, folder, name, RENAME_NOREPLACE);
    else
        r = IO_CHANGE(folder, linkat(run->stage, staged.text, folder, name, 0));
    if (r != -EEXIST && r != -ENOENT && r != -EINVAL)
        return r;

    int there = is_node_at(run, folder, name, index);
    if (there == -ENOENT && r == -EINVAL) /* a file system without RENAME_NOREPLACE */
        return disk_rename(run->pass, run->stage, staged.text, folder, name, 0);
    return there < 0 ? there : there ? 0 : -EEXIST;
}

/* NAME.drowse-conflict-DATE, then with -2, -3 and so on. Long names are cut to fit. */
static void conflict_name(const Plan *plan, const char *name, unsigned attempt,
                          char out[NAME_MAX + 1])
{
    char suffix[64];
    int length = snprintf(suffix, sizeof(suffix), ".drowse-conflict-%s", plan_date(plan).text);
    if (attempt > 1)
        length += snprintf(suffix + length, sizeof(suffix) - (size_t)length, "-%u", attempt);
    int kept = snprintf(out, NAME_MAX + 1, "%.*s", NAME_MAX - length, name);
    memcpy(out + kept, suffix, (size_t)length + 1);
}

/* The last resort, when its folder is gone or closed: a folder in the root that only its owner can
 * enter. */
static int open_refuge(const Run *run, const PlanNode *node, char name[NAME_MAX + 1])
{
    const Disk *disk = run->pass->disk;
    Attr private = {
        .mode = S_IFDIR | 0700, .uid = node->inode.attr.uid, .gid = node->inode.attr.gid};
    snprintf(name, NAME_MAX + 1, "drowse-recovered-%s-user-%u", plan_date(run->plan).text,
             private.uid);
    AUTO(fd) int fd = disk_create(run->pass, disk->root_fd, name, &private, NULL);
    if (fd == -EEXIST)
        fd = open_beneath(disk->root_fd, name, O_PATH | O_DIRECTORY);
    struct stat st;
    if (fd >= 0 && disk->facts.privileged && (fstat(fd, &st) < 0 || st.st_uid != private.uid))
        return -EPERM;
    return fd_take(&fd);
}

/* Tries the name, then conflict names. `taken` is the one that worked. */
static int take_some_name(const Run *run, const PlanName *name, int folder, bool last,
                          char taken[NAME_MAX + 1])
{
    snprintf(taken, NAME_MAX + 1, "%s", name->place.name);
    int r = folder < 0 ? folder : take_name(run, name->node, folder, taken, last);
    for (unsigned attempt = 1; r == -EEXIST && attempt <= MAX_OTHER_NAMES; attempt++) {
        conflict_name(run->plan, name->place.name, attempt, taken);
        r = take_name(run, name->node, folder, taken, last);
    }
    return r;
}

static int arrive_in_refuge(const Run *run, const PlanName *name, bool last)
{
    PlanNode *node = &run->plan->nodes[name->node];
    char refuge[NAME_MAX + 1], taken[NAME_MAX + 1];
    AUTO(fd) int folder = open_refuge(run, node, refuge);
    int r = take_some_name(run, name, folder, last, taken);
    if (r < 0)
        return r;
    AUTO(memory) char *path = xasprintf("%s/%s", refuge, taken);
    AUTO(memory) char *what = xasprintf("could not be put in its folder, and is kept as %s.", path);
    plan_conflict(run->plan, name->node, &name->place, SIDE_NEW, what);
    place_set(&node->home, PLAN_ROOT, path);
    return 0;
}

static int arrive(const Run *run, Walker *homes, const PlanName *name)
{
    PlanNode *node = &run->plan->nodes[name->node];
    bool last = --run->arrivals[name->node] == 0;
    char taken[NAME_MAX + 1];
    int r = take_some_name(run, name, walker_folder(homes, name->place.folder), last, taken);
    if (r == 0) {
        if (strcmp(taken, name->place.name) != 0) {
            AUTO(memory)
            char *what = xasprintf("was also written outside the mount. The version written "
                                   "through the mount is kept beside it as %s.",
                                   taken);
            plan_conflict(run->plan, name->node, &name->place, SIDE_NEW, what);
        }
        place_set(&node->home, name->place.folder, taken);
        return 0;
    }
    if (r != -ESTALE && r != -ENOENT && r != -EEXIST && r != -EPERM && r != -EACCES &&
        r != -EXDEV && r != -EMLINK)
        return r;

    int staged = is_node_at(run, run->stage, stage_name(name->node).text, name->node);
    if (staged != -ENOENT)
        return staged < 0 ? staged : arrive_in_refuge(run, name, last);
    /* It never left its old place, or it arrived before a crash and was moved since. */
    node->flags |= PLAN_CONFLICT;
    return 0;
}

/* ---- Contents and attributes ---- */

static int open_anywhere(const Run *run, Walker *homes, uint32_t index)
{
    const PlanNode *node = &run->plan->nodes[index];
    if (node->fd >= 0)
        return disk_reopen(run->pass, node->fd, O_PATH);
    int fd = walker_open(homes, index, O_PATH);
    if (fd == -ESTALE)
        fd = open_node_at(run->pass, run->stage, stage_name(index).text, node, O_PATH);
    if (fd != -ESTALE || node->flags & PLAN_NEW)
        return fd;
    AUTO(walker) Walker old = walker_start(run->pass, run->plan, SIDE_OLD);
    return walker_open(&old, index, O_PATH);
}

/* The file went or changed after the commit. What we have for it becomes a file beside it. */
static int keep_copy(const Run *run, Walker *homes, uint32_t index, int theirs)
{
    PlanNode *node = &run->plan->nodes[index];
    PlanNode original = *node;
    AUTO(fd) int base = theirs < 0 ? -1 : disk_reopen(run->pass, theirs, O_RDONLY);
    ShortText staged = stage_name(index);
    disk_remove(run->pass, run->stage, staged.text, false);
    AUTO(fd) int fd = build_node(run->pass, run->plan, node, base, run->stage, staged.text);
    Inode copy;
    int r = fd < 0 ? fd : stamp_at(run->pass->disk, fd, "", &copy);
    if (r < 0)
        return r;

    PlanName name = {index, node->home.name ? node->home : node->old, 0};
    plan_conflict(run->plan, index, &name.place, SIDE_NEW,
                  "was changed outside the mount during a flush. Both versions are kept.");
    node->inode.stamp = copy.stamp;
    node->home = (Place){0};
    run->arrivals[index] = 1;
    r = arrive(run, homes, &name);
    free(node->home.name);
    node->home = original.home;
    node->inode.stamp = original.inode.stamp;
    return r;
}

static int update(const Run *run, int fd, const PlanNode *node)
{
    if ((node->flags & (PLAN_NEW | PLAN_CONTENTS)) == PLAN_CONTENTS) {
        AUTO(fd) int writable = disk_reopen(run->pass, fd, O_RDWR);
        int r = writable < 0 ? writable : write_contents(run->pass, writable, node);
        if (r < 0)
            return r;
    }
    bool staged_whole = node->flags & PLAN_NEW && !S_ISDIR(node->inode.attr.mode);
    return staged_whole ? 0 : write_attributes(run->pass, fd, node, node->flags);
}

static int finish_node(const Run *run, Walker *homes, uint32_t index)
{
    PlanNode *node = &run->plan->nodes[index];
    if ((node->flags & (PLAN_TOUCHED | PLAN_GONE)) != PLAN_TOUCHED ||
        (node->inode.attr.nlink == 0 && node->fd < 0))
        return 0;

    AUTO(fd) int fd = open_anywhere(run, homes, index);
    Inode found = {0};
    int r = fd < 0 ? fd : stamp_at(run->pass->disk, fd, "", &found);
    if (r < 0 && r != -ESTALE)
        return r;
    if (r == -ESTALE && is_homeless(run->plan, index)) /* all done when its last known name went */
        return 0;
    if (r == -ESTALE || node->overtaken) {
        if (is_edited_in_place(node))
            return keep_copy(run, homes, index, fd);
        node->flags |= PLAN_CONFLICT;
        return 0;
    }

    r = update(run, fd, node);
    if (r == 0 && is_homeless(run->plan, index) && passes_through_stage(run, index)) {
        r = disk_sync(run->pass); /* after a crash, its link in the stage is the only way to it */
        if (r == 0)
            disk_remove(run->pass, run->stage, stage_name(index).text, false);
    }
    return r < 0 ? r : stamp_at(run->pass->disk, fd, "", &node->found);
}

static int record_identities(const Run *run)
{
    AUTO(memory) const Inode **inodes = NULL;
    size_t count = 0;
    for (size_t i = 0; i < run->plan->node_count; i++) {
        PlanNode *node = &run->plan->nodes[i];
        bool copy = node->flags & PLAN_NEW && node->old.name;
        bool theirs = node->flags & PLAN_CONFLICT && !(node->flags & PLAN_NEW);
        if (node->found.stamp.ino == 0 || node->inode.attr.nlink == 0 || copy || theirs)
            continue;
        node->found.id = node->inode.id;
        node->found.attr.ctime_ns = node->inode.attr.ctime_ns;
        ARRAY_PUSH(inodes, count, &node->found);
    }
    return identities_add(run->pass->disk, inodes, count);
}

static int arrive_all(const Run *run)
{
    Plan *plan = run->plan;
    loosen(run, SIDE_NEW);
    AUTO(walker) Walker homes = walker_start(run->pass, plan, SIDE_NEW);
    int r = 0;
    for (size_t i = 0; i < plan->arriving_count && r == 0 && (r = note_progress(run)) == 0; i++)
        r = arrive(run, &homes, &plan->arriving[i]);

    /* Deepest first: a folder's final mode may shut us out. */
    AUTO(memory) PlanName *order = sorted_nodes(plan, SIDE_NEW);
    for (size_t i = plan->node_count; i > 0 && r == 0 && (r = note_progress(run)) == 0; i--)
        r = finish_node(run, &homes, order[i - 1].node);
    if (r == 0)
        r = record_identities(run);
    return r < 0 ? r : disk_sync(run->pass);
}

/* ---- The whole ---- */

static bool anything_leaves(const Plan *plan)
{
    for (size_t i = 0; i < plan->arriving_count; i++)
        if (!(plan->nodes[plan->arriving[i].node].flags & PLAN_NEW))
            return true;
    return plan->leaving_count > 0;
}

static int run_phases(const DiskPass *pass, Plan *plan, int64_t since_ns)
{
    Disk *disk = pass->disk;
    AUTO(memory) uint32_t *arrivals = xcalloc(plan->node_count, sizeof(*arrivals));
    for (size_t i = 0; i < plan->arriving_count; i++)
        arrivals[plan->arriving[i].node]++;
    Run run = {pass, plan, disk->stage_fd, arrivals, since_ns};

    bool leaving = disk->state.phase != PHASE_ARRIVING && anything_leaves(plan);
    int r = state_set_phase(disk, leaving ? PHASE_LEAVING : PHASE_ARRIVING, since_ns);
    if (r == 0)
        disk_remove(pass, disk->stage_fd, BALLAST_NAME, false);
    if (r == 0 && leaving)
        r = leave_all(&run);
    if (r == 0 && leaving)
        r = state_set_phase(disk, PHASE_ARRIVING, since_ns);
    if (r == 0)
        r = arrive_all(&run);
    if (r == 0)
        r = state_finish_flush(disk, plan->epoch, plan->next_id);
    if (r == 0)
        stage_clear(disk);
    return r;
}

static bool try_path(const DiskPass *pass, PlanNode *node, const char *folder, const char *name)
{
    if (node->where || !folder || !name)
        return false;
    AUTO(memory) char *path = xasprintf("%s%s%s", folder, folder[0] ? "/" : "", name);
    AUTO(fd) int fd = disk_open_path(pass, path, O_PATH, &node->inode.stamp);
    if (fd >= 0)
        node->where = xstrdup(path);
    return fd >= 0;
}

/* Half way through, each node is in the stage, or in its old or new folder, wherever that is. */
static void locate_nodes(const DiskPass *pass, Plan *plan)
{
    PlanNode *nodes = plan->nodes;
    for (size_t i = 0; i < plan->node_count; i++) {
        free(nodes[i].where);
        nodes[i].where = i == PLAN_ROOT ? xstrdup("") : NULL;
        try_path(pass, &nodes[i], STATE_FOLDER "/" STAGE_FOLDER, stage_name(i).text);
    }
    for (bool found = true; found;) {
        found = false;
        for (size_t i = 0; i < plan->node_count; i++) {
            found |= try_path(pass, &nodes[i], nodes[nodes[i].old.folder].where, nodes[i].old.name);
            found |=
                try_path(pass, &nodes[i], nodes[nodes[i].home.folder].where, nodes[i].home.name);
        }
    }
}

int plan_apply(const DiskPass *pass, Plan *plan)
{
    int r = run_phases(pass, plan, 0);
    if (r < 0)
        locate_nodes(pass, plan);
    return r;
}

/* This comes before all else, since the flush's own next steps move ctimes too. */
static bool mark_overtaken(const DiskPass *pass, Plan *plan, int64_t from_ns)
{
    bool any = false;
    locate_nodes(pass, plan);
    for (size_t i = 0; i < plan->node_count; i++) {
        PlanNode *node = &plan->nodes[i];
        if (!node->where || !(node->flags & PLAN_TOUCHED) || S_ISDIR(node->inode.attr.mode))
            continue;
        AUTO(fd) int fd = disk_open_path(pass, node->where, O_PATH, &node->inode.stamp);
        Inode found;
        node->overtaken =
            fd >= 0 && stamp_at(pass->disk, fd, "", &found) == 0 && found.stamp.ctime_ns > from_ns;
        any |= node->overtaken;
    }
    return any;
}

int plan_resume(const DiskPass *pass)
{
    const StateFile *state = &pass->disk->state;
    if (state->phase == PHASE_NONE) {
        stage_clear(pass->disk);
        return 0;
    }

    Plan *plan = NULL;
    int r = plan_read(pass->disk, &plan);
    if (r < 0)
        return r;
    log_info("Finishing a flush that was interrupted.");
    bool overtaken = mark_overtaken(pass, plan, state->phase_ns + OWN_WRITES_NS);
    /* If so the old time stays, or after one more crash the outsider would pass for this run. */
    r = run_phases(pass, plan, overtaken ? state->phase_ns : 0);
    for (size_t i = 0; i < plan->note_count; i++)
        log_warning("%s", plan->notes[i]);
    plan_free(plan);
    return r;
}
