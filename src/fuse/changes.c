/* Requests that change something, each put as a Change. */
#include "newer.h"

#include <linux/fs.h>
#include <string.h>
#include <sys/ioctl.h>

#define REFUSED_BYTES_MS 20
#define MAPPED_PAGES_MS 10000

static ssize_t submit(fuse_req_t request, const Change *change, Found *found)
{
    return change_once(request, change, found);
}

static void submit_and_reply(fuse_req_t request, const Change *change)
{
    fuse_reply_err(request, (int)-submit(request, change, NULL));
}

static void submit_for_entry(fuse_req_t request, const Change *change,
                             struct fuse_file_info *created)
{
    Found found;
    ssize_t r = submit(request, change, &found);
    if (r < 0)
        fuse_reply_err(request, (int)-r);
    else
        reply_entry(request, &found, created);
}

static Change creation(fuse_req_t request, fuse_ino_t folder, const char *name, mode_t mode)
{
    const struct fuse_ctx *context = fuse_req_ctx(request);
    return (Change){
        .kind = CHANGE_CREATE,
        .folder = node_of(request, folder),
        .name = name,
        .attr = {.mode = mode, .uid = context->uid, .gid = context->gid},
        .umask = context->umask,
    };
}

static void on_create(fuse_req_t request, fuse_ino_t folder, const char *name, mode_t mode,
                      struct fuse_file_info *file)
{
    Change change =
        creation(request, folder, request_is_tmpfile() ? "" : name, S_IFREG | (mode & 07777));
    file->keep_cache = true;
    submit_for_entry(request, &change, file);
}

static void on_mknod(fuse_req_t request, fuse_ino_t folder, const char *name, mode_t mode,
                     dev_t device)
{
    Change change = creation(request, folder, name, mode);
    change.attr.rdev = (uint32_t)device;
    submit_for_entry(request, &change, NULL);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t folder, const char *name, mode_t mode)
{
    Change change = creation(request, folder, name, S_IFDIR | (mode & 07777));
    submit_for_entry(request, &change, NULL);
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t folder, const char *name)
{
    Change change = creation(request, folder, name, S_IFLNK | 0777);
    change.target = target;
    submit_for_entry(request, &change, NULL);
}

static void on_link(fuse_req_t request, fuse_ino_t ino, fuse_ino_t folder, const char *name)
{
    Change change = {CHANGE_LINK, node_of(request, ino), node_of(request, folder), .name = name};
    submit_for_entry(request, &change, NULL);
}

static void on_remove(fuse_req_t request, fuse_ino_t folder, const char *name)
{
    submit_and_reply(request,
                     &(Change){CHANGE_REMOVE, .folder = node_of(request, folder), .name = name});
}

static void on_rename(fuse_req_t request, fuse_ino_t folder, const char *name,
                      fuse_ino_t new_folder, const char *new_name, unsigned flags)
{
    Change change = {
        .kind = CHANGE_RENAME,
        .folder = node_of(request, folder),
        .name = name,
        .new_folder = node_of(request, new_folder),
        .new_name = new_name,
        .flags = flags,
        .attr = {.uid = fuse_req_ctx(request)->uid, .gid = fuse_req_ctx(request)->gid},
    };
    submit_and_reply(request, &change);
}

static uint32_t which_attributes(int to_set)
{
    static const struct {
        int from;
        uint32_t to;
    } flags[] = {
        {FUSE_SET_ATTR_MODE, SET_MODE},   {FUSE_SET_ATTR_UID, SET_UID},
        {FUSE_SET_ATTR_GID, SET_GID},     {FUSE_SET_ATTR_SIZE, SET_SIZE},
        {FUSE_SET_ATTR_ATIME, SET_ATIME}, {FUSE_SET_ATTR_ATIME_NOW, SET_ATIME_NOW},
        {FUSE_SET_ATTR_MTIME, SET_MTIME}, {FUSE_SET_ATTR_MTIME_NOW, SET_MTIME_NOW},
    };
    uint32_t which = 0;
    for (size_t i = 0; i < COUNT_OF(flags); i++)
        which |= to_set & flags[i].from ? flags[i].to : 0;
    return which;
}

/* Adds to a change of attributes the loss of the setuid and setgid bits, if the file has any. */
static void drop_privileges(fuse_req_t request, Change *change)
{
    Attr now = tree_stat(tree_of(request), change->node).attr;
    uint32_t mode = mode_without_privileges(request, &now);
    if (mode != now.mode && !(change->flags & SET_MODE)) {
        change->attr.mode = mode;
        change->flags |= SET_MODE;
    }
}

