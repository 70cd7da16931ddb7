/* The size of the cache: choosing it at attach, and following the room that the stick has. */
#include "drowse/text.h"
#include "internal.h"

#include <unistd.h>

#define SEGMENTS_PER_STICK 64
#define MIN_SEGMENT_BYTES MIB
#define MAX_SEGMENT_BYTES (64 * MIB)
#define LOOK_EVERY_MS 1000
/* An idle neighbour looks every 5 s, and then needs a moment to delete what it gives up. */
#define NEIGHBOURS_WAIT_MS 15000
#define NEIGHBOURS_POLL_MS 200
/* Smaller changes of the size are not followed: the tenth that is kept free absorbs them. */
#define SHRINK_STEPS 32
#define GROW_STEPS 16
/* Reclaiming needs a few segments to work with. */
#define FEWEST_SEGMENTS 4

/* ---- At attach ---- */

typedef struct Survey {
    struct statvfs space;
    uint64_t room;      /* the free space and our own files */
    uint64_t most_room; /* if the neighbours gave up all that they can */
    SharePart part;
} Survey;

static int take_survey(const Attachment *stick, uint64_t own_bytes, Survey *survey)
{
    int r = stick_space(stick->io, &survey->space);
    if (r < 0)
        return r;
    uint64_t free_bytes = survey->space.f_bavail * survey->space.f_frsize;
    Neighbours neighbours = share_neighbours(&stick->share);
    survey->room = survey->most_room = free_bytes + own_bytes;
    for (size_t i = 0; i < neighbours.count; i++)
        survey->most_room +=
            neighbours.used_bytes[i] - MIN(neighbours.used_bytes[i], STICK_MIN_BYTES);
    survey->part = share_part(&neighbours, free_bytes, own_bytes);
    return 0;
}

/* Neighbours make room by themselves, once they have seen this mount join. */
static int wait_for_room(const Attachment *stick, uint64_t own_bytes, uint64_t needed,
                         Survey *survey)
{
    uint64_t deadline_ms = clock_running_ms() + NEIGHBOURS_WAIT_MS;
    int r;
    while ((r = take_survey(stick, own_bytes, survey)) == 0 && survey->room < needed &&
           needed <= survey->most_room && clock_running_ms() < deadline_ms)
        usleep(NEIGHBOURS_POLL_MS * 1000);
    return r;
}

static int check_room(const Attachment *stick, const SizeRequest *request, const Survey *survey,
                      Error *error)
{
    if (survey->space.f_flag & ST_RDONLY)
        return error_set(
            error, -EROFS,
            "%s is read-only. Remount it read-write, check its lock switch, or use another stick.",
            stick->folder);
    if (survey->room < STICK_MIN_BYTES && !request->may_hold_changes)
        return error_set(
            error, -ENOSPC,
            "%s has %s free, and %s is the least that works. Free some space or use another stick.",
            stick->folder, format_size(survey->room).text, format_size(STICK_MIN_BYTES).text);
    if (request->bytes > survey->room && request->insists)
        return error_set(error, -ENOSPC,
                         "%s has %s free, which is less than the %s asked for. Ask for less, or "
                         "free some space.",
                         stick->folder, format_size(survey->room).text,
                         format_size(request->bytes).text);
    return 0;
}

int size_choose(Attachment *stick, const SizeRequest *request, Label *stored, Error *error)
{
    if (request->bytes != 0 && request->bytes < STICK_MIN_BYTES)
        return error_set(error, -EINVAL, "%s is too small a size: %s is the least that works.",
                         format_size(request->bytes).text, format_size(STICK_MIN_BYTES).text);
    if (request->bytes != 0)
        *stored = (Label){request->bytes, stored->write_bytes_per_s, .reserved = true};

    uint64_t own = request->own_bytes, needed = stored->reserved ? stored->size : STICK_MIN_BYTES;
    share_join(&stick->share, stick_outer_fd(stick->io), stored->reserved);
    share_tell(&stick->share, stored->reserved ? needed - MIN(own, needed) : own);
    Survey survey;
    if (wait_for_room(stick, own, needed, &survey) < 0)
        return -ENODEV;
    int r = check_room(stick, request, &survey, error);
    if (r < 0)
        return r;

    if (stored->size == 0)
        stored->size = MAX(survey.space.f_blocks * survey.space.f_frsize, survey.room);
    else if (stored->reserved && stored->size > survey.room)
        stored->size = MAX(survey.room - survey.room / 10, STICK_MIN_BYTES);

    stick->label = *stored;
    stick->most_bytes = stored->size;
    if (!stored->reserved)
        stick->label.size = MAX(MIN(survey.part.bytes, stored->size), STICK_MIN_BYTES);
    uint64_t lasting = stored->reserved ? stored->size : MIN(survey.part.fair_bytes, stored->size);
    stick->segment_bytes =
        MAX(MIN_SEGMENT_BYTES, MIN(lasting / SEGMENTS_PER_STICK, MAX_SEGMENT_BYTES));
    return 0;
}

/* ---- While in use ---- */

static uint64_t used_bytes(const Attachment *stick)
{
    JournalSize journal = journal_size(stick->journal);
    return segments_bytes(stick->segments) + catalog_bytes(stick->catalog) + journal.bytes +
           journal.retired_bytes;
}

/* The catalog cannot shrink, and a stick that it nearly fills is given up. */
static uint64_t least_size(const Attachment *stick)
{
    uint64_t for_catalog = MIN(catalog_bytes(stick->catalog) / 2 * 3, stick->label.size);
    return MAX(MAX(STICK_MIN_BYTES, for_catalog), FEWEST_SEGMENTS * stick->segment_bytes);
}

void attachment_follow_room(Tree *tree)
{
    Attachment *stick = own(tree);
    assert(has_turn(tree) && loaded_stick(tree));
    uint64_t used = used_bytes(stick), size = stick->label.size;
    share_tell(&stick->share, stick->label.reserved ? size - MIN(used, size) : used);
    if (stick->label.reserved || clock_running_ms() < stick->looked_ms + LOOK_EVERY_MS)
        return;

    stick->looked_ms = clock_running_ms();
    Survey survey;
    if (UNLOCKED(tree, has_turn(tree), take_survey(stick, used, &survey)) < 0)
        return;
    uint64_t next = MAX(MIN(survey.part.bytes, stick->most_bytes), least_size(stick));
    if (next > size - size / SHRINK_STEPS && next < size + size / GROW_STEPS)
        return;
    stick->label.size = next;
    policy_resize(tree->policy, clock_now_ms(), next / 100 * STICK_PLANNED_PERCENT);
}
