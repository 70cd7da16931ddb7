/* Writing the journal. */
#include "journal_frame.h"

#include <stdlib.h>
#include <string.h>

#define FRAME_TARGET_BYTES MIB
/* Of the five seconds in which a change must reach the stick; the rest is for writing it. */
#define WRITE_DELAY_MS 2000
/*
 * Written between two syncs at most, or half a second's worth on a fast stick, so that no one
 * request comes near the stick's time-out.
 */
#define ROUND_BYTES (8 * MIB)
#define VERIFY_EVERY_BYTES MIB
#define VERIFIED_BYTES 64

typedef struct Frame {
    struct Frame *next;
    uint64_t number; /* counts frames from 1, across epochs */
    uint64_t epoch;
    uint64_t queued_ms;
    uint64_t bytes;
    Writer records;
    Buffer **data;
    size_t data_count;
} Frame;

typedef struct EpochSize {
    uint64_t epoch;
    uint64_t bytes;
} EpochSize;

/* The file being appended to. It belongs to whoever has set `writing`. */
typedef struct Tail {
    int fd;
    FrameHeader next;
    uint64_t size;
    bool named; /* its folder entry is durable */
    uint64_t oldest_epoch;
    uint64_t unverified_bytes;
    uint64_t sample_offset; /* some bytes of the last frame, to read back */
    uint8_t sample[VERIFIED_BYTES];
} Tail;

struct Journal {
    Stick *stick;
    const Keys *keys;
    pthread_t thread;
    Tail tail;

    pthread_mutex_t lock;
    pthread_cond_t work;
    pthread_cond_t progress;
    Frame *first, *last; /* not yet written; the last one takes new records */
    EpochSize *epochs;   /* not retired; the last one is current */
    size_t epoch_count;
    uint64_t queued_frames;
    uint64_t durable_frames;
    uint64_t unsynced_bytes;
    uint64_t retired_epoch;
    uint64_t bytes_per_s;
    bool chores; /* a new epoch's file to start, files to delete, or bytes to read back */
    bool writing;
    bool stopping;
};

static void frames_free(Frame *frame)
{
    for (Frame *next; frame; frame = next) {
        next = frame->next;
        for (size_t i = 0; i < frame->data_count; i++)
            buffer_unref(frame->data[i]);
        free(frame->data);
        writer_cleanup(&frame->records);
        free(frame);
    }
}

static void queue_frame(Journal *journal)
{
    Frame *frame = xcalloc(1, sizeof(*frame));
    frame->number = ++journal->queued_frames;
    frame->epoch = journal->epochs[journal->epoch_count - 1].epoch;
    frame->queued_ms = clock_running_ms();
    *(journal->last ? &journal->last->next : &journal->first) = frame;
    journal->last = frame;
}

static int start_file(Journal *journal, uint64_t epoch)
{
    Tail *tail = &journal->tail;
    stick_close_file(journal->stick, tail->fd);
    tail->fd = stick_open_file(journal->stick, journal_name(epoch).text, STICK_CREATE);
    tail->next = (FrameHeader){tail->next.generation, epoch, .previous = tail->next.sequence};
    tail->size = 0;
    tail->named = false;
    return MIN(tail->fd, 0);
}

/* Writes frames of one epoch, and syncs once. */
static int write_frames(Journal *journal, const Frame *frames)
{
    Tail *tail = &journal->tail;
    int r = frames->epoch == tail->next.epoch ? 0 : start_file(journal, frames->epoch);
    for (const Frame *frame = frames; frame && r == 0; frame = frame->next) {
        Writer bytes = {0};
        put_frame(&bytes, journal->keys, &tail->next, &frame->records, frame->data,
                  frame->data_count);
        tail->next.sequence++;
        tail->sample_offset = tail->size;
        memcpy(tail->sample, bytes.data, sizeof(tail->sample));
        tail->size += bytes.size;
        tail->unverified_bytes += bytes.size;
        r = stick_write(journal->stick, tail->fd, tail->sample_offset, &bytes, !frame->next);
    }
    if (r == 0 && !tail->named)
        r = stick_sync_folder(journal->stick);
    tail->named = true;
    tail->next.durable = tail->next.sequence;
    return r;
}

/* Takes the next round's frames off the queue, and returns the last of them. */
static Frame *take_round(Journal *journal, uint64_t *bytes)
{
    Frame *last = journal->first;
    uint64_t most_bytes = MAX(ROUND_BYTES, journal->bytes_per_s / 2);
    *bytes = last->bytes;
    while (last->next && last->next->epoch == last->epoch && *bytes < most_bytes) {
        last = last->next;
        *bytes += last->bytes;
    }
    journal->first = last->next;
    if (!journal->first)
        journal->last = NULL;
    last->next = NULL;
    return last;
}

