/*
 * The catalog: sealed rows in an SQLite database on the stick, found by keyed hash. It is only ever
 * an index. When SQLite finds it damaged it starts again empty, and rows are simply missing.
 *
 * Any thread may call. Every call may wait for the stick.
 */
#pragma once

#include "drowse/map.h"
#include "drowse/stick.h"

typedef struct Catalog Catalog;

typedef enum RowKind {
    ROW_LISTING = 1,
    ROW_BLOCKS = 2,
    ROW_POLICY = 3,
    ROW_SMALL_FILES = 4,
} RowKind;

/* -EPROTO if it is of a newer format. With `read_only`, damage is -EBADMSG and is left as it is. */
int catalog_open(Stick *stick, const Keys *keys, bool read_only, Catalog **ret);
/* Forgets what was not committed. */
void catalog_free(Catalog *catalog);

/* -ENOENT if the row is missing or its seal does not hold. */
int catalog_get(Catalog *catalog, RowKind kind, uint64_t id, Writer *contents);
/* Writes nothing if the row already has these contents. Commits by itself now and then. */
int catalog_put(Catalog *catalog, RowKind kind, uint64_t id, const Writer *contents);
int catalog_delete(Catalog *catalog, RowKind kind, uint64_t id);
int catalog_commit(Catalog *catalog);

typedef struct CatalogCount {
    uint64_t rows;
    uint64_t damaged;
} CatalogCount;

/* Visits each intact row of a kind. `visit` must not call the catalog. */
typedef void CatalogVisit(void *context, uint64_t id, Reader contents);
int catalog_each(Catalog *catalog, RowKind kind, CatalogVisit *visit, void *context,
                 CatalogCount *count);
/* Deletes the rows of a kind but those with these ids. */
int catalog_keep_only(Catalog *catalog, RowKind kind, const uint64_t *ids, size_t count);

/* These two never wait. */
uint64_t catalog_bytes(const Catalog *catalog);
/* Whether it had to start again since the last call. */
bool catalog_was_reset(Catalog *catalog);
