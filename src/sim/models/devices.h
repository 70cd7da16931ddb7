/*
 * The power and time of a disk and a stick. Times are milliseconds, with fractions. A request is
 * not delayed in the trace when a device is busy; it only queues on that device.
 */
#pragma once

#include "drowse/sim.h"

typedef struct Devices {
    const Settings *settings;
    SimStick stick;
    double break_even_ms;
    bool docked; /* nothing is booked meanwhile */
    bool asleep;
    double booked_ms;
    double disk_free_ms, stick_free_ms; /* when each has done all that it was given */
    double up_ms;                       /* when the latest spin-up is over */
    bool waited;                        /* a program has waited for it */
    double stick_booked_ms;
    double idle_since_ms;
    uint64_t head_file, head_offset;

    double counted_ms, asleep_ms, idle_ms, unusable_ms;
    double disk_busy_ms, stick_busy_ms, transition_joules;
    double stick_suspended_ms, wait_ms, longest_wait_ms;
    uint64_t waits, stick_resumes, stick_read_bytes, stick_written_bytes;
    double *spinups_ms; /* when each began */
    size_t spinups;
} Devices;

void devices_init(Devices *devices, const Settings *settings, SimStick stick);
void devices_cleanup(Devices *devices);
void devices_dock(Devices *devices, double at_ms, bool docked);
void devices_spin_down(Devices *devices, double at_ms);
void devices_spin_up(Devices *devices, double at_ms);
/* A program's request needs the disk. It waits if a spin-up is under way. */
void devices_await_disk(Devices *devices, double at_ms);
/* One request to a spinning disk. It costs a seek unless it goes on from the one before. */
void devices_use_disk(Devices *devices, double at_ms, uint64_t file, uint64_t offset,
                      uint64_t length);
void devices_use_stick(Devices *devices, double at_ms, uint64_t read_bytes, uint64_t written_bytes);
/* Fills in all but the reads and hits. */
void devices_report(Devices *devices, double end_ms, SimResult *result);
