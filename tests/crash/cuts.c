/* Cutting the power at each point of a run, and again at each point of the recovery from that. */
#include "history.h"

#include <unistd.h>

#define OUTLINE "hsccccccccccccfohoscccccccccbcccccccchsofrosccccccfacscccccbccccchrscccc"
#define LEAST_POINTS 10000
#define SAMPLE_ONE_IN 8
#define RECOVERIES 3
#define LONG_RECOVERIES 10
#define LOST_SYNC_ROUNDS 20
#define ACTIONS_AFTER_RECOVERY 4

typedef struct Trial {
    const Script *script;
    uint64_t random;
    char *complaint; /* the first promise that was broken */
} Trial;

static size_t points[ACTIVITIES], images, without_stick, with_cache, with_pending;

#define COMPLAIN(trial, ...) ((trial)->complaint = xasprintf(__VA_ARGS__), false)

/* Frees `found`, and sets `*action` to the one that leads to it. */
static bool is_among(Trial *trial, Range range, const char *what, char *found, size_t *action)
{
    const Action *actions = trial->script->actions;
    AUTO(memory) char *state = found;
    *action = script_find(trial->script, range, state);
    return *action != SIZE_MAX ||
           COMPLAIN(trial, "%s has\n%swhich is no state from action %zu:\n%sto action %zu:\n%s",
                    what, state, range.first, actions[range.first].state, range.last,
                    actions[range.last].state);
}

static bool is_settled(Trial *trial, Range range)
{
    size_t action;
    AUTO(snapshot) Snapshot stage = snapshot_take(DISK "/" STATE_FOLDER "/stage", NULL);
    return is_among(trial, range, "The disk", folder_describe(DISK), &action) &&
           (stage.count == 1 || COMPLAIN(trial, "%s is left in the stage", stage.items[1].path));
}

static bool succeeds(Trial *trial, const Machine *machine, int r)
{
    return r == 0 || COMPLAIN(trial, "%s", machine->error.message);
}

static bool survives_without_stick(Trial *trial, const Point *point)
{
    Machine machine = {.script = trial->script};
    without_stick++;
    return succeeds(trial, &machine, machine_boot(&machine)) &&
           succeeds(trial, &machine, machine_shut_down(&machine)) &&
           is_settled(trial, point->without_stick);
}

/* A torn last write is the only thing that a power cut may be blamed for. */
static bool raises_no_alarm(Trial *trial, Machine *machine)
{
    TreeStatus status = machine_status(machine);
    const char *notice = status.notice.message;
    with_pending += status.pending_changes > 0;
    return (status.conflicts == 0 && (!notice[0] || strstr(notice, "cut short"))) ||
           COMPLAIN(trial, "The user is told: %s", notice);
}

/* Recovers, goes on with the script for a little, and shuts down. */
static bool recovers(Trial *trial, Machine *machine)
{
    const Script *script = trial->script;
    if (!succeeds(trial, machine, machine_boot(machine)))
        return false;
    size_t action = 0;
    bool good = succeeds(trial, machine, machine_attach(machine)) &&
                raises_no_alarm(trial, machine) &&
                is_among(trial, (Range){machine->synced, machine->begun}, "The mount",
                         machine_describe(machine), &action);
    if (good) {
        with_cache += machine_cached_bytes(machine) > 0;
        machine->begun = action;
        /* A kill leaves a direct change unsynced, and a later change does not build on it. */
        if (machine_status(machine).pending_changes > 0)
            machine->synced = action;
        for (int i = 0; i < ACTIONS_AFTER_RECOVERY && machine->synced >= action &&
                        machine->begun + 1 < script->count &&
                        script->actions[machine->begun + 1].command <= DO_FSYNC;
             i++)
            machine_step(machine);
        machine->activity = DOING_FLUSH;
        good = succeeds(trial, machine, machine_flush(machine)) && raises_no_alarm(trial, machine);
    }
    int r = machine_shut_down(machine);
    return good && succeeds(trial, machine, r) &&
           is_settled(trial, (Range){machine->begun, machine->begun});
}

static Machine machine_after(const Trial *trial, const Point *point)
{
    return (Machine){.script = trial->script,
                     .activity = DOING_RECOVERY,
                     .begun = point->with_stick.last,
                     .synced = point->with_stick.first,
                     .flushed = point->without_stick.first};
}

static bool survives(Trial *trial, const History *history, const Point *point, Loss loss)
{
    history_cut(history, point, loss, &trial->random);
    images++;
    /* Half the time the stick is missing at first; in a flush, where that matters most, always. */
    bool stick_is_late = random_below(&trial->random, 2) || point->activity == DOING_FLUSH;
    Machine machine = machine_after(trial, point);
    return (!stick_is_late || survives_without_stick(trial, point)) && recovers(trial, &machine);
}

/* The worst moment to lose all that is not synced. */
static bool follows_fsync(const History *history, size_t index)
{
    const Point *point = &history->points[index];
    return index > 0 && point->with_stick.first > point[-1].with_stick.first;
}

static void require_survival(Trial *trial, const History *history, size_t index, const char *where)
{
    const Point *point = &history->points[index];
    uint64_t choice = follows_fsync(history, index) ? 1 : random_below(&trial->random, 6);
    Loss loss = choice == 0 ? LOSE_NOTHING : choice == 1 ? LOSE_ALL : LOSE_SOME;
    error_format(&situation, "a cut of kind %d at point %zu (%s)%s", loss, index,
                 activity_names[point->activity], where);
    if (!survives(trial, history, point, loss))
        fail("%s", trial->complaint);
}

