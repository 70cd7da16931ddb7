/* Opening a source: its state folder, its lock, its key, and what its file system can do. */
#include "internal.h"

#include <linux/falloc.h>
#include <linux/magic.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#define KEY_NAME "key"
/* XFS closes off its log in up to three steps, 30 s apart. */
#define XFS_AFTERWRITES_MS 95000

static int open_root(const char *source, Error *error)
{
    int fd = open(source, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0)
        return fd;
    int r = last_error();
    if (r == -ENOENT)
        return error_set(
            error, r,
            "%s does not exist. Name the folder on the hard disk that drowse should serve.",
            source);
    return error_set(error, r,
                     "Cannot open the source %s: %s. It must be a folder on the hard disk.", source,
                     strerror(-r));
}

static int make_private_folder(int parent, const char *name)
{
    int r = IO_CHANGE(parent, mkdirat(parent, name, 0700));
    if (r < 0)
        return r == -EEXIST ? 0 : r;

    /* What it inherited would pass on to staged files. */
    AUTO(fd) int fd = open_beneath(parent, name, O_RDONLY | O_DIRECTORY);
    if (fd < 0)
        return fd;
    fremovexattr(fd, XATTR_DEFAULT_ACL);
    fremovexattr(fd, XATTR_ACL);
    return fchmod(fd, 0700) < 0 ? last_error() : 0;
}

/* The mount hides that folder, so its making should not show in the root's mtime either. */
static int make_state_folder(int root, const struct stat *before)
{
    if (faccessat(root, STATE_FOLDER, F_OK, AT_SYMLINK_NOFOLLOW | AT_EACCESS) == 0)
        return 0;
    int r = make_private_folder(root, STATE_FOLDER);
    /* It fails, harmlessly, on a source that belongs to another user. */
    if (r == 0)
        utimensat(root, ".", (struct timespec[]){{.tv_nsec = UTIME_OMIT}, before->st_mtim}, 0);
    return r;
}

/* Whoever can write there can make a root daemon move any file, so nobody else may. */
static int open_state_folder(int root, const char *source, Error *error)
{
    AUTO(fd) int fd = open_beneath(root, STATE_FOLDER, O_RDONLY | O_DIRECTORY);
    if (fd == -ENOENT)
        return error_set(error, fd, "%s has never been mounted with drowse: it has no %s folder.",
                         source, STATE_FOLDER);
    struct stat st;
    if (fstatat(root, STATE_FOLDER, &st, AT_SYMLINK_NOFOLLOW) == 0 &&
        (!S_ISDIR(st.st_mode) || st.st_uid != geteuid() || (st.st_mode & 0777) != 0700))
        return error_set(error, -EPERM,
                         "%s/%s must be a folder with owner %u and mode 0700, but it has owner %u "
                         "and mode %04o%s. "
                         "Run drowse as its owner, or correct it if you trust what it holds.",
                         source, STATE_FOLDER, geteuid(), st.st_uid, st.st_mode & 07777,
                         S_ISDIR(st.st_mode) ? "" : " and is no folder");
    int r = fd < 0 ? fd : fstat(fd, &st) < 0 ? last_error() : st.st_uid != geteuid() ? -EPERM : 0;
    if (r < 0)
        return error_set(error, r, "Cannot open %s/%s: %s.", source, STATE_FOLDER, strerror(-r));
    return fd_take(&fd);
}

static int explain_state_error(int r, const char *source, const char *name, Error *error)
{
    if (r == -EPROTO)
        return error_set(
            error, r,
            "%s/%s/%s was written by a newer drowse. Upgrade drowse; nothing was changed.", source,
            STATE_FOLDER, name);
    if (r == -EBADMSG)
        return error_set(
            error, r,
            "%s/%s/%s is damaged. Restore it from a backup, or move %s away to start afresh, "
            "which gives up changes that are only on the stick.",
            source, STATE_FOLDER, name, STATE_FOLDER);
    return error_set(error, r, "Cannot use %s/%s/%s: %s.", source, STATE_FOLDER, name,
                     strerror(-r));
}

static int read_key(int state_fd, uint8_t key[SOURCE_KEY_BYTES])
{
    AUTO(writer) Writer contents = {0};
    int r = sodium_init() < 0 ? -EIO : stored_fetch(state_fd, KEY_NAME, &contents);
    if (r < 0)
        return r;
    if (contents.size != SOURCE_KEY_BYTES)
        return -EBADMSG;
    memcpy(key, contents.data, SOURCE_KEY_BYTES);
    return 0;
}

static int open_state_files(const DiskPass *pass, const char *source, Error *error)
{
    Disk *disk = pass->disk;
    int r = read_key(disk->state_fd, disk->facts.key);
    if (r == -ENOENT) {
        randombytes_buf(disk->facts.key, SOURCE_KEY_BYTES);
        r = disk_store(pass, KEY_NAME,
                       &(Writer){.data = disk->facts.key, .size = SOURCE_KEY_BYTES});
    }
    if (r < 0)
        return explain_state_error(r, source, KEY_NAME, error);
    r = state_open(disk);
    if (r < 0)
        return explain_state_error(r, source, "state", error);
    r = identities_load(disk);
    if (r < 0)
        return explain_state_error(r, source, "identities", error);

    r = make_private_folder(disk->state_fd, STAGE_FOLDER);
    disk->stage_fd = r < 0 ? r : open_beneath(disk->state_fd, STAGE_FOLDER, O_RDONLY | O_DIRECTORY);
    return disk->stage_fd < 0 ? explain_state_error(disk->stage_fd, source, STAGE_FOLDER, error)
                              : 0;
}

