/* How much RAM this process can count on. */
#pragma once

#include "drowse/base.h"

/* The machine's RAM, or the limit of the process's cgroup if that is less. */
uint64_t memory_available(void);
/* The least memory.max of `cgroup` and those above it, mounted at `root`; or UINT64_MAX. */
uint64_t memory_cgroup_limit(const char *root, const char *cgroup);
