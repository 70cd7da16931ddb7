#include "drowse/block_rows.h"

#include <stdlib.h>

#define FILES_PER_ROW 64
#define SMALL_BYTES_MAX 256 /* of a file's part of a row */

/* Empty contents delete the row. */
static void put_row(Writer *rows, RowKind kind, uint64_t id, const Writer *contents)
{
    put_number(rows, kind);
    put_number(rows, id);
    put_blob(rows, contents->data, contents->size);
}

/* Spares encoding a film for each change to a file beside it. */
static bool is_surely_large(const Blocks *blocks, uint64_t file)
{
    size_t count = 0;
    for (CachedBlock block = {.file = file}; blocks_seek(blocks, &block) && block.file == file;
         block.index++)
        if (++count > SMALL_BYTES_MAX)
            return true;
    return false;
}

static void take_row(const Blocks *blocks, uint64_t id, Writer *rows)
{
    AUTO(writer) Writer shared = {0}, own = {0};
    for (uint64_t i = 0; i < FILES_PER_ROW; i++) {
        uint64_t file = id * FILES_PER_ROW + i;
        bool unsaved = map_get(&blocks->unsaved, file) != NULL;
        own.size = 0;
        if (unsaved || !is_surely_large(blocks, file))
            blocks_encode(blocks, file, &own);
        if (own.size > 0 && own.size <= SMALL_BYTES_MAX) {
            put_number(&shared, i);
            put_blob(&shared, own.data, own.size);
            own.size = 0;
        }
        if (unsaved)
            put_row(rows, ROW_BLOCKS, file, &own);
    }
    put_row(rows, ROW_SMALL_FILES, id, &shared);
}

static int by_value(const void *a, const void *b)
{
    return COMPARE(*(const uint64_t *)a, *(const uint64_t *)b);
}

void block_rows_take(Blocks *blocks, Writer *rows)
{
    AUTO(map) Map wanted = {0};
    MAP_FOREACH (each, &blocks->unsaved)
        map_put(&wanted, each.key / FILES_PER_ROW);
    AUTO(memory) uint64_t *ids = NULL;
    size_t count = 0;
    MAP_FOREACH (each, &wanted)
        ARRAY_PUSH(ids, count, each.key);
    /* They are loaded in the order written, and the index is quickest to fill in its own order. */
    array_sort(ids, count, sizeof(*ids), by_value);
    for (size_t i = 0; i < count; i++)
        take_row(blocks, ids[i], rows);
    map_cleanup(&blocks->unsaved);
}

int block_rows_write(Catalog *catalog, const Writer *rows)
{
    AUTO(writer) Writer contents = {0};
    int r = 0;
    for (Reader reader = {.data = rows->data, .left = rows->size}; reader.left > 0 && r == 0;) {
        RowKind kind = (RowKind)get_number(&reader);
        uint64_t id = get_number(&reader);
        size_t size;
        const uint8_t *bytes = get_blob(&reader, &size);
        contents.size = 0;
        put_raw(&contents, bytes, size);
        r = size ? catalog_put(catalog, kind, id, &contents) : catalog_delete(catalog, kind, id);
    }
    return r;
}

int block_rows_decode_small(Blocks *blocks, uint64_t id, Reader row, Segments *segments)
{
    int worst = 0;
    while (row.left > 0) {
        uint64_t i = get_number(&row);
        Reader own = {0};
        own.data = get_blob(&row, &own.left);
        if (row.failed || i >= FILES_PER_ROW)
            return -EBADMSG;
        int r = blocks_decode(blocks, id * FILES_PER_ROW + i, own, segments);
        if (r < 0 && worst != -EBADMSG)
            worst = r;
    }
    return worst;
}

void block_rows_load_file(Blocks *blocks, Catalog *catalog, Segments *segments, uint64_t file)
{
    AUTO(writer) Writer row = {0};
    if (catalog_get(catalog, ROW_BLOCKS, file, &row) == 0)
        blocks_decode(blocks, file, (Reader){.data = row.data, .left = row.size}, segments);
    if (!blocks_has_file(blocks, file) &&
        catalog_get(catalog, ROW_SMALL_FILES, file / FILES_PER_ROW, &row) == 0)
        block_rows_decode_small(blocks, file / FILES_PER_ROW,
                                (Reader){.data = row.data, .left = row.size}, segments);
}
