#include "read_times.h"

#include <math.h>

/* A longer read says that the device was starting or stalled, and not how fast it is. */
#define LONGEST_SAMPLE_US 250000
/* The kernel's readahead arrives slightly out of order. */
#define REORDER_BYTES (2 * BLOCK_BYTES)
/* A run is expected to go on for this many times its length so far. */
#define RUN_GROWTH 8
/* A quicker answer came from the kernel's cache, which says nothing about the next read. */
#define SHORTEST_DISK_SEEK_US 5000

typedef struct Assumption {
    double value;        /* where there are no samples */
    double weight;       /* of that value, beside samples */
    double window;       /* the weight of the samples that are kept */
    double half_life_us; /* of a sample; trying the stick again costs less than a seek */
} Assumption;

static const Assumption assumed_seek_us[DEVICES] = {
    [DEVICE_STICK] = {200, 3, 16, 3e6},
    [DEVICE_DISK] = {12000, 1, 16, 10e6},
};
static const Assumption assumed_us_per_byte[DEVICES] = {
    [DEVICE_STICK] = {1 / 400.0, 256 * KIB, 16 * MIB, 3e6},
    [DEVICE_DISK] = {1 / 200.0, 256 * KIB, 16 * MIB, 10e6},
};

static double fading(const Mean *mean, const Assumption *assumed, uint64_t now_us)
{
    return exp2(-(double)(now_us - MIN(now_us, mean->at_us)) / assumed->half_life_us);
}

static double mean_value(const Mean *mean, const Assumption *assumed, uint64_t now_us)
{
    double kept = fading(mean, assumed, now_us);
    return (kept * mean->sum + assumed->weight * assumed->value) /
           (kept * mean->weight + assumed->weight);
}

static void mean_add(Mean *mean, const Assumption *assumed, Mean sample)
{
    double kept =
        fading(mean, assumed, sample.at_us) * fmax(1 - sample.weight / assumed->window, 0);
    *mean = (Mean){kept * mean->sum + sample.sum, kept * mean->weight + sample.weight,
                   MAX(mean->at_us, sample.at_us)};
}

/* The index of the run that the read continues, or RUNS_FOLLOWED. */
static size_t find_run(const ReadTimes *times, const Read *read)
{
    size_t i = 0;
    for (const Run *run = times->runs; i < RUNS_FOLLOWED; i++, run++)
        if (run->bytes > 0 && run->file == read->file && read->offset + REORDER_BYTES >= run->end &&
            read->offset <= run->end + REORDER_BYTES)
            break;
    return i;
}

static double transfer_us(const ReadTimes *times, Device device, uint64_t bytes, uint64_t now_us)
{
    return (double)bytes *
           mean_value(&times->devices[device].us_per_byte, &assumed_us_per_byte[device], now_us);
}

static double seek_us(const ReadTimes *times, Device device, uint64_t now_us)
{
    double us = mean_value(&times->devices[device].seek_us, &assumed_seek_us[device], now_us);
    return device == DEVICE_DISK ? fmax(us, SHORTEST_DISK_SEEK_US) : us;
}

static double cost_us(const ReadTimes *times, const Read *read, Device device)
{
    size_t i = find_run(times, read);
    Run run = i < RUNS_FOLLOWED ? times->runs[i] : (Run){0};
    uint64_t expected = read->bytes + RUN_GROWTH * run.bytes;
    uint64_t left = read->file_bytes - MIN(read->offset, read->file_bytes);
    double us = transfer_us(times, device, MIN(expected, left), read->began_us);
    if (run.bytes == 0 || run.device != device)
        us += seek_us(times, device, read->began_us);
    return us;
}

Device read_times_sooner(const ReadTimes *times, const Read *read)
{
    return cost_us(times, read, DEVICE_DISK) < cost_us(times, read, DEVICE_STICK) ? DEVICE_DISK
                                                                                  : DEVICE_STICK;
}

static Run *least_recent_run(ReadTimes *times)
{
    Run *oldest = times->runs;
    for (Run *run = oldest + 1; run < times->runs + RUNS_FOLLOWED; run++)
        if (run->read_us < oldest->read_us)
            oldest = run;
    return oldest;
}

void read_times_begin(ReadTimes *times, Read *read)
{
    size_t i = find_run(times, read);
    Run before = i < RUNS_FOLLOWED ? times->runs[i] : (Run){0};
    read->seeks = before.bytes == 0 || before.device != read->device;

    uint64_t end = MAX(before.end, read->offset + read->bytes);
    if (end < read->file_bytes)
        *(i < RUNS_FOLLOWED ? &times->runs[i] : least_recent_run(times)) =
            (Run){read->file, end, before.bytes + read->bytes, read->began_us, read->device};
    else if (i < RUNS_FOLLOWED)
        times->runs[i] = (Run){0};
}

void read_times_end(ReadTimes *times, const Read *read, uint64_t now_us)
{
    Device device = read->device;
    DeviceTimes *own = &times->devices[device];
    /* The time that a read spent behind others has been counted for them. */
    uint64_t from_us = MIN(MAX(read->began_us, own->answered_us), now_us);
    double took_us = (double)MIN(now_us - from_us, LONGEST_SAMPLE_US);
    own->answered_us = MAX(own->answered_us, now_us);
    if (read->wakes)
        return;
    if (read->seeks) {
        double us = fmax(took_us - transfer_us(times, device, read->bytes, now_us), 0);
        /* One slow answer, as from a stick that was suspended, must not decide the matter. */
        if (device == DEVICE_STICK)
            us = fmin(us,
                      2 * (seek_us(times, DEVICE_DISK, now_us) + seek_us(times, device, now_us)));
        mean_add(&own->seek_us, &assumed_seek_us[device], (Mean){us, 1, now_us});
    } else {
        mean_add(&own->us_per_byte, &assumed_us_per_byte[device],
                 (Mean){took_us, (double)read->bytes, now_us});
    }
}
