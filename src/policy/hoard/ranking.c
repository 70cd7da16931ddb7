/*
 * Chooses the hoard: pins, then files by their use, then what goes with them. Whether a project is
 * in use may only show after some of its files were offered, so files are scored when the list is
 * cut back, not as they come.
 */
#include "hoard.h"

#include <fnmatch.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define COMPANION_WEIGHT 0.5
#define INCLUDED_SCORE 0.5
#define PROJECT_WEIGHT 0.1
#define FOLDER_WEIGHT 0.05
#define UNDECIDED_SCORE 1e-9
#define PROJECT_FILE_MAX (32 * MIB)
#define FOLDER_FILE_MAX (256 * KIB)
#define HALF_WORTH_BYTES (16.0 * MIB) /* a file of this size needs twice the use of a small one */
#define PROJECTS_MAX 4096
#define CUT_BACK_MIN 25000

typedef struct Entry {
    HoardChoice choice;
    uint64_t bytes; /* without its holes */
    uint64_t project;
    uint64_t mtime_ms;
    double score;
} Entry;

struct HoardRanking {
    Entry *entries;
    size_t count;
    size_t pin_count;
    size_t unpinned_kept; /* by the last cut; the next comes at twice as many */
    uint64_t pinned_bytes;
    uint64_t listed_pinned_bytes;
    uint64_t tree_files, tree_bytes, empty_files;
    FillerFiles filler;
    Map projects; /* id -> double, the best score among its files */
};

static const char in_project[] = "in a project that is in use";

bool policy_marks_project(const char *name)
{
    static const char *const marks[] = {
        ".git",    ".hg",          ".svn",           ".jj",      ".bzr", "Cargo.toml", "go.mod",
        "pom.xml", "package.json", "pyproject.toml", ".project",
    };
    for (size_t i = 0; i < COUNT_OF(marks); i++)
        if (name[0] == marks[i][0] && strcmp(name, marks[i]) == 0)
            return true;
    return false;
}

static bool matches_one(char *pattern, const char *path)
{
    size_t length = strlen(pattern);
    while (length > 0 && strchr(" \t/", pattern[length - 1]))
        pattern[--length] = '\0';
    bool anchored = strchr(pattern, '/');
    pattern += strncmp(pattern, "./", 2) == 0 ? 2 : strspn(pattern, "/");

    /* FNM_LEADING_DIR lets a folder's name stand for all below it. */
    for (const char *name = path; length > 0; name++) {
        if (fnmatch(pattern, name, FNM_PATHNAME | FNM_LEADING_DIR | FNM_CASEFOLD) == 0)
            return true;
        name = strchr(name, '/');
        if (!name || anchored)
            break;
    }
    return false;
}

static bool matches(const char *patterns, const char *path)
{
    while (*(patterns += strspn(patterns, ", \t"))) {
        char pattern[SETTING_TEXT_MAX];
        size_t length = strcspn(patterns, ",");
        snprintf(pattern, sizeof(pattern), "%.*s", (int)length, patterns);
        if (matches_one(pattern, path))
            return true;
        patterns += length;
    }
    return false;
}

static void propose(Entry *entry, double score, const char *reason)
{
    score /= 1 + (double)entry->bytes / HALF_WORTH_BYTES;
    if (score > entry->score) {
        entry->score = score;
        entry->choice.reason = reason;
    }
}

static double project_score(const Hoard *hoard, const HoardRanking *ranking, uint64_t project)
{
    const double *found = map_get(&ranking->projects, project);
    return fmax(found ? *found : 0,
                history_score(hoard->history, &hoard->history->folders, project));
}

static int best_first(const void *first, const void *second)
{
    const Entry *a = first;
    const Entry *b = second;
    if (a->choice.pinned != b->choice.pinned)
        return COMPARE(b->choice.pinned, a->choice.pinned);
    if (a->score != b->score)
        return COMPARE(b->score, a->score);
    return a->mtime_ms != b->mtime_ms ? COMPARE(b->mtime_ms, a->mtime_ms)
                                      : strcmp(a->choice.path, b->choice.path);
}

static size_t unpinned_max(const Hoard *hoard)
{
    return store_max_files(hoard->store) / 4;
}

/*
 * Sorts, and keeps the best. `open_project` is the one whose files are still being offered. Those
 * stay if there is space, since a later one may show that the project is in use.
 */
static void cut_back(const Hoard *hoard, HoardRanking *ranking, uint64_t open_project)
{
    for (size_t at = 0; at < ranking->count; at++) {
        Entry *entry = &ranking->entries[at];
        if (entry->choice.reason == in_project)
            entry->score = 0;
        if (!entry->project)
            continue;
        double score = PROJECT_WEIGHT * fmin(project_score(hoard, ranking, entry->project), 1);
        if (entry->project == open_project || map_get(&hoard->projects, entry->project))
            score = fmax(score, open_project ? UNDECIDED_SCORE : 0);
        propose(entry, score, in_project);
    }
    array_sort(ranking->entries, ranking->count, sizeof(Entry), best_first);
    while (ranking->count > ranking->pin_count &&
           (ranking->count > ranking->pin_count + unpinned_max(hoard) ||
            ranking->entries[ranking->count - 1].score <= 0))
        free(ranking->entries[--ranking->count].choice.path);
    ranking->unpinned_kept = ranking->count - ranking->pin_count;
}

