#include "snapshot.h"
#include "disk/internal.h"
#include "drowse/seal.h"

#include <ftw.h>
#include <sys/xattr.h>
#include <unistd.h>

typedef struct Alias {
    Stamp shown;
    int64_t real_ctime_ns;
} Alias;

/* By real inode number. tmpfs counts those up and uses none twice. */
static Map aliases = {.value_size = sizeof(Alias)};

__typeof__(statx) __wrap_statx, __real_statx;

static int64_t to_ns(struct statx_timestamp time)
{
    return time.tv_sec * NS_PER_S + time.tv_nsec;
}

static struct statx_timestamp from_ns(int64_t ns)
{
    return (struct statx_timestamp){.tv_sec = ns / NS_PER_S, .tv_nsec = (uint32_t)(ns % NS_PER_S)};
}

int __wrap_statx(int fd, const char *path, int flags, unsigned mask, struct statx *st)
{
    if (__real_statx(fd, path, flags, mask, st) < 0)
        return -1;
    const Alias *alias = map_get(&aliases, st->stx_ino);
    int64_t ctime_ns = to_ns(st->stx_ctime);
    bool unchanged = alias && alias->real_ctime_ns == ctime_ns;
    st->stx_ctime = from_ns(unchanged ? alias->shown.ctime_ns : shifted_time(ctime_ns));
    if (alias) {
        st->stx_ino = alias->shown.ino;
        st->stx_btime = from_ns(alias->shown.birth_ns);
    }
    return 0;
}

void snapshot_cleanup(Snapshot *snapshot)
{
    for (size_t i = 0; i < snapshot->count; i++) {
        free(snapshot->items[i].path);
        inode_cleanup(&snapshot->items[i].inode);
        buffer_unref(snapshot->items[i].data);
    }
    free(snapshot->items);
    *snapshot = (Snapshot){0};
}

void snapshot_add(Snapshot *snapshot, const char *path, Inode inode, Buffer *data)
{
    ARRAY_PUSH(snapshot->items, snapshot->count, (Item){xstrdup(path), inode, data});
}

static int by_path(const void *a, const void *b)
{
    return strcmp(((const Item *)a)->path, ((const Item *)b)->path);
}

void snapshot_sort(Snapshot *snapshot)
{
    array_sort(snapshot->items, snapshot->count, sizeof(Item), by_path);
}

const Item *snapshot_by_inode(const Snapshot *snapshot, uint64_t ino)
{
    for (size_t i = 0; i < snapshot->count; i++)
        if (snapshot->items[i].inode.id == ino)
            return &snapshot->items[i];
    return NULL;
}

const Item *snapshot_by_path(const Snapshot *snapshot, const char *path)
{
    for (size_t i = 0; i < snapshot->count; i++)
        if (strcmp(snapshot->items[i].path, path) == 0)
            return &snapshot->items[i];
    return NULL;
}

static Buffer *read_contents(int fd, const Inode *inode, const Snapshot *earlier)
{
    Buffer *data = buffer_new(NULL, inode->attr.size);
    REQUIRE(pread(fd, data->data, data->size, 0) == (ssize_t)data->size);
    const Item *old = earlier ? snapshot_by_inode(earlier, inode->id) : NULL;
    if (!old || old->data->size != data->size ||
        memcmp(old->data->data, data->data, data->size) != 0)
        return data;
    buffer_unref(data);
    return buffer_ref(old->data);
}

/* Another thread may be removing a file from the stick meanwhile. */
static void take(Snapshot *snapshot, const char *folder, const char *path, const Snapshot *earlier)
{
    AUTO(memory) char *full = xasprintf("%s%s", folder, path);
    Inode inode;
    if (stamp_at(&(Disk){0}, AT_FDCWD, full, &inode) < 0)
        return;
    struct statx st;
    if (statx(AT_FDCWD, full, AT_SYMLINK_NOFOLLOW, STATX_INO, &st) < 0)
        return;
    inode.id = inode.stamp.ino = st.stx_ino;
    if (S_ISLNK(inode.attr.mode)) {
        inode.target = xcalloc(1, inode.attr.size + 1);
        REQUIRE(readlink(full, inode.target, inode.attr.size) > 0);
    }
    if (inode.target || S_ISCHR(inode.attr.mode)) {
        snapshot_add(snapshot, path, inode, NULL);
        return;
    }

    AUTO(fd) int fd = open(full, O_RDONLY | O_NOATIME | O_CLOEXEC);
    if (fd < 0 && errno == ENOENT)
        return;
    static Disk without_grants = {.facts.privileged = true};
    REQUIRE(fd >= 0 && read_xattrs(&without_grants, fd, "", &inode.xattrs) == 0);
    bool is_file = S_ISREG(inode.attr.mode);
    snapshot_add(snapshot, path, inode, is_file ? read_contents(fd, &inode, earlier) : NULL);
    AUTO(writer) Writer names = {0};
    REQUIRE(is_file || read_names(fd, &names) == 0);
    for (size_t at = 0; at < names.size; at += strlen((char *)names.data + at) + 1) {
        AUTO(memory) char *below = xasprintf("%s/%s", path, (char *)names.data + at);
        take(snapshot, folder, below, earlier);
    }
}

