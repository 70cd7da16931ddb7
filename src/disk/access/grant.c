/*
 * Programs can use what their user has closed to themselves: a file that was opened before a chmod,
 * a working folder below a closed one, a known name in a folder that cannot be listed. Root's
 * daemon gets there anyway. An ordinary user's has to add the owner's permission for a moment.
 *
 * Such a grant keeps our other threads from reading or setting any mode meanwhile, and the ctime
 * that it moves is not shown. It is recorded first, so that it is taken back after a crash too.
 */
#include "../internal.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAX_TICK_MS 20
/* The record is synced in between, which may have to wait for the disk to start. */
#define GRANT_BEGINS_WITHIN_NS (30 * NS_PER_S)

bool disk_acts_as_owner(const Disk *disk, const Attr *attr)
{
    /* A chmod by someone who is not in the group would clear the setgid bit. */
    return disk->facts.privileged ||
           (attr->uid == geteuid() &&
            (!(attr->mode & S_ISGID) || attr->gid == getegid() || group_member(attr->gid)));
}

Grant grant_take(Disk *disk, int fd, uint32_t needed)
{
    if (disk->facts.privileged)
        return (Grant){0};
    Grant grant = {.disk = disk, .lock = mode_lock(disk, true), .fd = fd};
    const Attr *attr = &grant.before.attr;
    if (stamp_at(disk, fd, "", &grant.before) < 0 || !(needed & ~attr->mode) ||
        !(S_ISDIR(attr->mode) || (S_ISREG(attr->mode) && !(needed & S_IXUSR))) ||
        !disk_acts_as_owner(disk, attr))
        return grant;

    grant.record = grants_push(disk, fd, &grant.before, needed & ~attr->mode);
    if (chmod(proc_path(fd, "").text, attr->mode | needed) == 0)
        grant.added = needed & ~attr->mode;
    else
        grants_pop(disk, grant.record);
    return grant;
}

/* Before Linux 6.13, a real change in the same tick would get the grant's ctime. */
static void await_next_tick(void)
{
    struct timespec start, now;
    clock_gettime(CLOCK_REALTIME_COARSE, &start);
    for (int waited_ms = 0; waited_ms < MAX_TICK_MS; waited_ms++) {
        nanosleep(&(struct timespec){.tv_nsec = NS_PER_S / 1000}, NULL);
        clock_gettime(CLOCK_REALTIME_COARSE, &now);
        if (!time_equal(now, start))
            return;
    }
}

static bool is_unchanged(const Attr *a, const Attr *b)
{
    return a->mode == b->mode && a->uid == b->uid && a->gid == b->gid && a->nlink == b->nlink &&
           a->size == b->size && time_equal(a->mtime, b->mtime);
}

static void take_back(const Grant *grant)
{
    /* From the mode as it is now, since a write may have cleared the setuid bits. */
    Inode now;
    uint32_t mode =
        stamp_at(grant->disk, grant->fd, "", &now) == 0 ? now.attr.mode : grant->before.attr.mode;
    if (chmod(proc_path(grant->fd, "").text, mode & ~grant->added) < 0 ||
        stamp_at(grant->disk, grant->fd, "", &now) < 0)
        return;

    Stamp returned = now.stamp;
    await_next_tick();
    if (stamp_at(grant->disk, grant->fd, "", &now) == 0 && stamp_equal(&now.stamp, &returned) &&
        is_unchanged(&now.attr, &grant->before.attr))
        identities_carry(grant->disk, &grant->before, &returned);
}

void grant_cleanup(Grant *grant)
{
    if (grant->added) {
        take_back(grant);
        grants_pop(grant->disk, grant->record);
    }
    mode_lock_cleanup(&grant->lock);
}

/* A mode that was set since then is the user's own, even if it is the one that was granted. */
static void recover(Disk *disk, const GrantRecord *record)
{
    AUTO(fd) int fd = open_with_grants(disk, disk->root_fd, record->path, O_PATH);
    Inode found;
    if (fd >= 0 && stamp_at(disk, fd, "", &found) == 0 &&
        stamp_same_inode(&found.stamp, &record->stamp) &&
        found.attr.mode == (record->mode | record->added) &&
        found.stamp.ctime_ns < record->time_ns + GRANT_BEGINS_WITHIN_NS)
        chmod(proc_path(fd, "").text, record->mode & 07777);
}

void grants_recover(Disk *disk)
{
    AUTO(memory) GrantRecord *records = NULL;
    size_t count = grants_read(disk, &records);
    for (size_t i = count; i-- > 0;) {
        recover(disk, &records[i]);
        free(records[i].path);
    }
    grants_pop(disk, 0);
}

int reopen_with_grant(Disk *disk, int fd, int flags)
{
    int r = reopen(fd, flags);
    if (r != -EACCES)
        return r;
    uint32_t needed = (flags & O_ACCMODE) == O_RDONLY ? S_IRUSR : S_IRUSR | S_IWUSR;
    AUTO(grant) Grant grant = grant_take(disk, fd, needed);
    return reopen(fd, flags);
}

static int step_with_grant(Disk *disk, int folder, const char *name)
{
    int fd = open_beneath(folder, name, O_PATH);
    if (fd != -EACCES)
        return fd;
    AUTO(grant) Grant grant = grant_take(disk, folder, S_IXUSR);
    return open_beneath(folder, name, O_PATH);
}

int open_with_grants(Disk *disk, int folder, const char *path, int flags)
{
    int r = open_beneath(folder, path, flags);
    if (r != -EACCES)
        return r;

    AUTO(fd) int step = -1;
    AUTO(memory) char *names = xstrdup(path);
    char *rest = NULL;
    for (char *name = strtok_r(names, "/", &rest); name; name = strtok_r(NULL, "/", &rest)) {
        folder = step_with_grant(disk, folder, name);
        if (folder < 0)
            return folder;
        fd_cleanup(&step);
        step = folder;
    }
    return reopen_with_grant(disk, folder, flags);
}
