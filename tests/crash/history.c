#include "history.h"

#include <fcntl.h>

#define SECTOR_BYTES 512
#define SLOW_STEP_NS (3 * NS_PER_S)

/* ---- Recording ---- */

/* Held from before to after a write or sync, so that no snapshot has half of one. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static History *recording;
static Machine *observed;
static Deafness *deafness;
static bool direct;

static void add_snapshot(Device device)
{
    Timeline *line = &recording->devices[device];
    Snapshot now = snapshot_take(device == DEVICE_DISK ? DISK : STICK,
                                 line->count ? &line->snapshots[line->count - 1] : NULL);
    ARRAY_PUSH(line->snapshots, line->count, now);
}

/* Each device's next snapshot shows what its steps so far have done. */
static void add_point(Activity activity)
{
    Point point = {.activity = activity};
    point.with_stick.first = observed->synced;
    point.without_stick.first = observed->flushed;
    point.with_stick.last = point.without_stick.last = observed->begun;
    point.direct = direct;
    for (Device device = 0; device < DEVICES; device++) {
        point.snapshots[device] = recording->devices[device].count;
        point.syncs[device] = recording->devices[device].sync_count;
    }
    ARRAY_PUSH(recording->points, recording->count, point);
}

static int before(const IoStep *step)
{
    char name[NAME_MAX + 1];
    Device device = device_of(step->fd, name);
    machine_interrupt(observed);
    if (observed->script->seed % 4 == SLOW_SEED && device == DEVICE_DISK &&
        observed->activity == DOING_FLUSH)
        let_time_pass(SLOW_STEP_NS);
    pthread_mutex_lock(&lock);
    add_point(machine_activity(observed, device, name));
    add_snapshot(device);
    direct |= device == DEVICE_DISK && observed->activity == DOING_DIRECT;
    direct &= device != DEVICE_DISK || observed->activity != DOING_FLUSH;
    if (step->kind == IO_METADATA)
        pthread_mutex_unlock(&lock);
    return 0;
}

static void after(const IoStep *step)
{
    char name[NAME_MAX + 1];
    Device device = device_of(step->fd, name);
    Timeline *line = &recording->devices[device];
    if (step->kind != IO_WRITE && step->kind != IO_TRUNCATE &&
        !(deafness && deafness(device, step, name))) {
        struct statx st;
        REQUIRE(statx(step->fd, "", AT_EMPTY_PATH, STATX_INO, &st) == 0);
        ARRAY_PUSH(line->syncs, line->sync_count,
                   (Sync){step->kind == IO_SYNC_ALL ? 0 : st.stx_ino, line->count - 1,
                          step->kind == IO_SYNC_DATA});
        direct &= step->kind != IO_SYNC_ALL;
    }
    pthread_mutex_unlock(&lock);
}

void history_record(History *history, Machine *machine, Deafness *deaf)
{
    static const IoObserver observer = {before, after};
    recording = history;
    observed = machine;
    deafness = deaf;
    direct = history->count > 0 && history->points[history->count - 1].direct;
    for (Device device = 0; device < DEVICES; device++)
        add_snapshot(device);
    io_observe(&observer);
}

void history_stop(void)
{
    io_observe(NULL);
    add_point(observed->activity);
    for (Device device = 0; device < DEVICES; device++)
        add_snapshot(device);
}

void history_cleanup(History *history)
{
    for (Device device = 0; device < DEVICES; device++) {
        Timeline *line = &history->devices[device];
        for (size_t i = 0; i < line->count; i++)
            snapshot_cleanup(&line->snapshots[i]);
        free(line->snapshots);
        free(line->syncs);
    }
    free(history->points);
}

static void add_copy(Snapshot *snapshot, const Item *item, Buffer *data)
{
    snapshot_add(snapshot, item->path, inode_copy(&item->inode), data);
}

History history_until(const History *history, const Point *point)
{
    History part = {0};
    for (Device device = 0; device < DEVICES; device++) {
        const Timeline *from = &history->devices[device];
        Timeline *to = &part.devices[device];
        for (size_t i = 0; i <= point->snapshots[device]; i++) {
            Snapshot copy = {0};
            for (size_t j = 0; j < from->snapshots[i].count; j++) {
                const Item *item = &from->snapshots[i].items[j];
                add_copy(&copy, item, buffer_ref(item->data));
            }
            ARRAY_PUSH(to->snapshots, to->count, copy);
        }
        for (size_t i = 0; i < point->syncs[device]; i++)
            ARRAY_PUSH(to->syncs, to->sync_count, from->syncs[i]);
    }
    ARRAY_PUSH(part.points, part.count, *point);
    return part;
}

/* ---- Cutting ---- */

typedef struct Cut {
    const Snapshot *snapshots;
    size_t now;
    const Sync *syncs;
    size_t sync_count;
    Loss loss;
    uint64_t *random;
} Cut;

static size_t choose(const Cut *cut, size_t durable)
{
    if (cut->loss != LOSE_SOME)
        return cut->loss == LOSE_ALL ? durable : cut->now;
    uint64_t choice = random_below(cut->random, 4);
    return choice == 0   ? durable
           : choice == 1 ? cut->now
                         : durable + random_below(cut->random, cut->now - durable + 1);
}

static size_t last_synced(const Cut *cut, uint64_t ino)
{
    for (size_t i = cut->sync_count; i-- > 0;)
        if (cut->syncs[i].ino == 0 || cut->syncs[i].ino == ino)
            return cut->syncs[i].snapshot;
    return 0;
}

