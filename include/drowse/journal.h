/*
 * The journal: pending changes on the stick, in the order in which they happened. Records are
 * opaque here. docs/format.md has the frames, and what makes one valid.
 *
 * Appending only queues a record. Writing puts it in its file, where it outlasts the daemon and any
 * sync of the stick's file system covers it. A thread syncs it within two seconds, and a caller who
 * needs that sooner does it itself, for everyone who is waiting.
 *
 * J1. The queue is in order, without gaps, and holds nothing that is written or retired.
 * J2. What is durable has been written, and what is written has been queued.
 * J3. A frame vouches only for earlier frames of its own file.
 */
#pragma once

#include "drowse/extents.h"
#include "drowse/stick.h"

typedef struct Journal Journal;

/* The most that one record and its data may take. */
#define JOURNAL_RECORD_MAX (4 * MIB)

/* Where a journal ends, and so where the next epoch starts. */
typedef struct JournalEnd {
    uint64_t generation;
    uint64_t flushed_epoch;
    uint64_t epoch;       /* the last one with a valid frame, or flushed_epoch */
    uint32_t frames;      /* valid ones, in that epoch */
    uint64_t epoch_bytes; /* their size */
} JournalEnd;

/* Keeps what is valid up to `end`, deletes all else, and starts the next epoch durably. */
int journal_open(Stick *stick, const Keys *keys, const JournalEnd *end, Journal **ret);
/* With `remove`, nothing is pending and the files are deleted. */
void journal_free(Journal *journal, bool remove);

/* These never wait for the stick. */
void journal_append(Journal *journal, const Writer *record, Buffer *data);
/* The same. Once the record is durable, `stored`, from journal_store_new_buffer(), is its data. */
void journal_append_stored(Journal *journal, const Writer *record, Buffer *data, Buffer *stored);
/* Later records belong to the next epoch. */
void journal_next_epoch(Journal *journal);
/* The disk has this epoch and all before it. Whoever waits for them is done. */
void journal_retire(Journal *journal, uint64_t epoch);
/* Has the files of the retired epochs deleted. Until then their data can still be read. */
void journal_release(Journal *journal);

typedef struct JournalSize {
    uint64_t bytes;           /* on the stick or on their way, in epochs that are not retired */
    uint64_t unsynced_bytes;  /* on their way */
    uint64_t retired_bytes;   /* not released yet */
    uint64_t queued, durable; /* how far those have come since it was opened */
    uint64_t bytes_per_s;     /* of the latest large writes; 0 until there has been one */
} JournalSize;

JournalSize journal_size(Journal *journal);

/* Each returns when all that was appended so far is written, or durable; or else -ENODEV. */
int journal_write(Journal *journal);
int journal_sync(Journal *journal);
/* The first of J1 to J3 that does not hold, or NULL. */
const char *journal_broken_invariant(Journal *journal);

/* ---- Reading ---- */

/* Where a record's data is on the stick. */
typedef struct JournalPlace {
    uint64_t offset; /* of its frame, in the file of */
    uint32_t epoch;
    uint32_t frame_bytes;
    uint32_t check; /* the start of the frame's nonce, which tells it from any other */
    uint32_t skip;  /* of the frame's data */
} JournalPlace;

typedef struct JournalFrame {
    JournalPlace place; /* of the start of its data */
    Reader records;
    Reader data;
    bool past_gap; /* something before it is missing */
} JournalFrame;

typedef int JournalVisit(void *context, JournalFrame *frame);

typedef struct JournalScan {
    JournalEnd end;
    uint64_t unreadable_bytes;
    bool damaged; /* synced frames are missing, as opposed to a torn last write */
} JournalScan;

/*
 * Finds the generations that have a valid frame on the stick, as many as fit. Returns how many, or
 * -EPROTO if a frame is of a newer format.
 */
int journal_generations(Stick *stick, const Keys *keys, uint64_t *generations, size_t room);
/* Visits every valid frame of the generation in the epochs after `flushed_epoch`. */
int journal_scan(Stick *stick, const Keys *keys, uint64_t generation, uint64_t flushed_epoch,
                 JournalVisit *visit, void *context, JournalScan *scan);

/* ---- The journal as the only copy of pending data. A fetch that fails gives -EIO. ---- */

typedef struct JournalStore JournalStore;

JournalStore *journal_store_new(const Keys *keys);
void journal_store_free(JournalStore *store);
/* The stick to read from, or NULL. Waits for reads that are under way. */
void journal_store_use(JournalStore *store, Stick *stick);
/* With `place` NULL, journal_append_stored() fills that in. */
Buffer *journal_store_new_buffer(JournalStore *store, size_t size, const JournalPlace *place);
