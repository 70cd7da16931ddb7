#include "drowse/catalog.h"
#include "catalog_vfs.h"
#include "drowse/log.h"

#include <stdlib.h>
#include <string.h>

#define CATALOG_NAME "CATALOG.DB"
/* Small enough that a slow stick writes a batch in well under a second. */
#define BATCH_BYTES (2 * MIB)
#define ROW_OVERHEAD_BYTES 64

#define SETTINGS                                                                                   \
    "PRAGMA page_size = 16384; PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = OFF;"        \
    "PRAGMA synchronous = NORMAL; PRAGMA cache_size = -4096; PRAGMA temp_store = MEMORY;"          \
    "PRAGMA cell_size_check = ON; PRAGMA secure_delete = OFF;"
/* Rows lie in the order written, so that only the small index of keys is updated at random. */
#define SCHEMA                                                                                     \
    "BEGIN; CREATE TABLE rows(key INTEGER NOT NULL UNIQUE, kind INTEGER NOT NULL,"                 \
    " value BLOB NOT NULL);" SET_VERSION "COMMIT;"
/*
 * Version 2 only adds holes and ROW_SMALL_FILES, so a catalog of version 1 is also one of version
 * 2.
 */
#define CATALOG_VERSION 2
#define SET_VERSION "PRAGMA user_version = 2;"

enum {
    GET,
    PUT,
    DELETE,
    EACH,
    KEYS,
    STATEMENTS
};

static const char *const statement_texts[STATEMENTS] = {
    [GET] = "SELECT value FROM rows WHERE key = ?1",
    [PUT] = "INSERT OR REPLACE INTO rows(key, kind, value) VALUES(?1, ?2, ?3)",
    [DELETE] = "DELETE FROM rows WHERE key = ?1",
    [EACH] = "SELECT value, key FROM rows WHERE kind = ?1",
    [KEYS] = "SELECT key FROM rows WHERE kind = ?1",
};

struct Catalog {
    Stick *stick;
    const Keys *keys;
    bool read_only;
    atomic_bool was_reset;

    pthread_mutex_t lock;
    CatalogVfs vfs;
    sqlite3 *db; /* NULL once the stick has failed */
    sqlite3_stmt *statements[STATEMENTS];
    uint64_t batch_bytes;
};

static void disconnect(Catalog *catalog)
{
    if (!catalog->db)
        return;
    for (size_t i = 0; i < STATEMENTS; i++) {
        sqlite3_finalize(catalog->statements[i]);
        catalog->statements[i] = NULL;
    }
    sqlite3_close(catalog->db);
    catalog->db = NULL;
    catalog->batch_bytes = 0;
    catalog_vfs_stop(&catalog->vfs);
    stick_close_file(catalog->stick, catalog->vfs.fd);
}

static int execute(Catalog *catalog, const char *text)
{
    return sqlite3_exec(catalog->db, text, NULL, NULL, NULL) == SQLITE_OK ? 0 : -EBADMSG;
}

static int read_version(Catalog *catalog)
{
    sqlite3_stmt *query = NULL;
    int version = 0;
    if (sqlite3_prepare_v2(catalog->db, "PRAGMA user_version", -1, &query, NULL) == SQLITE_OK &&
        sqlite3_step(query) == SQLITE_ROW)
        version = sqlite3_column_int(query, 0);
    sqlite3_finalize(query);
    return version > CATALOG_VERSION ? -EPROTO : version < 1 ? -EBADMSG : version;
}

static int connect(Catalog *catalog, StickMode mode)
{
    int fd = stick_open_file(catalog->stick, CATALOG_NAME, mode);
    if (fd < 0)
        return fd;
    int64_t bytes = stick_file_size(catalog->stick, fd);
    catalog_vfs_start(&catalog->vfs, catalog->stick, fd, (uint64_t)MAX(bytes, 0));
    int flags =
        SQLITE_OPEN_NOMUTEX | (mode == STICK_READ ? SQLITE_OPEN_READONLY : SQLITE_OPEN_READWRITE);
    if (sqlite3_open_v2(CATALOG_NAME, &catalog->db, flags, catalog->vfs.name) != SQLITE_OK)
        return -EBADMSG;

    /* The schema comes from the stick, so it must not be able to run anything. */
    sqlite3_db_config(catalog->db, SQLITE_DBCONFIG_ENABLE_TRIGGER, 0, NULL);
    sqlite3_db_config(catalog->db, SQLITE_DBCONFIG_ENABLE_VIEW, 0, NULL);
    sqlite3_db_config(catalog->db, SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0, NULL);
    int version = mode == STICK_CREATE ? CATALOG_VERSION : read_version(catalog);
    int r = version < 0 ? version : execute(catalog, SETTINGS);
    if (r == 0 && mode == STICK_UPDATE && version < CATALOG_VERSION)
        r = execute(catalog, SET_VERSION);
    if (r == 0 && mode == STICK_CREATE)
        r = execute(catalog, SCHEMA);
    for (size_t i = 0; i < STATEMENTS && r == 0; i++)
        if (sqlite3_prepare_v2(catalog->db, statement_texts[i], -1, &catalog->statements[i],
                               NULL) != SQLITE_OK)
            r = -EBADMSG;
    return r;
}

