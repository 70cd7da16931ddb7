/* Reading a journal back, trusting nothing in it but what its seals vouch for. */
#include "journal_frame.h"

#include <stdlib.h>

typedef struct Cursor {
    Stick *stick;
    const Keys *keys;
    const StickFile *file;
    int fd;
    uint64_t offset; /* of the next frame */
    uint64_t skipped_bytes;
    bool starts_newer; /* the file's first frame is of a newer format */
    FrameHeader header;
    JournalFrame frame;
    uint8_t *memory;
} Cursor;

static void cursor_cleanup(Cursor *cursor)
{
    stick_close_file(cursor->stick, cursor->fd);
    free(cursor->memory);
}

static int load(Cursor *cursor, size_t size)
{
    free(cursor->memory);
    cursor->memory = NULL;
    ssize_t n = stick_read(cursor->stick, cursor->fd, cursor->offset, size, &cursor->memory);
    return n < 0 ? (int)n : (size_t)n < size ? -EBADMSG : 0;
}

static int read_frame(Cursor *cursor)
{
    int r = load(cursor, FRAME_HEADER_BYTES);
    if (r == 0)
        r = frame_decode_header(cursor->memory, &cursor->header);
    if (r == 0 && cursor->header.epoch != cursor->file->number)
        r = -EBADMSG;
    if (r == 0)
        r = load(cursor, FRAME_HEADER_BYTES + (size_t)cursor->header.length);
    return r < 0 ? r : frame_open(cursor->keys, &cursor->header, cursor->memory, &cursor->frame);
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
            cursor->offset += frame_bytes(cursor->header.length);
            return 1;
        }
        if (r == -ENODEV)
            return r;
        cursor->starts_newer |= r == -EPROTO && cursor->offset == 0;
        cursor->skipped_bytes += MIN(FRAME_ALIGNMENT, cursor->file->size - cursor->offset);
        cursor->offset += FRAME_ALIGNMENT;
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
        cursor->skipped_bytes += frame_bytes(header->length);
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
