/* Writing a plan out beside the tree instead of into it, where its changes cannot be applied. */
#include "internal.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LIST_NAME "DROWSE-CHANGES.txt"
#define MAX_ATTEMPTS 1000

static const char list_heading[] =
    "These changes were waiting on the stick, and were not applied to the tree.\n"
    "Files that were written are in this folder, under the paths that they were to have.\n\n";

typedef struct Export {
    const DiskPass *pass;
    Plan *plan;
    int top;
    bool *wanted; /* for each node */
    Writer list;
} Export;

static void list_change(Export *export, const char *what, const Place *place, Side side)
{
    AUTO(memory) char *path = place_path(export->plan, place, side);
    AUTO(memory) char *shown = text_escape(path);
    AUTO(memory) char *line = xasprintf("%s: %s\n", what, shown);
    put_raw(&export->list, line, strlen(line));
}

static void list_changes(Export *export)
{
    const Plan *plan = export->plan;
    put_raw(&export->list, list_heading, strlen(list_heading));
    for (size_t i = 0; i < plan->leaving_count; i++) {
        const PlanName *name = &plan->leaving[i];
        const PlanNode *node = &plan->nodes[name->node];
        list_change(export, node->home.name ? "moved from" : "removed", &name->place, SIDE_OLD);
        if (node->home.name)
            list_change(export, "        to", &node->home, SIDE_NEW);
    }
    for (size_t i = 0; i < plan->arriving_count; i++)
        list_change(export, "new name", &plan->arriving[i].place, SIDE_NEW);
    for (size_t i = 0; i < plan->node_count; i++) {
        const PlanNode *node = &plan->nodes[i];
        if (!node->home.name || node->flags & PLAN_NEW)
            continue;
        if (node->flags & PLAN_CONTENTS && extents_cover(&node->extents, 0, node->floor))
            list_change(export, "rewritten", &node->home, SIDE_NEW);
        else if (node->flags & PLAN_CONTENTS)
            list_change(export, "written in part", &node->home, SIDE_NEW);
        else if (node->flags & PLAN_ATTRIBUTES_BUT_TIMES)
            list_change(export, "attributes changed", &node->home, SIDE_NEW);
    }
}

/* The folders that it was in may have been all that kept others out. */
static void close_if_placeless(PlanNode *node)
{
    if (node->home.folder != PLAN_ROOT || !node->home.name ||
        strncmp(node->home.name, PLACELESS_PREFIX, strlen(PLACELESS_PREFIX)) != 0)
        return;
    node->inode.attr.mode &= S_IFMT | S_IRWXU;
    xattrs_remove(&node->inode.xattrs, XATTR_ACL);
}

/* What was written, and the folders that lead to it. */
static void choose(Export *export)
{
    Plan *plan = export->plan;
    for (uint32_t i = 0; i < plan->node_count; i++) {
        PlanNode *node = &plan->nodes[i];
        if (!(node->flags & (PLAN_NEW | PLAN_CONTENTS)) || node->inode.attr.nlink == 0)
            continue;
        if (!node->home.name) { /* its remaining name is in a folder that was never looked at */
            AUTO(memory) char *name = xasprintf(PLACELESS_PREFIX "%ju", (uintmax_t)node->inode.id);
            place_set(&node->home, PLAN_ROOT, name);
        }
        for (uint32_t each = i; each != PLAN_ROOT && !export->wanted[each];
             each = plan->nodes[each].home.folder) {
            export->wanted[each] = true;
            close_if_placeless(&plan->nodes[each]);
        }
    }
}

/* Its name says that it is not whole, unless that name is taken; the list says so in any case. */
static void mark_partial(Export *export, Walker *homes, PlanNode *node)
{
    char name[NAME_MAX + 1];
    snprintf(name, sizeof(name), "%.*s" PARTIAL_SUFFIX, NAME_MAX - (int)strlen(PARTIAL_SUFFIX),
             node->home.name);
    int folder = walker_folder(homes, node->home.folder);
    if (folder >= 0 &&
        IO_CHANGE(folder, renameat2(folder, node->home.name, folder, name, RENAME_NOREPLACE)) == 0)
        place_set(&node->home, node->home.folder, name);
    list_change(export, "has holes where its old contents could not be had", &node->home, SIDE_NEW);
}

static int export_node(const Export *export, Walker *old, Walker *homes, uint32_t index)
{
    PlanNode *node = &export->plan->nodes[index];
    int folder = walker_folder(homes, node->home.folder);
    AUTO(fd) int base = open_base(old, index);
    AUTO(fd)
    int fd = folder < 0 ? folder : create_closed(export->pass, node, folder, node->home.name);
    return fd < 0 ? fd : fill_node(export->pass, export->plan, node, base, fd);
}

