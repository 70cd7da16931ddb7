/*
 * Keeps the index of blocks in the catalog. A file with many blocks has a row of its own. The
 * others share a row with those whose ids are next to theirs, since a million rows would take
 * seconds to load, and the catalog would write a whole page of its index for each.
 */
#pragma once

#include "drowse/blocks.h"
#include "drowse/catalog.h"

/* Encodes the rows that are out of date, which from then on count as saved. Does no I/O. */
void block_rows_take(Blocks *blocks, Writer *rows);
/* Does not commit. */
int block_rows_write(Catalog *catalog, const Writer *rows);

/* As blocks_decode(), for a row of ROW_SMALL_FILES. Of several errors, -EBADMSG is returned. */
int block_rows_decode_small(Blocks *blocks, uint64_t id, Reader row, Segments *segments);
/* Loads whichever row has this file. */
void block_rows_load_file(Blocks *blocks, Catalog *catalog, Segments *segments, uint64_t file);
