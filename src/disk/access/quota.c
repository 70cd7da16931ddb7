/* What users, groups and projects have left of their disk quotas. */
#include "../internal.h"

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

/* A project's quota is filed under each of its domains, which is all that the tree knows of it. */
static void read_projects(Disk *disk, Map *quotas)
{
    AUTO(memory) Domain *domains = NULL;
    size_t count = 0;
    pthread_mutex_lock(&disk->domains.lock);
    MAP_FOREACH (each, &disk->domains.domains)
        ARRAY_PUSH(domains, count, *(const Domain *)each.value);
    pthread_mutex_unlock(&disk->domains.lock);

    for (size_t i = 0; i < count; i++) {
        struct if_nextdqblk quota = {.dqb_id = domains[i].project};
        if (domains[i].project == 0 || !ask(disk, Q_GETQUOTA, PRJQUOTA, &quota))
            continue;
        quota.dqb_id = domains[i].number;
        note(quotas, PRJQUOTA, &quota);
    }
}

Map disk_quotas(const DiskPass *pass)
{
    Map quotas = MAP_OF(Allowance);
    read_kind(pass->disk, USRQUOTA, geteuid(), &quotas);
    read_kind(pass->disk, GRPQUOTA, getegid(), &quotas);
    read_projects(pass->disk, &quotas);
    return quotas;
}

static Allowance narrowed(Allowance left, const Map *quotas, unsigned kind, uint32_t id)
{
    const Allowance *own = map_get(quotas, key_of(kind, id));
    return own ? (Allowance){MIN(left.bytes, own->bytes), MIN(left.inodes, own->inodes)} : left;
}

Allowance quotas_allowance(const Map *quotas, uint32_t uid, uint32_t gid)
{
    Allowance any = {UINT64_MAX, UINT64_MAX};
    return narrowed(narrowed(any, quotas, USRQUOTA, uid), quotas, GRPQUOTA, gid);
}

Allowance quotas_within_domain(const Map *quotas, uint16_t domain, Allowance left)
{
    return narrowed(left, quotas, PRJQUOTA, domain);
}
