/*
 * The byte encoding of everything that drowse stores: fixed-width little-endian numbers, LEB128
 * variable-width numbers, and blobs with a length in front.
 *
 * A Reader never reads past its end. It returns zeros instead and sets `failed`, so a parser reads
 * all its fields and checks once.
 */
#pragma once

#include "drowse/base.h"

typedef struct Writer {
    uint8_t *data;
    size_t size;
    size_t capacity;
} Writer;

void writer_cleanup(Writer *writer);
/* Adds `size` bytes for the caller to fill in. */
uint8_t *put_space(Writer *writer, size_t size);
void put_raw(Writer *writer, const void *data, size_t size);
void put_u32(Writer *writer, uint32_t value);
void put_u64(Writer *writer, uint64_t value);
void put_double(Writer *writer, double value);
void put_number(Writer *writer, uint64_t value);
void put_signed(Writer *writer, int64_t value);
void put_blob(Writer *writer, const void *data, size_t size);
/* A blob that includes the final NUL. NULL is written as an empty string. */
void put_string(Writer *writer, const char *text);

typedef struct Reader {
    const uint8_t *data;
    size_t left;
    bool failed;
} Reader;

/* Pointers returned lead into the reader's memory. */
const uint8_t *get_raw(Reader *reader, size_t size); /* NULL on failure */
uint32_t get_u32(Reader *reader);
uint64_t get_u64(Reader *reader);
double get_double(Reader *reader); /* fails on NaN and infinities */
uint64_t get_number(Reader *reader);
uint32_t get_number32(Reader *reader);
int64_t get_signed(Reader *reader);
const uint8_t *get_blob(Reader *reader, size_t *size);
const char *get_string(Reader *reader); /* "" on failure */