static bool knows_xattr(int fd, const char *name)
{
    return fgetxattr(fd, name, NULL, 0) >= 0 || errno != ENOTSUP;
}

/* lseek() refuses to go beyond the largest file there can be. */
static uint64_t find_max_file_bytes(int fd)
{
    uint64_t bytes = 0;
    for (uint64_t bit = UINT64_C(1) << 62; bit > 0; bit >>= 1)
        if (lseek(fd, (off_t)(bytes | bit), SEEK_SET) >= 0)
            bytes |= bit;
    return bytes;
}

/* Only what the file system can do may be promised while it sleeps. */
static void probe(Disk *disk)
{
    disk->facts.max_file_bytes = find_max_file_bytes(disk->state.fd);
    disk->facts.has_xattrs = knows_xattr(disk->state.fd, "user.drowse");
    disk->facts.has_acls = knows_xattr(disk->state.fd, XATTR_ACL);
    disk->facts.can_allocate =
        fallocate(disk->state.fd, FALLOC_FL_KEEP_SIZE, 0, 1) == 0 || errno != ENOTSUP;
    struct statfs kind;
    if (fstatfs(disk->state.fd, &kind) == 0 && kind.f_type == XFS_SUPER_MAGIC)
        disk->facts.afterwrites_ms = XFS_AFTERWRITES_MS;
    disk->facts.afterwrites_ms += spindle_afterwrites_ms(disk->gate.spindle);
}

static int start(const DiskPass *pass, const char *source, const Settings *settings, Error *error)
{
    Disk *disk = pass->disk;
    struct stat st;
    disk->root_fd = open_root(source, error);
    if (disk->root_fd < 0)
        return disk->root_fd;
    int r = fstat(disk->root_fd, &st) < 0 ? last_error() : make_state_folder(disk->root_fd, &st);
    if (r < 0)
        return error_set(error, r, "Cannot create %s/%s: %s. drowse needs to write to the source.",
                         source, STATE_FOLDER, strerror(-r));
    disk->facts.device = st.st_dev;
    disk->root_ino = st.st_ino;

    disk->state_fd = open_state_folder(disk->root_fd, source, error);
    if (disk->state_fd < 0)
        return disk->state_fd;
    if (flock(disk->state_fd, LOCK_EX | LOCK_NB) < 0)
        return error_set(
            error, -EBUSY,
            "%s is already in use by another drowse. See `drowse status`, and unmount that first.",
            source);

    r = spindle_open(disk->state_fd, settings, &disk->gate.spindle, error);
    if (r == 0)
        r = open_state_files(pass, source, error);
    if (r < 0)
        return r;
    probe(disk);

    r = plan_resume(pass);
    if (r == -EPROTO || r == -EBADMSG)
        return explain_state_error(r, source, STAGE_FOLDER "/plan", error);
    if (r < 0)
        return error_set(error, r,
                         "Cannot finish the interrupted flush of %s: %s. Nothing is lost; put that "
                         "right and try again.",
                         source, strerror(-r));
    return 0;
}

int disk_open(const char *source, const Settings *settings, pthread_mutex_t *lock, Disk **ret,
              Error *error)
{
    Disk *disk = xcalloc(1, sizeof(*disk));
    disk->root_fd = disk->state_fd = disk->stage_fd = disk->state.fd = -1;
    pthread_mutex_init(&disk->state.lock, NULL);
    pthread_mutex_init(&disk->identities.lock, NULL);
    pthread_mutex_init(&disk->identities.file_lock, NULL);
    pthread_rwlock_init(&disk->loan_lock, NULL);
    gate_init(&disk->gate, lock);
    watch_init(&disk->watch);

    /* Modes arrive with the program's own umask applied. Threads inherit the capabilities. */
    umask(0);
    disk->facts.privileged = geteuid() == 0;
    if (disk->facts.privileged)
        set_file_capabilities();

    int r = start(&(DiskPass){disk, PASS_ALONE}, source, settings, error);
    if (r < 0) {
        disk_free(disk);
        return r;
    }
    *ret = disk;
    return 0;
}

void disk_free(Disk *disk)
{
    if (!disk)
        return;
    disk_stop_watching(disk);
    map_cleanup(&disk->identities.by_inode);
    wakeup_log_cleanup(&disk->gate.log);
    spindle_free(disk->gate.spindle);
    fd_cleanup(&disk->state.fd);
    fd_cleanup(&disk->stage_fd);
    fd_cleanup(&disk->state_fd);
    fd_cleanup(&disk->root_fd);
    sodium_memzero(disk->facts.key, sizeof(disk->facts.key));
    free(disk);
}

const DiskFacts *disk_facts(const Disk *disk)
{
    return &disk->facts;
}

int disk_peek(const char *source, uint8_t key[SOURCE_KEY_BYTES], const char *name, Writer *contents,
              Error *error)
{
    AUTO(fd) int root = open_root(source, error);
    AUTO(fd) int folder = root < 0 ? root : open_state_folder(root, source, error);
    if (folder < 0)
        return folder;
    int r = read_key(folder, key);
    if (r < 0)
        return explain_state_error(r, source, KEY_NAME, error);
    r = stored_fetch(folder, name, contents);
    return r < 0 && r != -ENOENT ? explain_state_error(r, source, name, error) : 0;
}
