/* The parts of an examination. Each adds the obstacles that it finds. */
#pragma once

#include "drowse/doctor.h"
#include "drowse/mounts.h"

/* The drives under `mount`, and whether they can be stopped. */
void examine_drives(Diagnosis *diagnosis, const Mount *mount, const Settings *settings);
/* Root, swap and other file systems on the same drives. `own` is the mount of the source. */
void examine_neighbours(Diagnosis *diagnosis, const Mounts *mounts, const Mount *own);
/* Programs that wake disks or set their timers. */
void examine_programs(Diagnosis *diagnosis);
/* The stick that was named, or else the one that the mount uses: its fitness and its draw. */
int examine_stick(Diagnosis *diagnosis, const Mounts *mounts, const Examination *examination,
                  Error *error);
