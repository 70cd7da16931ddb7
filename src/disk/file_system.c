/*
 * What each type of file system can be trusted with, and how it is synced.
 *
 * Changes can be held back only where a flush can be finished after a power cut. That takes inode
 * numbers that last, renames that are atomic, and a sync of the whole file system that is real.
 */
#include "internal.h"

#include <linux/capability.h>
#include <linux/falloc.h>
#include <linux/limits.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <unistd.h>

/* XFS closes off its log in up to three steps, 30 s apart. */
#define XFS_AFTERWRITES_MS 95000
#define XFS_TARGET_BYTES 1023
/* btrfs keeps a link's target in one leaf, which may be as small as 4 KiB. */
#define BTRFS_TARGET_BYTES 3900
#define ENCRYPTED_TARGET_OVERHEAD_BYTES 2

#define GOES_THROUGH(why, advice)                                                                  \
    "Changes go straight to the source and wake its disk, because " why                            \
    ". Reads are still served from the stick. " advice
#define REFORMAT "To have changes held back too, keep the files on ext4, XFS or btrfs."

typedef struct KnownType {
    const char *names; /* in the mount table, each between spaces */
    uint32_t magic;
    SourceType type;
} KnownType;

#define HOLDS_BACK(own_name, own_magic)                                                            \
    {                                                                                              \
        " " own_name " ", own_magic,                                                               \
        {                                                                                          \
            .name = (own_name)                                                                     \
        }                                                                                          \
    }
#define FAT(own_name)                                                                              \
    {                                                                                              \
        .name = (own_name), .unstable_numbers = true, .may_lack_modes = true,                      \
        .write_through = GOES_THROUGH(own_name " has no journal and no lasting inode numbers, "    \
                                               "so a flush could not be finished after a power "   \
                                               "cut",                                              \
                                      REFORMAT)                                                    \
    }
#define NETWORK "drowse cannot see what other machines change there"
#define ON_SERVER "To have changes held back too, run drowse on the server."

static const KnownType known_types[] = {
    {" ext2 ext3 ext4 ", EXT4_SUPER_MAGIC, {.name = "ext4", .reserves_blocks = true}},
    {" f2fs ", F2FS_SUPER_MAGIC, {.name = "f2fs", .reserves_blocks = true}},
    {" btrfs ", BTRFS_SUPER_MAGIC, {.name = "btrfs", .has_subvolumes = true}},
    HOLDS_BACK("xfs", XFS_SUPER_MAGIC),
    HOLDS_BACK("zfs", 0x2fc12fc1),
    HOLDS_BACK("tmpfs", TMPFS_MAGIC),
    {" exfat ", EXFAT_SUPER_MAGIC, FAT("exFAT")},
    {" vfat msdos ", MSDOS_SUPER_MAGIC, FAT("FAT")},
    {" ntfs ntfs3 ",
     0x7366746e,
     {.name = "NTFS",
      .may_lack_modes = true,
      .write_through = GOES_THROUGH("Linux does not keep NTFS's journal, so a flush could not be "
                                    "finished after a power cut",
                                    REFORMAT)}},
    {" nfs nfs4 ",
     NFS_SUPER_MAGIC,
     {.name = "NFS",
      .shared = true,
      .hides_deleted = true,
      .write_through = GOES_THROUGH(NETWORK, ON_SERVER)}},
    {" cifs smb3 ",
     SMB2_SUPER_MAGIC,
     {.name = "SMB",
      .unstable_numbers = true,
      .shared = true,
      .may_lack_modes = true,
      .write_through = GOES_THROUGH(NETWORK, ON_SERVER)}},
    {" fuseblk ",
     0,
     {.name = "fuseblk",
      .unstable_numbers = true,
      .in_user_space = true,
      .hides_deleted = true,
      .may_lack_modes = true,
      .write_through = GOES_THROUGH("the FUSE drivers for NTFS and exFAT keep no journal, so a "
                                    "flush could not be finished after a power cut",
                                    REFORMAT)}},
    {" fuse.mergerfs ",
     0,
     {.name = "mergerfs",
      .unstable_numbers = true,
      .shared = true,
      .in_user_space = true,
      .hides_deleted = true,
      .write_through = GOES_THROUGH("a mergerfs pool has no lasting inode numbers",
                                    "To have changes held back and each disk stopped, mount drowse "
                                    "on each disk of the pool, and pool those mounts.")}},
    {" fuse ",
     0,
     {.name = "FUSE",
      .unstable_numbers = true,
      .shared = true,
      .in_user_space = true,
      .hides_deleted = true,
      .write_through = GOES_THROUGH("a FUSE file system cannot be synced as a whole",
                                    "To have changes held back too, mount drowse on the folder "
                                    "that it keeps its data in, and mount it on top of that.")}},
};

