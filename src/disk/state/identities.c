/*
 * A flush gives a new file another inode number and birth time than programs have seen, and every
 * file a later ctime, as does a grant (see access/grant.c). This table says what to go on showing,
 * so that git and backup tools see no change.
 *
 * It lives on the disk, where it outlasts any stick, as a log that is rewritten once it is mostly
 * out of date.
 */
#include "../internal.h"

#define IDENTITIES_NAME "identities"
/* Version 1 had no birth time but the disk's. */
#define IDENTITIES_VERSION 2
#define BATCH_BYTES (256 * KIB)
#define SLACK_RECORDS 4096

typedef struct Identity {
    uint64_t id : 63;
    uint64_t seen : 1; /* in this mount */
    int64_t birth_ns;
    int64_t shown_birth_ns;
    int64_t disk_ctime_ns;
    int64_t shown_ctime_ns; /* while the disk's is still the one above */
    int64_t
        before_grants_ns; /* not stored: the disk's ctime before the grants that led to this one */
} Identity;

static bool covers(const Identity *identity, const Stamp *stamp)
{
    return identity && identity->birth_ns == stamp->birth_ns &&
           stamp->ctime_ns >= identity->before_grants_ns &&
           stamp->ctime_ns <= identity->disk_ctime_ns;
}

typedef struct Batches {
    Writer stored;
    Writer open;
    uint64_t records;
} Batches;

static void batches_cleanup(Batches *batches)
{
    writer_cleanup(&batches->stored);
    writer_cleanup(&batches->open);
}

static void end_batch(Batches *batches)
{
    if (batches->open.size > 0)
        put_stored(&batches->stored, IDENTITIES_VERSION, &batches->open);
    batches->open.size = 0;
}

static void put_identity(Batches *batches, uint64_t ino, const Identity *identity)
{
    put_number(&batches->open, ino);
    put_number(&batches->open, identity->id);
    put_signed(&batches->open, identity->disk_ctime_ns);
    put_number(&batches->open, (uint64_t)(identity->birth_ns ^ identity->disk_ctime_ns));
    put_number(&batches->open, (uint64_t)(identity->shown_ctime_ns ^ identity->disk_ctime_ns));
    put_number(&batches->open, (uint64_t)(identity->shown_birth_ns ^ identity->birth_ns));
    batches->records++;
    if (batches->open.size >= BATCH_BYTES)
        end_batch(batches);
}

static void get_identity(Reader *reader, uint32_t version, Identities *identities)
{
    uint64_t ino = get_number(reader);
    Identity *identity = map_put(&identities->by_inode, ino);
    identity->id = get_number(reader) & INT64_MAX;
    identities->had_short_ids |= identity->id != ino && is_short_own_id(identity->id);
    identity->before_grants_ns = identity->disk_ctime_ns = get_signed(reader);
    identity->birth_ns = (int64_t)get_number(reader) ^ identity->disk_ctime_ns;
    identity->shown_ctime_ns = (int64_t)get_number(reader) ^ identity->disk_ctime_ns;
    identity->shown_birth_ns = (int64_t)(version > 1 ? get_number(reader) : 0) ^ identity->birth_ns;
    identities->file_records++;
}

int identities_load(Disk *disk)
{
    Identities *identities = &disk->identities;
    identities->by_inode = MAP_OF(Identity);
    AUTO(fd) int fd = open_beneath(disk->state_fd, IDENTITIES_NAME, O_RDONLY);
    if (fd < 0)
        return fd == -ENOENT ? 0 : fd;

    for (;;) {
        AUTO(writer) Writer batch = {0};
        uint32_t version = IDENTITIES_VERSION;
        ssize_t n = stored_read(fd, identities->file_bytes, &version, &batch);
        /* A torn end belongs to a flush that is about to be repeated. */
        if (n == -EBADMSG || (n == -EPROTO && disk->state.phase != PHASE_NONE))
            return 0;
        if (n < 0)
            return (int)n;
        identities->file_bytes += (size_t)n;
        for (Reader reader = {.data = batch.data, .left = batch.size};
             reader.left && !reader.failed;)
            get_identity(&reader, version, identities);
    }
}

void identities_apply(Disk *disk, Inode *inode)
{
    Identities *identities = &disk->identities;
    pthread_mutex_lock(&identities->lock);
    Identity *identity = map_get(&identities->by_inode, inode->stamp.ino);
    if (identity && identity->birth_ns == inode->stamp.birth_ns) {
        bool unchanged = covers(identity, &inode->stamp);
        identity->seen = unchanged || identity->id != inode->id;
        inode->id = identity->id;
        inode->attr.birth_ns = identity->shown_birth_ns;
        if (unchanged)
            inode->attr.ctime_ns = identity->shown_ctime_ns;
    }
    pthread_mutex_unlock(&identities->lock);
}