HoardRanking *ranking_begin(Hoard *hoard)
{
    hoard->due = hoard->may_lack_film = false;
    hoard->refreshed_ms = hoard->facts->now_ms;
    HoardRanking *ranking = xcalloc(1, sizeof(*ranking));
    ranking->projects = MAP_OF(double);
    return ranking;
}

static void score_by_use(const Hoard *hoard, HoardRanking *ranking, Entry *entry,
                         const HoardCandidate *candidate)
{
    const History *history = hoard->history;
    const PolicyFile *file = &candidate->file;
    double own = history_score(hoard->history, &history->files, file->place);
    propose(entry, own, own > 1 ? "used often" : "used recently");
    if (own > 0 && hoard->facts->settings.hoard.together)
        propose(entry,
                COMPANION_WEIGHT * (own + history_companion_score(hoard->history, file->place)),
                "used together with a file that is used often");
    if (!hoard->facts->settings.hoard.projects)
        return;

    if (file->size <= FOLDER_FILE_MAX)
        propose(entry,
                FOLDER_WEIGHT *
                    fmin(history_score(hoard->history, &history->folders, file->folder), 1),
                "beside a file that is in use");
    if (file->size <= PROJECT_FILE_MAX)
        entry->project = candidate->project;
    if (own > 0 && candidate->project && ranking->projects.count < PROJECTS_MAX) {
        double *best = map_put(&ranking->projects, candidate->project);
        *best = fmax(*best, own);
    }
}

void ranking_offer(Hoard *hoard, HoardRanking *ranking, const HoardCandidate *candidate)
{
    const Settings *settings = &hoard->facts->settings;
    Entry entry = {.choice.file = candidate->file,
                   .bytes = store_data_bytes(hoard->store, &candidate->file),
                   .mtime_ms = candidate->mtime_ms};
    bool included = matches(settings->hoard.include, candidate->path);
    bool tagged = candidate->in_cache_folder && settings->hoard.cachedir_tag;
    bool excluded = matches(settings->hoard.exclude, candidate->path);
    ranking->tree_files++;
    ranking->tree_bytes += candidate->file.size;
    ranking->empty_files += candidate->file.size == 0 && !candidate->pinned;
    if (settings->hoard.fill && !excluded && (included || !tagged))
        filler_offer(&ranking->filler, candidate, store_max_files(hoard->store));
    /* A film that was played is seldom played again, and would take the room of many starts. */
    if ((included || !tagged) && !(settings->hoard.fill && filler_is_film(candidate)))
        score_by_use(hoard, ranking, &entry, candidate);
    if (included)
        propose(&entry, INCLUDED_SCORE, "matches hoard.include");

    if (candidate->pinned) {
        ranking->pinned_bytes += entry.bytes;
        if (ranking->pin_count >= store_max_files(hoard->store))
            return;
        ranking->pin_count++;
        ranking->listed_pinned_bytes += entry.bytes;
        entry.choice.pinned = true;
        entry.choice.reason = "pinned";
        entry.project = 0;
    } else if ((entry.score <= 0 && !entry.project) || candidate->file.size == 0 || excluded) {
        return;
    }

    entry.choice.path = xstrdup(candidate->path);
    ARRAY_PUSH(ranking->entries, ranking->count, entry);
    size_t allowed = MIN(MAX(ranking->unpinned_kept, CUT_BACK_MIN), unpinned_max(hoard));
    if (ranking->count >= ranking->pin_count + 2 * allowed)
        cut_back(hoard, ranking, candidate->project ? candidate->project : NEVER);
}

void ranking_end(Hoard *hoard, HoardRanking *ranking, HoardPlan *plan)
{
    cut_back(hoard, ranking, 0);
    uint64_t room = areas_clean_limit(hoard->store);
    uint64_t share = areas_cache_limit(hoard->store);
    if (hoard->facts->settings.areas.lend)
        share = room;
    else
        share += hoard->store->lists.group_bytes[GROUP_HOARD] +
                 hoard->store->lists.group_bytes[GROUP_PIN];
    share = share / 100 * hoard->facts->settings.hoard.share_percent;
    if (ranking->listed_pinned_bytes < ranking->pinned_bytes)
        room = MIN(room, ranking->listed_pinned_bytes);

    *plan = (HoardPlan){.pinned_bytes = ranking->pinned_bytes, .room = room};
    hoard->lacks_used_files = false;
    plan->choices = xcalloc(ranking->count, sizeof(*plan->choices));
    for (size_t i = 0; i < ranking->count; i++) {
        const HoardChoice *choice = &ranking->entries[i].choice;
        uint64_t limit = choice->pinned ? room : share;
        if (plan->bytes <= limit && ranking->entries[i].bytes <= limit - plan->bytes) {
            plan->choices[plan->count++] = *choice;
            plan->bytes += ranking->entries[i].bytes;
        } else {
            hoard->lacks_used_files |=
                history_score(hoard->history, &hoard->history->files, choice->file.place) > 0;
            free(choice->path);
        }
    }
    plan->tree_files = ranking->tree_files;
    plan->tree_bytes = ranking->tree_bytes;
    plan->whole_files = plan->count + ranking->empty_files;
    filler_plan(&ranking->filler, hoard->store, share, plan, &hoard->pacer);
    map_cleanup(&hoard->projects);
    hoard->projects = ranking->projects;
    free(ranking->entries);
    free(ranking);
}

void hoard_plan_cleanup(HoardPlan *plan)
{
    for (size_t i = 0; i < plan->count; i++)
        free(plan->choices[i].path);
    free(plan->choices);
    free(plan->filler);
    *plan = (HoardPlan){0};
}
