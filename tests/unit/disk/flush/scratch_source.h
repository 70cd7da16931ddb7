/* A source in memory, which is the working folder, and a plan for it that a test fills in. */
#pragma once

#include "flush/internal.h"
#include "unit.h"

extern DiskPass pass;
extern Plan *plan;

void scratch_set_up(void);
void scratch_tear_down(void);
/* As a new daemon would after a crash, which finishes the stored plan. `plan` is empty again. */
void scratch_reopen(void);

/* These return the node's index. */
uint32_t plan_existing(uint32_t folder, const char *name);
uint32_t plan_new(uint32_t folder, const char *name, uint32_t type);
/* With `name` NULL, it is removed. */
void plan_move(uint32_t index, uint32_t folder, const char *name);
void plan_text(uint32_t index, uint64_t offset, const char *text);
void plan_size(uint32_t index, uint64_t size);

/* The step of io.h after so many more fails with EIO, as do all later ones. -1 ends that. */
void fail_after(int steps);

/* Waits for the kernel's clock first, so that the file's times move. */
void write_text(const char *path, const char *text);
/* NULL if there is no such file. A NUL in it is shown as a dot. Valid until the next call. */
const char *read_text(const char *pattern);