/* Called with the file's lock held. */
static int rewrite_if_outdated(Disk *disk)
{
    Identities *identities = &disk->identities;
    AUTO(batches) Batches batches = {0};
    pthread_mutex_lock(&identities->lock);
    bool outdated = identities->file_records > 2 * identities->by_inode.count + SLACK_RECORDS;
    if (outdated)
        MAP_FOREACH (each, &identities->by_inode)
            put_identity(&batches, each.key, each.value);
    pthread_mutex_unlock(&identities->lock);
    if (!outdated)
        return 0;

    end_batch(&batches);
    int r = stored_replace(disk->state_fd, IDENTITIES_NAME, &batches.stored);
    struct stat st;
    /* The new file can be in place even after an error. */
    if (r == 0 || (fstatat(disk->state_fd, IDENTITIES_NAME, &st, 0) == 0 &&
                   (uint64_t)st.st_size == batches.stored.size)) {
        identities->file_bytes = batches.stored.size;
        identities->file_records = batches.records;
    }
    return r;
}

static int append(Disk *disk, const Batches *batches)
{
    Identities *identities = &disk->identities;
    AUTO(fd) int fd = open_beneath(disk->state_fd, IDENTITIES_NAME, O_WRONLY);
    if (fd == -ENOENT)
        fd = create_private(disk->state_fd, IDENTITIES_NAME);
    int r = fd < 0 ? fd : io_truncate(fd, identities->file_bytes);
    if (r == 0)
        r = io_write(fd, batches->stored.data, batches->stored.size, identities->file_bytes);
    if (r == 0) {
        identities->file_bytes += batches->stored.size;
        identities->file_records += batches->records;
    }
    return r;
}

/* `before_grants_ns` is NULL for inodes that have just had a real change. */
static int add(Disk *disk, const Inode *const *inodes, size_t count,
               const int64_t *before_grants_ns)
{
    Identities *identities = &disk->identities;
    AUTO(batches) Batches batches = {0};
    pthread_mutex_lock(&identities->file_lock);
    rewrite_if_outdated(disk); /* if that fails, the long file still serves */

    pthread_mutex_lock(&identities->lock);
    for (size_t i = 0; i < count; i++) {
        const Inode *inode = inodes[i];
        Identity *identity = map_put(&identities->by_inode, inode->stamp.ino);
        *identity = (Identity){
            .id = inode->id & INT64_MAX,
            .seen = true,
            .birth_ns = inode->stamp.birth_ns,
            .shown_birth_ns = inode->attr.birth_ns,
            .disk_ctime_ns = inode->stamp.ctime_ns,
            .shown_ctime_ns = inode->attr.ctime_ns,
            .before_grants_ns = before_grants_ns ? *before_grants_ns : inode->stamp.ctime_ns,
        };
        put_identity(&batches, inode->stamp.ino, identity);
    }
    pthread_mutex_unlock(&identities->lock);

    end_batch(&batches);
    int r = count > 0 ? append(disk, &batches) : 0;
    pthread_mutex_unlock(&identities->file_lock);
    return r;
}

int identities_add(Disk *disk, const Inode *const *inodes, size_t count)
{
    return add(disk, inodes, count, NULL);
}

void identities_carry(Disk *disk, const Inode *before, const Stamp *now)
{
    Identities *identities = &disk->identities;
    Inode shown = *before;
    identities_apply(disk, &shown);
    shown.stamp = *now;

    pthread_mutex_lock(&identities->lock);
    const Identity *identity = map_get(&identities->by_inode, now->ino);
    int64_t from_ns =
        covers(identity, &before->stamp) ? identity->before_grants_ns : before->stamp.ctime_ns;
    pthread_mutex_unlock(&identities->lock);
    from_ns = MIN(from_ns, now->ctime_ns); /* the clock may have been set back */
    /* If it cannot be stored, it still holds for this mount. */
    add(disk, (const Inode *[]){&shown}, 1, &from_ns);
}

bool identities_same_version(Disk *disk, const Stamp *a, const Stamp *b)
{
    Identities *identities = &disk->identities;
    pthread_mutex_lock(&identities->lock);
    const Identity *identity = map_get(&identities->by_inode, a->ino);
    bool covered = covers(identity, a) && covers(identity, b);
    pthread_mutex_unlock(&identities->lock);
    return stamp_equal(a, b) || (covered && a->ino == b->ino && a->size == b->size);
}

void disk_forget_inode(Disk *disk, const Stamp *stamp)
{
    Identities *identities = &disk->identities;
    pthread_mutex_lock(&identities->lock);
    const Identity *identity = map_get(&identities->by_inode, stamp->ino);
    if (identity && identity->birth_ns == stamp->birth_ns)
        map_remove(&identities->by_inode, stamp->ino);
    pthread_mutex_unlock(&identities->lock);
}

void disk_forget_unseen(const DiskPass *pass)
{
    Identities *identities = &pass->disk->identities;
    AUTO(memory) uint64_t *unseen = NULL;
    size_t count = 0;
    pthread_mutex_lock(&identities->file_lock);
    pthread_mutex_lock(&identities->lock);
    MAP_FOREACH (each, &identities->by_inode)
        if (!((const Identity *)each.value)->seen)
            ARRAY_PUSH(unseen, count, each.key);
    for (size_t i = 0; i < count; i++)
        map_remove(&identities->by_inode, unseen[i]);
    pthread_mutex_unlock(&identities->lock);
    rewrite_if_outdated(pass->disk);
    pthread_mutex_unlock(&identities->file_lock);
}
