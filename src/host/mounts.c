#include "drowse/mounts.h"

#include <libmount.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define MOST_SYMLINKS 40

const char *path_below(const char *path, const char *folder)
{
    size_t length = strcmp(folder, "/") == 0 ? 0 : strlen(folder);
    if (strncmp(path, folder, length) != 0)
        return NULL;
    if (path[length] == '/')
        return path + length + 1;
    return path[length] == '\0' ? path + length : NULL;
}

char *path_join(const char *folder, const char *rest)
{
    bool needs_slash = *folder && *rest && strcmp(folder, "/") != 0;
    return xasprintf("%s%s%s", folder, needs_slash ? "/" : "", rest);
}

static char *copy(const char *text)
{
    return xstrdup(text ? text : "");
}

static uid_t owner_of(struct libmnt_fs *fs)
{
    char *value = NULL;
    size_t size = 0;
    bool given = mnt_fs_get_option(fs, "user_id", &value, &size) == 0 && value;
    return given ? (uid_t)strtoul(value, NULL, 10) : 0;
}

bool mounts_read(Mounts *mounts)
{
    struct libmnt_table *table = mnt_new_table_from_file("/proc/self/mountinfo");
    struct libmnt_iter *position = mnt_new_iter(MNT_ITER_FORWARD);
    for (struct libmnt_fs *fs; table && position && mnt_table_next_fs(table, position, &fs) == 0;) {
        Mount mount = {
            .id = mnt_fs_get_id(fs),
            .parent_id = mnt_fs_get_parent_id(fs),
            .file_system = mnt_fs_get_devno(fs),
            .read_only = mnt_fs_get_option(fs, "ro", NULL, NULL) == 0,
            .owner = owner_of(fs),
            .root = copy(mnt_fs_get_root(fs)),
            .target = copy(mnt_fs_get_target(fs)),
            .type = copy(mnt_fs_get_fstype(fs)),
            .source = copy(mnt_fs_get_source(fs)),
        };
        ARRAY_PUSH(mounts->items, mounts->count, mount);
    }
    mnt_free_iter(position);
    mnt_unref_table(table);
    return mounts->count > 0;
}

void mounts_cleanup(Mounts *mounts)
{
    for (size_t i = 0; i < mounts->count; i++) {
        free(mounts->items[i].root);
        free(mounts->items[i].target);
        free(mounts->items[i].type);
        free(mounts->items[i].source);
    }
    free(mounts->items);
    *mounts = (Mounts){0};
}

const Mount *mounts_by_id(const Mounts *mounts, int id)
{
    for (size_t i = 0; i < mounts->count; i++)
        if (mounts->items[i].id == id)
            return &mounts->items[i];
    return NULL;
}

/* The first mount that a walk along `path` meets after `parent`, or at the outset if it is NULL. */
static const Mount *next_on_path(const Mounts *mounts, const Mount *parent, const char *path)
{
    const Mount *first = NULL;
    for (size_t i = 0; i < mounts->count; i++) {
        const Mount *mount = &mounts->items[i];
        if (mount == parent || !path_below(path, mount->target))
            continue;
        bool follows =
            parent ? mount->parent_id == parent->id
                   : mount->parent_id == mount->id || !mounts_by_id(mounts, mount->parent_id);
        if (follows && (!first || strlen(mount->target) <= strlen(first->target)))
            first = mount;
    }
    return first;
}

/* Not simply the longest target: a later mount higher up hides it. */
const Mount *mounts_covering(const Mounts *mounts, const char *path)
{
    const Mount *mount = NULL;
    for (const Mount *next; (next = next_on_path(mounts, mount, path));)
        mount = next;
    return mount;
}

bool mounts_is_first_view(const Mounts *mounts, const Mount *mount)
{
    for (const Mount *earlier = mounts->items; earlier < mount; earlier++)
        if (earlier->file_system == mount->file_system)
            return false;
    return true;
}

bool mount_is_drowse(const Mount *mount)
{
    return strcmp(mount->type, "fuse.drowse") == 0;
}

dev_t mount_block_device(const Mount *mount)
{
    if (major(mount->file_system) != 0)
        return mount->file_system;
    struct stat node;
    bool named = path_below(mount->source, "/dev") && !mount_is_drowse(mount) &&
                 stat(mount->source, &node) == 0 && S_ISBLK(node.st_mode);
    return named ? node.st_rdev : 0;
}