/* Called with the lock held, frames queued and nobody writing. */
static void write_round(Journal *journal)
{
    Frame *frames = journal->first;
    uint64_t bytes;
    uint64_t last_number = take_round(journal, &bytes)->number;
    journal->writing = true;
    pthread_mutex_unlock(&journal->lock);

    uint64_t old_size = frames->epoch == journal->tail.next.epoch ? journal->tail.size : 0;
    uint64_t start_ms = clock_running_ms();
    int r = write_frames(journal, frames);
    uint64_t rate = bytes * 1000 / MAX(clock_running_ms() - start_ms, 1);
    uint64_t padding = r == 0 ? journal->tail.size - old_size - bytes : 0;
    frames_free(frames);

    pthread_mutex_lock(&journal->lock);
    if (r == 0)
        journal->durable_frames = MAX(journal->durable_frames, last_number);
    for (size_t i = 0; i < journal->epoch_count; i++)
        if (journal->epochs[i].epoch == journal->tail.next.epoch)
            journal->epochs[i].bytes += padding;
    if (bytes >= FRAME_TARGET_BYTES)
        journal->bytes_per_s = journal->bytes_per_s ? (journal->bytes_per_s + rate) / 2 : rate;
    journal->unsynced_bytes -= bytes;
    journal->chores |= journal->tail.unverified_bytes >= VERIFY_EVERY_BYTES;
    journal->writing = false;
    pthread_cond_broadcast(&journal->progress);
    if (journal->chores || journal->first)
        pthread_cond_signal(&journal->work);
}

static void remove_files_before(Journal *journal, uint64_t epoch)
{
    for (; journal->tail.oldest_epoch < epoch; journal->tail.oldest_epoch++)
        stick_remove(journal->stick, journal_name(journal->tail.oldest_epoch).text);
}

static void do_chores(Journal *journal)
{
    Tail *tail = &journal->tail;
    /* The newest file stays until there is a newer one: it shows which generation this is. */
    uint64_t keep_epoch = MIN(journal->retired_epoch + 1, tail->next.epoch);
    journal->chores = false;
    journal->writing = true;
    pthread_mutex_unlock(&journal->lock);

    remove_files_before(journal, keep_epoch);
    if (tail->unverified_bytes >= VERIFY_EVERY_BYTES) {
        stick_verify(journal->stick, tail->fd, tail->sample_offset, tail->sample, VERIFIED_BYTES);
        tail->unverified_bytes = 0;
    }

    pthread_mutex_lock(&journal->lock);
    journal->writing = false;
    pthread_cond_broadcast(&journal->progress);
}

static void *write_in_background(void *argument)
{
    Journal *journal = argument;
    pthread_mutex_lock(&journal->lock);
    while (!journal->stopping) {
        const Frame *first = journal->first;
        uint64_t due_ms = first ? first->queued_ms + WRITE_DELAY_MS : NEVER;
        if (journal->writing)
            pthread_cond_wait(&journal->work, &journal->lock);
        else if (first && (first->epoch != journal->tail.next.epoch ||
                           journal->unsynced_bytes >= ROUND_BYTES || clock_running_ms() >= due_ms))
            write_round(journal);
        else if (journal->chores)
            do_chores(journal);
        else
            cond_wait_until(&journal->work, &journal->lock, due_ms);
    }
    pthread_mutex_unlock(&journal->lock);
    return NULL;
}

void journal_append(Journal *journal, const Writer *record, Buffer *data)
{
    uint64_t bytes = record->size + (data ? data->size : 0);
    pthread_mutex_lock(&journal->lock);
    if (!journal->last || journal->last->bytes >= FRAME_TARGET_BYTES) {
        queue_frame(journal);
        pthread_cond_signal(&journal->work);
    }
    Frame *frame = journal->last;
    put_raw(&frame->records, record->data, record->size);
    if (data)
        ARRAY_PUSH(frame->data, frame->data_count, buffer_ref(data));
    frame->bytes += bytes;
    journal->unsynced_bytes += bytes;
    journal->epochs[journal->epoch_count - 1].bytes += bytes;
    pthread_mutex_unlock(&journal->lock);
}

void journal_next_epoch(Journal *journal)
{
    pthread_mutex_lock(&journal->lock);
    EpochSize next = {.epoch = journal->epochs[journal->epoch_count - 1].epoch + 1};
    ARRAY_PUSH(journal->epochs, journal->epoch_count, next);
    queue_frame(journal);
    pthread_cond_signal(&journal->work);
    pthread_mutex_unlock(&journal->lock);
}

void journal_retire(Journal *journal, uint64_t epoch)
{
    pthread_mutex_lock(&journal->lock);
    while (journal->first && journal->first->epoch <= epoch) {
        uint64_t bytes;
        Frame *frames = journal->first;
        journal->durable_frames = take_round(journal, &bytes)->number;
        journal->unsynced_bytes -= bytes;
        frames_free(frames);
    }
    while (journal->epochs[0].epoch <= epoch)
        memmove(journal->epochs, journal->epochs + 1, --journal->epoch_count * sizeof(EpochSize));
    journal->retired_epoch = epoch;
    journal->chores = true;
    pthread_cond_signal(&journal->work);
    pthread_cond_broadcast(&journal->progress);
    pthread_mutex_unlock(&journal->lock);
}