static const SourceType unknown_type = {
    .name = "unknown",
    .unstable_numbers = true,
    .write_through = GOES_THROUGH("drowse does not know this type of file system", REFORMAT),
};

static const SourceType *find_named(const char *name, size_t length)
{
    AUTO(memory) char *word = xasprintf(" %.*s ", (int)length, name);
    for (size_t i = 0; i < COUNT_OF(known_types); i++)
        if (strstr(known_types[i].names, word))
            return &known_types[i].type;
    return NULL;
}

const SourceType *source_type_named(const char *name)
{
    const SourceType *type = find_named(name, strlen(name));
    if (!type)
        type = find_named(name, strcspn(name, "."));
    return type ? type : &unknown_type;
}

const SourceType *source_type_at(int fd)
{
    struct statfs about;
    struct stat st;
    if (fstatfs(fd, &about) < 0 || fstat(fd, &st) < 0)
        return &unknown_type;
    if (about.f_type == FUSE_SUPER_MAGIC)
        return source_type_named(major(st.st_dev) != 0 ? "fuseblk" : "fuse");
    for (size_t i = 0; i < COUNT_OF(known_types); i++)
        if (known_types[i].magic != 0 && known_types[i].magic == (uint32_t)about.f_type)
            return &known_types[i].type;
    return &unknown_type;
}

/* ---- mergerfs ---- */

/* The pool's branches, joined by colons, from the control file in its root. */
static int read_branches(int pool, char **ret)
{
    AUTO(memory) char *branches = xcalloc(1, XATTR_SIZE_MAX + 1);
    if (lgetxattr(proc_path(pool, ".mergerfs").text, "user.mergerfs.srcmounts", branches,
                  XATTR_SIZE_MAX) < 0)
        return last_error();
    *ret = xstrdup(branches);
    return 0;
}

static int open_pool(int root)
{
    AUTO(fd) int top = reopen(root, O_PATH);
    struct stat at, above;
    for (int parent; top >= 0 && fstat(top, &at) == 0 && (parent = open_parent(top)) >= 0;) {
        fd_cleanup(&top);
        top = parent;
        if (fstat(top, &above) < 0 || above.st_ino == at.st_ino) /* the root of all */
            break;
    }
    AUTO(memory) char *branches = NULL;
    return top >= 0 && read_branches(top, &branches) == 0 ? fd_take(&top) : -1;
}

static int sync_branches(int pool)
{
    AUTO(memory) char *branches = NULL;
    int r = read_branches(pool, &branches);
    char *rest = branches;
    for (const char *path; r == 0 && (path = strsep(&rest, ":"));) {
        /* A branch that is missing has nothing to sync. */
        AUTO(fd) int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
        r = fd >= 0 ? io_sync_all(fd) : errno == ENOENT ? 0 : last_error();
    }
    return r;
}

/* ---- Facts ---- */

void file_system_identify(Disk *disk)
{
    disk->facts.type = source_type_at(disk->root_fd);
    if (disk->facts.type == source_type_named("fuse"))
        disk->pool_fd = open_pool(disk->root_fd);
    if (disk->pool_fd >= 0)
        disk->facts.type = source_type_named("fuse.mergerfs");
    struct statx st;
    disk->facts.encrypted = statx(disk->root_fd, "", AT_EMPTY_PATH, 0, &st) == 0 &&
                            st.stx_attributes & STATX_ATTR_ENCRYPTED;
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

static size_t find_max_target_bytes(const DiskFacts *facts, const struct statfs *about)
{
    if (about->f_type == BTRFS_SUPER_MAGIC)
        return BTRFS_TARGET_BYTES;
    if (about->f_type != EXT4_SUPER_MAGIC && about->f_type != TMPFS_MAGIC)
        return XFS_TARGET_BYTES;
    return MIN((size_t)about->f_bsize, PATH_MAX) - 1 -
           (facts->encrypted ? ENCRYPTED_TARGET_OVERHEAD_BYTES : 0);
}

/* The start of XFS's xfs_fsop_geom_v1, whose header comes only with its tools. */
typedef struct XfsGeometry {
    uint32_t block_bytes, unused, group_blocks, groups, also_unused[2], inode_bytes;
    uint32_t rest[21];
} XfsGeometry;

static uint64_t next_power_of_two(uint64_t number)
{
    uint64_t power = 1;
    while (power < number)
        power *= 2;
    return power;
}

/* 0 where they count up from the bottom, as far as there have been files. */
static uint64_t find_max_inode_number(int fd, const struct statfs *about)
{
    if (about->f_type == EXT4_SUPER_MAGIC || about->f_type == F2FS_SUPER_MAGIC)
        return about->f_files;
    if (about->f_type != XFS_SUPER_MAGIC)
        return 0;
    /* XFS makes a number of a group, a block in that, and a place in the block. */
    XfsGeometry xfs = {0};
    if (ioctl(fd, _IOR('X', 100, XfsGeometry), &xfs) < 0 || xfs.inode_bytes == 0)
        return UINT64_MAX;
    return xfs.groups * next_power_of_two(xfs.group_blocks) * (xfs.block_bytes / xfs.inode_bytes) -
           1;
}

/* Whether this process may make a node immutable or append-only. Root in a container may not. */
static bool can_protect(void)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};
    return syscall(SYS_capget, &header, sets) == 0 &&
           sets[0].effective & CAP_TO_MASK(CAP_LINUX_IMMUTABLE);
}

