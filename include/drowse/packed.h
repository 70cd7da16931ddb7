/*
 * A sorted table with a row for each block of each file, for millions of rows where a Map would
 * take several times the memory. Rows lie in small pages, and each row stores only how it differs
 * from the one before, so a row that repeats its neighbour's values takes one byte.
 *
 * The page that was used last is kept unpacked. Going through rows in order is therefore cheap, and
 * a row elsewhere costs about a microsecond. Even reading changes which page that is, so the caller
 * serialises all calls.
 */
#pragma once

#include "drowse/base.h"

#define PACKED_VALUES 4

typedef struct PackedRow {
    uint64_t file;
    uint64_t index;
    uint64_t values[PACKED_VALUES];
} PackedRow;

/* All zeros is empty. */
typedef struct Packed {
    struct PackedPages *pages;
    size_t count;
} Packed;

/* Empties the table and frees its memory. It can be used again. */
void packed_cleanup(Packed *packed);
/* These two leave `row` untouched if they return false. */
bool packed_get(const Packed *packed, uint64_t file, uint64_t index, PackedRow *row);
/* The first row from that place on, which may be a later file's. */
bool packed_seek(const Packed *packed, uint64_t file, uint64_t index, PackedRow *row);
/* Adds the row, or replaces the one with its file and index. The index is below UINT64_MAX. */
void packed_put(Packed *packed, const PackedRow *row);
bool packed_remove(Packed *packed, uint64_t file, uint64_t index);

/* Each visits rows in order. Rows may be added, changed and removed meanwhile. */
#define PACKED_FOREACH(row, packed)                                                                \
    for (PackedRow row = {0}; packed_seek((packed), (row).file, (row).index, &(row)); (row).index++)
#define PACKED_FOREACH_OF_FILE(row, packed, id, first)                                             \
    for (PackedRow row = {.index = (first)};                                                       \
         packed_seek((packed), (id), (row).index, &(row)) && (row).file == (id); (row).index++)
