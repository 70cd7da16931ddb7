/* drowse simulate: replays a trace or a synthetic scenario against the policies. */
#include "cli.h"
#include "drowse/sim.h"
#include "drowse/text.h"
#include "drowse/trace.h"

#include <stdlib.h>
#include <string.h>

#define SIZES_MAX 16
#define STICK_MIN MIB
#define STICK_MAX (16384 * GIB)

static const Syntax syntax = {
    .help =
        "Usage: drowse simulate TRACE|--scenario NAME [OPTION]...\n"
        "Replays a workload in virtual time and compares policies. All joules are modelled.\n"
        "TRACE is from drowse record, or an MSR Cambridge or CloudPhysics CSV; - is standard "
        "input.\n"
        "\n"
        "  --scenario NAME     a synthetic workload: programming, networking, desktop, server,\n"
        "                      hoarding, laptop, photos, tracks, project, seeking or library\n"
        "  --seed N            for the scenario (1)\n"
        "  --policy NAME,...   always-on, timer, lru, smartsaver, best, nvcache, docked, drowse,\n"
        "                      clairvoyant (all of these), or best-baseline\n"
        "  --ablate            also run drowse with each mechanism switched off in turn\n"
        "  --size SIZE,...     of the stick (256M,1G,4G, or the scenario's)\n"
        "  --stick-speed SIZE  what it writes in a second (10M, or the scenario's)\n"
        "  --memory SIZE       of a page cache above the mount (none, or the scenario's)\n"
        "  --format FORMAT     table, csv or json (table); --json is short for the last\n"
        "  --config FILE       settings for every contender; no other file is read\n"
        "  --set KEY=VALUE     one such setting, as in disk.profile=laptop\n",
    .options =
        (const struct option[]){
            {"scenario", required_argument, NULL, 'w'},
            {"seed", required_argument, NULL, 'r'},
            {"policy", required_argument, NULL, 'p'},
            {"ablate", no_argument, NULL, 'a'},
            {"size", required_argument, NULL, 'z'},
            {"stick-speed", required_argument, NULL, 'b'},
            {"memory", required_argument, NULL, 'm'},
            {"format", required_argument, NULL, 'f'},
            {"json", no_argument, NULL, 'j'},
            {"config", required_argument, NULL, 'c'},
            {"set", required_argument, NULL, 's'},
            {0},
        },
    .operands = {"TRACE"},
};

typedef struct Request {
    const char *trace;
    const Scenario *scenario;
    const char *config;
    char **assignments;
    size_t assignment_count;
    uint64_t seed;
    uint32_t chosen; /* a bit for each row of sim_contenders; 0 for the usual ones */
    bool ablate;
    uint64_t sizes[SIZES_MAX];
    size_t size_count;
    uint64_t stick_bytes_per_s; /* 0: not given */
    uint64_t memory;            /* NEVER: not given */
    OutputFormat format;
} Request;

static void request_cleanup(Request *request)
{
    free(request->assignments);
}

static int parse_bounded(const char *text, uint64_t min, uint64_t *bytes, Error *error)
{
    int r = settings_parse_size(text, bytes, error);
    if (r == 0 && (*bytes < min || *bytes > STICK_MAX))
        return error_set(error, -ERANGE, "%s is not between %s and %s.", text,
                         format_size(min).text, format_size(STICK_MAX).text);
    return r;
}

static int add_size(Request *request, const char *text, Error *error)
{
    if (request->size_count == SIZES_MAX)
        return error_set(error, -E2BIG, "at most %d sizes can be compared at once.", SIZES_MAX);
    return parse_bounded(text, STICK_MIN, &request->sizes[request->size_count++], error);
}

static int add_policy(Request *request, const char *name, Error *error)
{
    for (unsigned i = 0; sim_contenders[i].name; i++) {
        if (strcasecmp(name, sim_contenders[i].name) == 0) {
            request->chosen |= 1U << i;
            return 0;
        }
    }
    return error_set(error, -EINVAL, "there is no policy \"%s\".", name);
}

