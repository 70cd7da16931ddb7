#include "linger.h"

#define VISIT_MS                                                                                   \
    (2 * SECOND_MS)         /* a program that jumps about for this long is opening one file        \
                             */
#define IN_ORDER_BYTES MIB  /* the kernel's readahead may arrive this far out of order */
#define SHORTEST_SPINUPS 10 /* the longer a start takes, the more a second one is worth sparing */
#define WAIT_CREDIT UINT64_C(5) /* what one added wait costs; each unavoidable one earns 1 */
#define CREDIT_MAX (4 * WAIT_CREDIT)

void linger_init(Linger *linger, const Facts *facts)
{
    *linger = (Linger){.facts = facts};
    linger_restart(linger, true);
}

void linger_restart(Linger *linger, bool expecting)
{
    linger->sitting = expecting ? SITTING_REPEATED : SITTING_NONE;
    linger->needed_ms = linger->facts->now_ms;
    linger->file = (PolicyFile){0};
}

void linger_undock(Linger *linger, bool expecting)
{
    linger_restart(linger, expecting);
    linger->undocked_ms = linger->facts->now_ms;
}

static uint64_t longest_ms(const Linger *linger)
{
    const Facts *facts = linger->facts;
    return facts->wait_ms && !facts->settings.disk.timeout_ms ? facts->settings.disk.linger_ms : 0;
}

static uint64_t shortest_ms(const Linger *linger, Sitting sitting)
{
    uint64_t ms = sitting == SITTING_PLAYING ? 0 : SHORTEST_SPINUPS * linger->facts->wait_ms;
    return MIN(MAX(ms, PAUSE_MIN_MS), longest_ms(linger));
}

uint64_t linger_ms(const Linger *linger, Sitting sitting)
{
    uint64_t longest = longest_ms(linger);
    if (!longest || sitting == SITTING_NONE)
        return 0;
    if (sitting == SITTING_DELAYED || linger->credit < WAIT_CREDIT)
        return longest;
    /* The less credit is left, the more spinning one wait is worth. */
    double price_ms = (double)(longest * CREDIT_MAX) / (double)linger->credit;
    return pauses_best_timeout_ms(&linger->pauses[sitting], shortest_ms(linger, sitting), longest,
                                  price_ms);
}

static bool is_read_through(const Linger *linger)
{
    return linger->file.id && linger->offset >= linger->file.size;
}

static bool is_played_out(const Linger *linger)
{
    return linger->sitting == SITTING_PLAYING && is_read_through(linger);
}

static bool is_trusted(const Linger *linger)
{
    if (linger->sitting == SITTING_PLAYING)
        return !linger->skipped || is_read_through(linger);
    return linger->sitting == SITTING_SINGLE && !linger->came_back && is_read_through(linger);
}

uint64_t linger_until_ms(const Linger *linger)
{
    uint64_t ms = is_trusted(linger) ? shortest_ms(linger, linger->sitting)
                                     : linger_ms(linger, linger->sitting);
    return ms ? linger->needed_ms + ms : 0;
}

static void come_back(Linger *linger, bool delayed)
{
    linger->came_back = true;
    linger->skipped |= linger->sitting == SITTING_PLAYING;
    linger->sitting =
        delayed || linger->sitting == SITTING_DELAYED ? SITTING_DELAYED : SITTING_REPEATED;
}

static void begin_visit(Linger *linger)
{
    uint64_t now_ms = linger->facts->now_ms;
    uint64_t pause_ms = now_ms - MIN(linger->needed_ms, now_ms);
    bool unavoidable = pause_ms > longest_ms(linger);
    /* A need this soon after another can only be queued behind the start that the other caused. */
    bool waits = linger->facts->asleep && (unavoidable || pause_ms > PAUSE_MIN_MS);
    /* Whoever played a file to its end did not come back, whatever is read next. */
    bool left = unavoidable || linger->sitting == SITTING_NONE ||
                (is_played_out(linger) && pause_ms > PAUSE_MIN_MS);

    if (linger->sitting < SITTINGS_LEARNED && pause_ms > PAUSE_MIN_MS)
        pauses_add(&linger->pauses[linger->sitting], left ? NEVER : pause_ms, longest_ms(linger));
    if (waits)
        linger->credit = unavoidable ? MIN(linger->credit + 1, CREDIT_MAX)
                                     : linger->credit - MIN(linger->credit, WAIT_CREDIT);
    if (left)
        linger->sitting = SITTING_SINGLE;
    else
        come_back(linger, waits);
    linger->visit_ms = now_ms;
    linger->file = (PolicyFile){0};
}

