/*
 * Replays a workload in virtual time against several contenders at once. Those with a stick run the
 * daemon's own policy objects, on a model of the disk, the stick and the journal.
 *
 *     trace or scenario -> [page cache] -> simulation -> one result for each contender
 */
#pragma once

#include "drowse/event.h"

typedef struct EventSink {
    void (*take)(void *context, const Event *event);
    void *context;
} EventSink;

/* ---- Contenders ---- */

typedef enum ContenderKind {
    CONTENDER_ALWAYS_ON,
    CONTENDER_TIMER, /* no stick */
    CONTENDER_POLICY,
    CONTENDER_BOUND,
} ContenderKind;

typedef struct Contender {
    const char *name;
    const char *assignments; /* between spaces; applied last */
    ContenderKind kind;
    bool optional; /* runs only when named */
} Contender;

/* Each ends with a row that has no name. */
extern const Contender sim_contenders[];
extern const Contender sim_ablations[]; /* the default preset less one mechanism */

typedef struct SimStick {
    uint64_t size;
    uint64_t write_bytes_per_s;
} SimStick;

/* Time and energy count only while not docked. Traffic on the stick always counts. */
typedef struct SimResult {
    const Contender *contender;
    uint64_t stick_size; /* 0: none */
    double seconds, asleep_seconds;
    double disk_joules, stick_joules;
    double unsuspended_stick_joules; /* had the stick never been suspended */
    double stick_suspended_seconds;
    uint64_t stick_resumes;
    uint64_t spinups, busiest_week_spinups;
    uint64_t waits; /* spin-ups that held up at least one request of a program */
    double wait_seconds, longest_wait_seconds;
    double unusable_idleness; /* the share of idle time in gaps shorter than break-even */
    uint64_t reads, hits;
    uint64_t stick_read_bytes, stick_written_bytes;
    /* Until the ratings are reached, or infinite. A run of under a day counts as a day's use. */
    double disk_years, stick_years;
} SimResult;

typedef struct Simulation Simulation;

Simulation *simulation_new(void);
void simulation_free(Simulation *simulation);
/* `settings` have not been finished. */
int simulation_add(Simulation *simulation, const Contender *contender, const Settings *settings,
                   SimStick stick, Error *error);
/* Takes events whose times count from 0. */
EventSink simulation_sink(Simulation *simulation);
/* Returns the results in the order of simulation_add(). They last as long as the simulation. */
const SimResult *simulation_finish(Simulation *simulation, uint64_t end_ms, size_t *count);

/* settings_finish(), for a modelled disk: with disk.profile=auto that is the DK23DA. */
int sim_finish_settings(Settings *settings, Error *error);
/* Applies "section.key=value" words. */
int sim_assign_all(Settings *settings, const char *assignments, Error *error);

/* ---- Output ---- */

typedef enum OutputFormat {
    OUTPUT_TABLE,
    OUTPUT_CSV,
    OUTPUT_JSON,
} OutputFormat;

typedef struct Workload {
    const char *name;
    const char *description;
    bool synthetic;
    uint64_t seed;
    uint64_t events;
    uint64_t duration_ms;
    const Settings *settings; /* finished; they describe the devices */
} Workload;

void sim_print(FILE *out, OutputFormat format, const Workload *workload, const SimResult *results,
               size_t count);

/* ---- The kernel's page cache and readahead, for workloads described above them ---- */

typedef struct PageCache PageCache;

PageCache *page_cache_new(uint64_t bytes, EventSink below);
void page_cache_free(PageCache *cache);
EventSink page_cache_sink(PageCache *cache);
/* As after a reboot. */
void page_cache_drop(PageCache *cache);

/* ---- Synthetic workloads, rebuilt from descriptions ---- */

typedef struct Script Script;

typedef struct Scenario {
    const char *name;
    const char *summary;
    const char *assignments; /* the devices and ratings that its source used */
    const char *stick_sizes;
    uint64_t stick_bytes_per_s;
    uint64_t memory; /* of the page cache; 0 if it is described below that */
    void (*write)(Script *script);
} Scenario;

extern const Scenario sim_scenarios[]; /* ends with a row that has no name */

/* Returns how long it lasts. The same seed gives the same events. */
uint64_t scenario_play(const Scenario *scenario, uint64_t seed, uint64_t memory, EventSink sink);