static int add_each(Request *request, const char *list,
                    int (*add)(Request *, const char *, Error *), Error *error)
{
    AUTO(memory) char *copy = xstrdup(list);
    int r = 0;
    for (char *rest = copy; rest && r == 0;) {
        char *item = strsep(&rest, ",");
        r = add(request, item + strspn(item, " "), error);
    }
    return r;
}

static int choose_scenario(Request *request, const char *name, Error *error)
{
    for (request->scenario = sim_scenarios; request->scenario->name; request->scenario++)
        if (strcasecmp(name, request->scenario->name) == 0)
            return 0;
    return error_set(error, -EINVAL, "there is no scenario \"%s\".", name);
}

static int choose_format(Request *request, const char *name, Error *error)
{
    static const char *const names[] = {
        [OUTPUT_TABLE] = "table", [OUTPUT_CSV] = "csv", [OUTPUT_JSON] = "json"};
    for (request->format = 0; request->format < COUNT_OF(names); request->format++)
        if (strcasecmp(name, names[request->format]) == 0)
            return 0;
    return error_set(error, -EINVAL, "the format is table, csv or json, not \"%s\".", name);
}

static int take_option(Request *request, int option, char *value, Error *error)
{
    switch (option) {
    case 'w':
        return choose_scenario(request, value, error);
    case 'r':
        request->seed = strtoull(value, NULL, 10);
        if (!*value || value[strspn(value, "0123456789")] || request->seed == UINT64_MAX)
            return error_set(error, -EINVAL, "the seed is a whole number, not \"%s\".", value);
        return 0;
    case 'p':
        return add_each(request, value, add_policy, error);
    case 'a':
        request->ablate = true;
        return 0;
    case 'z':
        return add_each(request, value, add_size, error);
    case 'b':
        return parse_bounded(value, 64 * KIB, &request->stick_bytes_per_s, error);
    case 'm':
        return parse_bounded(value, 0, &request->memory, error);
    case 'f':
    case 'j':
        return choose_format(request, option == 'j' ? "json" : value, error);
    case 'c':
        request->config = value;
        return 0;
    default:
        ARRAY_PUSH(request->assignments, request->assignment_count, value);
        return 0;
    }
}

static int parse_request(Request *request, int argc, char **argv, Error *error)
{
    for (int option; (option = cli_next_option(argc, argv, &syntax)) != -1;) {
        int r = take_option(request, option, optarg, error);
        if (r < 0)
            return r;
    }
    const Scenario *scenario = request->scenario;
    request->trace = optind < argc ? argv[optind] : NULL;
    if (!request->trace == !scenario)
        return error_set(error, -EINVAL, "give either a TRACE or --scenario NAME.");

    if (!request->stick_bytes_per_s)
        request->stick_bytes_per_s = scenario ? scenario->stick_bytes_per_s : 10 * MIB;
    if (request->memory == NEVER)
        request->memory = scenario ? scenario->memory : 0;
    if (request->size_count > 0)
        return 0;
    return add_each(request, scenario ? scenario->stick_sizes : "256M,1G,4G", add_size, error);
}

/* Those with no stick come first and once; the others once for each size. */
static int add_contenders(Simulation *simulation, const Request *request, const Settings *settings,
                          Error *error)
{
    int r = 0;
    for (size_t size = 0; size < request->size_count; size++) {
        SimStick stick = {request->sizes[size], request->stick_bytes_per_s};
        for (unsigned i = 0; r == 0 && sim_contenders[i].name; i++) {
            const Contender *contender = &sim_contenders[i];
            bool chosen = request->chosen ? request->chosen >> i & 1 : !contender->optional;
            if (chosen && (size == 0 || contender->kind >= CONTENDER_POLICY))
                r = simulation_add(simulation, contender, settings, stick, error);
        }
        for (size_t i = 0; r == 0 && request->ablate && sim_ablations[i].name; i++)
            r = simulation_add(simulation, &sim_ablations[i], settings, stick, error);
    }
    return r;
}