static bool is_in_order(const Linger *linger, uint64_t offset)
{
    return MAX(offset, linger->offset) - MIN(offset, linger->offset) <= IN_ORDER_BYTES;
}

static bool continues_visit(const Linger *linger, const PolicyFile *file, uint64_t offset)
{
    uint64_t now_ms = linger->facts->now_ms;
    bool same_file = file && file->id == linger->file.id;
    if (linger->sitting == SITTING_NONE || now_ms > linger->needed_ms + PAUSE_MIN_MS)
        return false;
    return (same_file && is_in_order(linger, offset)) ||
           ((same_file || !file || !linger->file.id) && now_ms < linger->visit_ms + VISIT_MS);
}

/* Readahead that arrives late does not take back what has been read. */
static void note_read(Linger *linger, const PolicyFile *file, uint64_t offset, uint64_t length)
{
    bool goes_on = file->id == linger->file.id && is_in_order(linger, offset);
    linger->offset = MAX(offset + length, goes_on ? linger->offset : 0);
    linger->file = *file;
}

void linger_need(Linger *linger, const PolicyFile *file, uint64_t offset, uint64_t length)
{
    if (linger->facts->power == POWER_DOCKED)
        return;
    /*
     * Programs that ran on the charger still miss for a moment, which is no sign of more to come.
     */
    if (!linger->facts->asleep && linger->sitting == SITTING_NONE &&
        linger->facts->now_ms < linger->undocked_ms + PAUSE_MIN_MS)
        return;
    /* The start that this need causes may be the first sign of a motor, so the visit is noted. */
    if (!longest_ms(linger))
        linger_restart(linger, false);
    if (!continues_visit(linger, file, offset))
        begin_visit(linger);
    if (file)
        note_read(linger, file, offset, length);
    linger->needed_ms = MAX(linger->needed_ms, linger->facts->now_ms);
}

void linger_started(Linger *linger, uint64_t up_ms)
{
    linger->needed_ms = linger->visit_ms = up_ms;
}

void linger_read(Linger *linger, const PolicyFile *file, uint64_t offset, uint64_t length, bool hit,
                 bool streamed)
{
    bool same_file = file->id == linger->file.id;
    if (same_file && streamed && linger->sitting == SITTING_SINGLE)
        linger->sitting = SITTING_PLAYING;
    bool playing = same_file && linger->sitting == SITTING_PLAYING;
    bool seeks = playing && !is_in_order(linger, offset) && !is_read_through(linger);

    /* A player misses until the prefetch has passed it, and that foretells nothing. */
    if (!hit && !(playing && streamed && !linger->facts->asleep))
        linger_need(linger, file, offset, length);
    else if (same_file && (playing || is_in_order(linger, offset)))
        note_read(linger, file, offset, length);
    /* A seek foretells more of them, however long the film has played, and even if it is a hit. */
    if (seeks) {
        linger->skipped = true;
        come_back(linger, false);
    }
}

void linger_save(const Linger *linger, Writer *writer)
{
    put_number(writer, linger->credit);
    put_number(writer, linger->came_back);
    put_number(writer, linger->skipped);
    for (size_t i = 0; i < SITTINGS_LEARNED; i++)
        pauses_save(&linger->pauses[i], writer);
}

void linger_load(Linger *linger, Reader *reader)
{
    uint64_t credit = get_number(reader);
    linger->credit = MIN(credit, CREDIT_MAX);
    linger->came_back = get_number(reader);
    linger->skipped = get_number(reader);
    for (size_t i = 0; i < SITTINGS_LEARNED; i++)
        pauses_load(&linger->pauses[i], reader);
}
