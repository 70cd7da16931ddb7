#include "filler.h"

#include "drowse/natural.h"

#include <stdlib.h>
#include <string.h>

/* A film's rate is not known. This much lasts 25 s at 100 Mbit/s, the most that a Blu-ray has. */
#define HEAD_MAX (300 * MIB)
/* MP4 and Matroska keep their index at the end, and `file` reads the last 7 MiB. */
#define TAIL_MAX (8 * MIB)
#define SHARE_SCALE 65536
#define SHARE_MAX (SHARE_SCALE / 3) /* of a film or track: 20 s of one that lasts a minute */
/*
 * A track is short, so the same share gives it less time than a film. Its head grows to this first.
 */
#define LEAST_HEAD (2 * MIB)
#define LEAST_HEAD_STEP (SHARE_SCALE / 1024) /* of share, for each block of that */

#define STEPS_PER_PAUSE 20000

/* Events change the lists during a pause, so no pointer to a block may be kept across this. */
static void step(Pacer *pacer)
{
    if (pacer->pause && ++pacer->steps % STEPS_PER_PAUSE == 0)
        pacer->pause(pacer->context);
}

static bool is_media(const char *path)
{
    static const char *const extensions[] = {
        "aac", "aif",  "aiff", "ape", "avi", "dsf",  "flac", "flv", "m2ts", "m4a", "m4b",
        "m4v", "mka",  "mkv",  "mov", "mp3", "mp4",  "mpeg", "mpg", "mts",  "oga", "ogg",
        "ogv", "opus", "ts",   "vob", "wav", "webm", "wma",  "wmv", "wv",
    };
    const char *slash = strrchr(path, '/');
    const char *extension = name_extension(slash ? slash + 1 : path);
    for (size_t i = 0; i < COUNT_OF(extensions); i++)
        if (strcasecmp(extension, extensions[i]) == 0)
            return true;
    return false;
}

bool filler_is_film(const HoardCandidate *candidate)
{
    return candidate->file.size > TRACK_MAX && is_media(candidate->path);
}

static int by_id(const void *a, const void *b)
{
    return COMPARE(((const HoardFiller *)a)->file.id, ((const HoardFiller *)b)->file.id);
}

static int media_then_smallest(const void *first, const void *second)
{
    const HoardFiller *a = first, *b = second;
    if (a->media != b->media)
        return COMPARE(b->media, a->media);
    return a->file.size != b->file.size ? COMPARE(a->file.size, b->file.size) : by_id(a, b);
}

static int newest_first(const void *first, const void *second)
{
    const HoardFiller *a = first, *b = second;
    return a->mtime_s != b->mtime_s ? COMPARE(b->mtime_s, a->mtime_s) : by_id(a, b);
}

typedef struct Sorting {
    int (*order)(const void *, const void *);
    Pacer *pacer;
} Sorting;

static int compare(const void *a, const void *b, void *context)
{
    const Sorting *sorting = context;
    step(sorting->pacer);
    return sorting->order(a, b);
}

static void sort(FillerFiles *files, int (*order)(const void *, const void *), Pacer *pacer)
{
    if (files->count > 1)
        qsort_r(files->items, files->count, sizeof(*files->items), compare,
                &(Sorting){order, pacer});
}

static void cut_back(FillerFiles *files, size_t max_files, Pacer *pacer)
{
    sort(files, media_then_smallest, pacer);
    files->count = MIN(files->count, max_files);
}

void filler_offer(FillerFiles *files, const HoardCandidate *candidate, size_t max_files)
{
    const PolicyFile *file = &candidate->file;
    if (file->size == 0 || file->size / BLOCK_BYTES >= UINT32_MAX)
        return;
    HoardFiller filler = {*file, .mtime_s = (uint32_t)MIN(candidate->mtime_ms / 1000, UINT32_MAX),
                          .media = file->size > FILLER_SMALL_MAX && is_media(candidate->path)};
    ARRAY_PUSH(files->items, files->count, filler);
    if (files->count >= max_files + max_files / 4)
        cut_back(files, max_files, &(Pacer){0});
}

static uint64_t block_count(const PolicyFile *file)
{
    return (file->size + BLOCK_BYTES - 1) / BLOCK_BYTES;
}

static uint64_t start_bytes(const HoardFiller *filler)
{
    uint64_t between = block_count(&filler->file) - filler->head_blocks - filler->tail_blocks;
    return filler->head_blocks ? filler->file.size - between * BLOCK_BYTES : 0;
}

/* Leaves out the plan's own choices, and the second names of files with hard links. */
static void leave_out_chosen(FillerFiles *files, const HoardPlan *plan, Pacer *pacer)
{
    Map chosen = {0};
    for (size_t i = 0; i < plan->count; i++)
        map_put(&chosen, plan->choices[i].file.id);
    sort(files, by_id, pacer);
    size_t kept = 0;
    for (size_t i = 0; i < files->count; i++) {
        uint64_t id = files->items[i].file.id;
        if (!map_get(&chosen, id) && (kept == 0 || files->items[kept - 1].file.id != id))
            files->items[kept++] = files->items[i];
    }
    files->count = kept;
    map_cleanup(&chosen);
}

