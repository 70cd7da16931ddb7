/* The parts of an examination. Each adds the obstacles that it finds. */
#pragma once

#include "drowse/doctor.h"
#include "drowse/mounts.h"

/* `format` words the problem. A fatal obstacle rules out any saving. */
void add_obstacle(Diagnosis *diagnosis, const char *id, bool fatal, const char *remedy,
                  const char *format, ...) PRINTF(5, 6);

/* Root, swap and other file systems on the same drives. `own` is the mount of the source. */
void examine_neighbours(Diagnosis *diagnosis, const Mounts *mounts, const Mount *own);
/* Programs that wake disks or set their timers. */
void examine_programs(Diagnosis *diagnosis);
int examine_stick(Diagnosis *diagnosis, const Mounts *mounts, const char *path, Error *error);