static int start_afresh(Catalog *catalog)
{
    disconnect(catalog);
    if (connect(catalog, STICK_CREATE) == 0)
        return 0;
    disconnect(catalog);
    stick_fail(catalog->stick, "would not take a new catalog");
    return -ENODEV;
}

/* Ends a call: `r` is -EBADMSG if SQLite reported anything amiss. */
static int finish(Catalog *catalog, int r)
{
    if (r == -EBADMSG && stick_failure(catalog->stick)) {
        disconnect(catalog);
        r = -ENODEV;
    } else if (r == -EBADMSG && !catalog->read_only) {
        log_warning("The catalog on the stick is damaged. It is being rebuilt from the disk.");
        start_afresh(catalog);
        catalog->was_reset = true;
    }
    pthread_mutex_unlock(&catalog->lock);
    return r;
}

static int begin(Catalog *catalog)
{
    pthread_mutex_lock(&catalog->lock);
    return catalog->db ? 0 : -ENODEV;
}

int catalog_open(Stick *stick, const Keys *keys, bool read_only, Catalog **ret)
{
    Catalog *catalog = xcalloc(1, sizeof(*catalog));
    catalog->stick = stick;
    catalog->keys = keys;
    catalog->read_only = read_only;
    pthread_mutex_init(&catalog->lock, NULL);

    int r = connect(catalog, read_only ? STICK_READ : STICK_UPDATE);
    if (!read_only && r == -EBADMSG && !stick_failure(stick))
        log_warning("The catalog on the stick is damaged. The cache starts cold.");
    if (!read_only && (r == -EBADMSG || r == -ENOENT))
        r = start_afresh(catalog);
    if (r < 0) {
        catalog_free(catalog);
        return r;
    }
    *ret = catalog;
    return 0;
}

void catalog_free(Catalog *catalog)
{
    if (!catalog)
        return;
    disconnect(catalog);
    free(catalog);
}

static sqlite3_int64 row_key(const Catalog *catalog, RowKind kind, uint64_t id)
{
    AUTO(writer) Writer identity = {0};
    put_number(&identity, kind);
    put_number(&identity, id);
    return (sqlite3_int64)keyed_hash(catalog->keys, identity.data, identity.size);
}

/* Opens the sealed value in the query's first column, if it is a row of this kind and key. */
static bool open_row(const Catalog *catalog, sqlite3_stmt *query, RowKind kind, sqlite3_int64 key,
                     uint64_t *id, Writer *contents)
{
    const void *value = sqlite3_column_blob(query, 0);
    size_t size = (size_t)sqlite3_column_bytes(query, 0);
    AUTO(memory) uint8_t *item = xmemdup(value, size);
    Reader plain;
    if (unseal(catalog->keys, (SealContext){.purpose = SEAL_CATALOG}, item, size, &plain) < 0 ||
        get_number(&plain) != kind)
        return false;
    *id = get_number(&plain);
    if (plain.failed || row_key(catalog, kind, *id) != key)
        return false;
    contents->size = 0;
    put_raw(contents, plain.data, plain.left);
    return true;
}

static int get(Catalog *catalog, RowKind kind, sqlite3_int64 key, Writer *contents)
{
    sqlite3_stmt *query = catalog->statements[GET];
    sqlite3_bind_int64(query, 1, key);
    uint64_t id;
    bool found =
        sqlite3_step(query) == SQLITE_ROW && open_row(catalog, query, kind, key, &id, contents);
    return sqlite3_reset(query) != SQLITE_OK ? -EBADMSG : found ? 0 : -ENOENT;
}

int catalog_get(Catalog *catalog, RowKind kind, uint64_t id, Writer *contents)
{
    int r = begin(catalog);
    return finish(catalog, r < 0 ? r : get(catalog, kind, row_key(catalog, kind, id), contents));
}

static int commit(Catalog *catalog)
{
    catalog->batch_bytes = 0;
    return sqlite3_get_autocommit(catalog->db) ? 0 : execute(catalog, "COMMIT");
}

/* Runs a bound statement as part of the current batch. */
static int change(Catalog *catalog, sqlite3_stmt *statement, size_t bytes)
{
    int r = sqlite3_get_autocommit(catalog->db) ? execute(catalog, "BEGIN") : 0;
    if (r == 0 && sqlite3_step(statement) != SQLITE_DONE)
        r = -EBADMSG;
    sqlite3_reset(statement);
    sqlite3_clear_bindings(statement);
    catalog->batch_bytes += bytes + ROW_OVERHEAD_BYTES;
    return r == 0 && catalog->batch_bytes >= BATCH_BYTES ? commit(catalog) : r;
}

