/*
 * What scenarios are written with. Each program is written out on its own clock, and the events of
 * all are merged by time when they are played. Times are seconds.
 */
#pragma once

#include "drowse/sim.h"

#define KB 1e3
#define MB 1e6

typedef struct FileSet {
    PolicyFile *files; /* the script's */
    size_t count;
} FileSet;

double script_random(Script *script); /* from 0 up to 1 */
double script_between(Script *script, double low, double high);
/* The wait for the next of events that come at random. */
double script_wait(Script *script, double mean_s);
/* An index below `count`, the chance of each falling as 1 / (index + 1). */
size_t script_zipf(Script *script, size_t count);

/* Files that exist from the start, of `total` bytes. `spread` is the sigma of their log-normal. */
FileSet script_files(Script *script, size_t count, double total, double spread, size_t per_folder,
                     const char *extension);
/* A file in no folder, for workloads at the level of blocks. */
PolicyFile script_region(Script *script, double size);

void script_event(Script *script, double at_s, EventKind kind, const PolicyFile *file,
                  uint64_t offset, uint64_t length);
void script_power(Script *script, double at_s, PowerState power);
/* These open the file and go through it at a rate, and return when they are done. */
double script_read(Script *script, double at_s, const PolicyFile *file, double bytes_per_s);
double script_write(Script *script, double at_s, const PolicyFile *file, double bytes_per_s);
double script_read_part(Script *script, double at_s, const PolicyFile *file, uint64_t offset,
                        uint64_t length, double bytes_per_s);
double script_read_all(Script *script, double at_s, FileSet set, double bytes_per_s);

/* Plays all that comes before this time. Nothing may be added before it afterwards. */
void script_play(Script *script, double until_s);
/* Plays up to this time and empties the page cache. */
void script_reboot(Script *script, double at_s);

void write_programming(Script *script);
void write_networking(Script *script);
void write_hoarding(Script *script);
void write_laptop(Script *script);
void write_desktop(Script *script);
void write_server(Script *script);
void write_photos(Script *script);
void write_tracks(Script *script);
void write_project(Script *script);
void write_seeking(Script *script);
void write_library(Script *script);
