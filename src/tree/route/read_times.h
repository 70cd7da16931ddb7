/*
 * Which device would answer a read sooner, judged by how long recent reads took. This is pure:
 * times come in as arguments.
 *
 * A read costs a seek, unless it continues where the same device left off in that file, plus a time
 * for each byte. A "run" is a series of reads that continue each other. The longer it has lasted,
 * the more is expected to follow, so a run moves to the device with the higher rate once that is
 * worth a seek.
 *
 * What was measured fades back to what a hard disk and an SSD would take. So a device that has been
 * passed over is tried again in time, but never the disk for a scattered read on a good stick.
 */
#pragma once

#include "drowse/base.h"

#define RUNS_FOLLOWED 8
#define DEVICES 2

typedef enum Device {
    DEVICE_STICK,
    DEVICE_DISK,
    DEVICE_EITHER,
} Device;

/* A weighted mean of recent samples. */
typedef struct Mean {
    double sum, weight; /* as of `at_us` */
    uint64_t at_us;
} Mean;

typedef struct DeviceTimes {
    Mean seek_us, us_per_byte;
    uint64_t answered_us; /* when its last read ended */
} DeviceTimes;

typedef struct Run {
    uint64_t file, end, bytes;
    uint64_t read_us;
    Device device; /* that served its last read */
} Run;

/* All zeros is the state in which nothing has been measured. */
typedef struct ReadTimes {
    DeviceTimes devices[DEVICES];
    Run runs[RUNS_FOLLOWED];
} ReadTimes;

typedef struct Read {
    uint64_t file, file_bytes;
    uint64_t offset, bytes;
    uint64_t began_us;
    Device device;
    bool wakes; /* the disk has to start first, so the time says nothing about reading */
    bool seeks; /* set by read_times_begin() */
} Read;

Device read_times_sooner(const ReadTimes *times, const Read *read);
/* Every read goes through these two, whether or not there was a choice. */
void read_times_begin(ReadTimes *times, Read *read);
void read_times_end(ReadTimes *times, const Read *read, uint64_t now_us);
