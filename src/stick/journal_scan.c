/* Reading a journal back, trusting nothing in it but what its seals vouch for. */
#include "journal_frame.h"

#include <stdlib.h>
#include <string.h>

#define WINDOW_BYTES MIB
/* Crafted headers could each have megabytes checked in vain, so beyond this a file is given up. */
#define MAX_VAIN_BYTES (512 * MIB)

typedef struct Cursor {
    Stick *stick;
    const Keys *keys;
    const StickFile *file;
    int fd;
    uint64_t offset;      /* where the next frame may start */
    uint64_t padding_end; /* up to here, zeros are the padding of the last frame */
    uint64_t skipped_bytes, vain_bytes;
    bool starts_newer; /* the file's first frame is of a newer format */
    FrameHeader header;
    JournalFrame frame;
    uint8_t *opened; /* what `frame` points into */
    uint8_t *window; /* the file's bytes from `window_offset` to `window_end` */
    uint64_t window_offset, window_end;
} Cursor;

static void cursor_cleanup(Cursor *cursor)
{
    stick_close_file(cursor->stick, cursor->fd);
    free(cursor->opened);
    free(cursor->window);
}

/* Points at `size` bytes from the cursor's offset on. -EBADMSG if the file ends sooner. */
static int look(Cursor *cursor, size_t size, const uint8_t **bytes)
{
    if (cursor->offset + size > cursor->file->size)
        return -EBADMSG;
    if (cursor->offset + size > cursor->window_end) {
        uint8_t *window = NULL;
        ssize_t n =
            stick_read(cursor->stick, cursor->fd, cursor->offset, size + WINDOW_BYTES, &window);
        if (n < 0)
            return (int)n;
        free(cursor->window);
        cursor->window = window;
        cursor->window_offset = cursor->offset;
        cursor->window_end = cursor->offset + (size_t)n;
    }
    *bytes = cursor->window + (cursor->offset - cursor->window_offset);
    return cursor->offset + size > cursor->window_end ? -EBADMSG : 0;
}

static int read_frame(Cursor *cursor)
{
    const uint8_t *bytes = NULL;
    int r = look(cursor, FRAME_HEADER_BYTES, &bytes);
    if (r == 0)
        r = frame_decode_header(bytes, &cursor->header);
    if (r == 0 &&
        (cursor->header.epoch != cursor->file->number || cursor->vain_bytes > MAX_VAIN_BYTES))
        r = -EBADMSG;
    size_t size = FRAME_HEADER_BYTES + (size_t)cursor->header.length;
    if (r == 0)
        r = look(cursor, size, &bytes);
    if (r < 0)
        return r;
    free(cursor->opened);
    cursor->opened = xmemdup(bytes, size);
    r = frame_open(cursor->keys, &cursor->header, cursor->opened, &cursor->frame);
    cursor->frame.place = frame_place(&cursor->header, bytes, cursor->offset);
    cursor->vain_bytes += r < 0 ? size : 0;
    return r;
}

/* Moves on to the next byte that a frame could start with. */
static int skip(Cursor *cursor)
{
    const uint8_t *bytes = NULL;
    int r = look(cursor, 1, &bytes);
    if (r == -ENODEV)
        return r;
    size_t left = r < 0 ? cursor->file->size - cursor->offset : cursor->window_end - cursor->offset;
    const uint8_t *next = r < 0 ? NULL : memchr(bytes + 1, FRAME_MAGIC[0], left - 1);
    size_t size = next ? (size_t)(next - bytes) : left, padding = 0;
    while (r == 0 && padding < size && cursor->offset + padding < cursor->padding_end &&
           bytes[padding] == 0)
        padding++;
    cursor->skipped_bytes += size - padding;
    cursor->offset += size;
    if (padding < size)
        cursor->padding_end = 0;
    return 0;
}

