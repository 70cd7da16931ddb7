/* What the files of disk/ share. */
#pragma once

#include "drowse/disk.h"
#include "drowse/io.h"
#include "drowse/map.h"
#include "gate_state.h"

#include <fcntl.h>
#include <stdatomic.h>

#define STAGE_FOLDER "stage"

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

typedef struct Identities {
    pthread_mutex_t lock; /* for the map; never held during I/O */
    Map by_inode;
    pthread_mutex_t file_lock;
    uint64_t file_bytes; /* that are valid */
    uint64_t file_records;
} Identities;

typedef struct Watch {
    int fd;
    int stop_fd;
    pthread_t thread;
    bool whole; /* one mark covers the file system */
    atomic_bool works;
    OutsideListener *listener;
    void *context;
    pthread_mutex_t read_lock;
    pthread_mutex_t lock;
    Map folders; /* hash of a file handle: id */
} Watch;

struct Disk {
    int root_fd;
    int state_fd;
    int stage_fd;
    uint64_t root_ino;
    DiskFacts facts;
    Gate gate;
    StateFile state;
    Identities identities;
    Watch watch;
    pthread_rwlock_t loan_lock; /* a loan has it alone; calls that read or set a mode share it */
};

/* loan.c */
typedef struct Loan {
    Disk *disk;
    int fd;
    uint32_t lent;
    Inode before;
} Loan;

/* Gives the owner those permissions until the cleanup, if that can be done. Loans can nest. */
Loan loan_take(Disk *disk, int fd, uint32_t needed);
void loan_cleanup(Loan *loan);

typedef struct NoLoans {
    pthread_rwlock_t *lock;
} NoLoans;

/* Keeps other threads' loans away until the cleanup. This thread must not take one meanwhile. */
NoLoans no_loans(Disk *disk);
void no_loans_cleanup(NoLoans *guard);

/* path.c */
typedef struct ProcPath {
    char text[32 + NAME_MAX];
} ProcPath;

/* A path to a descriptor's inode, or to an entry in it, for calls that take no descriptor. */
ProcPath proc_path(int fd, const char *name);
int open_beneath(int folder, const char *path, int flags);
/* The same for the user's own files, whose modes may be in the way. */
int open_with_loans(Disk *disk, int folder, const char *path, int flags);

/* scan.c */
int stamp_at(Disk *disk, int fd, const char *name, Inode *inode);
/* The names in a folder, each ending in a NUL. */
int read_names(int folder, Writer *names);
int read_xattrs(Disk *disk, int fd, const char *name, Xattrs **xattrs);

/* change.c */
void set_file_capabilities(void);

/* stored.c */
void put_stored(Writer *writer, const Writer *contents);
/* Returns the size of the stored file at `offset`, with its contents added to `contents`. */
ssize_t stored_read(int fd, uint64_t offset, Writer *contents);
int stored_fetch(int folder, const char *name, Writer *contents);
int stored_replace(int folder, const char *name, const Writer *bytes);
int create_private(int folder, const char *name);

/* state.c */
int state_open(Disk *disk);
/* `since_ns` 0 means now. */
int state_set_phase(Disk *disk, Phase phase, int64_t since_ns);
int state_finish_flush(Disk *disk, uint64_t epoch, uint64_t next_id);

/* identities.c */
int identities_load(Disk *disk);
/* Gives the inode the id and ctime that it was last shown with. */
void identities_apply(Disk *disk, Inode *inode);
/* Remembers the id and ctime of each for its stamp. Durable with the next syncfs. */
int identities_add(Disk *disk, const Inode *const *inodes, size_t count);
/* Nothing but a loan has moved the inode's stamp from `before`, which is from stamp_at(). */
void identities_carry(Disk *disk, const Inode *before, const Stamp *now);
/* Whether the stamps are equal, or only loans lie between them. */
bool identities_same_version(Disk *disk, const Stamp *a, const Stamp *b);

/* watch.c */
void watch_init(Watch *watch);
/* Fails only with -EACCES, for a name: with the folder's own descriptor it can take a loan. */
int watch_folder_at(Disk *disk, int fd, const char *name, uint64_t id);

/* plan_apply.c: takes up a flush that a crash interrupted. */
int plan_resume(const DiskPass *pass);