JournalSize journal_size(Journal *journal)
{
    pthread_mutex_lock(&journal->lock);
    JournalSize size = {.unsynced_bytes = journal->unsynced_bytes,
                        .bytes_per_s = journal->bytes_per_s};
    for (size_t i = 0; i < journal->epoch_count; i++)
        size.bytes += journal->epochs[i].bytes;
    pthread_mutex_unlock(&journal->lock);
    return size;
}

int journal_sync(Journal *journal)
{
    pthread_mutex_lock(&journal->lock);
    uint64_t wanted = journal->queued_frames;
    while (journal->durable_frames < wanted && !stick_failure(journal->stick)) {
        if (journal->writing)
            pthread_cond_wait(&journal->progress, &journal->lock);
        else
            write_round(journal);
    }
    bool durable = journal->durable_frames >= wanted;
    pthread_mutex_unlock(&journal->lock);
    return durable ? 0 : -ENODEV;
}

const char *journal_broken_invariant(Journal *journal)
{
    const char *broken = NULL;
    uint64_t queued_bytes = 0;
    pthread_mutex_lock(&journal->lock);
    for (const Frame *frame = journal->first; frame; frame = frame->next) {
        const Frame *next = frame->next;
        if (frame->epoch <= journal->retired_epoch ||
            (next ? next->number != frame->number + 1 || next->epoch < frame->epoch
                  : frame != journal->last))
            broken = "J1: queued frames are out of order";
        if (frame->number <= journal->durable_frames)
            broken = "J3: a queued frame counts as durable";
        queued_bytes += frame->bytes;
    }
    if (journal->writing ? journal->unsynced_bytes < queued_bytes
                         : journal->unsynced_bytes != queued_bytes)
        broken = "J2: unsynced bytes are miscounted";
    pthread_mutex_unlock(&journal->lock);
    return broken;
}

/* After a kill, what was read back may be only in the page cache; the next epoch builds on it. */
static int keep_file(Stick *stick, const StickFile *file, uint64_t size)
{
    int fd = stick_open_file(stick, journal_name(file->number).text, STICK_UPDATE);
    int r = fd >= 0 && size < file->size ? stick_truncate(stick, fd, size) : MIN(fd, 0);
    if (r == 0)
        r = stick_sync(stick, fd);
    stick_close_file(stick, fd);
    return r;
}

/* Returns the bytes kept. */
static int64_t tidy_files(Stick *stick, const JournalEnd *end)
{
    AUTO(memory) StickFile *files = NULL;
    size_t count = 0;
    uint64_t kept_bytes = 0;
    int r = stick_list(stick, JOURNAL_LETTER, JOURNAL_ENDING, &files, &count);
    for (size_t i = 0; i < count && r == 0; i++) {
        const StickFile *file = &files[i];
        uint64_t size = file->number == end->epoch ? end->epoch_bytes : file->size;
        if (file->number > end->flushed_epoch && file->number <= end->epoch) {
            r = keep_file(stick, file, size);
            kept_bytes += size;
        } else if (file->number > end->epoch) {
            r = stick_remove(stick, journal_name(file->number).text);
        }
    }
    /* A kill can leave their names unsynced too, and the next file must not outlast them. */
    if (r == 0 && count > 0)
        r = stick_sync_folder(stick);
    return r < 0 ? r : (int64_t)kept_bytes;
}

/* Only once there is a newer file: until then, they show which generation the stick has. */
static int remove_flushed_files(Stick *stick, uint64_t flushed_epoch)
{
    AUTO(memory) StickFile *files = NULL;
    size_t count = 0;
    int r = stick_list(stick, JOURNAL_LETTER, JOURNAL_ENDING, &files, &count);
    for (size_t i = 0; i < count && r == 0 && files[i].number <= flushed_epoch; i++)
        r = stick_remove(stick, journal_name(files[i].number).text);
    return r;
}

int journal_open(Stick *stick, const Keys *keys, const JournalEnd *end, Journal **ret)
{
    int64_t kept_bytes = tidy_files(stick, end);
    if (kept_bytes < 0)
        return (int)kept_bytes;

    Journal *journal = xmalloc(sizeof(*journal));
    *journal = (Journal){
        .stick = stick,
        .keys = keys,
        .tail = {.fd = -1,
                 .next = {end->generation, end->epoch, .sequence = end->frames},
                 .oldest_epoch = end->flushed_epoch + 1},
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .work = PTHREAD_COND_INITIALIZER,
        .progress = PTHREAD_COND_INITIALIZER,
        .retired_epoch = end->flushed_epoch,
    };
    EpochSize recovered = {end->epoch, (uint64_t)kept_bytes};
    ARRAY_PUSH(journal->epochs, journal->epoch_count, recovered);
    journal_next_epoch(journal);
    int r = journal_sync(journal);
    if (r == 0)
        r = remove_flushed_files(stick, end->flushed_epoch);
    journal->thread = thread_start("drowse-journal", write_in_background, journal);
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
        remove_files_before(journal, journal->tail.next.epoch + 1);
        stick_sync_folder(journal->stick);
    }
    frames_free(journal->first);
    free(journal->epochs);
    free(journal);
}