char *mounts_find_swap(const Mounts *mounts, const Drives *drives)
{
    char *found = NULL;
    struct libmnt_table *table = mnt_new_table();
    struct libmnt_iter *position = mnt_new_iter(MNT_ITER_FORWARD);
    bool parsed = table && position && mnt_table_parse_swaps(table, "/proc/swaps") == 0;
    for (struct libmnt_fs *fs; parsed && !found && mnt_table_next_fs(table, position, &fs) == 0;) {
        const char *path = mnt_fs_get_source(fs);
        const Mount *mount = path ? mounts_covering(mounts, path) : NULL;
        if (!mount)
            continue;
        struct stat node;
        bool partition =
            path_below(path, "/dev") && stat(path, &node) == 0 && S_ISBLK(node.st_mode);
        if (drives_carry(drives, partition ? node.st_rdev : mount->file_system))
            found = xstrdup(path);
    }
    mnt_free_iter(position);
    mnt_unref_table(table);
    return found;
}

/* A folder on the way to a mount point cannot be a symlink, so it needs no look-up. */
static bool leads_to_mount(const Mounts *mounts, const char *path)
{
    for (size_t i = 0; i < mounts->count; i++)
        if (path_below(mounts->items[i].target, path))
            return true;
    return false;
}

typedef struct Walk {
    const Mounts *mounts;
    const Drives *avoided;
    bool lenient;
} Walk;

/* Returns 1, and sets `link`, if the last name in `path` is a symlink. */
static int look_up(const Walk *walk, const char *path, char *link)
{
    const Mount *mount = mounts_covering(walk->mounts, path);
    if (mount && mount_is_drowse(mount) && !walk->lenient)
        return -EXDEV;
    if (leads_to_mount(walk->mounts, path))
        return 0;
    if (mount && walk->avoided && drives_carry(walk->avoided, mount->file_system))
        return walk->lenient ? 0 : -EXDEV;

    ssize_t length = readlink(path, link, PATH_MAX - 1);
    if (length < 0)
        return errno == EINVAL ? 0 : last_error();
    link[length] = '\0';
    return 1;
}

static void replace(char **text, char *next)
{
    free(*text);
    *text = next;
}

/* Looks nothing more up after a failure, but goes on to the end of the path. */
static char *walk_path(const Walk *walk, const char *path, int *failure)
{
    AUTO(memory) char *done = xstrdup(""); /* resolved so far, with no final slash */
    AUTO(memory) char *pending = xstrdup(path);
    int symlinks = 0;
    for (char *rest = pending, *name; (name = strsep(&rest, "/"));) {
        if (strcmp(name, "..") == 0 && *done)
            *strrchr(done, '/') = '\0';
        if (!*name || strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
            continue;

        replace(&done, xasprintf("%s/%s", done, name));
        char link[PATH_MAX] = "";
        int r = *failure < 0 ? 0 : look_up(walk, done, link);
        if (r > 0 && ++symlinks > MOST_SYMLINKS)
            r = -ELOOP;
        if (r < 0)
            *failure = r;
        if (r <= 0)
            continue;
        *(link[0] == '/' ? done : strrchr(done, '/')) = '\0';
        replace(&pending, xasprintf("%s/%s", link, rest ? rest : ""));
        rest = pending;
    }
    return xstrdup(*done ? done : "/");
}

int mounts_resolve(const Mounts *mounts, const char *path, const Drives *avoided, char **ret)
{
    int r = 0;
    char *resolved = walk_path(&(Walk){mounts, avoided, false}, path, &r);
    if (r == 0)
        *ret = resolved;
    else
        free(resolved);
    return r;
}

int mounts_follow(const Mounts *mounts, const char *path, const Drives *avoided, char **ret)
{
    AUTO(memory) char *start = path[0] == '/' ? xstrdup("/") : getcwd(NULL, 0);
    int r = start ? 0 : last_error();
    AUTO(memory) char *absolute = path_join(start ? start : "/", path);
    *ret = walk_path(&(Walk){mounts, avoided, true}, absolute, &r);
    return r;
}
