/*
 * Writing the journal. A record is queued, then written to its file, then synced. The threads that
 * need one of those done do it themselves, for all who wait: one appends while another syncs, so a
 * slow sync holds up no program that does not ask for one.
 */
#include "journal_frame.h"

#include <stdlib.h>
#include <string.h>

#define FRAME_TARGET_BYTES MIB
/* The header, the seal, and at most this much for the length of the records. */
#define FRAME_OVERHEAD (FRAME_HEADER_BYTES + SEAL_OVERHEAD + 4)
/* Of the five seconds in which a change must reach the stick; the rest is for writing it. */
#define SYNC_DELAY_MS 2000
/* The most that one request asks of the stick, so that none comes near its time-out. */
#define ROUND_BYTES (8 * MIB)
#define VERIFY_EVERY_BYTES MIB
#define VERIFIED_BYTES 64

/* A position counts the bytes of all frames since the journal was opened, across epochs. */
typedef uint64_t Position;

typedef struct Frame {
    struct Frame *next;
    uint64_t epoch;
    Position start, end;
    Writer records;
    Buffer **data;
    Buffer **stored; /* for each of those, the buffer to tell where it went, or NULL */
    size_t data_count;
} Frame;

typedef struct Epoch {
    uint64_t number;
    uint64_t bytes;
    Position start;
} Epoch;

/* Some bytes of a frame, to read back from the device. */
typedef struct Sample {
    uint64_t offset;
    uint8_t bytes[VERIFIED_BYTES];
} Sample;

/* The file being appended to. It is replaced only by a thread that is appending and syncing. */
typedef struct Tail {
    int fd;
    FrameHeader next;
    uint64_t size, synced_size;
    Sample last;
} Tail;

struct Journal {
    Stick *stick;
    const Keys *keys;
    pthread_t thread;

    pthread_mutex_t lock;
    pthread_cond_t work;     /* for the journal's own thread */
    pthread_cond_t progress; /* for those who wait to append or to sync */
    Tail tail;
    Frame *first, *last; /* not yet written; the last one takes new records */
    Epoch *epochs;       /* not retired; the last one is current */
    size_t epoch_count;
    Position queued, written, durable;
    uint64_t due_ms;       /* when what no sync has begun to cover must be synced; or NEVER */
    uint64_t oldest_epoch; /* whose file is not deleted yet */
    uint64_t retired_epoch, released_epoch;
    uint64_t retired_bytes;
    uint64_t bytes_per_s;
    uint64_t unverified_bytes;
    Sample synced;
    bool appending, syncing, stopping;
};

static void frames_free(Frame *frame)
{
    for (Frame *next; frame; frame = next) {
        next = frame->next;
        for (size_t i = 0; i < frame->data_count; i++) {
            buffer_unref(frame->data[i]);
            buffer_unref(frame->stored[i]);
        }
        free(frame->data);
        free(frame->stored);
        writer_cleanup(&frame->records);
        free(frame);
    }
}

static void add_bytes(Journal *journal, uint64_t bytes)
{
    journal->last->end = journal->queued += bytes;
    journal->epochs[journal->epoch_count - 1].bytes += bytes;
    if (journal->due_ms == NEVER || journal->queued - journal->durable >= ROUND_BYTES)
        pthread_cond_signal(&journal->work);
    journal->due_ms = MIN(journal->due_ms, clock_running_ms() + SYNC_DELAY_MS);
}

static void queue_frame(Journal *journal)
{
    Frame *frame = xcalloc(1, sizeof(*frame));
    frame->epoch = journal->epochs[journal->epoch_count - 1].number;
    frame->start = journal->queued;
    *(journal->last ? &journal->last->next : &journal->first) = frame;
    journal->last = frame;
    add_bytes(journal, FRAME_OVERHEAD);
}

/* Takes some frames of one epoch off the queue, and returns where the last of them ends. */
static Position take_round(Journal *journal)
{
    Frame *last = journal->first;
    while (last->next && last->next->epoch == last->epoch &&
           last->next->end - journal->first->start <= ROUND_BYTES)
        last = last->next;
    journal->first = last->next;
    if (!journal->first)
        journal->last = NULL;
    last->next = NULL;
    return last->end;
}

