/* Putting the files of an earlier journal in order, before a new epoch is added to them. */
#include "journal_frame.h"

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

int64_t journal_tidy_files(Stick *stick, const JournalEnd *end)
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

int journal_remove_flushed_files(Stick *stick, uint64_t flushed_epoch)
{
    AUTO(memory) StickFile *files = NULL;
    size_t count = 0;
    int r = stick_list(stick, JOURNAL_LETTER, JOURNAL_ENDING, &files, &count);
    for (size_t i = 0; i < count && r == 0 && files[i].number <= flushed_epoch; i++)
        r = stick_remove(stick, journal_name(files[i].number).text);
    return r;
}
