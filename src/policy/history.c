#include "history.h"

#include <math.h>
#include <string.h>

#define SESSION_PAUSE_MS HOUR_MS
#define SESSION_WEIGHT 0.6 /* of each session against the one after it */
#define NEW_USE_S 60       /* reads and writes after such a pause are a use, even with no open */
#define MOMENT_PAUSE_MS (5 * SECOND_MS)
#define MOMENT_MAX_MS (30 * SECOND_MS)
#define FOLDERS_MAX 6500

void history_init(History *history, const Facts *facts)
{
    *history = (History){facts, .files = MAP_OF(Use), .folders = MAP_OF(Use)};
}

static void bring_up_to_date(const History *history, Use *use)
{
    uint32_t age = MIN(history->session - use->session, SESSIONS_MAX);
    memmove(use->counts + age, use->counts, SESSIONS_MAX - age);
    memset(use->counts, 0, age);
    use->session = history->session;
}

/* The docked-aware paper sums the uses. hoard.recency lets old sessions count for less. */
static double score(const History *history, const Use *use)
{
    if (use->reach == REACH_ENDS)
        return 0;
    uint32_t age = history->session - use->session;
    double total = 0;
    for (uint32_t i = 0; i + (uint64_t)age < history->facts->settings.hoard.sessions; i++) {
        if (use->counts[i] && history->facts->settings.hoard.recency)
            total += pow(SESSION_WEIGHT, i + age) * (1 + log2(use->counts[i]));
        else
            total += use->counts[i];
    }
    return total;
}

const Use *history_find(const History *history, uint64_t place)
{
    const Use *use = map_get(&history->files, place);
    return use && use->reach != REACH_ENDS ? use : NULL;
}

double history_score(const History *history, const Map *map, uint64_t key)
{
    const Use *use = map_get(map, key);
    return use ? score(history, use) : 0;
}

double history_companion_score(const History *history, uint64_t place)
{
    const Use *use = map_get(&history->files, place);
    if (!use || history->moment - use->moment >= MOMENTS)
        return 0;
    uint64_t leader = history->leaders[use->moment % MOMENTS];
    return leader == place ? 0 : history_score(history, &history->files, leader);
}

typedef struct Standing {
    uint64_t key;
    float score;
    uint32_t used_s;
} Standing;

static int worst_first(const void *first, const void *second)
{
    const Standing *a = first;
    const Standing *b = second;
    return a->score != b->score ? COMPARE(a->score, b->score) : COMPARE(a->used_s, b->used_s);
}

static void forget_worst_quarter(const History *history, Map *map)
{
    AUTO(memory) Standing *standings = xcalloc(map->count, sizeof(*standings));
    size_t count = 0;
    MAP_FOREACH (entry, map) {
        const Use *use = entry.value;
        standings[count++] = (Standing){entry.key, (float)score(history, use), use->used_s};
    }
    array_sort(standings, count, sizeof(*standings), worst_first);
    for (size_t i = 0; i < count / 4; i++)
        map_remove(map, standings[i].key);
}

static Use *find_or_add(History *history, Map *map, uint64_t key)
{
    Use *use = map_get(map, key);
    if (use)
        return use;
    if (map->count >= (map == &history->files ? HISTORY_MAX : FOLDERS_MAX))
        forget_worst_quarter(history, map);
    return map_put(map, key);
}

/* Returns whether it counted as a use. */
static bool count_use(History *history, Use *use, uint32_t opens)
{
    uint32_t now_s = (uint32_t)(history->used_ms / 1000);
    if (use->session != history->session)
        bring_up_to_date(history, use);
    uint32_t added = MAX(opens, use->counts[0] == 0 || now_s - use->used_s >= NEW_USE_S ? 1U : 0U);
    use->counts[0] = (uint8_t)MIN(use->counts[0] + (uint64_t)added, UINT8_MAX);
    use->used_s = now_s;
    return added > 0;
}

void history_use(History *history, uint64_t at_ms, uint64_t place, FileUse file_use)
{
    at_ms = MAX(at_ms, history->used_ms);
    uint64_t pause_ms = at_ms - history->used_ms;
    if (history->session_over || pause_ms >= SESSION_PAUSE_MS)
        history->session++;
    if (pause_ms >= MOMENT_PAUSE_MS || at_ms - history->moment_ms >= MOMENT_MAX_MS) {
        history->leaders[++history->moment % MOMENTS] = 0;
        history->moment_ms = at_ms;
        history->leader_score = 0;
    }
    history->session_over = false;
    history->used_ms = at_ms;

    Use *use = find_or_add(history, &history->files, place);
    use->reach = MAX(use->reach, file_use.reach);
    if (!count_use(history, use, file_use.opens))
        return;
    use->moment = history->moment;
    double standing = score(history, use);
    if (standing > history->leader_score) {
        history->leader_score = standing;
        history->leaders[history->moment % MOMENTS] = place;
    }
    if (file_use.folder)
        count_use(history, find_or_add(history, &history->folders, file_use.folder), 0);
}

static void save_uses(const History *history, const Map *map, Writer *writer)
{
    size_t count = 0;
    MAP_FOREACH (entry, map)
        count += ((const Use *)entry.value)->reach != REACH_ENDS;
    put_number(writer, count);
    MAP_FOREACH (entry, map) {
        Use use = *(Use *)entry.value;
        if (use.reach == REACH_ENDS)
            continue;
        bring_up_to_date(history, &use);
        size_t length = SESSIONS_MAX;
        while (length > 0 && use.counts[length - 1] == 0)
            length--;
        put_u64(writer, entry.key);
        put_blob(writer, use.counts, length);
        put_number(writer, use.moment);
        put_u32(writer, use.used_s);
    }
}

void history_save(const History *history, Writer *writer)
{
    put_number(writer, history->used_ms);
    put_number(writer, history->moment);
    for (size_t i = 0; i < MOMENTS; i++)
        put_number(writer, history->leaders[i]);
    save_uses(history, &history->files, writer);
    save_uses(history, &history->folders, writer);
}

/* What this mount has seen is newer than what the stick remembers, and stays. */
static void load_uses(History *history, Map *map, Reader *reader)
{
    for (uint64_t count = get_number(reader); count > 0 && !reader->failed; count--) {
        Use use = {.session = history->session, .reach = REACH_INSIDE};
        uint64_t key = get_u64(reader);
        size_t length = 0;
        const uint8_t *counts = get_blob(reader, &length);
        use.moment = get_number32(reader);
        use.used_s = get_u32(reader);
        if (reader->failed || length > SESSIONS_MAX)
            continue;
        memcpy(use.counts, counts, length);
        Use *known = find_or_add(history, map, key);
        bring_up_to_date(history, known);
        for (size_t i = 0; i < SESSIONS_MAX; i++)
            use.counts[i] = MAX(use.counts[i], known->counts[i]);
        *known = use;
    }
}

void history_load(History *history, Reader *reader)
{
    uint64_t used_ms = get_number(reader);
    history->used_ms = MAX(history->used_ms, MIN(used_ms, history->facts->now_ms));
    history->moment = get_number32(reader);
    history->moment_ms = 0;
    for (size_t i = 0; i < MOMENTS; i++)
        history->leaders[i] = get_number(reader);
    load_uses(history, &history->files, reader);
    load_uses(history, &history->folders, reader);
}

void history_end_session(History *history)
{
    history->session_over = history->used_ms > 0;
}

void history_clear(History *history)
{
    map_cleanup(&history->files);
    map_cleanup(&history->folders);
}
