/*
 * Whether a program that syncs small changes would wait less for the journal than for the spinning
 * disk, judged by how long recent syncs took. This is pure: times come in as arguments.
 *
 * Sending changes through the journal, a "detour", has a price: the disk is synced before it and
 * flushed to afterwards. So only a series of slow syncs asks for one, and each detour that does not
 * earn its price doubles the series that the next one needs.
 */
#pragma once

#include "drowse/base.h"

#define SYNCS_REMEMBERED 8

typedef struct RecentSyncs {
    uint64_t took_us[SYNCS_REMEMBERED];
    size_t count;
} RecentSyncs;

/* All zeros is the state in which nothing has been measured. */
typedef struct SyncTimes {
    RecentSyncs disk, stick;
    uint64_t unsynced_bytes; /* changed since a program last synced */
    uint64_t synced_us;      /* when that ended */
    uint64_t series;         /* small syncs of the disk that followed each other closely */
    unsigned setbacks;       /* tries in a row that did not pay */

    /* Of the current detour. */
    uint64_t began_us;
    uint64_t bytes;
    int64_t saved_us;
} SyncTimes;

void sync_times_changed(SyncTimes *times, uint64_t bytes);
/* A program's sync, on the disk or during a detour. */
void sync_times_on_disk(SyncTimes *times, uint64_t began_us, uint64_t now_us);
void sync_times_on_stick(SyncTimes *times, uint64_t began_us, uint64_t now_us);

/* Whether to try a detour. If so, call begin(), then probed() a few times, and in any case end().
 */
bool sync_times_want_detour(const SyncTimes *times);
void sync_times_begin(SyncTimes *times, uint64_t now_us);
/* A sync of the journal that was made only to time it. */
void sync_times_probed(SyncTimes *times, uint64_t took_us);
bool sync_times_stick_wins(const SyncTimes *times);
/* Whether syncing the whole disk took so long that it must be busy with much else. */
bool sync_times_disk_is_busy(const SyncTimes *times, uint64_t took_us);
/* Whether with `bytes` more, the changes are no longer small ones, for a stick of that speed. */
bool sync_times_is_bulk(const SyncTimes *times, uint64_t bytes, uint64_t stick_bytes_per_s);
/* When the detour is to end if nothing more happens; 0 for at once. */
uint64_t sync_times_ends_us(const SyncTimes *times);
void sync_times_end(SyncTimes *times);
