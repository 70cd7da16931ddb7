#include "catalog_vfs.h"

#include <stdio.h>
#include <string.h>

#define RUN_MAX_BYTES MIB

typedef struct File {
    sqlite3_file base;
    CatalogVfs *vfs;
} File;

static CatalogVfs *vfs_of(sqlite3_file *file)
{
    return ((File *)file)->vfs;
}

static int write_run(CatalogVfs *vfs, bool sync)
{
    if (vfs->run.size == 0 && !sync)
        return SQLITE_OK;
    int r = stick_write(vfs->stick, vfs->fd, vfs->run_offset, &vfs->run, sync);
    return r < 0 ? SQLITE_IOERR_WRITE : SQLITE_OK;
}

static int file_read(sqlite3_file *file, void *buffer, int size, sqlite3_int64 offset)
{
    CatalogVfs *vfs = vfs_of(file);
    if (write_run(vfs, false) != SQLITE_OK)
        return SQLITE_IOERR_READ;
    AUTO(memory) uint8_t *data = NULL;
    ssize_t n = stick_read(vfs->stick, vfs->fd, (uint64_t)offset, (size_t)size, &data);
    if (n < 0)
        return SQLITE_IOERR_READ;
    memcpy(buffer, data, (size_t)n);
    memset((uint8_t *)buffer + n, 0, (size_t)(size - n));
    return n < size ? SQLITE_IOERR_SHORT_READ : SQLITE_OK;
}

static int file_write(sqlite3_file *file, const void *buffer, int size, sqlite3_int64 offset)
{
    CatalogVfs *vfs = vfs_of(file);
    bool adjoins = (uint64_t)offset == vfs->run_offset + vfs->run.size;
    if ((!adjoins || vfs->run.size >= RUN_MAX_BYTES) && write_run(vfs, false) != SQLITE_OK)
        return SQLITE_IOERR_WRITE;
    if (vfs->run.size == 0)
        vfs->run_offset = (uint64_t)offset;
    put_raw(&vfs->run, buffer, (size_t)size);
    vfs->bytes = MAX(vfs->bytes, (uint64_t)(offset + size));
    return SQLITE_OK;
}

static int file_truncate(sqlite3_file *file, sqlite3_int64 size)
{
    CatalogVfs *vfs = vfs_of(file);
    if (write_run(vfs, false) != SQLITE_OK ||
        stick_truncate(vfs->stick, vfs->fd, (uint64_t)size) < 0)
        return SQLITE_IOERR_TRUNCATE;
    vfs->bytes = (uint64_t)size;
    return SQLITE_OK;
}

static int file_sync(sqlite3_file *file, UNUSED int flags)
{
    return write_run(vfs_of(file), true);
}

static int file_size(sqlite3_file *file, sqlite3_int64 *size)
{
    *size = (sqlite3_int64)vfs_of(file)->bytes;
    return SQLITE_OK;
}

/* Serves as xClose, xSectorSize (the default) and xDeviceCharacteristics (none). */
static int file_zero(UNUSED sqlite3_file *file)
{
    return 0;
}

/* The lock on the source's state folder already keeps other daemons out. */
static int file_lock(UNUSED sqlite3_file *file, UNUSED int level)
{
    return SQLITE_OK;
}

static int file_is_reserved(UNUSED sqlite3_file *file, int *reserved)
{
    *reserved = 0;
    return SQLITE_OK;
}

static int file_control(UNUSED sqlite3_file *file, UNUSED int operation, UNUSED void *argument)
{
    return SQLITE_NOTFOUND;
}

static int vfs_open(sqlite3_vfs *vfs, UNUSED const char *name, sqlite3_file *file, int flags,
                    int *flags_out)
{
    static const sqlite3_io_methods methods = {
        .iVersion = 1,
        .xClose = file_zero,
        .xRead = file_read,
        .xWrite = file_write,
        .xTruncate = file_truncate,
        .xSync = file_sync,
        .xFileSize = file_size,
        .xLock = file_lock,
        .xUnlock = file_lock,
        .xCheckReservedLock = file_is_reserved,
        .xFileControl = file_control,
        .xSectorSize = file_zero,
        .xDeviceCharacteristics = file_zero,
    };
    bool is_main = flags & SQLITE_OPEN_MAIN_DB;
    *(File *)file = (File){{is_main ? &methods : NULL}, (CatalogVfs *)vfs};
    if (flags_out)
        *flags_out = flags;
    return is_main ? SQLITE_OK : SQLITE_CANTOPEN;
}

static int vfs_delete(UNUSED sqlite3_vfs *vfs, UNUSED const char *name, UNUSED int sync)
{
    return SQLITE_OK;
}

static int vfs_access(UNUSED sqlite3_vfs *vfs, UNUSED const char *name, UNUSED int flags,
                      int *exists)
{
    *exists = 0;
    return SQLITE_OK;
}

static int vfs_full_name(UNUSED sqlite3_vfs *vfs, const char *name, int size, char *full)
{
    snprintf(full, (size_t)size, "%s", name);
    return SQLITE_OK;
}

void catalog_vfs_start(CatalogVfs *vfs, Stick *stick, int fd, uint64_t bytes)
{
    const sqlite3_vfs *system = sqlite3_vfs_find(NULL);
    vfs->vfs = (sqlite3_vfs){
        .iVersion = 1,
        .szOsFile = sizeof(File),
        .mxPathname = 64,
        .zName = vfs->name,
        .xOpen = vfs_open,
        .xDelete = vfs_delete,
        .xAccess = vfs_access,
        .xFullPathname = vfs_full_name,
        .xRandomness = system->xRandomness,
        .xSleep = system->xSleep,
        .xCurrentTime = system->xCurrentTime,
    };
    snprintf(vfs->name, sizeof(vfs->name), "stick-%p", (void *)vfs);
    vfs->stick = stick;
    vfs->fd = fd;
    vfs->bytes = bytes;
    sqlite3_vfs_register(&vfs->vfs, 0);
}

void catalog_vfs_stop(CatalogVfs *vfs)
{
    sqlite3_vfs_unregister(&vfs->vfs);
    writer_cleanup(&vfs->run);
}
