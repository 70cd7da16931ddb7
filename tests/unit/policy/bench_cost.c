/*
 * What the policy costs the daemon, whose lock it runs under: processor time for each request, and
 * memory. A benchmark, not a test: `meson test -C build --benchmark -v policy-cost`.
 */
#include "drowse/map.h"
#include "drowse/policy.h"

#include <malloc.h>
#include <stdio.h>
#include <time.h>

#define FILES UINT64_C(1000000)
#define PER_FOLDER 50
#define FOLDERS_PER_PROJECT 200
#define BATCH 64 /* requests between two looks at the clock, which costs more than they do */

typedef struct Meter {
    Policy *policy;
    uint64_t now_ms;
    size_t empty_bytes, peak_bytes;
    uint64_t requests;
    double lap_us, total_us, longest_us;
} Meter;

static double cpu_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return 1e6 * (double)now.tv_sec + (double)now.tv_nsec / 1e3;
}

static size_t heap_bytes(void)
{
    struct mallinfo2 heap = mallinfo2();
    return heap.uordblks + heap.hblkhd;
}

static void lap(Meter *meter)
{
    double us = cpu_us() - meter->lap_us;
    meter->total_us += us;
    meter->longest_us = MAX(meter->longest_us, us);
    meter->peak_bytes = MAX(meter->peak_bytes, heap_bytes());
    meter->lap_us = cpu_us();
}

static void count_request(Meter *meter)
{
    if (++meter->requests % BATCH == 0)
        lap(meter);
}

static void report(Meter *meter, const char *what)
{
    lap(meter);
    printf("| %s | %.2f | %.1f | %.1f | %.1f |\n", what, meter->total_us / (double)meter->requests,
           meter->longest_us / 1000, (double)(meter->peak_bytes - meter->empty_bytes) / 1e6,
           (double)(heap_bytes() - meter->empty_bytes) / 1e6);
    *meter = (Meter){meter->policy, meter->now_ms, meter->empty_bytes, .lap_us = cpu_us()};
}

static void start(Meter *meter)
{
    Settings settings;
    settings_default(&settings);
    policy_free(meter->policy);
    *meter = (Meter){.now_ms = UINT64_C(1700000000000), .empty_bytes = heap_bytes()};
    meter->policy = policy_new(&settings, meter->now_ms);
    policy_attach(meter->policy, meter->now_ms, 10 * GIB, 10 * MIB);
    policy_power(meter->policy, meter->now_ms, POWER_DOCKED);
    meter->lap_us = cpu_us();
}

static PolicyFile small_file(uint64_t number)
{
    return (PolicyFile){FILES + number, 1 + number / PER_FOLDER, hash_mix(number), 4 * KIB};
}

static void fill(Meter *meter)
{
    Policy *policy = meter->policy;
    for (PolicyFill next; policy_has_work(policy);) {
        for (uint64_t folder; policy_next_question(policy, &folder);)
            policy_folder(policy, meter->now_ms, folder, NULL, 0);
        bool wanted = policy_next_fill(policy, meter->now_ms, &next);
        for (PolicyBlock block; policy_next_eviction(policy, &block);)
            ;
        if (wanted)
            policy_stored(policy, meter->now_ms, (PolicyBlock){next.file.id, next.index},
                          (uint32_t)MIN(next.file.size, BLOCK_BYTES), next.kind);
        count_request(meter);
    }
}

/* Each file is opened and read. Under 256 files a second, that is no scan and all are cached. */
static void use_files(Meter *meter, uint64_t first, uint64_t end, uint64_t files_per_s)
{
    uint64_t start_ms = meter->now_ms;
    for (uint64_t number = first; number < end; number++) {
        PolicyFile file = small_file(number);
        meter->now_ms = start_ms + 1000 * (number - first) / files_per_s;
        policy_open(meter->policy, meter->now_ms, &file);
        count_request(meter);
        policy_read(meter->policy, meter->now_ms, &file, 0, file.size, false);
        count_request(meter);
        fill(meter);
    }
    policy_settle(meter->policy, meter->now_ms);
    fill(meter);
}

static void read_large_file(Meter *meter, uint64_t id, uint64_t size, uint64_t bytes_per_s)
{
    PolicyFile file = {id, 1, id, size};
    uint64_t start_ms = meter->now_ms;
    for (uint64_t offset = 0; offset < size; offset += BLOCK_BYTES) {
        meter->now_ms = start_ms + 1000 * offset / bytes_per_s;
        policy_read(meter->policy, meter->now_ms, &file, offset, BLOCK_BYTES, false);
        count_request(meter);
        fill(meter);
    }
}

static void rank(Meter *meter)
{
    HoardRanking *ranking = policy_hoard_begin(meter->policy, meter->now_ms);
    for (uint64_t number = 0; number < FILES; number++) {
        char path[64];
        HoardCandidate candidate = {small_file(number), .path = path};
        candidate.project = 1 + candidate.file.folder / FOLDERS_PER_PROJECT;
        snprintf(path, sizeof(path), "work/project/folder %u/file %u.c",
                 (unsigned)candidate.file.folder, (unsigned)number);
        policy_hoard_offer(meter->policy, ranking, &candidate);
        count_request(meter);
    }
    AUTO(hoard_plan) HoardPlan plan = {0};
    policy_hoard_end(meter->policy, ranking, &plan);
    policy_hoard_adopt(meter->policy, meter->now_ms, &plan);
    lap(meter);
    fill(meter);
}

int main(void)
{
    Meter meter = {0};
    puts("| workload | µs a request | longest stall, ms | peak, MB | afterwards, MB |\n"
         "|---|---|---|---|---|");
    start(&meter);
    rank(&meter);
    report(&meter, "1,000,000 unused files ranked for the hoard");
    use_files(&meter, 0, FILES / 5, 20000);
    report(&meter, "200,000 files read at speed");
    read_large_file(&meter, 1, 100 * GIB, 100 * MIB);
    report(&meter, "a file of 100 GiB read at speed");

    start(&meter);
    use_files(&meter, 0, FILES / 10, 200);
    report(&meter, "the first 100,000 files read slowly, and cached");
    use_files(&meter, FILES / 10, FILES, 200);
    report(&meter, "the next 900,000");
    rank(&meter);
    report(&meter, "all of them ranked for the hoard");
    policy_free(meter.policy);
    return 0;
}
