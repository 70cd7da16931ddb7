/* What users and groups have left of their disk quotas. */
#include "internal.h"

#include <sys/quota.h>
#include <sys/syscall.h>
#include <unistd.h>

static uint64_t key_of(unsigned kind, uint32_t id)
{
    return (uint64_t)(kind + 1) << 32 | id;
}

/* A soft limit binds once its grace has run out, which may be while the disk sleeps. */
static uint64_t left_under(uint64_t soft, uint64_t hard, uint64_t used)
{
    uint64_t limit = MIN(soft ? soft : UINT64_MAX, hard ? hard : UINT64_MAX);
    return limit - MIN(used, limit);
}

static void note(Map *quotas, unsigned kind, const struct if_nextdqblk *quota)
{
    if (quota->dqb_bsoftlimit || quota->dqb_bhardlimit || quota->dqb_isoftlimit ||
        quota->dqb_ihardlimit)
        *(Allowance *)map_put(quotas, key_of(kind, quota->dqb_id)) = (Allowance){
            left_under(quota->dqb_bsoftlimit * QIF_DQBLKSIZE, quota->dqb_bhardlimit * QIF_DQBLKSIZE,
                       quota->dqb_curspace),
            left_under(quota->dqb_isoftlimit, quota->dqb_ihardlimit, quota->dqb_curinodes)};
}

static bool ask(const Disk *disk, unsigned command, unsigned kind, struct if_nextdqblk *quota)
{
    return syscall(SYS_quotactl_fd, disk->root_fd, QCMD(command, kind), quota->dqb_id, quota) == 0;
}

static void read_kind(const Disk *disk, unsigned kind, uint32_t own_id, Map *quotas)
{
    /* An ordinary user may ask only about itself. That answer leaves the id as it is. */
    struct if_nextdqblk quota = {.dqb_id = disk->facts.privileged ? 0 : own_id};
    while (ask(disk, disk->facts.privileged ? Q_GETNEXTQUOTA : Q_GETQUOTA, kind, &quota)) {
        note(quotas, kind, &quota);
        if (!disk->facts.privileged || ++quota.dqb_id == 0)
            break;
    }
}

Map disk_quotas(const DiskPass *pass)
{
    Map quotas = MAP_OF(Allowance);
    read_kind(pass->disk, USRQUOTA, geteuid(), &quotas);
    read_kind(pass->disk, GRPQUOTA, getegid(), &quotas);
    return quotas;
}

Allowance quotas_allowance(const Map *quotas, uint32_t uid, uint32_t gid)
{
    static const Allowance any = {UINT64_MAX, UINT64_MAX};
    const Allowance *user = map_get(quotas, key_of(USRQUOTA, uid));
    const Allowance *group = map_get(quotas, key_of(GRPQUOTA, gid));
    user = user ? user : &any;
    group = group ? group : &any;
    return (Allowance){MIN(user->bytes, group->bytes), MIN(user->inodes, group->inodes)};
}