static void on_setattr(fuse_req_t request, fuse_ino_t ino, struct stat *st, int to_set,
                       UNUSED struct fuse_file_info *file)
{
    Change change = {
        .kind = CHANGE_ATTR,
        .node = node_of(request, ino),
        .flags = which_attributes(to_set),
        .attr = {.size = (uint64_t)st->st_size,
                 .atime = st->st_atim,
                 .mtime = st->st_mtim,
                 .mode = st->st_mode,
                 .uid = st->st_uid,
                 .gid = st->st_gid},
    };
    /* The kernel asks for nothing at all before a write to a setuid file, and for chown(-1, -1). */
    bool unchecked = change.flags == 0;
    if (unchecked || wire_drops_privileges())
        drop_privileges(request, &change);

    /* A stranger's chown must change nothing. If a write follows instead, that drops the bits. */
    Found found = tree_stat(tree_of(request), change.node);
    bool spared = unchecked && change.flags != 0 && !caller_may_change(request, change.node);
    ssize_t r = spared ? 0 : submit(request, &change, &found);
    if (r < 0)
        fuse_reply_err(request, (int)-r);
    else
        reply_attr(request, &found);
}

/* For a change of attributes that the reply does not carry. */
static void forget_attributes(fuse_req_t request, fuse_ino_t ino)
{
    fuse_lowlevel_notify_inval_inode(((const Session *)fuse_req_userdata(request))->fuse, ino, -1,
                                     0);
}

static ssize_t submit_unprivileged(fuse_req_t request, fuse_ino_t ino, const Change *change)
{
    Change before = {CHANGE_ATTR, .node = change->node};
    drop_privileges(request, &before);
    ssize_t r = before.flags ? submit(request, &before, NULL) : 0;
    if (before.flags)
        forget_attributes(request, ino);
    return r < 0 ? r : submit(request, change, NULL);
}

/* Has the kernel write out the file's changed pages and drop all of them, and waits so long for
 * that. */
static void drop_pages(fuse_req_t request, fuse_ino_t ino, uint64_t wait_ms)
{
    Notifier *notifier = ((const Session *)fuse_req_userdata(request))->notifier;
    notifier_add(notifier, ino, NULL);
    notifier_wait(notifier, wait_ms);
}

/*
 * The kernel copies a write into its cache before it asks us, and newer kernels keep those bytes if
 * we refuse them. Where they hide others, they must be gone before the program goes on. The wait is
 * limited, since the writer may hold the lock of its last page until it has the reply.
 */
static void drop_refused_bytes(fuse_req_t request, fuse_ino_t ino, uint64_t offset)
{
    uint64_t size = tree_stat(tree_of(request), node_of(request, ino)).attr.size;
    drop_pages(request, ino, offset < size ? REFUSED_BYTES_MS : 0);
}

static void on_write(fuse_req_t request, fuse_ino_t ino, const char *data, size_t size,
                     off_t offset, UNUSED struct fuse_file_info *file)
{
    Change change = {CHANGE_WRITE, node_of(request, ino), .data = data, .offset = (uint64_t)offset,
                     .length = size};
    ssize_t n = wire_drops_privileges() ? submit_unprivileged(request, ino, &change)
                                        : submit(request, &change, NULL);
    if (n < (ssize_t)size)
        drop_refused_bytes(request, ino, change.offset + (uint64_t)MAX(n, 0));
    if (n < 0)
        fuse_reply_err(request, (int)-n);
    else
        fuse_reply_write(request, (size_t)n);
}

static void on_fallocate(fuse_req_t request, fuse_ino_t ino, int mode, off_t offset, off_t length,
                         UNUSED struct fuse_file_info *file)
{
    Change change = {CHANGE_ALLOCATE, node_of(request, ino), .flags = (uint32_t)mode,
                     .offset = (uint64_t)offset, .length = (uint64_t)length};
    ssize_t r = fuse_req_ctx(request)->uid != 0 ? submit_unprivileged(request, ino, &change)
                                                : submit(request, &change, NULL);
    fuse_reply_err(request, (int)-r);
}

static void on_setxattr(fuse_req_t request, fuse_ino_t ino, const char *name, const char *value,
                        size_t size, int flags)
{
    Node *node = node_of(request, ino);
    Change change = {CHANGE_XATTR,  node,          .name = name, .flags = (uint32_t)flags,
                     .data = value, .length = size};
    Found found;
    ssize_t r = submit(request, &change, &found);

    /* An ACL sets the mode, and so costs an outsider to the group the setgid bit, as chmod does. */
    if (r == 0 && found.attr.mode & S_ISGID && strcmp(name, XATTR_ACL) == 0 &&
        !caller_is_in_group(request, found.attr.gid))
        r = submit(request,
                   &(Change){CHANGE_ATTR, node, .flags = SET_MODE,
                             .attr.mode = found.attr.mode & ~(uint32_t)S_ISGID},
                   NULL);
    fuse_reply_err(request, (int)-r);
}

static void on_removexattr(fuse_req_t request, fuse_ino_t ino, const char *name)
{
    submit_and_reply(request, &(Change){CHANGE_XATTR, node_of(request, ino), .name = name,
                                        .flags = XATTR_REMOVAL});
}

/* ---- chattr and lsattr. The same flags come in two forms, and the kernel uses both. ---- */

