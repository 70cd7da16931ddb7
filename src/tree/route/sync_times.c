#include "sync_times.h"

/* A change of names or attributes counts as this much, and so does each write beside its bytes. */
#define CHANGE_BYTES 256
#define SMALL_BYTES (256 * KIB)
/* A platter takes longer than this to turn, and for less a detour is not worth its wear. */
#define SLOW_SYNC_US 4000
#define QUIET_US 1000000
#define MAX_SETBACKS 8
/* What a detour costs, in small syncs of the disk: a flush syncs it about half as often. */
#define PRICE_SYNCS 16
/* These bound how far a spinning disk falls behind, and the pause for the flush. */
#define LONGEST_DETOUR_US 30000000
#define MAX_DETOUR_BYTES (64 * MIB)
#define MAX_UNSYNCED_BYTES (8 * MIB)

static void remember(RecentSyncs *recent, uint64_t took_us)
{
    recent->took_us[recent->count++ % SYNCS_REMEMBERED] = took_us;
}

static int by_length(const void *a, const void *b)
{
    return COMPARE(*(const uint64_t *)a, *(const uint64_t *)b);
}

/* The median, since any one sync may have waited for something else. 0 if there was none. */
static uint64_t usual_us(const RecentSyncs *recent)
{
    RecentSyncs sorted = *recent;
    size_t count = MIN(recent->count, SYNCS_REMEMBERED);
    array_sort(sorted.took_us, count, sizeof(uint64_t), by_length);
    return count ? sorted.took_us[(count - 1) / 2] : 0;
}

static uint64_t price_us(const SyncTimes *times)
{
    return PRICE_SYNCS * usual_us(&times->disk);
}

void sync_times_changed(SyncTimes *times, uint64_t bytes)
{
    times->unsynced_bytes += CHANGE_BYTES + bytes;
    times->bytes += CHANGE_BYTES + bytes;
}

void sync_times_on_disk(SyncTimes *times, uint64_t began_us, uint64_t now_us)
{
    if (times->unsynced_bytes == 0) /* such a sync has nothing to write */
        return;
    bool small = times->unsynced_bytes <= SMALL_BYTES;
    if (!small || began_us > times->synced_us + QUIET_US)
        times->series = 0;
    if (small) {
        remember(&times->disk, now_us - began_us);
        times->series++;
    }
    times->unsynced_bytes = 0;
    times->synced_us = now_us;
}

void sync_times_on_stick(SyncTimes *times, uint64_t began_us, uint64_t now_us)
{
    if (times->unsynced_bytes == 0)
        return;
    remember(&times->stick, now_us - began_us);
    times->saved_us += (int64_t)usual_us(&times->disk) - (int64_t)(now_us - began_us);
    times->unsynced_bytes = 0;
    times->synced_us = now_us;
}

bool sync_times_want_detour(const SyncTimes *times)
{
    return times->series >= (uint64_t)SYNCS_REMEMBERED << times->setbacks &&
           usual_us(&times->disk) >= SLOW_SYNC_US;
}

void sync_times_begin(SyncTimes *times, uint64_t now_us)
{
    times->stick.count = 0;
    times->began_us = now_us;
    times->bytes = 0;
    times->saved_us = 0;
}

void sync_times_probed(SyncTimes *times, uint64_t took_us)
{
    remember(&times->stick, took_us);
}

bool sync_times_stick_wins(const SyncTimes *times)
{
    return times->stick.count > 0 && 2 * usual_us(&times->stick) < usual_us(&times->disk);
}

bool sync_times_disk_is_busy(const SyncTimes *times, uint64_t took_us)
{
    return took_us > price_us(times) || times->unsynced_bytes > SMALL_BYTES;
}

/* Once the stick needs longer for them than the detour's price, ending it is the cheaper way. */
bool sync_times_is_bulk(const SyncTimes *times, uint64_t bytes, uint64_t stick_bytes_per_s)
{
    uint64_t most = MIN(stick_bytes_per_s / 1000 * price_us(times) / 1000, MAX_UNSYNCED_BYTES);
    return times->unsynced_bytes + bytes > MAX(most, SMALL_BYTES);
}

uint64_t sync_times_ends_us(const SyncTimes *times)
{
    if (times->bytes > MAX_DETOUR_BYTES || usual_us(&times->stick) > usual_us(&times->disk))
        return 0;
    return MIN(MAX(times->synced_us, times->began_us) + 2 * (uint64_t)QUIET_US,
               times->began_us + LONGEST_DETOUR_US);
}

void sync_times_end(SyncTimes *times)
{
    bool paid = times->saved_us > (int64_t)price_us(times);
    times->setbacks = paid ? 0 : MIN(times->setbacks + 1, MAX_SETBACKS);
    times->series = 0;
}
