/* Usage: crash-test TEST [SEED]. DROWSE_LONG=1 tries every point, of more seeds. */
#include "drowse/log.h"
#include "snapshot.h"

#include <stdarg.h>
#include <unistd.h>

typedef struct Test {
    const char *name;
    void (*try)(uint64_t seed, bool thorough);
    void (*report)(bool thorough);
    uint64_t seeds, long_seeds;
} Test;

static const Test tests[] = {
    {"cuts", cuts_try, cuts_report, 4, 12},
    {"lost-syncs", lost_syncs_try, NULL, 1, 1},
    {"refusals", refusals_try, faults_report, 2, 6},
    {"pulls", pulls_try, faults_report, 1, 6},
    {"outside", outside_try, NULL, 1, 1},
};

Error situation;
static char folder[] = "/dev/shm/drowse-crash-XXXXXX";
static const Test *test;
static uint64_t seed;

void fail(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fprintf(stderr, "\nIn `crash-test %s %ju`: %s\nThe files are left in %s\n", test->name,
            (uintmax_t)seed, situation.message, folder);
    _exit(EXIT_FAILURE);
}

uint64_t random_below(uint64_t *state, uint64_t bound)
{
    *state += UINT64_C(0x9e3779b97f4a7c15);
    return hash_mix(*state) % bound;
}

static void discard(UNUSED LogLevel level, UNUSED const char *message)
{
}

int main(int argc, char **argv)
{
    for (size_t i = 0; i < COUNT_OF(tests) && argc > 1; i++)
        if (strcmp(argv[1], tests[i].name) == 0)
            test = &tests[i];
    if (!test) {
        fputs("Usage: crash-test cuts|lost-syncs|refusals|pulls|outside [SEED]\n", stderr);
        return 2;
    }
    const char *setting = getenv("DROWSE_LONG");
    bool thorough = setting && strcmp(setting, "1") == 0;
    if (!getenv("DROWSE_VERBOSE"))
        log_set_sink(discard);
    umask(0);
    REQUIRE(mkdtemp(folder) && chdir(folder) == 0);
    REQUIRE(mkdir(DISK, 0755) == 0 && mkdir(STICK, 0755) == 0);

    uint64_t first = argc > 2 ? strtoull(argv[2], NULL, 10) : 1;
    uint64_t last = argc > 2 ? first : thorough ? test->long_seeds : test->seeds;
    for (seed = first; seed <= last; seed++)
        test->try(seed, thorough);
    if (test->report && argc == 2)
        test->report(thorough);
    folder_empty(folder);
    return rmdir(folder) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