static int close_folder(const Export *export, Walker *homes, const PlanNode *node)
{
    int folder = walker_folder(homes, node->home.folder);
    AUTO(fd)
    int fd = folder < 0 ? folder : open_beneath(folder, node->home.name, O_PATH | O_DIRECTORY);
    return fd < 0 ? fd : write_attributes(export->pass, fd, node, PLAN_NEW);
}

static int write_list(const Export *export)
{
    int flags = O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC;
    AUTO(fd) int fd = IO_CHANGE(export->top, openat(export->top, LIST_NAME, flags, 0600));
    if (fd == -EEXIST) /* one of the exported files has the name */
        return 0;
    return fd < 0 ? fd : io_write(fd, export->list.data, export->list.size, 0);
}

static int export_all(Export *export)
{
    Plan *plan = export->plan;
    list_changes(export);
    choose(export);

    AUTO(walker) Walker old = walker_start(export->pass, plan, SIDE_OLD);
    AUTO(walker) Walker homes = walker_start(export->pass, plan, SIDE_NEW);
    homes.copy_fd = export->top;
    AUTO(memory) PlanName *order = sorted_nodes(plan, SIDE_NEW);
    int r = 0, files = 0;
    for (size_t i = 0; i < plan->node_count && r == 0; i++) {
        const PlanNode *node = &plan->nodes[order[i].node];
        if (!export->wanted[order[i].node])
            continue;
        r = export_node(export, &old, &homes, order[i].node);
        files += !S_ISDIR(node->inode.attr.mode);
    }
    for (size_t i = plan->node_count; i > 0 && r == 0; i--) {
        PlanNode *node = &plan->nodes[order[i - 1].node];
        if (node->flags & PLAN_PARTIAL)
            mark_partial(export, &homes, node);
        if (export->wanted[order[i - 1].node] && S_ISDIR(node->inode.attr.mode))
            r = close_folder(export, &homes, node);
    }
    if (r == 0)
        r = write_list(export);
    return r < 0 ? r : files;
}

static int make_recovery_folder(const Disk *disk, const Plan *plan, char **name)
{
    int r = -EEXIST;
    for (unsigned attempt = 1; r == -EEXIST && attempt <= MAX_ATTEMPTS; attempt++) {
        free(*name);
        *name = attempt == 1 ? xasprintf("drowse-recovered-%s", plan_date(plan).text)
                             : xasprintf("drowse-recovered-%s-%u", plan_date(plan).text, attempt);
        r = IO_CHANGE(disk->root_fd, mkdirat(disk->root_fd, *name, 0700));
    }
    return r < 0 ? r : open_beneath(disk->root_fd, *name, O_RDONLY | O_DIRECTORY);
}

static int make_target(const char *target)
{
    if (mkdir(target, 0700) < 0 && errno != EEXIST)
        return last_error();
    AUTO(fd) int fd = open(target, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    AUTO(writer) Writer names = {0};
    int r = fd < 0 ? last_error() : read_names(fd, &names);
    return r < 0 ? r : names.size > 0 ? -ENOTEMPTY : fd_take(&fd);
}

int plan_export(const DiskPass *pass, Plan *plan, const char *target, char **name)
{
    *name = target ? xstrdup(target) : NULL;
    AUTO(fd) int top = target ? make_target(target) : make_recovery_folder(pass->disk, plan, name);
    struct stat st;
    if (top < 0 || fstat(top, &st) < 0)
        return top < 0 ? top : last_error();
    if (!target && st.st_uid != geteuid()) /* swapped for someone else's since it was made */
        return -EPERM;

    AUTO(memory) bool *wanted = xcalloc(plan->node_count, sizeof(bool));
    Export export = {.pass = pass, .plan = plan, .top = top, .wanted = wanted};
    int files = export_all(&export);
    writer_cleanup(&export.list);

    /* Only now is it opened up, to whoever may enter the source itself. */
    const Attr *root = &plan->nodes[PLAN_ROOT].inode.attr;
    if (!target)
        disk_set_attr(
            pass, top, SET_UID | SET_GID | SET_MODE,
            &(Attr){.mode = (root->mode & 0755) | S_IRWXU, .uid = root->uid, .gid = root->gid});
    int r = files < 0 ? files : io_sync_all(top);
    return r < 0 ? r : files;
}