static int replay(FILE *file, const Request *request, EventSink sink, Workload *workload,
                  Error *error)
{
    static const char *const formats[] = {[TRACE_DROWSE] = "drowse recording",
                                          [TRACE_MSR] = "MSR Cambridge block trace",
                                          [TRACE_CLOUDPHYSICS] = "CloudPhysics block trace"};
    TraceReader *reader = trace_reader_new(file, workload->name);
    PageCache *cache = request->memory ? page_cache_new(request->memory, sink) : NULL;
    if (cache)
        sink = page_cache_sink(cache);

    Event event;
    int r;
    while ((r = trace_read(reader, &event, error)) > 0)
        sink.take(sink.context, &event);
    workload->description = formats[trace_format(reader)];
    workload->duration_ms = trace_duration_ms(reader);
    page_cache_free(cache);
    trace_reader_free(reader);
    if (r == 0 && workload->duration_ms == 0)
        return error_set(error, -ENODATA, "%s is empty, or all of it happens in one instant.",
                         workload->name);
    return r;
}

static int play(const Request *request, EventSink sink, Workload *workload, Error *error)
{
    if (request->scenario) {
        workload->name = request->scenario->name;
        workload->description = request->scenario->summary;
        workload->synthetic = true;
        workload->seed = request->seed;
        workload->duration_ms =
            scenario_play(request->scenario, request->seed, request->memory, sink);
        return 0;
    }
    bool piped = strcmp(request->trace, "-") == 0;
    workload->name = piped ? "standard input" : request->trace;
    FILE *file = piped ? stdin : fopen(request->trace, "re");
    if (!file)
        return error_set(error, -ENOENT, "cannot read %s: %m.", request->trace);
    int r = replay(file, request, sink, workload, error);
    if (!piped)
        fclose(file);
    return r;
}

typedef struct Counter {
    EventSink below;
    uint64_t *events;
} Counter;

static void count_event(void *context, const Event *event)
{
    Counter *counter = context;
    ++*counter->events;
    counter->below.take(counter->below.context, event);
}

static int simulate(const Request *request, const Settings *settings, Error *error)
{
    Settings finished = *settings;
    int r = sim_finish_settings(&finished, error);
    if (r < 0)
        return r;

    Simulation *simulation = simulation_new();
    Workload workload = {.settings = &finished};
    Counter counter = {simulation_sink(simulation), &workload.events};
    r = add_contenders(simulation, request, settings, error);
    if (r == 0)
        r = play(request, (EventSink){count_event, &counter}, &workload, error);
    if (r == 0) {
        size_t count;
        const SimResult *results = simulation_finish(simulation, workload.duration_ms, &count);
        sim_print(stdout, request->format, &workload, results, count);
    }
    simulation_free(simulation);
    return r;
}

int command_simulate(int argc, char **argv)
{
    AUTO(request) Request request = {.seed = 1, .memory = NEVER};
    Error error;
    if (parse_request(&request, argc, argv, &error) < 0)
        return cli_usage_error(argv[0], "%s", error.message);

    Settings settings;
    settings_default(&settings);
    if (sim_assign_all(&settings, request.scenario ? request.scenario->assignments : "", &error) <
            0 ||
        (request.config && settings_load(&settings, request.config, &error) < 0))
        return cli_fail("%s", error.message);
    for (size_t i = 0; i < request.assignment_count; i++)
        if (settings_assign(&settings, request.assignments[i], &error) < 0)
            return cli_usage_error(argv[0], "%s", error.message);
    if (settings.policy.preset != PRESET_DROWSE)
        cli_note("policy.preset has no effect here: each preset is a row. --policy chooses rows.");

    return simulate(&request, &settings, &error) < 0 ? cli_fail("%s", error.message) : STATUS_DONE;
}