/* Called without the lock, on a copy of the tail. */
static int write_frames(const Journal *journal, Tail *tail, const Frame *frames)
{
    if (frames->epoch != tail->next.epoch) {
        stick_close_file(journal->stick, tail->fd);
        *tail = (Tail){
            .fd = stick_open_file(journal->stick, journal_name(frames->epoch).text, STICK_CREATE),
            .next = {tail->next.generation, frames->epoch, .previous = tail->next.sequence}};
    }
    Writer bytes = {0};
    for (const Frame *frame = frames; frame; frame = frame->next, tail->next.sequence++) {
        size_t start = bytes.size;
        put_frame(&bytes, journal->keys, &tail->next, &frame->records, frame->data,
                  frame->data_count);
        JournalPlace place = frame_place(&tail->next, bytes.data + start, tail->size + start);
        for (size_t i = 0; i < frame->data_count; place.skip += (uint32_t)frame->data[i++]->size)
            if (frame->stored[i])
                *(JournalPlace *)buffer_place(frame->stored[i]) = place;
    }
    tail->last.offset = tail->size;
    memcpy(tail->last.bytes, bytes.data, VERIFIED_BYTES);
    tail->size += bytes.size;
    return stick_write(journal->stick, tail->fd, tail->last.offset, &bytes, false);
}

static void append_round(Journal *journal, bool starts_file)
{
    Frame *frames = journal->first;
    Position end = take_round(journal);
    Tail tail = journal->tail;
    journal->appending = true;
    journal->syncing |= starts_file;
    pthread_mutex_unlock(&journal->lock);
    int r = write_frames(journal, &tail, frames);
    frames_free(frames);
    pthread_mutex_lock(&journal->lock);

    if (!starts_file) { /* a sync may have ended meanwhile */
        tail.next.durable = journal->tail.next.durable;
        tail.synced_size = journal->tail.synced_size;
    }
    journal->tail = tail;
    journal->written = r == 0 ? MAX(journal->written, end) : journal->written;
    journal->appending = false;
    journal->syncing &= !starts_file;
    pthread_cond_broadcast(&journal->progress);
}

/* Called without the lock. Fills the file with zeros up to `size`, and syncs it. */
static int sync_file(Stick *stick, const Tail *tail, uint64_t size)
{
    int r = 0;
    for (uint64_t at = tail->synced_size; at + ROUND_BYTES < size && r == 0; at += ROUND_BYTES)
        r = stick_write_out(stick, tail->fd, at, ROUND_BYTES);
    Writer zeros = {0};
    if (size > tail->size)
        memset(put_space(&zeros, size - tail->size), 0, size - tail->size);
    int synced = stick_write(stick, tail->fd, tail->size, &zeros, true);
    r = r < 0 ? r : synced;
    return r == 0 && tail->synced_size == 0 ? stick_sync_folder(stick) : r;
}

static void sync_round(Journal *journal)
{
    /* The next frame gets a page of its own, so that writing it cannot tear what is synced now. */
    Tail tail = journal->tail;
    uint64_t size = journal->appending ? tail.size : roundup(tail.size, JOURNAL_PAGE_BYTES);
    journal->tail.size = size;
    journal->epochs[journal->epoch_count - 1].bytes += size - tail.size;
    Position end = journal->written;
    uint64_t start_ms = clock_running_ms(), bytes = size - tail.synced_size;
    if (end == journal->queued)
        journal->due_ms = NEVER;
    journal->syncing = true;
    pthread_mutex_unlock(&journal->lock);
    int r = sync_file(journal->stick, &tail, size);
    uint64_t rate = bytes * 1000 / MAX(clock_running_ms() - start_ms, 1);
    pthread_mutex_lock(&journal->lock);

    if (r == 0) {
        journal->durable = MAX(journal->durable, end);
        journal->tail.next.durable = tail.next.sequence;
        journal->tail.synced_size = size;
        journal->synced = tail.last;
        journal->unverified_bytes += bytes;
    }
    if (bytes >= FRAME_TARGET_BYTES)
        journal->bytes_per_s = journal->bytes_per_s ? (journal->bytes_per_s + rate) / 2 : rate;
    journal->syncing = false;
    pthread_cond_broadcast(&journal->progress);
    if (journal->unverified_bytes >= VERIFY_EVERY_BYTES ||
        journal->oldest_epoch <= journal->released_epoch)
        pthread_cond_signal(&journal->work);
}

/* Brings `*reached`, which is `written` or `durable`, up to all that is queued now. */
static int advance(Journal *journal, const Position *reached)
{
    Position wanted = journal->queued;
    while (*reached < wanted && !stick_failure(journal->stick)) {
        /* An epoch's file must not outlast a power cut that takes the end of the one before. */
        bool starts_file = journal->first && journal->first->epoch != journal->tail.next.epoch;
        bool syncs = journal->written >= wanted ||
                     (starts_file && !journal->appending && journal->written > journal->durable);
        if (syncs ? journal->syncing : journal->appending || (starts_file && journal->syncing))
            pthread_cond_wait(&journal->progress, &journal->lock);
        else if (syncs)
            sync_round(journal);
        else if (journal->first) /* else the append that had the frames has failed the stick */
            append_round(journal, starts_file);
    }
    return *reached >= wanted ? 0 : -ENODEV;
}