/* Moves to the file's next frame whose seal holds. Returns 1, or 0 at the end. */
static int next_frame(Cursor *cursor)
{
    if (cursor->fd < 0)
        cursor->fd =
            stick_open_file(cursor->stick, journal_name(cursor->file->number).text, STICK_READ);
    if (cursor->fd < 0)
        return cursor->fd == -ENOENT ? 0 : cursor->fd;

    while (cursor->offset < cursor->file->size) {
        int r = read_frame(cursor);
        if (r == 0) {
            cursor->offset += FRAME_HEADER_BYTES + cursor->header.length;
            cursor->padding_end = roundup(cursor->offset, JOURNAL_PAGE_BYTES);
            return 1;
        }
        cursor->starts_newer |= r == -EPROTO && cursor->offset == 0;
        if (r == -ENODEV || skip(cursor) < 0)
            return -ENODEV;
    }
    return 0;
}

int journal_generations(Stick *stick, const Keys *keys, uint64_t *generations, size_t room)
{
    AUTO(memory) StickFile *files = NULL;
    size_t count = 0, found = 0;
    int r = stick_list(stick, JOURNAL_LETTER, JOURNAL_ENDING, &files, &count);
    for (size_t i = count; i > 0 && r >= 0; i--) {
        AUTO(cursor) Cursor cursor = {stick, keys, &files[i - 1], .fd = -1};
        r = next_frame(&cursor);
        if (r == 0 && cursor.starts_newer)
            return -EPROTO;
        size_t known = 0;
        while (known < found && generations[known] != cursor.header.generation)
            known++;
        if (r > 0 && known == found && found < room)
            generations[found++] = cursor.header.generation;
    }
    return r < 0 ? r : (int)found;
}

static bool continues(const JournalEnd *end, const FrameHeader *header)
{
    if (header->epoch == end->epoch)
        return header->sequence == end->frames;
    return header->epoch == end->epoch + 1 && header->sequence == 0 &&
           (end->epoch == end->flushed_epoch || header->previous == end->frames);
}

typedef struct Scanner {
    JournalScan scan;
    JournalVisit *visit;
    void *context;
    FrameHeader last; /* the latest frame visited */
    bool past_gap;
} Scanner;

static int take_frame(Scanner *scanner, Cursor *cursor)
{
    const FrameHeader *header = &cursor->header;
    JournalEnd *end = &scanner->scan.end;
    bool repeated =
        header->epoch == scanner->last.epoch && header->sequence <= scanner->last.sequence;
    if (header->generation != end->generation || repeated) {
        cursor->skipped_bytes += FRAME_HEADER_BYTES + header->length;
        return 0;
    }

    scanner->last = *header;
    scanner->past_gap |= !continues(end, header);
    if (scanner->past_gap) {
        scanner->scan.damaged |= header->epoch > end->epoch + (header->durable == 0) ||
                                 (header->epoch == end->epoch && header->durable > end->frames) ||
                                 (header->epoch > end->epoch && end->epoch > end->flushed_epoch &&
                                  header->previous != end->frames);
    } else {
        end->epoch = header->epoch;
        end->frames = header->sequence + 1;
        end->epoch_bytes = cursor->offset;
    }
    cursor->frame.past_gap = scanner->past_gap;
    return scanner->visit(scanner->context, &cursor->frame);
}

int journal_scan(Stick *stick, const Keys *keys, uint64_t generation, uint64_t flushed_epoch,
                 JournalVisit *visit, void *context, JournalScan *scan)
{
    Scanner scanner = {
        .scan.end = {generation, flushed_epoch, .epoch = flushed_epoch},
        .visit = visit,
        .context = context,
    };
    AUTO(memory) StickFile *files = NULL;
    size_t count = 0;
    int r = stick_list(stick, JOURNAL_LETTER, JOURNAL_ENDING, &files, &count);
    for (size_t i = 0; i < count && r == 0; i++) {
        if (files[i].number <= flushed_epoch)
            continue;
        AUTO(cursor) Cursor cursor = {stick, keys, &files[i], .fd = -1};
        while ((r = next_frame(&cursor)) > 0 && (r = take_frame(&scanner, &cursor)) == 0)
            ;
        scanner.scan.unreadable_bytes += cursor.skipped_bytes;
    }
    if (r == 0)
        *scan = scanner.scan;
    return r;
}