Snapshot snapshot_take(const char *folder, const Snapshot *earlier)
{
    Snapshot snapshot = {0};
    take(&snapshot, folder, "", earlier);
    snapshot_sort(&snapshot);
    return snapshot;
}

static int remove_below(const char *path, UNUSED const struct stat *st, UNUSED int kind,
                        struct FTW *at)
{
    return at->level == 0 ? 0 : remove(path);
}

void folder_empty(const char *folder)
{
    REQUIRE(nftw(folder, remove_below, 16, FTW_DEPTH | FTW_PHYS) == 0);
}

static void make_item(const Snapshot *snapshot, const char *folder, const Item *item)
{
    AUTO(memory) char *full = xasprintf("%s%s", folder, item->path);
    const Item *first = snapshot_by_inode(snapshot, item->inode.id);
    if (first != item) {
        AUTO(memory) char *other = xasprintf("%s%s", folder, first->path);
        REQUIRE(link(other, full) == 0);
    } else if (item->data) {
        AUTO(fd) int fd = open(full, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
        REQUIRE(write(fd, item->data->data, item->data->size) == (ssize_t)item->data->size);
    } else if (item->inode.target) {
        REQUIRE(symlink(item->inode.target, full) == 0);
    } else if (S_ISCHR(item->inode.attr.mode)) {
        REQUIRE(mknod(full, S_IFCHR, 0) == 0);
    } else if (item->path[0]) {
        REQUIRE(mkdir(full, 0700) == 0);
    }
}

static void dress_item(const char *folder, const Item *item)
{
    AUTO(memory) char *full = xasprintf("%s%s", folder, item->path);
    const Attr *attr = &item->inode.attr;
    Xattr xattr;
    for (Reader each = xattrs_reader(item->inode.xattrs); xattrs_next(&each, &xattr);)
        REQUIRE(lsetxattr(full, xattr.name, xattr.value, xattr.size, 0) == 0);
    REQUIRE(lchown(full, attr->uid, attr->gid) == 0);
    REQUIRE(item->inode.target || chmod(full, attr->mode & 07777) == 0);
    REQUIRE(utimensat(AT_FDCWD, full, (struct timespec[]){attr->atime, attr->mtime},
                      AT_SYMLINK_NOFOLLOW) == 0);

    struct statx st;
    REQUIRE(__real_statx(AT_FDCWD, full, AT_SYMLINK_NOFOLLOW, STATX_BASIC_STATS, &st) == 0);
    *(Alias *)map_put(&aliases, st.stx_ino) = (Alias){item->inode.stamp, to_ns(st.stx_ctime)};
}

void snapshots_restore(const Snapshot devices[DEVICES])
{
    map_cleanup(&aliases);
    for (Device device = 0; device < DEVICES; device++) {
        const char *folder = device == DEVICE_DISK ? DISK : STICK;
        const Snapshot *snapshot = &devices[device];
        folder_empty(folder);
        for (size_t i = 0; i < snapshot->count; i++)
            make_item(snapshot, folder, &snapshot->items[i]);
        for (size_t i = 0; i < snapshot->count; i++)
            dress_item(folder, &snapshot->items[i]);
    }
    let_time_pass(3600 * NS_PER_S);
}

static uint64_t digest(const void *data, size_t size)
{
    static const Keys none;
    return keyed_hash(&none, data, size);
}

static void describe_item(FILE *out, const Snapshot *snapshot, const Item *item)
{
    const Attr *attr = &item->inode.attr;
    fprintf(out, "  %s %o %u:%u", item->path, attr->mode, attr->uid, attr->gid);
    if (attr->mtime.tv_sec < LONG_AGO_S)
        fprintf(out, " mtime %jd", (intmax_t)attr->mtime.tv_sec);
    if (item->data)
        fprintf(out, " %zu bytes %jx, %u links, first %s", item->data->size,
                (uintmax_t)digest(item->data->data, item->data->size), attr->nlink,
                snapshot_by_inode(snapshot, item->inode.id)->path);
    if (item->inode.target)
        fprintf(out, " -> %s", item->inode.target);

    uint64_t sum = 0; /* their order does not count */
    Xattr xattr;
    for (Reader each = xattrs_reader(item->inode.xattrs); xattrs_next(&each, &xattr);)
        sum += hash_mix(digest(xattr.name, strlen(xattr.name))) ^ digest(xattr.value, xattr.size);
    fprintf(out, " xattrs %jx\n", (uintmax_t)sum);
}

char *snapshot_describe(const Snapshot *snapshot)
{
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    for (size_t i = 0; i < snapshot->count; i++) {
        const Item *item = &snapshot->items[i];
        if (item->path[0] && strncmp(item->path + 1, STATE_FOLDER, strlen(STATE_FOLDER)) != 0)
            describe_item(out, snapshot, item);
    }
    REQUIRE(fclose(out) == 0);
    return text;
}

char *folder_describe(const char *folder)
{
    AUTO(snapshot) Snapshot snapshot = snapshot_take(folder, NULL);
    return snapshot_describe(&snapshot);
}
