/* The contenders, and running them side by side over one pass of the events. */
#include "models/models.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define PLAIN_TIMEOUT_MS 20000 /* Linux's laptop mode, and SmartSaver's baseline */

/* clang-format off */
const Contender sim_contenders[] = {
    {"always-on", "", CONTENDER_ALWAYS_ON, false},
    {"timer", "", CONTENDER_TIMER, false},
    {"lru", "policy.preset=best cache.policy=lru disk.timeout=20s "
     "hoard.refresh=never", CONTENDER_POLICY, false},
    {"best-baseline", "policy.preset=best cache.writes=off disk.idle_from=read", CONTENDER_POLICY,
     true},
    {"smartsaver", "policy.preset=smartsaver", CONTENDER_POLICY, false},
    {"best", "policy.preset=best", CONTENDER_POLICY, false},
    {"nvcache", "policy.preset=nvcache", CONTENDER_POLICY, false},
    {"docked", "policy.preset=docked", CONTENDER_POLICY, false},
    {"drowse", "policy.preset=drowse", CONTENDER_POLICY, false},
    {"clairvoyant", "", CONTENDER_BOUND, false},
    {0},
};

#define WITH(assignment) {assignment, "policy.preset=drowse " assignment, CONTENDER_POLICY, false}
const Contender sim_ablations[] = {
    WITH("disk.timeout=20s"),
    WITH("disk.linger=off"),
    WITH("disk.idle_from=read"),
    WITH("disk.idle_from=access"),
    WITH("writeback.flush=lazy"),
    WITH("cache.policy=none"),
    WITH("cache.policy=envelope"),
    WITH("cache.policy=lru"),
    WITH("cache.policy=lfu"),
    WITH("cache.writes=off"),
    WITH("cache.opens=off"),
    WITH("cache.skip_scans=off"),
    WITH("prefetch.streams=off"),
    WITH("prefetch.horizon=off"),
    WITH("prefetch.patience=off"),
    WITH("prefetch.follow=off"),
    WITH("prefetch.neighbours=off"),
    WITH("areas.rebalance=off"),
    WITH("areas.lend=off"),
    WITH("wear.pace=off"),
    WITH("flash.autosuspend=off"),
    WITH("hoard.refresh=never"),
    WITH("hoard.fill=off"),
    {0},
};
/* clang-format on */

typedef struct Run {
    Settings settings;
    Devices devices;
    Plain plain;
    Mount *mount;
    Bound *bound;
} Run;

struct Simulation {
    Names names;
    Run **runs;
    SimResult *results;
    size_t count;
};

int sim_assign_all(Settings *settings, const char *assignments, Error *error)
{
    AUTO(memory) char *copy = xstrdup(assignments);
    char *rest = NULL;
    int r = 0;
    for (char *word = strtok_r(copy, " ", &rest); word && r == 0; word = strtok_r(NULL, " ", &rest))
        r = settings_assign(settings, word, error);
    return r;
}

int sim_finish_settings(Settings *settings, Error *error)
{
    if (settings->disk.profile == PROFILE_AUTO)
        settings->disk.profile = PROFILE_DK23DA;
    return settings_finish(settings, error);
}

Simulation *simulation_new(void)
{
    Simulation *simulation = xcalloc(1, sizeof(*simulation));
    names_init(&simulation->names);
    return simulation;
}

void simulation_free(Simulation *simulation)
{
    if (!simulation)
        return;
    for (size_t i = 0; i < simulation->count; i++) {
        mount_free(simulation->runs[i]->mount);
        bound_free(simulation->runs[i]->bound);
        devices_cleanup(&simulation->runs[i]->devices);
        free(simulation->runs[i]);
    }
    names_cleanup(&simulation->names);
    free(simulation->runs);
    free(simulation->results);
    free(simulation);
}

int simulation_add(Simulation *simulation, const Contender *contender, const Settings *settings,
                   SimStick stick, Error *error)
{
    Settings own = *settings;
    int r = sim_assign_all(&own, contender->assignments, error);
    if (r < 0 || (r = sim_finish_settings(&own, error)) < 0)
        return r;

    Run *run = xcalloc(1, sizeof(*run));
    run->settings = own;
    devices_init(&run->devices, &run->settings, stick);
    if (contender->kind == CONTENDER_POLICY) {
        run->mount = mount_new(&run->devices, &simulation->names);
    } else if (contender->kind == CONTENDER_BOUND) {
        run->bound = bound_new(&run->devices);
    } else {
        double timeout_ms = (double)(own.disk.timeout_ms ? own.disk.timeout_ms : PLAIN_TIMEOUT_MS);
        run->devices.stick.size = 0;
        run->plain =
            (Plain){&run->devices,
                    .timeout_ms = contender->kind == CONTENDER_TIMER ? timeout_ms : INFINITY};
    }
    size_t count = simulation->count;
    ARRAY_PUSH(simulation->runs, count, run);
    ARRAY_PUSH(simulation->results, simulation->count, (SimResult){.contender = contender});
    return 0;
}

static void take(void *context, const Event *event)
{
    Simulation *simulation = context;
    for (size_t i = 0; i < simulation->count; i++) {
        Run *run = simulation->runs[i];
        bool hit = false;
        if (run->mount)
            hit = mount_take(run->mount, event);
        else if (run->bound)
            hit = bound_take(run->bound, event);
        else
            plain_take(&run->plain, event);
        if (event->kind == EVENT_READ && !run->devices.docked) {
            simulation->results[i].reads++;
            simulation->results[i].hits += hit;
        }
    }
    names_take(&simulation->names, event);
}

EventSink simulation_sink(Simulation *simulation)
{
    return (EventSink){take, simulation};
}

const SimResult *simulation_finish(Simulation *simulation, uint64_t end_ms, size_t *count)
{
    for (size_t i = 0; i < simulation->count; i++) {
        Run *run = simulation->runs[i];
        if (run->mount)
            mount_advance(run->mount, (double)end_ms);
        else if (run->bound)
            bound_finish(run->bound, (double)end_ms);
        else
            plain_advance(&run->plain, (double)end_ms);
        devices_report(&run->devices, (double)end_ms, &simulation->results[i]);
    }
    *count = simulation->count;
    return simulation->results;
}
