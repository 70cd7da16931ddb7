/*
 * The three kinds of contender. Each takes events in order and adds up time and energy in
 * `devices`.
 */
#pragma once

#include "devices.h"
#include "names.h"

/* A disk with no stick: spinning always, or spun down by a fixed timer. */
typedef struct Plain {
    Devices *devices;
    double timeout_ms;
    double dirty_since_ms;
    uint64_t dirty_bytes;
} Plain;

void plain_take(Plain *plain, const Event *event);
void plain_advance(Plain *plain, double now_ms);

/* What the daemon does around the policy. */
typedef struct Mount Mount;

Mount *mount_new(Devices *devices, const Names *names);
void mount_free(Mount *mount);
/* Returns whether the event is a read that the stick served. */
bool mount_take(Mount *mount, const Event *event);
void mount_advance(Mount *mount, double now_ms);

/* The least that any policy could use. */
typedef struct Bound Bound;

Bound *bound_new(Devices *devices);
void bound_free(Bound *bound);
/* Returns whether the event is a read that could have been foreseen. */
bool bound_take(Bound *bound, const Event *event);
void bound_finish(Bound *bound, double end_ms);