static void probe_flags(DiskFacts *facts, int fd, const struct statfs *about)
{
    uint32_t flags = 0;
    facts->has_flags = !facts->type->in_user_space && ioctl(fd, FS_IOC_GETFLAGS, &flags) == 0;
    if (!facts->has_flags)
        return;
    facts->born_flags = flags & FS_EXTENT_FL;
    facts->settable_flags = FS_NODUMP_FL;
    if (about->f_type == EXT4_SUPER_MAGIC || about->f_type == XFS_SUPER_MAGIC ||
        about->f_type == BTRFS_SUPER_MAGIC)
        facts->settable_flags |= FS_NOATIME_FL | FS_SYNC_FL;
    if (can_protect())
        facts->settable_flags |= PROTECTING_FLAGS;
    facts->inherited_flags = about->f_type == BTRFS_SUPER_MAGIC
                                 ? FS_COMPR_FL | FS_NOCOMP_FL | FS_NOCOW_FL
                                 : INHERITED_FLAGS;
}

uint32_t disk_flags_at_birth(const Disk *disk, uint32_t folder_flags, uint32_t mode)
{
    uint32_t flags = disk->facts.born_flags | (folder_flags & disk->facts.inherited_flags);
    if (S_ISREG(mode))
        return flags & ~(uint32_t)(FS_DIRSYNC_FL | FS_PROJINHERIT_FL | FS_CASEFOLD_FL);
    return S_ISDIR(mode) ? flags : 0;
}

/* Only what the file system can do may be promised while it sleeps. */
void file_system_probe(Disk *disk)
{
    DiskFacts *facts = &disk->facts;
    int fd = disk->state.fd;
    facts->max_file_bytes = find_max_file_bytes(fd);
    facts->has_xattrs = knows_xattr(fd, "user.drowse");
    facts->has_acls = knows_xattr(fd, XATTR_ACL);
    facts->can_allocate = fallocate(fd, FALLOC_FL_KEEP_SIZE, 0, 1) == 0 || errno != ENOTSUP;
    AUTO(fd) int unnamed = openat(disk->stage_fd, ".", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    facts->can_create_unnamed = unnamed >= 0 || errno != ENOTSUP;
    /* Where it is a flag of each folder, the state folder says nothing about the others. */
    uint32_t flags = 0;
    facts->ignores_case = faccessat(disk->state_fd, "STATE", F_OK, AT_EACCESS) == 0 &&
                          (ioctl(disk->state_fd, FS_IOC_GETFLAGS, &flags) < 0 ||
                           !(flags & FS_CASEFOLD_FL) || facts->type->write_through);
    struct statfs about = {0};
    fstatfs(fd, &about);
    facts->max_target_bytes = find_max_target_bytes(facts, &about);
    facts->has_short_ids =
        !facts->type->write_through && find_max_inode_number(fd, &about) < FIRST_SHORT_ID;
    probe_flags(facts, fd, &about);
    facts->afterwrites_ms = about.f_type == XFS_SUPER_MAGIC ? XFS_AFTERWRITES_MS : 0;
}

/* ---- Syncing ---- */

int disk_sync(const DiskPass *pass)
{
    const Disk *disk = pass->disk;
    int r = io_sync_all(disk->state_fd);
    if (r < 0 || !disk->facts.type->in_user_space)
        return r;
    /* The drivers for NTFS and exFAT answer the sync of any file with one of their whole device. */
    return disk->pool_fd >= 0 ? sync_branches(disk->pool_fd) : io_sync(disk->state.fd);
}

int disk_sync_file(const DiskPass *pass, int fd, bool data_only)
{
    int r = data_only ? io_sync_data(fd) : io_sync(fd);
    /* The kernel reports success for a FUSE file system that cannot sync a folder. */
    struct stat st;
    if (r == 0 && pass->disk->facts.type->in_user_space && fstat(fd, &st) == 0 &&
        S_ISDIR(st.st_mode))
        r = disk_sync(pass);
    return r;
}
