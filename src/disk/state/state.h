/* drowse's own files in the source's state folder. docs/format.md describes their bytes. */
#pragma once

#include "drowse/disk.h"

/* ---- stored.c: the versioned, checksummed container of every such file ---- */

/* What the container adds to its contents. */
#define STORED_OVERHEAD_BYTES 28

void put_stored(Writer *writer, uint32_t version, const Writer *contents);
/*
 * Adds the contents of the stored file at `offset` to `contents`, and returns that file's size.
 * `version` is the newest that the caller knows, and becomes the one that was found.
 * -EBADMSG if it is damaged, -EPROTO if it is newer.
 */
ssize_t stored_read(int fd, uint64_t offset, uint32_t *version, Writer *contents);
/* A whole file of version 1. */
int stored_fetch(int folder, const char *name, Writer *contents);
int stored_replace(int folder, const char *name, const Writer *bytes);
int create_private(int folder, const char *name);

/* ---- state.c: how far flushes have come ---- */

/* These values are stored. */
typedef enum Phase {
    PHASE_NONE,
    PHASE_LEAVING,
    PHASE_ARRIVING,
} Phase;

typedef struct StateFile {
    pthread_mutex_t lock;
    int fd;
    uint64_t serial;
    DiskState state;
    Phase phase;
    int64_t phase_ns;
} StateFile;

int state_open(Disk *disk);
/* Whether a flush is unfinished, or a stick may hold changes. */
bool state_has_unfinished_work(const StateFile *file);
/* `since_ns` 0 means now. */
int state_set_phase(Disk *disk, Phase phase, int64_t since_ns);
int state_finish_flush(Disk *disk, uint64_t epoch, uint64_t next_id);

/* ---- grants.c: the temporary permissions that a crash would leave behind ---- */

typedef struct GrantRecord {
    char *path;
    Stamp stamp;   /* only which inode it is */
    uint32_t mode; /* before the grant */
    uint32_t added;
    int64_t time_ns;
} GrantRecord;

/* Call before the mode is changed. Returns the record's place, or -1. */
int64_t grants_push(Disk *disk, int fd, const Inode *before, uint32_t added);
/* Forgets the record at that place, and all after it. */
void grants_pop(const Disk *disk, int64_t place);
/* Oldest first. Free them and their paths. */
size_t grants_read(const Disk *disk, GrantRecord **records);

/* ---- identities.c: the inode numbers and times that the mount goes on showing ---- */

typedef struct Identities {
    pthread_mutex_t lock; /* for the map; never held during I/O */
    Map by_inode;
    bool had_short_ids; /* when it was loaded */
    pthread_mutex_t file_lock;
    uint64_t file_bytes; /* that are valid */
    uint64_t file_records;
} Identities;

int identities_load(Disk *disk);
/* Gives the inode the id, birth time and ctime that it was last shown with. */
void identities_apply(Disk *disk, Inode *inode);
/* Remembers those of each for its stamp. Durable with the next syncfs. */
int identities_add(Disk *disk, const Inode *const *inodes, size_t count);
/* Nothing but a grant has moved the inode's stamp from `before`, which is from stamp_at(). */
void identities_carry(Disk *disk, const Inode *before, const Stamp *now);
/* Whether the stamps are equal, or only grants lie between them. */
bool identities_same_version(Disk *disk, const Stamp *a, const Stamp *b);
