/*
 * Programs can use what their user has closed to themselves: a file that was opened before a chmod,
 * a working folder below a closed one, a known name in a folder that cannot be listed. Root's
 * daemon gets there anyway. An ordinary user's has to add the owner's permission for a moment.
 *
 * A loan keeps our other threads from reading or setting any mode meanwhile, and the ctime that it
 * moves is not shown.
 */
#include "internal.h"

#include <unistd.h>

#define MAX_TICK_MS 20

static _Thread_local unsigned loans_held;

bool disk_acts_as_owner(const Disk *disk, const Attr *attr)
{
    /* A chmod by someone who is not in the group would clear the setgid bit. */
    return disk->facts.privileged ||
           (attr->uid == geteuid() &&
            (!(attr->mode & S_ISGID) || attr->gid == getegid() || group_member(attr->gid)));
}

NoLoans no_loans(Disk *disk)
{
    if (disk->facts.privileged || loans_held > 0)
        return (NoLoans){0};
    pthread_rwlock_rdlock(&disk->loan_lock);
    return (NoLoans){&disk->loan_lock};
}

void no_loans_cleanup(NoLoans *guard)
{
    if (guard->lock)
        pthread_rwlock_unlock(guard->lock);
}

Loan loan_take(Disk *disk, int fd, uint32_t needed)
{
    if (disk->facts.privileged)
        return (Loan){0};
    if (loans_held++ == 0)
        pthread_rwlock_wrlock(&disk->loan_lock);

    Loan loan = {.disk = disk, .fd = fd};
    const Attr *attr = &loan.before.attr;
    if (stamp_at(disk, fd, "", &loan.before) == 0 && needed & ~attr->mode &&
        (S_ISDIR(attr->mode) || (S_ISREG(attr->mode) && !(needed & S_IXUSR))) &&
        disk_acts_as_owner(disk, attr) && chmod(proc_path(fd, "").text, attr->mode | needed) == 0)
        loan.lent = needed & ~attr->mode;
    return loan;
}

/* Before Linux 6.13, a real change in the same tick would get the loan's ctime. */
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

static void give_back(const Loan *loan)
{
    /* From the mode as it is now, since a write may have cleared the setuid bits. */
    Inode now;
    uint32_t mode =
        stamp_at(loan->disk, loan->fd, "", &now) == 0 ? now.attr.mode : loan->before.attr.mode;
    if (chmod(proc_path(loan->fd, "").text, mode & ~loan->lent) < 0 ||
        stamp_at(loan->disk, loan->fd, "", &now) < 0)
        return;

    Stamp returned = now.stamp;
    await_next_tick();
    if (stamp_at(loan->disk, loan->fd, "", &now) == 0 && stamp_equal(&now.stamp, &returned) &&
        is_unchanged(&now.attr, &loan->before.attr))
        identities_carry(loan->disk, &loan->before, &returned);
}

void loan_cleanup(Loan *loan)
{
    if (loan->lent)
        give_back(loan);
    if (loan->disk && --loans_held == 0)
        pthread_rwlock_unlock(&loan->disk->loan_lock);
}
