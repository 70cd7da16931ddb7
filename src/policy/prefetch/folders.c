/* Asks the caller what a folder holds, and finds there the files that a stream will go on to. */
#include "drowse/natural.h"
#include "prefetch.h"

#include <stdlib.h>
#include <string.h>

#define FOLLOW_MAX 1024
/* Files up to this size are taken for tracks. A larger one may be an unrelated film. */
#define TRACK_MAX (64 * MIB)
#define PACED_MS 1500 /* a file that is read for this long is being played, not loaded at once */

bool folder_set_has(const FolderSet *set, uint64_t folder)
{
    for (size_t i = 0; i < set->count; i++)
        if (set->ids[i] == folder)
            return true;
    return false;
}

bool folder_set_add(FolderSet *set, uint64_t folder)
{
    if (set->count == COUNT_OF(set->ids) || folder_set_has(set, folder))
        return false;
    set->ids[set->count++] = folder;
    return true;
}

void folders_ask(Prefetch *prefetch, uint64_t folder)
{
    if (folder)
        folder_set_add(&prefetch->questions, folder);
}

bool folders_next_question(Prefetch *prefetch, uint64_t *folder)
{
    FolderSet *questions = &prefetch->questions;
    if (questions->count == 0)
        return false;
    *folder = questions->ids[0];
    memmove(questions->ids, questions->ids + 1, --questions->count * sizeof(*folder));
    return true;
}

void folders_forget(Prefetch *prefetch)
{
    prefetch->questions.count = 0;
}

static int by_name(const void *a, const void *b)
{
    return natural_compare(((const PolicyEntry *)a)->name, ((const PolicyEntry *)b)->name);
}

static bool same_kind(const char *a, const char *b)
{
    const char *first = name_extension(a);
    const char *second = name_extension(b);
    /* Numbers, as in "film.001", are part of the order, not a kind. */
    first += strspn(first, "0123456789");
    second += strspn(second, "0123456789");
    return strcasecmp(first, second) == 0;
}

/* How many of these are likely to be played in a row, with only their names and sizes to go by. */
static size_t likely_run(const PolicyEntry *kin, size_t count, bool episodes)
{
    size_t run = 1;
    while (run < count && (kin[run].file.size <= TRACK_MAX ||
                           (episodes && natural_is_next(kin[run - 1].name, kin[run].name))))
        run++;
    return run;
}

static void follow(Stream *stream, const PolicyEntry *entries, size_t count, bool watches_series)
{
    PolicyFile playing = stream->files[stream->current];
    const char *name = NULL;
    for (size_t i = 0; i < count; i++)
        if (entries[i].file.id == playing.id)
            name = entries[i].name;

    AUTO(memory) PolicyEntry *kin = xcalloc(count, sizeof(*kin));
    size_t kin_count = 0;
    for (size_t i = 0; name && i < count; i++)
        if (same_kind(name, entries[i].name))
            kin[kin_count++] = entries[i];
    array_sort(kin, kin_count, sizeof(*kin), by_name);
    size_t at = 0;
    while (at < kin_count && kin[at].file.id != playing.id)
        at++;

    /* Files that are each read in one go show a sequence only by coming in order. */
    bool paced = stream->read_ms - stream->entered_ms >= PACED_MS;
    bool in_order = at > 0 && kin[at - 1].file.id == stream->previous_file;
    stream->listed = true;
    size_t left = MIN(kin_count - at, FOLLOW_MAX);
    stream->count = !name      ? 1
                    : in_order ? left
                    : paced    ? likely_run(kin + at, left, watches_series)
                               : 1;
    /* Copying all of the next episode in vain would cost more than one more start of the disk. */
    size_t next = at + stream->count;
    stream->last_is_guess = name && paced && stream->count < left &&
                            natural_is_next(kin[next - 1].name, kin[next].name);
    stream->count += stream->last_is_guess;
    stream->current = 0;
    stream->files = xrealloc(stream->files, stream->count, sizeof(*stream->files));
    stream->files[0] = playing;
    for (size_t i = 1; i < stream->count; i++)
        stream->files[i] = kin[at + i].file;
    stream_rewind(stream);
}

void folders_follow(Prefetch *prefetch, uint64_t folder, const PolicyEntry *entries, size_t count)
{
    for (Stream *stream = prefetch->streams; stream < prefetch->streams + STREAMS_MAX; stream++) {
        if (prefetch->facts->settings.prefetch.follow && !stream->listed &&
            stream_is_served(prefetch, stream) && stream->files[stream->current].folder == folder) {
            follow(stream, entries, count, prefetch->watches_series);
            prefetch->due = true;
        }
    }
}