/* A file's bytes, each sector from some state between `durable` and `cut->now`. */
static Buffer *mix_sectors(const Cut *cut, const Item *item, size_t size, size_t durable)
{
    AUTO(memory) const Buffer **versions = xcalloc(cut->now + 1, sizeof(Buffer *));
    const Buffer *latest = NULL;
    for (size_t i = durable; i <= cut->now; i++) {
        const Item *then = snapshot_by_inode(&cut->snapshots[i], item->inode.id);
        latest = versions[i] = then ? then->data : latest;
    }
    Buffer *data = buffer_new(NULL, size);
    memset(data->data, 0, size);
    /* Whole, by pages or by sectors. */
    size_t unit = (size_t[]){SIZE_MAX / 2, 4096, SECTOR_BYTES}[random_below(cut->random, 3)];
    for (size_t at = 0; at < size; at += unit) {
        const Buffer *version = versions[choose(cut, durable)];
        if (version && at < version->size)
            memcpy(data->data + at, version->data + at, MIN(unit, MIN(size, version->size) - at));
    }
    return data;
}

/* Syncing a node commits the file system's journal as far as its last change that counts. */
static size_t commits_up_to(const Cut *cut, const Sync *sync)
{
    const Item *synced = snapshot_by_inode(&cut->snapshots[sync->snapshot], sync->ino);
    size_t i = sync->snapshot;
    for (; synced && i > 0; i--) {
        const Item *then = snapshot_by_inode(&cut->snapshots[i - 1], sync->ino);
        if (!then || then->inode.attr.size != synced->inode.attr.size)
            break;
        /* Not by the ctime alone, since a kernel's clock can be coarser than two steps. */
        bool same = then->inode.attr.ctime_ns == synced->inode.attr.ctime_ns &&
                    then->data == synced->data && !S_ISDIR(then->inode.attr.mode);
        if (!sync->data_only && !same)
            break;
    }
    return i;
}

static Snapshot cut_disk(const Cut *cut, bool in_order)
{
    size_t committed = 0;
    for (size_t i = cut->sync_count; i-- > 0 && cut->syncs[i].snapshot > committed;)
        committed = MAX(committed, commits_up_to(cut, &cut->syncs[i]));
    size_t kept = choose(cut, committed);

    Snapshot result = {0};
    const Snapshot *names = &cut->snapshots[kept];
    for (size_t i = 0; i < names->count; i++) {
        const Item *item = &names->items[i];
        size_t durable = last_synced(cut, item->inode.id);
        Cut own = *cut;
        /* A program's own write is taken as whole, and ahead of its ctime only if synced. */
        if (in_order && !strstr(item->path, STATE_FOLDER))
            own.now = durable = MAX(durable, kept);
        /* A file that was synced later may since have lost this name and been replaced. */
        if (!snapshot_by_inode(&cut->snapshots[durable], item->inode.id))
            durable = MIN(durable, kept);
        add_copy(&result, item,
                 item->data ? mix_sectors(&own, item, item->data->size, durable) : NULL);
    }
    return result;
}

static size_t some_size(const Cut *cut, uint64_t ino)
{
    size_t durable = last_synced(cut, ino);
    for (size_t i = choose(cut, durable) + 1; i-- > durable;) {
        const Item *then = snapshot_by_inode(&cut->snapshots[i], ino);
        if (then)
            return then->data->size;
    }
    return 0;
}

/* Decides whether a name in the folder is there, and as which of the nodes that have had it. */
static void cut_name(const Cut *cut, Snapshot *result, uint64_t folder, const char *path)
{
    const Item *item =
        snapshot_by_path(&cut->snapshots[choose(cut, last_synced(cut, folder))], path);
    if (!item)
        return;
    uint64_t ino = item->inode.id;
    add_copy(result, item,
             item->data ? mix_sectors(cut, item, some_size(cut, ino), last_synced(cut, ino))
                        : NULL);
}

static Snapshot cut_stick(const Cut *cut)
{
    Snapshot result = {0};
    AUTO(snapshot) Snapshot decided = {0};
    add_copy(&result, &cut->snapshots[0].items[0], NULL);
    for (size_t i = 0; i < result.count; i++) {
        if (result.items[i].data)
            continue;
        uint64_t folder = result.items[i].inode.id;
        AUTO(memory) char *prefix = xasprintf("%s/", result.items[i].path);
        for (size_t j = last_synced(cut, folder); j <= cut->now; j++) {
            for (size_t k = 0; k < cut->snapshots[j].count; k++) {
                const char *path = cut->snapshots[j].items[k].path;
                if (strncmp(path, prefix, strlen(prefix)) != 0 ||
                    strchr(path + strlen(prefix), '/') || snapshot_by_path(&decided, path))
                    continue;
                snapshot_add(&decided, path, (Inode){0}, NULL);
                cut_name(cut, &result, folder, path);
            }
        }
    }
    return result;
}

void history_cut(const History *history, const Point *point, Loss loss, uint64_t *random)
{
    Snapshot left[DEVICES];
    for (Device device = 0; device < DEVICES; device++) {
        const Timeline *line = &history->devices[device];
        Cut cut = {
            line->snapshots, point->snapshots[device], line->syncs, point->syncs[device], loss,
            random};
        left[device] = device == DEVICE_DISK ? cut_disk(&cut, point->direct) : cut_stick(&cut);
    }
    snapshots_restore(left);
    for (Device device = 0; device < DEVICES; device++)
        snapshot_cleanup(&left[device]);
}