/*
 * Gives the files of one kind their first and last block while `room` lasts. Returns what it took.
 */
static uint64_t plan_edges(FillerFiles *files, bool small, uint64_t room)
{
    uint64_t taken = 0;
    for (size_t i = 0; i < files->count; i++) {
        HoardFiller edges = files->items[i];
        edges.head_blocks = 1;
        edges.tail_blocks = block_count(&edges.file) > 1;
        if ((edges.file.size <= FILLER_SMALL_MAX) == small && taken + start_bytes(&edges) <= room) {
            files->items[i] = edges;
            taken += start_bytes(&edges);
        }
    }
    return taken;
}

/*
 * Gives each film and track that has a start this share of its size. Returns the size of all
 * starts.
 */
static uint64_t plan_share(FillerFiles *files, uint64_t share, Pacer *pacer)
{
    uint64_t taken = 0;
    for (size_t i = 0; i < files->count; i++) {
        HoardFiller *filler = &files->items[i];
        if (filler->media && filler->head_blocks) {
            uint64_t blocks = block_count(&filler->file);
            uint64_t least =
                MIN(share / LEAST_HEAD_STEP + 1, MIN(LEAST_HEAD / BLOCK_BYTES, blocks));
            uint64_t head = MIN(MAX(blocks * share / SHARE_SCALE, least), HEAD_MAX / BLOCK_BYTES);
            uint64_t tail = MIN(head / 2 + 1, TAIL_MAX / BLOCK_BYTES);
            filler->head_blocks = (uint16_t)head;
            filler->tail_blocks = (uint16_t)MIN(tail, blocks - head);
        }
        taken += start_bytes(filler);
        step(pacer);
    }
    return taken;
}

/*
 * A photo's thumbnail ends within 64 KiB, but reading that far makes the kernel read ahead into the
 * second block. So files other than films and tracks get that too, while `room` lasts.
 */
static void plan_second_blocks(FillerFiles *files, uint64_t room)
{
    for (size_t i = 0; i < files->count && room >= BLOCK_BYTES; i++) {
        HoardFiller *filler = &files->items[i];
        if (!filler->media && filler->head_blocks && block_count(&filler->file) > 2) {
            filler->head_blocks = 2;
            room -= BLOCK_BYTES;
        }
    }
}

static uint64_t plan_starts(FillerFiles *files, uint64_t room, Pacer *pacer)
{
    uint64_t small_bytes = plan_edges(files, true, room / 2);
    uint64_t edge_bytes = small_bytes + plan_edges(files, false, room - small_bytes);
    uint64_t media_bytes = plan_share(files, SHARE_MAX, pacer) - edge_bytes;
    uint64_t left = room - edge_bytes;
    plan_second_blocks(files, left - MIN(media_bytes, left / 2));
    uint64_t fits = 0;
    for (uint64_t too_much = SHARE_MAX + 1; fits + 1 < too_much;) {
        uint64_t share = (fits + too_much) / 2;
        *(plan_share(files, share, pacer) <= room ? &fits : &too_much) = share;
    }
    return plan_share(files, fits, pacer);
}

/*
 * A third of the room is kept for whole files, as far as there are any other than films. All of one
 * film spares no more waits than its start, so films get only what the starts leave.
 */
static uint64_t room_for_starts(const FillerFiles *files, uint64_t room)
{
    uint64_t kept = 0;
    for (size_t i = 0; i < files->count && kept < room / 3; i++) {
        const HoardFiller *filler = &files->items[i];
        if (!filler->media || filler->file.size <= TRACK_MAX)
            kept += filler->file.size;
    }
    return room - MIN(kept, room / 3);
}

/* What the cache and the hoard will hold once the plan's choices are copied. */
static uint64_t used_bytes(const Store *store, const HoardPlan *plan)
{
    uint64_t bytes = areas_used(store, AREA_CACHE) - store->lists.group_bytes[GROUP_FILLER];
    for (size_t at = 0; at < plan->count; at++) {
        const HoardChoice *choice = &plan->choices[at];
        for (uint64_t index = 0;
             block_size(&choice->file, index = store_next_data(store, choice->file.id, index));
             index++) {
            const Block *block = lists_find(&store->lists, (PolicyBlock){choice->file.id, index});
            if (!block || block->list < LIST_RECENT || block_is_filler(block))
                bytes += block_size(&choice->file, index);
        }
    }
    return bytes;
}

