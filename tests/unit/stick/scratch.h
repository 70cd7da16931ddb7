/* A stick in a temporary folder, made afresh for each test. */
#pragma once

#include "drowse/stick.h"
#include "unit.h"

extern Stick *stick;
extern Keys keys;

void scratch_set_up(void);
void scratch_tear_down(void);
/* Opens the folder again, with another time-out. */
void scratch_reopen(uint64_t timeout_ms);
/* The path of one of the stick's files. It lasts until the next call. */
const char *scratch_path(const char *name);
void scratch_flip(const char *name, uint64_t offset);
bool scratch_contains(const char *name, const char *text);
