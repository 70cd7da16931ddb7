/* A disk that refuses at each call of a flush, and a stick that fails at each call of a run. */
#include "drowse/io.h"
#include "machine.h"

#define REFUSAL_OUTLINE "hscccccccccccccccfccccc"
#define PULL_OUTLINE "hsccccccbccccchrscccfacsccc"

typedef struct Fault {
    Device device;
    size_t call; /* the first one to fail, counting from 1 */
    int error;
    bool lasts;
} Fault;

static Machine *observed;
static Fault fault;
static atomic_size_t calls;
static atomic_bool armed, struck;
static atomic_size_t counts[ACTIVITIES];

static int strike(int fd)
{
    char name[NAME_MAX + 1];
    if (!armed || device_of(fd, name) != fault.device)
        return 0;
    size_t call = ++calls;
    if (call == fault.call) {
        counts[machine_activity(observed, fault.device, name)]++;
        struck = true;
    }
    return call == fault.call || (call > fault.call && fault.lasts) ? -fault.error : 0;
}

static int before(const IoStep *step)
{
    return strike(step->fd);
}

static void after(UNUSED const IoStep *step)
{
}

static void prepare(Machine *machine, Fault next)
{
    static const IoObserver observer = {before, after};
    error_format(&situation, "%s from call %zu%s", strerror(next.error), next.call,
                 next.lasts ? " on" : " alone");
    script_set_stage(machine->script);
    observed = machine;
    fault = next;
    calls = 0;
    armed = struck = false;
    io_observe(&observer);
    before_read = strike;
    REQUIRE(machine_boot(machine) == 0);
}

static void finish(Machine *machine)
{
    REQUIRE(machine_status(machine).conflicts == 0);
    machine_expect(machine, "the mount", machine_describe(machine));
    if (machine_shut_down(machine) < 0)
        fail("%s", machine->error.message);
    machine_expect(machine, "the disk", folder_describe(DISK));
}

static bool comes_next(const Machine *machine, Command command)
{
    const Script *script = machine->script;
    return machine->begun + 1 < script->count &&
           script->actions[machine->begun + 1].command == command;
}

/* Programs go on while the disk refuses, but for what needs room on a disk that has none. */
static void go_on_while_refused(Machine *machine)
{
    bool full = fault.error == ENOSPC || fault.error == EDQUOT;
    while (!full && (comes_next(machine, DO_CHANGE) || comes_next(machine, DO_FSYNC)))
        machine_step(machine);
}

/* Returns whether the flush got as far as the fault. */
static bool try_refusal(const Script *script, Fault next, bool remount)
{
    Machine machine = {.script = script};
    prepare(&machine, next);
    before_read = NULL;
    REQUIRE(machine_attach(&machine) == 0);
    while (!comes_next(&machine, DO_FLUSH))
        machine_step(&machine);
    machine.begun++;
    machine.activity = DOING_FLUSH;

    armed = true;
    int r = machine_flush(&machine);
    TreeStatus status = machine_status(&machine);
    REQUIRE(r == 0 || (struck && r == -next.error));
    if (status.pending_changes == 0) {
        /* The call was one that a flush can do without, or came after it. */
        machine_expect(&machine, "the disk", folder_describe(DISK));
    } else {
        REQUIRE(r < 0 && strstr(status.flush_problem.message, strerror(next.error)));
        machine_expect(&machine, "the mount", machine_describe(&machine));
        go_on_while_refused(&machine);
        machine_expect(&machine, "the mount", machine_describe(&machine));
    }

    if (status.pending_changes > 0 && remount && next.lasts) {
        REQUIRE(machine_shut_down(&machine) == -next.error);
        REQUIRE(strstr(machine.error.message, "kept in the journal"));
        armed = false;
        if (machine_boot(&machine) < 0 || machine_attach(&machine) < 0)
            fail("%s", machine.error.message);
    }
    armed = false;
    REQUIRE(machine_flush(&machine) == 0 && !machine_status(&machine).flush_problem.message[0]);
    finish(&machine);
    return struck;
}

void refusals_try(uint64_t seed, bool thorough)
{
    static const int errors[] = {ENOSPC, EDQUOT, EIO, EROFS};
    AUTO(script) Script script = script_make(seed, REFUSAL_OUTLINE);
    uint64_t random = seed;
    bool reached = true;
    for (size_t call = 1; reached; call++) {
        for (size_t i = 0; i < (thorough ? COUNT_OF(errors) : 1); i++) {
            uint64_t way = random_below(&random, 3);
            Fault next = {DEVICE_DISK, call, errors[(call + i) % COUNT_OF(errors)], way > 0};
            reached = try_refusal(&script, next, way == 2);
        }
    }
}

static bool try_pull(const Script *script, Fault next)
{
    Machine machine = {.script = script, .stick_may_fail = true};
    prepare(&machine, next);
    armed = true;
    REQUIRE(machine_attach(&machine) == 0 || struck);
    while (machine.begun + 1 < script->count) {
        machine_step(&machine);
        /* Sometimes programs get ahead of the keeper. */
        if (struck && (machine.begun + next.call) % 3 == 0)
            machine_work(&machine);
    }
    machine_expect(&machine, "the mount", machine_describe(&machine));
    armed = false;

    /* The journal's own thread may yet meet the fault, so the stick is taken out in any case. */
    tree_stick_removed(machine.tree);
    machine_work(&machine);
    REQUIRE(machine_status(&machine).pending_changes == 0);
    machine_expect(&machine, "the disk", folder_describe(DISK));

    /* Plugged in again it is used, and what its journal holds is not. */
    if (machine_attach(&machine) < 0)
        fail("%s", machine.error.message);
    TreeStatus status = machine_status(&machine);
    REQUIRE(status.pending_changes == 0 && !status.notice.message[0]);
    REQUIRE(tree_sleep(machine.tree, NULL) == 0);
    finish(&machine);
    return struck;
}

void pulls_try(uint64_t seed, UNUSED bool thorough)
{
    /* Pulled, read-only, and filled up from outside. */
    static const int errors[] = {EIO, EROFS, ENOSPC};
    AUTO(script) Script script = script_make(seed, PULL_OUTLINE);
    for (size_t call = 1;
         try_pull(&script, (Fault){DEVICE_STICK, call, errors[call % COUNT_OF(errors)], true});)
        call++;
}

void faults_report(UNUSED bool thorough)
{
    static const Activity needed[] = {DOING_FLUSH, DOING_ATTACH, DOING_APPEND, DOING_FILL};
    for (Activity activity = 0; activity < ACTIVITIES; activity++)
        if (counts[activity] > 0)
            printf("%-10s %6zu\n", activity_names[activity], counts[activity]);
    fflush(stdout);
    error_format(&situation, "the totals");
    for (size_t i = 0; i < (fault.device == DEVICE_DISK ? 1 : COUNT_OF(needed)); i++)
        REQUIRE(counts[needed[i]] > 0);
}