void filler_plan(FillerFiles *files, const Store *store, uint64_t room, HoardPlan *plan,
                 Pacer *pacer)
{
    leave_out_chosen(files, plan, pacer);
    cut_back(files, store_max_files(store), pacer);
    uint64_t unused = room - MIN(used_bytes(store, plan), room);
    plan->filler_bytes = plan_starts(files, room_for_starts(files, unused), pacer);

    sort(files, newest_first, pacer);
    size_t kept = 0;
    for (size_t i = 0; i < files->count; i++) {
        HoardFiller filler = files->items[i];
        uint64_t data = store_data_bytes(store, &filler.file);
        uint64_t rest = data - MIN(start_bytes(&filler), data);
        filler.whole = rest == 0 || plan->bytes + plan->filler_bytes + rest <= room;
        plan->filler_bytes += filler.whole ? rest : 0;
        plan->whole_files += filler.whole;
        if (filler.whole || filler.head_blocks)
            files->items[kept++] = filler;
    }
    plan->filler = files->items;
    plan->filler_count = kept;
    *files = (FillerFiles){0};
}

static unsigned list_of(const HoardFiller *filler, uint64_t index)
{
    bool start =
        index < filler->head_blocks || index + filler->tail_blocks >= block_count(&filler->file);
    return start ? LIST_FILLER_STARTS : LIST_FILLER_REST;
}

/* The first of the file's planned blocks from `index` on. */
static uint64_t planned_index(const Store *store, const HoardFiller *filler, uint64_t index)
{
    index = store_next_data(store, filler->file.id, index);
    if (filler->whole || index < filler->head_blocks)
        return index;
    uint64_t tail = block_count(&filler->file) - filler->tail_blocks;
    return store_next_data(store, filler->file.id, MAX(index, tail));
}

/* Blocks that programs use stay where they are, since they are safer there. */
static uint64_t claim(Store *store, const HoardFiller *filler, Pacer *pacer)
{
    uint64_t missing = 0;
    for (uint64_t index = 0; block_size(&filler->file, index = planned_index(store, filler, index));
         index++) {
        Block *block = lists_find(&store->lists, (PolicyBlock){filler->file.id, index});
        if (!block_is_stored(block))
            missing += block_size(&filler->file, index);
        else if (block_is_filler(block) || list_group(block->list) == GROUP_SPARE)
            lists_move(&store->lists, block, list_of(filler, index));
        step(pacer);
    }
    return missing;
}

static void make_stale(Lists *lists, unsigned list, Pacer *pacer)
{
    for (Block *block; (block = lists_first(lists, list)); step(pacer))
        lists_move(lists, block, LIST_FILLER_STALE);
}

uint64_t filling_adopt(Filling *filling, Store *store, const HoardPlan *plan, Pacer *pacer)
{
    filling_stop(filling);
    make_stale(&store->lists, LIST_FILLER_REST, pacer);
    make_stale(&store->lists, LIST_FILLER_STARTS, pacer);

    /* A list is evicted from its front, so the oldest files go there. The rest are packed. */
    FillerFiles files = {xcalloc(plan->filler_count, sizeof(HoardFiller)), plan->filler_count};
    for (size_t i = 0; i < files.count; i++)
        files.items[i] = plan->filler[files.count - 1 - i];
    size_t ordered = MIN(files.count, POLICY_ORDERED_BLOCKS);
    sort(&(FillerFiles){files.items + ordered, files.count - ordered}, by_id, pacer);

    uint64_t total = 0;
    size_t kept = 0;
    for (size_t i = 0; i < files.count; i++) {
        uint64_t missing = claim(store, &files.items[i], pacer);
        if (missing > 0)
            files.items[kept++] = files.items[i];
        total += missing;
    }
    files = (FillerFiles){xrealloc(files.items, MAX(kept, 1), sizeof(HoardFiller)), kept};
    sort(&files, by_id, pacer);
    filling->files = files;
    return total;
}

/* Moves the cursor past the next block of this pass that the stick lacks. */
static bool find_missing(Filling *filling, const Store *store, unsigned list, uint64_t *index)
{
    for (; filling->next_file < filling->files.count; filling->next_file++) {
        HoardFiller filler = filling->files.items[filling->next_file];
        filler.whole &= list == LIST_FILLER_REST;
        while (
            block_size(&filler.file, *index = planned_index(store, &filler, filling->next_index))) {
            filling->next_index = *index + 1;
            if (list_of(&filler, *index) == list &&
                !block_is_stored(lists_find(&store->lists, (PolicyBlock){filler.file.id, *index})))
                return true;
        }
        filling->next_index = 0;
    }
    return false;
}

bool filling_next_fill(Filling *filling, Store *store, PolicyFill *fill)
{
    uint64_t index = 0;
    if (!filling->starts_done && !find_missing(filling, store, LIST_FILLER_STARTS, &index))
        *filling = (Filling){filling->files, .starts_done = true};
    unsigned list = filling->starts_done ? LIST_FILLER_REST : LIST_FILLER_STARTS;
    if (filling->starts_done && !find_missing(filling, store, list, &index))
        return false;

    const PolicyFile *file = &filling->files.items[filling->next_file].file;
    if (!stick_can_spare_writes(store->facts) ||
        !store_make_room(store, list, block_size(file, index)))
        return false;
    store_start_fill(store, file, index, list, false, fill);
    return true;
}

void filling_stop(Filling *filling)
{
    free(filling->files.items);
    *filling = (Filling){0};
}
