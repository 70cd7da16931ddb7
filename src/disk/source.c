/* Opening a source: its state folder, its lock and its key. */
#include "drowse/roster.h"
#include "flush/flush.h"
#include "internal.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/xattr.h>
#include <unistd.h>

#define KEY_NAME "key"
#define KEY_FILE_BYTES (SOURCE_KEY_BYTES + STORED_OVERHEAD_BYTES)

static int open_root(int given, const char *source, Error *error)
{
    int fd = given >= 0 ? fcntl(given, F_DUPFD_CLOEXEC, 0)
                        : open(source, O_PATH | O_DIRECTORY | O_CLOEXEC);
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
    fchmod(fd, 0700); /* fails where there are no modes; open_state_folder() judges the result */
    return 0;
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

static bool is_private(const struct stat *st)
{
    return S_ISDIR(st->st_mode) && st->st_uid == geteuid() && (st->st_mode & 0777) == 0700;
}

/*
 * Where every node has one owner and one mode, whoever can read the key can read all the files too.
 * start() acts on nothing that it finds in such a folder.
 */
static bool cannot_be_private(int root, const struct stat *st)
{
    struct stat above;
    return source_type_at(root)->may_lack_modes && fstat(root, &above) == 0 &&
           st->st_uid == above.st_uid && st->st_gid == above.st_gid && st->st_mode == above.st_mode;
}

/* Whoever can write there can make a root daemon move any file, so nobody else may. */
static int open_state_folder(int root, const char *source, Error *error)
{
    AUTO(fd) int fd = open_beneath(root, STATE_FOLDER, O_RDONLY | O_DIRECTORY);
    if (fd == -ENOENT)
        return error_set(error, fd, "%s has never been mounted with drowse: it has no %s folder.",
                         source, STATE_FOLDER);
    struct stat st;
    int r = fd >= 0 ? fstat(fd, &st) : fstatat(root, STATE_FOLDER, &st, AT_SYMLINK_NOFOLLOW);
    r = r < 0 ? last_error() : 0;
    if (r == 0 && !is_private(&st) && !cannot_be_private(root, &st))
        return error_set(error, -EPERM,
                         "%s/%s must be a folder with owner %u and mode 0700, but it has owner %u "
                         "and mode %04o%s. "
                         "Run drowse as its owner, or correct it if you trust what it holds.",
                         source, STATE_FOLDER, geteuid(), st.st_uid, st.st_mode & 07777,
                         S_ISDIR(st.st_mode) ? "" : " and is no folder");
    r = MIN(r, fd);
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

/* The Writers here have room enough not to grow, so the key never lies in ordinary memory. */
static int read_key(int state_fd, uint8_t key[SOURCE_KEY_BYTES])
{
    AUTO(fd) int fd = sodium_init() < 0 ? -EIO : open_beneath(state_fd, KEY_NAME, O_RDONLY);
    struct stat st;
    if (fd < 0 || fstat(fd, &st) < 0)
        return fd < 0 ? fd : last_error();
    AUTO(writer) Writer other = {0};
    Writer contents = {.data = key, .capacity = SOURCE_KEY_BYTES};
    /* A file of another size is read only to tell a newer format from damage. */
    ssize_t n =
        stored_read(fd, 0, &(uint32_t){1}, st.st_size == KEY_FILE_BYTES ? &contents : &other);
    return n < 0 ? (int)n : contents.size == SOURCE_KEY_BYTES ? 0 : -EBADMSG;
}

static int make_key(int state_fd, uint8_t key[SOURCE_KEY_BYTES])
{
    randombytes_buf(key, SOURCE_KEY_BYTES);
    Writer file = {.data = secret_alloc(KEY_FILE_BYTES), .capacity = KEY_FILE_BYTES};
    put_stored(&file, 1, &(Writer){.data = key, .size = SOURCE_KEY_BYTES});
    int r = stored_replace(state_fd, KEY_NAME, &file);
    secret_free(file.data);
    return r;
}

static int open_state_files(Disk *disk, const char *source, Error *error)
{
    int r = read_key(disk->state_fd, disk->facts.key);
    if (r == -ENOENT)
        r = make_key(disk->state_fd, disk->facts.key);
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
    if (disk->stage_fd < 0)
        return explain_state_error(disk->stage_fd, source, STAGE_FOLDER, error);
    project_clear(disk->stage_fd);
    return 0;
}

static int finish_interrupted_work(const DiskPass *pass, const char *source, Error *error)
{
    struct stat st;
    bool trusted = fstat(pass->disk->state_fd, &st) == 0 && is_private(&st);
    if (trusted)
        grants_recover(pass->disk);
    else if (state_has_unfinished_work(&pass->disk->state))
        return error_set(error, -EPERM,
                         "%s/%s tells of changes that are not on the disk yet, but others may have "
                         "written it. If you trust it, mount the source's file system once with "
                         "-o uid=%u,umask=077, and drowse on that.",
                         source, STATE_FOLDER, geteuid());
    int r = plan_resume(pass);
    if (r == -EPROTO || r == -EBADMSG)
        return explain_state_error(r, source, STAGE_FOLDER "/plan", error);
    if (r < 0)
        return error_set(error, r,
                         "Cannot finish the interrupted flush of %s: %s. Nothing is lost; put that "
                         "right and try again.",
                         source, strerror(-r));
    return 0;
}

static int start(const DiskPass *pass, const char *source, const Settings *settings, Error *error)
{
    Disk *disk = pass->disk;
    struct stat st;
    int r = fstat(disk->root_fd, &st) < 0 ? last_error() : make_state_folder(disk->root_fd, &st);
    if (r == -ENOKEY)
        return error_set(error, r, "%s is encrypted and locked. Unlock it, and mount again.",
                         source);
    if (r < 0)
        return error_set(error, r, "Cannot create %s/%s: %s. drowse needs to write to the source.",
                         source, STATE_FOLDER, strerror(-r));
    disk->facts.device = st.st_dev;
    disk->root_ino = st.st_ino;
    file_system_identify(disk);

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
        r = open_state_files(disk, source, error);
    if (r < 0)
        return r;
    file_system_probe(disk);
    disk->facts.afterwrites_ms += spindle_afterwrites_ms(disk->gate.spindle);
    encryption_follow(disk, disk->state_fd);

    /* What an earlier drowse left pending on such a source goes by the disk's own numbers. */
    disk->numbering.by_name =
        disk->facts.type->unstable_numbers && !state_has_unfinished_work(&disk->state);
    if (disk->numbering.by_name)
        disk->root_ino = 1;
    return finish_interrupted_work(pass, source, error);
}

int disk_open(const char *source, const Settings *settings, pthread_mutex_t *lock, Disk **ret,
              Error *error)
{
    return disk_open_at(-1, source, settings, lock, ret, error);
}

int disk_open_at(int root_fd, const char *source, const Settings *settings, pthread_mutex_t *lock,
                 Disk **ret, Error *error)
{
    Disk *disk = xcalloc(1, sizeof(*disk));
    disk->root_fd = disk->state_fd = disk->stage_fd = disk->pool_fd = disk->state.fd = -1;
    disk->facts.key = secret_alloc(SOURCE_KEY_BYTES);
    disk->domains = (Domains){PTHREAD_MUTEX_INITIALIZER, MAP_OF(Subvolume), MAP_OF(Domain),
                              MAP_OF(uint16_t), false};
    disk->numbering =
        (Numbering){false, PTHREAD_MUTEX_INITIALIZER, MAP_OF(uint64_t), MAP_OF(Moved), NULL};
    pthread_mutex_init(&disk->encryption.lock, NULL);
    pthread_mutex_init(&disk->state.lock, NULL);
    pthread_mutex_init(&disk->identities.lock, NULL);
    pthread_mutex_init(&disk->identities.file_lock, NULL);
    pthread_rwlock_init(&disk->grant_lock, NULL);
    gate_init(&disk->gate, lock);
    watch_init(&disk->watch);

    /* Modes arrive with the program's own umask applied. Threads inherit the capabilities. */
    umask(0);
    disk->facts.privileged = geteuid() == 0;
    if (disk->facts.privileged)
        set_file_capabilities();

    disk->root_fd = open_root(root_fd, source, error);
    int r = disk->root_fd < 0 ? disk->root_fd
                              : start(&(DiskPass){disk, PASS_ALONE}, source, settings, error);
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
    map_cleanup(&disk->domains.subvolumes);
    map_cleanup(&disk->domains.domains);
    map_cleanup(&disk->domains.inheritances);
    map_cleanup(&disk->numbering.by_fd);
    map_cleanup(&disk->numbering.moved);
    roster_free(disk->numbering.kept);
    free(disk->encryption.keys);
    wakeup_log_cleanup(&disk->gate.log);
    spindle_free(disk->gate.spindle);
    fd_cleanup(&disk->state.fd);
    fd_cleanup(&disk->stage_fd);
    fd_cleanup(&disk->state_fd);
    fd_cleanup(&disk->root_fd);
    fd_cleanup(&disk->pool_fd);
    secret_free(disk->facts.key);
    free(disk);
}

const DiskFacts *disk_facts(const Disk *disk)
{
    return &disk->facts;
}

int disk_peek(const char *source, uint8_t key[SOURCE_KEY_BYTES], const char *name, Writer *contents,
              Error *error)
{
    AUTO(fd) int root = open_root(-1, source, error);
    AUTO(fd) int folder = root < 0 ? root : open_state_folder(root, source, error);
    if (folder < 0)
        return folder;
    int r = read_key(folder, key);
    if (r < 0)
        return explain_state_error(r, source, KEY_NAME, error);
    r = stored_fetch(folder, name, contents);
    return r < 0 && r != -ENOENT ? explain_state_error(r, source, name, error) : 0;
}
