#include "scratch_source.h"

#include <glob.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

DiskPass pass;
Plan *plan;
static char folder_path[64];
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static int steps_left;

static int before(const IoStep *step)
{
    /* With no power cut, a slot of the state that was written counts even if its sync fails. */
    if (step->kind == IO_SYNC_DATA)
        return 0;
    if (steps_left > 0)
        steps_left--;
    else if (steps_left == 0)
        return -EIO;
    return 0;
}

static void after(UNUSED const IoStep *step)
{
}

void fail_after(int steps)
{
    steps_left = steps;
}

static uint32_t add(Inode inode)
{
    ARRAY_PUSH(plan->nodes, plan->node_count, (PlanNode){.inode = inode, .fd = -1});
    return (uint32_t)plan->node_count - 1;
}

void scratch_reopen(void)
{
    plan_free(plan);
    disk_free(pass.disk);
    fail_after(-1);
    Settings settings;
    settings_default(&settings);
    Error error = {0};
    ck_assert_int_eq(settings_assign(&settings, "disk.control=none", &error), 0);
    ck_assert_int_eq(settings_finish(&settings, &error), 0);
    pass = (DiskPass){.kind = PASS_ALONE};
    ck_assert_msg(disk_open(".", &settings, &lock, &pass.disk, &error) == 0, "%s", error.message);

    plan = xcalloc(1, sizeof(*plan));
    *plan = (Plan){.epoch = 1, .next_id = FIRST_OWN_ID, .time_ns = time_now_ns()};
    Inode root;
    ck_assert_int_eq(stamp_at(pass.disk, AT_FDCWD, ".", &root), 0);
    add(root);
}

void scratch_set_up(void)
{
    static const IoObserver observer = {before, after};
    io_observe(&observer);
    strcpy(folder_path, "/dev/shm/drowse-unit-XXXXXX");
    ck_assert_ptr_nonnull(mkdtemp(folder_path));
    ck_assert_int_eq(chdir(folder_path), 0);
    scratch_reopen();
}

void scratch_tear_down(void)
{
    plan_free(plan);
    disk_free(pass.disk);
    plan = NULL;
    pass.disk = NULL;
    /* rm can remove a tree that is deeper than a path is long. */
    const char *words[] = {"rm", "-rf", folder_path, NULL};
    pid_t child;
    ck_assert_int_eq(chdir("/"), 0);
    ck_assert_int_eq(posix_spawnp(&child, "rm", NULL, NULL, (char *const *)words, environ), 0);
    waitpid(child, NULL, 0);
}

uint32_t plan_existing(uint32_t folder, const char *name)
{
    Place place = {0};
    place_set(&place, folder, name);
    AUTO(memory) char *path = place_path(plan, &place, SIDE_OLD);
    Inode inode;
    ck_assert_int_eq(stamp_at(pass.disk, AT_FDCWD, path, &inode), 0);
    AUTO(fd) int fd = open(path, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    ck_assert_int_eq(read_xattrs(pass.disk, fd, "", &inode.xattrs), 0);
    uint32_t index = add(inode);
    PlanNode *node = &plan->nodes[index];
    node->old = place;
    place_set(&node->home, folder, name);
    node->floor = S_ISREG(inode.attr.mode) ? inode.attr.size : 0;
    node->before = inode_clone(&inode);
    return index;
}

static void add_arrival(uint32_t index, uint32_t folder, const char *name)
{
    place_set(&plan->nodes[index].home, folder, name);
    ARRAY_PUSH(plan->arriving, plan->arriving_count, (PlanName){index, {folder, xstrdup(name)}, 0});
}

uint32_t plan_new(uint32_t folder, const char *name, uint32_t type)
{
    Attr attr = {.mode = type | 0755, .nlink = 1, .uid = geteuid(), .gid = getegid()};
    uint32_t index = add((Inode){.id = plan->next_id++, .attr = attr});
    plan->nodes[index].flags = PLAN_NEW | PLAN_TOUCHED;
    add_arrival(index, folder, name);
    return index;
}

void plan_move(uint32_t index, uint32_t folder, const char *name)
{
    PlanNode *node = &plan->nodes[index];
    node->flags |= PLAN_TOUCHED;
    ARRAY_PUSH(plan->leaving, plan->leaving_count,
               (PlanName){index, {node->old.folder, xstrdup(node->old.name)}, 0});
    free(node->home.name);
    node->home = (Place){0};
    if (name)
        add_arrival(index, folder, name);
    else
        node->inode.attr.nlink = 0;
}

void plan_size(uint32_t index, uint64_t size)
{
    PlanNode *node = &plan->nodes[index];
    node->flags |= PLAN_TOUCHED | PLAN_CONTENTS;
    node->floor = MIN(node->floor, size);
    node->inode.attr.size = size;
    node->inode.attr.mtime = (struct timespec){.tv_sec = 1000};
}

void plan_text(uint32_t index, uint64_t offset, const char *text)
{
    Buffer *buffer = buffer_new(text, strlen(text));
    extents_put(&plan->nodes[index].extents, (Extent){offset, buffer->size, 1, buffer, 0});
    plan_size(index, MAX(plan->nodes[index].inode.attr.size, offset + buffer->size));
    buffer_unref(buffer);
}

void write_text(const char *path, const char *text)
{
    int64_t from_ns = time_now_ns();
    struct timespec now;
    while (clock_gettime(CLOCK_REALTIME_COARSE, &now) == 0 &&
           now.tv_sec * NS_PER_S + now.tv_nsec <= from_ns)
        usleep(1000);
    AUTO(fd) int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
    ck_assert_int_eq(write(fd, text, strlen(text)), (ssize_t)strlen(text));
}

const char *read_text(const char *pattern)
{
    static char text[256];
    glob_t found;
    if (glob(pattern, 0, NULL, &found) != 0)
        return NULL;
    ck_assert_uint_eq(found.gl_pathc, 1);
    AUTO(fd) int fd = open(found.gl_pathv[0], O_RDONLY | O_CLOEXEC);
    globfree(&found);
    ssize_t n = read(fd, text, sizeof(text) - 1);
    ck_assert_int_ge(n, 0);
    for (ssize_t i = 0; i < n; i++)
        if (!text[i])
            text[i] = '.';
    text[n] = '\0';
    return text;
}
