/* What a folder suggests: the files that a stream will go on to, and the neighbours of a miss. */
#include "drowse/natural.h"
#include "internal.h"

#include <stdlib.h>
#include <string.h>

#define FOLLOW_MAX 1024
/* A larger file may be a film that has nothing to do with the last. */
#define TRACK_MAX (64 * MIB)
#define PACED_MS 1500
#define NEIGHBOUR_MAX (256 * KIB)
#define FOLDER_SHARES 2 /* one folder may take one part in this many of a wake-up's neighbours */

static bool holds(const uint64_t *folders, size_t count, uint64_t folder)
{
    for (size_t i = 0; i < count; i++)
        if (folders[i] == folder)
            return true;
    return false;
}

uint64_t folders_neighbour_room(const Policy *policy)
{
    return MIN(policy->settings.prefetch.neighbours_size, policy->capacity / 16);
}

void folders_ask(Policy *policy, uint64_t folder)
{
    Folders *folders = &policy->folders;
    if (folder && folders->question_count < QUESTIONS_MAX &&
        !holds(folders->questions, folders->question_count, folder))
        folders->questions[folders->question_count++] = folder;
}

void folders_allow_neighbours(Policy *policy)
{
    Folders *folders = &policy->folders;
    folders->neighbour_bytes_left =
        policy->power == POWER_DOCKED ? 0 : folders_neighbour_room(policy);
    folders->missed_count = 0;
    folders->run_start_ms = policy->now_ms;
}

void folders_missed(Policy *policy, uint64_t folder)
{
    Folders *folders = &policy->folders;
    /* A run of misses that keeps the disk awake costs as much as a wake-up, again and again. */
    if (policy->now_ms - folders->miss_ms > policy->break_even_ms)
        folders->run_start_ms = policy->now_ms;
    else if (policy->now_ms - folders->run_start_ms >= 2 * policy->break_even_ms)
        folders_allow_neighbours(policy);
    folders->miss_ms = policy->now_ms;
    if (folders->neighbour_bytes_left == 0 || folders->missed_count == QUESTIONS_MAX ||
        holds(folders->missed, folders->missed_count, folder))
        return;
    folders->missed[folders->missed_count++] = folder;
    folders_ask(policy, folder);
}

bool policy_next_question(Policy *policy, uint64_t *folder)
{
    Folders *folders = &policy->folders;
    if (folders->question_count == 0 || policy->asleep)
        return false;
    *folder = folders->questions[0];
    memmove(folders->questions, folders->questions + 1,
            --folders->question_count * sizeof(*folder));
    return true;
}

static int by_name(const void *a, const void *b)
{
    return natural_compare(((const PolicyEntry *)a)->name, ((const PolicyEntry *)b)->name);
}

static int by_size(const void *a, const void *b)
{
    int order = COMPARE(((const PolicyEntry *)a)->file.size, ((const PolicyEntry *)b)->file.size);
    return order != 0 ? order : by_name(a, b);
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
static size_t likely_run(const PolicyEntry *kin, size_t count)
{
    size_t run = 1;
    while (run < count &&
           (kin[run].file.size <= TRACK_MAX || natural_is_next(kin[run - 1].name, kin[run].name)))
        run++;
    return run;
}

static void follow(Stream *stream, const PolicyEntry *entries, size_t count)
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
    stream->count = !name ? 1 : in_order ? left : paced ? likely_run(kin + at, left) : 1;
    stream->current = 0;
    stream->files = xrealloc(stream->files, stream->count, sizeof(*stream->files));
    stream->files[0] = playing;
    for (size_t i = 1; i < stream->count; i++)
        stream->files[i] = kin[at + i].file;
    prefetch_rewind(stream);
}

static void fetch_neighbours(Policy *policy, const PolicyEntry *entries, size_t count)
{
    AUTO(memory) PolicyEntry *small = xcalloc(count, sizeof(*small));
    size_t small_count = 0;
    for (size_t i = 0; i < count; i++)
        if (entries[i].file.size <= NEIGHBOUR_MAX)
            small[small_count++] = entries[i];
    array_sort(small, small_count, sizeof(*small), by_size);

    uint64_t *left = &policy->folders.neighbour_bytes_left;
    uint64_t share = MIN(*left, policy->settings.prefetch.neighbours_size / FOLDER_SHARES);
    for (size_t i = 0; i < small_count && small[i].file.size <= share; i++) {
        uint64_t missing = wishes_enqueue(policy, &small[i].file, SHELF_NEIGHBOURS);
        /* Each costs a seek, however small it is. */
        uint64_t charge = missing ? MIN(MAX(missing, 16 * KIB), share) : 0;
        share -= charge;
        *left -= charge;
    }
}

void policy_folder(Policy *policy, uint64_t now_ms, uint64_t folder, const PolicyEntry *entries,
                   size_t count)
{
    policy_advance(policy, now_ms);
    for (Stream *stream = policy->streams; stream < policy->streams + STREAMS_MAX; stream++) {
        if (policy->settings.prefetch.follow && !stream->listed &&
            prefetch_serves(policy, stream) && stream->files[stream->current].folder == folder) {
            follow(stream, entries, count);
            policy->prefetch.due = true;
        }
    }
    if (policy->capacity && holds(policy->folders.missed, policy->folders.missed_count, folder))
        fetch_neighbours(policy, entries, count);
}