/* After a power cut, or after a kill, which leaves what was unsynced still to be lost. */
static void cut_recovery(Trial *trial, const History *history, size_t index, bool thorough)
{
    const Point *point = &history->points[index];
    bool killed = random_below(&trial->random, 2);
    AUTO(memory)
    char *where = xasprintf(" of the recovery from a %s at %zu", killed ? "kill" : "cut", index);
    error_format(&situation, "the whole%s", where);
    history_cut(history, point, killed ? LOSE_NOTHING : LOSE_SOME, &trial->random);

    AUTO(history) History again = killed ? history_until(history, point) : (History){0};
    Machine machine = machine_after(trial, point);
    history_record(&again, &machine, NULL);
    if (!recovers(trial, &machine))
        fail("%s", trial->complaint);
    history_stop();
    for (size_t i = killed; i < again.count; i++) {
        if (!thorough && random_below(&trial->random, SAMPLE_ONE_IN) != 0)
            continue;
        require_survival(trial, &again, i, where);
        points[again.points[i].activity]++;
    }
}

static History record(const Script *script, Deafness *deaf)
{
    History history = {0};
    Machine machine = {.script = script};
    error_format(&situation, "the run itself");
    script_set_stage(script);
    history_record(&history, &machine, deaf);
    if (machine_boot(&machine) < 0 || machine_attach(&machine) < 0)
        fail("%s", machine.error.message);
    while (machine.begun + 1 < script->count)
        machine_step(&machine);
    machine.activity = DOING_FLUSH;
    REQUIRE(machine_shut_down(&machine) == 0);
    machine.synced = machine.flushed = machine.begun;
    history_stop();
    machine_expect(&machine, "the disk", folder_describe(DISK));
    return history;
}

void cuts_try(uint64_t seed, bool thorough)
{
    AUTO(script) Script script = script_make(seed, OUTLINE);
    AUTO(history) History history = record(&script, NULL);
    Trial trial = {&script, seed, NULL};
    for (size_t i = 0; i < history.count; i++) {
        Activity activity = history.points[i].activity;
        /* A sample takes more of the kinds of point that are rare. */
        bool rare = activity == DOING_RECLAIM || activity == DOING_DIRECT;
        if (!thorough && !follows_fsync(&history, i) &&
            random_below(&trial.random, rare ? 2 : SAMPLE_ONE_IN) != 0)
            continue;
        require_survival(&trial, &history, i, "");
        points[activity]++;
    }
    for (int done = 0; done < (thorough ? LONG_RECOVERIES : RECOVERIES);) {
        size_t i = random_below(&trial.random, history.count);
        Activity activity = history.points[i].activity;
        if (activity == (done % 3 == 2 ? DOING_APPEND : DOING_FLUSH)) {
            cut_recovery(&trial, &history, i, thorough);
            done++;
        }
    }
}

void cuts_report(bool thorough)
{
    error_format(&situation, "the totals");
    for (Activity activity = 0; activity < ACTIVITIES; activity++)
        printf("%-10s %6zu\n", activity_names[activity], points[activity]);
    printf("%zu points; %zu first booted without the stick; %zu recoveries found pending changes, "
           "and %zu a cache\n",
           images, without_stick, with_pending, with_cache);
    fflush(stdout);
    for (Activity activity = 0; activity < ACTIVITIES; activity++)
        REQUIRE(points[activity] > 0);
    REQUIRE(without_stick > 0 && with_pending > 0 && with_cache > 0);
    REQUIRE(!thorough || images >= LEAST_POINTS);
}

/* ---- The judge must notice when a sync does nothing ---- */

static bool journal_file(Device device, UNUSED const IoStep *step, const char *name)
{
    return device == DEVICE_STICK && strstr(name, ".LOG");
}

static bool stick_folder(Device device, UNUSED const IoStep *step, const char *name)
{
    return device == DEVICE_STICK && strlen(name) == 8;
}

static bool state_file(UNUSED Device device, UNUSED const IoStep *step, const char *name)
{
    return strcmp(name, "state") == 0;
}

static bool whole_disk(UNUSED Device device, const IoStep *step, UNUSED const char *name)
{
    return step->kind == IO_SYNC_ALL;
}

void lost_syncs_try(uint64_t seed, UNUSED bool thorough)
{
    static const struct {
        const char *name;
        Deafness *deaf;
    } cases[] = {
        {"the journal", journal_file},
        {"the stick's folder", stick_folder},
        {"the state file", state_file},
        {"the whole disk", whole_disk},
    };
    AUTO(script) Script script = script_make(seed, "hsccccccccccyfsccccccccccy");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        AUTO(history) History history = record(&script, cases[i].deaf);
        Trial trial = {&script, seed, NULL};
        error_format(&situation, "with no syncs of %s", cases[i].name);
        /* Only some losses at some points show it, so the flushes are gone through again. */
        size_t left = LOST_SYNC_ROUNDS * history.count;
        for (; left > 0; left--) {
            const Point *point = &history.points[(left - 1) % history.count];
            if (point->activity == DOING_FLUSH && !survives(&trial, &history, point, LOSE_SOME))
                break;
        }
        REQUIRE(left > 0);
        printf("With no syncs of %s: %.60s\n", cases[i].name, strtok(trial.complaint, "\n"));
        free(trial.complaint);
    }
}
