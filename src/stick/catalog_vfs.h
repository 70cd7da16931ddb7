/*
 * SQLite's way to the stick. Its own would follow links, bypass the crash tests' seam, and hang
 * with the stick. This one serves a single database that is already open, with no journal and no
 * locks.
 */
#pragma once

#include "drowse/stick.h"

#include <sqlite3.h>
#include <stdatomic.h>

typedef struct CatalogVfs {
    sqlite3_vfs vfs;
    char name[32];
    Stick *stick;
    int fd;
    _Atomic uint64_t bytes; /* the file's size */
    Writer run;             /* adjoining writes, gathered: sticks manage few writes a second */
    uint64_t run_offset;
} CatalogVfs;

/* Registers it under `vfs->name`. It does not own `fd`. */
void catalog_vfs_start(CatalogVfs *vfs, Stick *stick, int fd, uint64_t bytes);
void catalog_vfs_stop(CatalogVfs *vfs);
