/* An inode's attributes, and the stamp that tells it from all others, even after a reboot. */
#include "../internal.h"

#include <linux/btrfs_tree.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

/* Inode numbers on another device repeat those of the source's own, so they are moved up here. */
#define OTHER_DEVICE_BIT (UINT64_C(1) << 51)
/* So are those that are kept for drowse's own, should the disk grow into them after all. */
#define DISPLACED_BIT (UINT64_C(1) << 50)

static _Thread_local bool locked_alone;

ModeLock mode_lock(Disk *disk, bool alone)
{
    if (disk->facts.privileged || locked_alone)
        return (ModeLock){0};
    if (alone)
        pthread_rwlock_wrlock(&disk->grant_lock);
    else
        pthread_rwlock_rdlock(&disk->grant_lock);
    locked_alone = alone;
    return (ModeLock){&disk->grant_lock};
}

void mode_lock_cleanup(ModeLock *lock)
{
    if (!lock->lock)
        return;
    locked_alone = false;
    pthread_rwlock_unlock(lock->lock);
}

static int look(const Disk *disk, int fd, const char *name, struct statx *st)
{
    int flags = AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT;
    /* The kernel may keep the attributes of each name of a FUSE file apart, and out of date. */
    if (name[0] && disk->numbering.by_name && disk->facts.type->in_user_space)
        flags |= AT_STATX_FORCE_SYNC;
    return statx(fd, name, flags, STATX_BASIC_STATS | STATX_BTIME, st) < 0 ? last_error() : 0;
}

static dev_t device_of(const struct statx *st)
{
    return makedev(st->stx_dev_major, st->stx_dev_minor);
}

static int read_file_system_id(int fd, uint64_t *id)
{
    struct statfs st;
    if (fstatfs(fd, &st) < 0)
        return last_error();
    memcpy(id, &st.f_fsid, sizeof(*id));
    return 0;
}

/* Its device number is drawn anew at each mount, but btrfs mixes its lasting id into f_fsid. */
static int read_subvolume(const Disk *disk, int fd, const char *name, Subvolume *subvolume)
{
    AUTO(fd) int entry = name[0] ? open_beneath(fd, name, O_PATH) : -1;
    uint64_t own = 0, sources = 0;
    int r = name[0] && entry < 0 ? entry : read_file_system_id(name[0] ? entry : fd, &own);
    if (r == 0)
        r = read_file_system_id(disk->root_fd, &sources);
    subvolume->id = own ^ sources;
    return r;
}

/* Its root is looked at afresh each time, since a deleted subvolume's device number is reused. */
static int find_subvolume(Disk *disk, int fd, const char *name, const struct statx *st,
                          Subvolume *subvolume)
{
    Domains *domains = &disk->domains;
    bool is_root = st->stx_ino == BTRFS_FIRST_FREE_OBJECTID;
    pthread_mutex_lock(&domains->lock);
    const Subvolume *known = map_get(&domains->subvolumes, device_of(st));
    *subvolume = known ? *known : (Subvolume){0};
    pthread_mutex_unlock(&domains->lock);
    if (known && !is_root)
        return 0;

    int r = read_subvolume(disk, fd, name, subvolume);
    if (r < 0)
        return r;
    /* It fails in a read-only snapshot too. */
    if (is_root)
        subvolume->needs_disk =
            faccessat(AT_FDCWD, proc_path(fd, name).text, W_OK | X_OK, AT_EACCESS) < 0;
    pthread_mutex_lock(&domains->lock);
    *(Subvolume *)map_put(&domains->subvolumes, device_of(st)) = *subvolume;
    pthread_mutex_unlock(&domains->lock);
    return 0;
}

static bool is_mount_point(const Disk *disk, const struct statx *st)
{
    return st->stx_attributes & STATX_ATTR_MOUNT_ROOT &&
           (device_of(st) != disk->facts.device || st->stx_ino != disk->root_ino) &&
           !disk->numbering.by_name;
}

/* Another file system, and whatever else has a device of its own, passes for a subvolume. */
static int locate(Disk *disk, int fd, const char *name, const struct statx *st, Subvolume *in)
{
    bool elsewhere = device_of(st) != disk->facts.device;
    *in = (Subvolume){elsewhere ? device_of(st) : 0, elsewhere || is_mount_point(disk, st)};
    if (!disk->facts.type || !disk->facts.type->has_subvolumes || is_mount_point(disk, st))
        return 0;
    int r = elsewhere ? find_subvolume(disk, fd, name, st, in) : 0;
    /* In a snapshot, this stands in for a subvolume that lay below it, and takes no entries. */
    in->needs_disk |= st->stx_ino == BTRFS_EMPTY_SUBVOL_DIR_OBJECTID;
    return r;
}

uint64_t subvolume_of(Disk *disk, int fd, const char *name)
{
    struct statx st;
    Subvolume in = {0};
    if (disk->facts.type->has_subvolumes && look(disk, fd, name, &st) == 0)
        locate(disk, fd, name, &st, &in);
    return in.id;
}

static int64_t to_ns(struct statx_timestamp time)
{
    return (int64_t)((uint64_t)time.tv_sec * NS_PER_S + time.tv_nsec);
}

static_assert(STATX_ATTR_IMMUTABLE == FLAG_IMMUTABLE && STATX_ATTR_APPEND == FLAG_APPEND_ONLY,
              "statx() gives these flags as chattr has them");

int stamp_at(Disk *disk, int fd, const char *name, Inode *inode)
{
    AUTO(mode_lock) ModeLock lock = mode_lock(disk, false);
    struct statx st;
    Subvolume in;
    int r = look(disk, fd, name, &st);
    if (r < 0 || (r = locate(disk, fd, name, &st, &in)) < 0)
        return r;

    uint64_t ino = st.stx_ino;
    if (in.id != 0)
        ino = OTHER_DEVICE_BIT | (hash_mix(hash_mix(in.id) + ino) & (OTHER_DEVICE_BIT - 1));
    else if (is_short_own_id(ino) && ino != disk->root_ino &&
             (disk->facts.has_short_ids || disk->identities.had_short_ids))
        ino |= DISPLACED_BIT;
    int64_t birth_ns = st.stx_mask & STATX_BTIME ? to_ns(st.stx_btime) : 0;
    bool encrypted = st.stx_attributes & STATX_ATTR_ENCRYPTED && !disk->facts.encrypted;
    *inode = (Inode){
        .id = ino,
        .attr = {.size = st.stx_size,
                 .blocks = st.stx_blocks,
                 .atime = {st.stx_atime.tv_sec, st.stx_atime.tv_nsec},
                 .mtime = {st.stx_mtime.tv_sec, st.stx_mtime.tv_nsec},
                 .ctime_ns = to_ns(st.stx_ctime),
                 .birth_ns = birth_ns,
                 .mode = st.stx_mode,
                 .nlink = st.stx_nlink,
                 .uid = st.stx_uid,
                 .gid = st.stx_gid,
                 .rdev = (uint32_t)makedev(st.stx_rdev_major, st.stx_rdev_minor),
                 .flags = (uint32_t)st.stx_attributes & PROTECTING_FLAGS},
        .stamp = {ino, birth_ns, to_ns(st.stx_ctime), st.stx_size},
        .needs_disk = in.needs_disk || encrypted || st.stx_attributes & STATX_ATTR_VERITY,
        .encrypted = encrypted,
    };
    return 0;
}