static const struct {
    uint32_t flag, xfs_flag;
} twin_flags[] = {
    {FS_IMMUTABLE_FL, FS_XFLAG_IMMUTABLE},
    {FS_APPEND_FL, FS_XFLAG_APPEND},
    {FS_SYNC_FL, FS_XFLAG_SYNC},
    {FS_NOATIME_FL, FS_XFLAG_NOATIME},
    {FS_NODUMP_FL, FS_XFLAG_NODUMP},
    {FS_DAX_FL, FS_XFLAG_DAX},
    {FS_PROJINHERIT_FL, FS_XFLAG_PROJINHERIT},
};

static struct fsxattr xfs_form_of(uint32_t flags)
{
    struct fsxattr form = {0};
    for (size_t i = 0; i < COUNT_OF(twin_flags); i++)
        form.fsx_xflags |= flags & twin_flags[i].flag ? twin_flags[i].xfs_flag : 0;
    return form;
}

/* Projects, extent sizes and XFS's own flags are not kept, so they cannot be set. */
static int take_xfs_form(const void *argument, uint32_t *flags)
{
    struct fsxattr form;
    memcpy(&form, argument, sizeof(form));
    for (size_t i = 0; i < COUNT_OF(twin_flags); i++) {
        *flags &= ~twin_flags[i].flag;
        *flags |= form.fsx_xflags & twin_flags[i].xfs_flag ? twin_flags[i].flag : 0;
        form.fsx_xflags &= ~twin_flags[i].xfs_flag;
    }
    return form.fsx_xflags || form.fsx_projid || form.fsx_extsize || form.fsx_cowextsize ? -ENOTSUP
                                                                                         : 0;
}

/* Before Linux 5.13, the kernel passes these on without checking who asks. */
static bool may_set_flags(fuse_req_t request, const Attr *now, uint32_t flags)
{
    uid_t uid = fuse_req_ctx(request)->uid;
    return uid == 0 || (uid == now->uid && !((flags ^ now->flags) & PROTECTING_FLAGS));
}

static int set_flags(fuse_req_t request, fuse_ino_t ino, unsigned command, const void *argument,
                     size_t size)
{
    Node *node = node_of(request, ino);
    Attr now = tree_stat(tree_of(request), node).attr;
    Change change = {CHANGE_ATTR, node, .flags = SET_FLAGS, .attr.flags = now.flags};
    int r = 0;
    if (command == FS_IOC_FSSETXATTR && size >= sizeof(struct fsxattr))
        r = take_xfs_form(argument, &change.attr.flags);
    else if (command != FS_IOC_FSSETXATTR && size >= sizeof(uint32_t))
        memcpy(&change.attr.flags, argument, sizeof(uint32_t));
    else
        r = -EINVAL;
    if (r == 0 && !may_set_flags(request, &now, change.attr.flags))
        r = -EPERM;
    /* What was stored through a mapping until now would be refused afterwards. */
    if (r == 0 && S_ISREG(now.mode) && change.attr.flags & ~now.flags & PROTECTING_FLAGS)
        drop_pages(request, ino, MAPPED_PAGES_MS);
    return r < 0 ? r : (int)submit(request, &change, NULL);
}

static void on_ioctl(fuse_req_t request, fuse_ino_t ino, unsigned command, UNUSED void *address,
                     UNUSED struct fuse_file_info *file, UNUSED unsigned flags,
                     const void *argument, size_t size, size_t room)
{
    if (command == FS_IOC_GETFLAGS || command == FS_IOC_FSGETXATTR) {
        uint32_t plain = tree_stat(tree_of(request), node_of(request, ino)).attr.flags;
        struct fsxattr xfs = xfs_form_of(plain);
        if (command == FS_IOC_GETFLAGS)
            fuse_reply_ioctl(request, 0, &plain, MIN(room, sizeof(plain)));
        else
            fuse_reply_ioctl(request, 0, &xfs, MIN(room, sizeof(xfs)));
        return;
    }
    bool sets = command == FS_IOC_SETFLAGS || command == FS_IOC_FSSETXATTR;
    int r = sets ? set_flags(request, ino, command, argument, size) : -ENOTTY;
    if (r < 0) {
        fuse_reply_err(request, -r);
        return;
    }
    forget_attributes(request, ino);
    fuse_reply_ioctl(request, 0, NULL, 0);
}

static void on_fsync(fuse_req_t request, fuse_ino_t ino, int data_only,
                     UNUSED struct fuse_file_info *file)
{
    Caller caller = caller_of(request);
    fuse_reply_err(request,
                   -tree_sync(tree_of(request), &caller, node_of(request, ino), data_only));
}

void add_changes(struct fuse_lowlevel_ops *operations)
{
    operations->create = on_create;
    operations->mknod = on_mknod;
    operations->mkdir = on_mkdir;
    operations->symlink = on_symlink;
    operations->link = on_link;
    operations->unlink = on_remove;
    operations->rmdir = on_remove;
    operations->rename = on_rename;
    operations->setattr = on_setattr;
    operations->write = on_write;
    operations->fallocate = on_fallocate;
    operations->setxattr = on_setxattr;
    operations->removexattr = on_removexattr;
    operations->ioctl = on_ioctl;
    operations->fsync = on_fsync;
    operations->fsyncdir = on_fsync;
}
