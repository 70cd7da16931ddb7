/*
 * Power cuts and failing devices under the real tree, with no FUSE and no keeper thread.
 * docs/reliability.md describes the method. Everything happens in a working folder in memory, where
 * DISK and STICK stand for the two devices.
 */
#pragma once

#include "drowse/tree.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DISK "disk"
#define STICK "stick"

/* main.c */
/* What is being tried, for the report of a failure. */
extern Error situation;
_Noreturn void fail(const char *format, ...) PRINTF(1, 2);
#define REQUIRE(condition)                                                                         \
    ((condition) ? (void)0 : fail("%s:%d: not true: %s", __FILE__, __LINE__, #condition))

/* From 0 to `bound` - 1. */
uint64_t random_below(uint64_t *state, uint64_t bound);

/* hardware.c */
/* Moves drowse's clock on, and with it the ctime of every later change. */
void let_time_pass(int64_t ns);
/* A time from the kernel, as drowse is to see it. */
int64_t shifted_time(int64_t real_ns);
/* Returns once the kernel would give a change a later ctime than any so far. */
void wait_for_tick(void);
/* If set, it is asked before each read and can fail it. */
extern int (*before_read)(int fd);
typedef enum Device {
    DEVICE_DISK,
    DEVICE_STICK,
    DEVICES,
} Device;
/* `name` gets the last part of the descriptor's path. */
Device device_of(int fd, char name[NAME_MAX + 1]);

/* The tests. Each tries one seed, and adds to the totals that its report prints. */
void cuts_try(uint64_t seed, bool thorough);
void cuts_report(bool thorough);
void lost_syncs_try(uint64_t seed, bool thorough);
void refusals_try(uint64_t seed, bool thorough);
void pulls_try(uint64_t seed, bool thorough);
void faults_report(bool thorough);
void outside_try(uint64_t seed, bool thorough);