static int put(Catalog *catalog, RowKind kind, uint64_t id, const Writer *contents)
{
    sqlite3_int64 key = row_key(catalog, kind, id);
    AUTO(writer) Writer plain = {0}, sealed = {0};
    int r = get(catalog, kind, key, &plain);
    if (r == -EBADMSG)
        return r;
    if (r == 0 && plain.size == contents->size &&
        (plain.size == 0 || memcmp(plain.data, contents->data, plain.size) == 0))
        return 0;

    plain.size = 0;
    put_number(&plain, kind);
    put_number(&plain, id);
    put_raw(&plain, contents->data, contents->size);
    put_sealed(&sealed, catalog->keys, (SealContext){.purpose = SEAL_CATALOG}, plain.data,
               plain.size);
    sqlite3_stmt *statement = catalog->statements[PUT];
    sqlite3_bind_int64(statement, 1, key);
    sqlite3_bind_int(statement, 2, (int)kind);
    if (sqlite3_bind_blob64(statement, 3, sealed.data, sealed.size, SQLITE_STATIC) != SQLITE_OK)
        return -EFBIG;
    return change(catalog, statement, sealed.size);
}

int catalog_put(Catalog *catalog, RowKind kind, uint64_t id, const Writer *contents)
{
    int r = begin(catalog);
    return finish(catalog, r < 0 ? r : put(catalog, kind, id, contents));
}

static int delete_key(Catalog *catalog, sqlite3_int64 key)
{
    sqlite3_bind_int64(catalog->statements[DELETE], 1, key);
    return change(catalog, catalog->statements[DELETE], 0);
}

int catalog_delete(Catalog *catalog, RowKind kind, uint64_t id)
{
    int r = begin(catalog);
    return finish(catalog, r < 0 ? r : delete_key(catalog, row_key(catalog, kind, id)));
}

int catalog_commit(Catalog *catalog)
{
    int r = begin(catalog);
    if (r == 0 && (r = commit(catalog)) == 0)
        sqlite3_db_release_memory(catalog->db); /* a pause in the work follows */
    return finish(catalog, r);
}

int catalog_each(Catalog *catalog, RowKind kind, CatalogVisit *visit, void *context,
                 CatalogCount *count)
{
    int r = begin(catalog);
    if (r < 0)
        return finish(catalog, r);

    AUTO(writer) Writer contents = {0};
    sqlite3_stmt *query = catalog->statements[EACH];
    sqlite3_bind_int(query, 1, (int)kind);
    while (sqlite3_step(query) == SQLITE_ROW) {
        uint64_t id;
        count->rows++;
        if (!open_row(catalog, query, kind, sqlite3_column_int64(query, 1), &id, &contents))
            count->damaged++;
        else if (visit)
            visit(context, id, (Reader){.data = contents.data, .left = contents.size});
    }
    return finish(catalog, sqlite3_reset(query) == SQLITE_OK ? 0 : -EBADMSG);
}

static int by_key(const void *a, const void *b)
{
    return COMPARE(*(const sqlite3_int64 *)a, *(const sqlite3_int64 *)b);
}

int catalog_keep_only(Catalog *catalog, RowKind kind, const uint64_t *ids, size_t count)
{
    AUTO(memory) sqlite3_int64 *kept = xcalloc(count, sizeof(*kept));
    for (size_t i = 0; i < count; i++)
        kept[i] = row_key(catalog, kind, ids[i]);
    array_sort(kept, count, sizeof(*kept), by_key);

    int r = begin(catalog);
    if (r < 0)
        return finish(catalog, r);

    AUTO(memory) sqlite3_int64 *others = NULL;
    size_t other_count = 0;
    sqlite3_stmt *query = catalog->statements[KEYS];
    sqlite3_bind_int(query, 1, (int)kind);
    while (sqlite3_step(query) == SQLITE_ROW) {
        sqlite3_int64 key = sqlite3_column_int64(query, 0);
        if (!bsearch(&key, kept, count, sizeof(*kept), by_key))
            ARRAY_PUSH(others, other_count, key);
    }
    r = sqlite3_reset(query) == SQLITE_OK ? 0 : -EBADMSG;
    for (size_t i = 0; i < other_count && r == 0; i++)
        r = delete_key(catalog, others[i]);
    return finish(catalog, r);
}

uint64_t catalog_bytes(const Catalog *catalog)
{
    return catalog->vfs.bytes;
}

bool catalog_was_reset(Catalog *catalog)
{
    return atomic_exchange(&catalog->was_reset, false);
}
