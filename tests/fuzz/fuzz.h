/* What the fuzz targets share. Their files go in the working folder, which scripts/fuzz makes. */
#pragma once

#include "drowse/stick.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define REQUIRE(condition) ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition))
_Noreturn void fuzz_fail(const char *file, int line, const char *condition);

/* The folder "stick/OURS", and keys for it. */
Stick *fuzz_stick(void);
const Keys *fuzz_keys(void);

void fuzz_write(const char *path, const void *data, size_t size);
void fuzz_read(const char *path, Writer *contents);
/* Writes `sound` with the damage that the rest of the input describes: a cut, then patches. */
void fuzz_write_damaged(const char *path, const Writer *sound, Reader *input);
/* The input as an open file. */
FILE *fuzz_open(const uint8_t *data, size_t size);
