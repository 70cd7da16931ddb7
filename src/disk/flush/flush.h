/*
 * Takes a plan of pending changes to the disk, so that a crash at any step can be recovered from.
 * The tree's side of this is in drowse/plan.h, and the stored bytes are in docs/format.md.
 *
 *   compare.c -> prepare.c -> (commit) -> leave.c -> arrive.c -> update.c -> (finish)
 *       |            |            ^                                             |
 *       +--> given up             +---- after a crash or a refusal -------------+
 *
 * F1. Until the commit, no name or contents of the user's has changed.
 * F2. From the commit on, the stored plan and the stages hold all that is needed to finish.
 * F3. Each step after the commit can be repeated: it checks the inode that it is about to touch.
 * F4. No step replaces a name, or overwrites bytes, that the plan did not find there.
 * F5. Work grows with the size of the plan, and not with its depth as well.
 */
#pragma once

#include "drowse/gate.h"

/* Finishes a flush that a crash interrupted, or clears away one that was never committed. */
int plan_resume(const DiskPass *pass);