int journal_write(Journal *journal)
{
    pthread_mutex_lock(&journal->lock);
    int r = advance(journal, &journal->written);
    pthread_mutex_unlock(&journal->lock);
    return r;
}

int journal_sync(Journal *journal)
{
    pthread_mutex_lock(&journal->lock);
    int r = advance(journal, &journal->durable);
    pthread_mutex_unlock(&journal->lock);
    return r;
}

static void remove_files_before(Journal *journal, uint64_t first, uint64_t end)
{
    for (uint64_t epoch = first; epoch < end; epoch++)
        stick_remove(journal->stick, journal_name(epoch).text);
}

/* The newest file stays until a newer one is durable, since it shows which generation this is. */
static uint64_t first_epoch_to_keep(const Journal *journal)
{
    return journal->tail.synced_size == 0
               ? journal->oldest_epoch
               : MIN(journal->released_epoch + 1, journal->tail.next.epoch);
}

/* Deletes released files, and reads some synced bytes back to catch a stick of false capacity. */
static void do_chores(Journal *journal)
{
    uint64_t first = journal->oldest_epoch, end = MAX(first, first_epoch_to_keep(journal));
    bool verifies =
        journal->unverified_bytes >= VERIFY_EVERY_BYTES && journal->tail.synced_size > 0;
    Sample sample = journal->synced;
    int fd = journal->tail.fd;
    journal->oldest_epoch = end;
    journal->unverified_bytes =
        verifies ? 0 : MIN(journal->unverified_bytes, VERIFY_EVERY_BYTES - 1);
    journal->syncing = true;
    pthread_mutex_unlock(&journal->lock);

    remove_files_before(journal, first, end);
    if (verifies)
        stick_verify(journal->stick, fd, sample.offset, sample.bytes, VERIFIED_BYTES);

    pthread_mutex_lock(&journal->lock);
    journal->syncing = false;
    pthread_cond_broadcast(&journal->progress);
}

static void *sync_in_background(void *argument)
{
    Journal *journal = argument;
    pthread_mutex_lock(&journal->lock);
    while (!journal->stopping) {
        bool has_chores = journal->unverified_bytes >= VERIFY_EVERY_BYTES ||
                          journal->oldest_epoch < first_epoch_to_keep(journal);
        bool is_due = clock_running_ms() >= journal->due_ms ||
                      journal->queued - journal->durable >= ROUND_BYTES;
        if (stick_failure(journal->stick)) {
            pthread_cond_wait(&journal->work, &journal->lock);
        } else if (has_chores && journal->syncing && !is_due) {
            pthread_cond_wait(&journal->progress, &journal->lock);
        } else if (has_chores && !journal->syncing) {
            do_chores(journal);
        } else if (is_due) {
            journal->due_ms = NEVER;
            advance(journal, &journal->durable);
        } else {
            cond_wait_until(&journal->work, &journal->lock, journal->due_ms);
        }
    }
    pthread_mutex_unlock(&journal->lock);
    return NULL;
}

void journal_append_stored(Journal *journal, const Writer *record, Buffer *data, Buffer *stored)
{
    pthread_mutex_lock(&journal->lock);
    if (!journal->last || journal->last->end - journal->last->start >= FRAME_TARGET_BYTES)
        queue_frame(journal);
    Frame *frame = journal->last;
    put_raw(&frame->records, record->data, record->size);
    if (data) {
        frame->stored = array_grow(frame->stored, frame->data_count, sizeof(Buffer *));
        frame->stored[frame->data_count] = buffer_ref(stored);
        ARRAY_PUSH(frame->data, frame->data_count, buffer_ref(data));
    }
    add_bytes(journal, record->size + (data ? data->size : 0));
    pthread_mutex_unlock(&journal->lock);
}

void journal_append(Journal *journal, const Writer *record, Buffer *data)
{
    journal_append_stored(journal, record, data, NULL);
}

void journal_next_epoch(Journal *journal)
{
    pthread_mutex_lock(&journal->lock);
    Epoch next = {journal->epochs[journal->epoch_count - 1].number + 1, .start = journal->queued};
    ARRAY_PUSH(journal->epochs, journal->epoch_count, next);
    queue_frame(journal);
    journal->due_ms = 0;
    pthread_cond_signal(&journal->work);
    pthread_mutex_unlock(&journal->lock);
}

void journal_retire(Journal *journal, uint64_t epoch)
{
    pthread_mutex_lock(&journal->lock);
    assert(epoch < journal->epochs[journal->epoch_count - 1].number);
    while (journal->first && journal->first->epoch <= epoch) {
        Frame *frames = journal->first;
        take_round(journal);
        frames_free(frames);
    }
    while (journal->epochs[0].number <= epoch) {
        journal->retired_bytes += journal->epochs[0].bytes;
        memmove(journal->epochs, journal->epochs + 1, --journal->epoch_count * sizeof(Epoch));
    }
    journal->written = MAX(journal->written, journal->epochs[0].start);
    journal->durable = MAX(journal->durable, journal->epochs[0].start);
    journal->retired_epoch = epoch;
    pthread_cond_broadcast(&journal->progress);
    pthread_mutex_unlock(&journal->lock);
}

void journal_release(Journal *journal)
{
    pthread_mutex_lock(&journal->lock);
    journal->released_epoch = journal->retired_epoch;
    journal->retired_bytes = 0;
    pthread_cond_signal(&journal->work);
    pthread_mutex_unlock(&journal->lock);
}

JournalSize journal_size(Journal *journal)
{
    pthread_mutex_lock(&journal->lock);
    JournalSize size = {.unsynced_bytes = journal->queued - journal->durable,
                        .retired_bytes = journal->retired_bytes,
                        .queued = journal->queued,
                        .durable = journal->durable,
                        .bytes_per_s = journal->bytes_per_s};
    for (size_t i = 0; i < journal->epoch_count; i++)
        size.bytes += journal->epochs[i].bytes;
    pthread_mutex_unlock(&journal->lock);
    return size;
}

const char *journal_broken_invariant(Journal *journal)
{
    const char *broken = NULL;
    pthread_mutex_lock(&journal->lock);
    for (const Frame *frame = journal->first; frame; frame = frame->next) {
        const Frame *next = frame->next;
        if (frame->epoch <= journal->retired_epoch || frame->start < journal->written ||
            (next ? next->start != frame->end || next->epoch < frame->epoch
                  : frame != journal->last || frame->end != journal->queued))
            broken = "J1: the queue is out of order";
    }
    if (journal->durable > journal->written || journal->written > journal->queued)
        broken = "J2: more is durable than written, or written than queued";
    if (journal->tail.next.durable > journal->tail.next.sequence)
        broken = "J3: frames would vouch for others that are not written";
    pthread_mutex_unlock(&journal->lock);
    return broken;
}

int journal_open(Stick *stick, const Keys *keys, const JournalEnd *end, Journal **ret)
{
    int64_t kept_bytes = journal_tidy_files(stick, end);
    if (kept_bytes < 0)
        return (int)kept_bytes;

    Journal *journal = xmalloc(sizeof(*journal));
    *journal = (Journal){
        .stick = stick,
        .keys = keys,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .work = PTHREAD_COND_INITIALIZER,
        .progress = PTHREAD_COND_INITIALIZER,
        .tail = {.fd = -1, .next = {end->generation, end->epoch, .sequence = end->frames}},
        .oldest_epoch = end->flushed_epoch + 1,
        .retired_epoch = end->flushed_epoch,
        .released_epoch = end->flushed_epoch,
    };
    Epoch recovered = {end->epoch, (uint64_t)kept_bytes, 0};
    ARRAY_PUSH(journal->epochs, journal->epoch_count, recovered);
    journal_next_epoch(journal);
    int r = journal_sync(journal);
    if (r == 0)
        r = journal_remove_flushed_files(stick, end->flushed_epoch);
    journal->thread = thread_start("drowse-journal", sync_in_background, journal);
    if (r < 0) {
        journal_free(journal, false);
        return r;
    }
    *ret = journal;
    return 0;
}

void journal_free(Journal *journal, bool remove)
{
    if (!journal)
        return;
    pthread_mutex_lock(&journal->lock);
    journal->stopping = true;
    pthread_cond_signal(&journal->work);
    pthread_mutex_unlock(&journal->lock);
    pthread_join(journal->thread, NULL);

    stick_close_file(journal->stick, journal->tail.fd);
    if (remove) {
        remove_files_before(journal, journal->oldest_epoch, journal->tail.next.epoch + 1);
        stick_sync_folder(journal->stick);
    }
    frames_free(journal->first);
    free(journal->epochs);
    free(journal);
}
