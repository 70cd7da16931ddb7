/*
 * A source, its stick and the threads that look after them, as the daemon sees it: start, stop,
 * commands and state. File system requests use tree.h.
 *
 * Every function may be called from any thread. Those marked "waits" can take as long as the disk
 * does, so an event loop hands them to another thread.
 */
#pragma once

#include "drowse/event.h"
#include "drowse/wakeup.h"

typedef struct Tree Tree;

/* The least space on a stick that works. */
#define STICK_MIN_BYTES (64 * MIB)

/*
 * Opens and locks the source, and completes a flush that a crash interrupted. Starts threads, so
 * fork first. -EBUSY if another drowse has the source.
 */
int tree_open(const char *source, const Settings *settings, PowerState power, Tree **ret,
              Error *error);

/* What a tree keeps outside its process, so that the next daemon can serve the same mount. */
typedef struct KeptNodes {
    int source_fd;    /* the source's path may lead into the mount by now */
    int roster_fd;    /* see roster.h */
    int numbering_fd; /* see disk_keep_numbering() */
    int store_fds[2]; /* see fd_store.h */
    bool from_earlier_daemon;
} KeptNodes;

/* As tree_open(), for a daemon. The descriptors stay the caller's. */
int tree_open_kept(const char *source, const KeptNodes *kept, const Settings *settings,
                   PowerState power, Tree **ret, Error *error);
/* Call once any stick that is present was offered, and before serving requests. */
void tree_start(Tree *tree);
/*
 * Flushes, releases the stick and frees the tree; requests must have ended. Waits. On failure the
 * tree is freed all the same and the journal keeps the changes.
 */
int tree_close(Tree *tree, Error *error);

/* The name of this source's own folder inside an adopted folder: eight characters. */
const char *tree_folder_name(const Tree *tree);

typedef struct AttachRequest {
    const char *folder; /* holds, or will hold, tree_folder_name() */
    bool adopt;         /* false: -ENOENT, with nothing written and no wake-up, unless it is ours */
    uint64_t size;      /* 0: flash.size, else what it was adopted with, else the default */
} AttachRequest;

/*
 * Starts using a stick and recovers its pending changes. Indexing goes on in the background. Waits.
 * -EALREADY if this stick is in use, -EBUSY if another is. Refuses, with a message, a stick that is
 * read-only, too small, inside the source or on its disk. `folder` must not be in our own mount.
 */
int tree_attach(Tree *tree, const AttachRequest *request, Error *error);
/* Flushes and releases the stick. Waits. With no stick it succeeds. */
int tree_eject(Tree *tree, Error *error);
/* The stick was removed. Returns at once; the flush from RAM follows. */
void tree_stick_removed(Tree *tree);

/*
 * Where the stick was last found, in the caller's own words, kept in the source's state folder.
 * Free the result; it is "" if nothing was noted. Setting it waits, and may wake the disk.
 */
char *tree_stick_note(Tree *tree);
int tree_set_stick_note(Tree *tree, const char *note, Error *error);

int tree_flush(Tree *tree, Error *error); /* waits */
int tree_sleep(Tree *tree, Error *error); /* waits; fails with no stick */
/* Makes pending changes durable on the stick, as before a suspend. Waits. */
int tree_sync_pending(Tree *tree);
void tree_set_power(Tree *tree, PowerState power);
/* While any hold is out, a disk that is awake stays awake. Taking one does not wake it. */
void tree_hold_awake(Tree *tree, bool held);
/* As tree_flush(), but starts the disk even if nothing is pending. Waits. */
int tree_wake_and_flush(Tree *tree, Error *error);
/* For how long the kernel has kept sticks suspended since the mount. */
void tree_set_stick_suspended(Tree *tree, uint64_t total_ms);

/*
 * ---- Hoarding. Paths are from the root of the mount, with no leading slash; "" is the root. ----
 */

int tree_pin(Tree *tree, const char *path, bool pinned, Error *error); /* waits */
/* Returns the pins, each ending in a NUL. */
void tree_pins(Tree *tree, Writer *paths);

/* Called on the caller's thread a few times a second. Returning false stops the hoard. */
typedef bool HoardProgress(void *context, uint64_t done_bytes, uint64_t total_bytes);

typedef struct HoardRequest {
    bool dry_run; /* only plan: copies nothing, and does not wake an indexed disk */
    HoardProgress *progress;
    void *context;
} HoardRequest;

/* Waits. -ENOSPC, with the sizes in the message, if pins do not fit; `plan` is then still set. */
int tree_hoard(Tree *tree, const HoardRequest *request, HoardPlan *plan, Error *error);
/* How many of the file's bytes are on the stick. */
uint64_t tree_cached_bytes(Tree *tree, uint64_t file);

/* How much can be read without the disk. Only regular files count, once for each of their names. */
typedef struct Coverage {
    uint64_t files, whole_files, partial_files;
    uint64_t bytes, readable_bytes;
    uint64_t counted_ms; /* clock_now_ms(); 0 if it never was */
} Coverage;

typedef struct CoveredFile {
    const char *path; /* from the root of the mount */
    uint64_t size, readable_bytes;
    const char *reason; /* a few words for the user, static */
} CoveredFile;

/* Called under the tree's lock, so it must only copy. */
typedef void CoverageListener(void *context, const CoveredFile *file);

/*
 * Counts the file or folder at `path`, which is "" for the whole tree. `listener` may be NULL.
 * Waits, but does not wake an indexed disk.
 */
int tree_coverage(Tree *tree, const char *path, CoverageListener *listener, void *context,
                  Coverage *coverage, Error *error);

/* ---- State. None of this waits or wakes the disk. ---- */

typedef enum StickState {
    STICK_ABSENT,
    STICK_ATTACHING,
    STICK_READY,
    STICK_FAILED,
} StickState;

typedef struct TreeStatus {
    bool asleep;
    uint64_t wakeups;
    Waits waits;
    const char *disk_control;
    PowerState power;
    const char *source_type;   /* its file system */
    const char *write_through; /* NULL, or sentences for the user on why no change is held back */
    bool encrypted_folders;    /* some are kept off the stick; see ENCRYPTED_FOLDER_NOTE */

    StickState stick;
    char stick_folder[4096]; /* as given to tree_attach() */
    dev_t stick_device;
    uint64_t stick_size, stick_used;
    uint64_t stick_write_bytes_per_s;
    uint64_t stick_syncs; /* since it was attached */
    uint64_t indexed_folders;
    Coverage coverage; /* as of the last hoard, or tree_coverage() of the whole tree */

    uint64_t pending_changes;
    uint64_t pending_bytes;                       /* in RAM, or with flash.fixed on the stick */
    uint64_t flush_done_bytes, flush_total_bytes; /* of the data that is being flushed; else 0 */
    uint64_t pending_since_ms; /* clock_now_ms() when the disk fell behind; 0 if it has not */
    uint64_t conflicts;        /* collisions with outside changes, both sides kept */

    /* Sentences for the user, not yet escaped; "" when all is well. */
    Error flush_problem; /* the disk refuses the pending changes */
    Error stick_problem; /* why the stick was given up */
    Error notice;        /* a missing stick may hold changes; where changes were exported or kept */

    PolicyFigures figures;
} TreeStatus;

void tree_status(Tree *tree, TreeStatus *status);

void tree_wakeups(Tree *tree, WakeupLog *log);

/* Called under the tree's lock, so it must only copy. NULL stops it. One recorder at a time. */
typedef void Recorder(void *context, const Event *event);
int tree_record(Tree *tree, Recorder *recorder, void *context);

/* ---- With nothing mounted ---- */

/* tree_folder_name() and tree_stick_note() of a source, which is only read. Free `*note`. */
int tree_identify(const char *source, char name[9], char **note, Error *error);

typedef struct StickReport {
    uint64_t pending_changes; /* valid ones that the disk does not have */
    uint64_t journal_damaged_bytes;
    bool journal_missing;  /* the disk says that a stick may hold changes, and this one has none */
    bool journal_outdated; /* of an older generation, so never replayed */
    uint64_t blocks, damaged_blocks;
    uint64_t rows, damaged_rows;
    bool catalog_damaged;
    uint64_t exported_files;
} StickReport;

/* Verifies every seal on the stick. Changes nothing there. Damage is reported, not an error. */
int tree_check(const char *source, const char *folder, StickReport *report, Error *error);
/*
 * Completes an interrupted flush, then writes the stick's pending changes below `target`, which
 * must be new or empty. The stick is left as it is. With `folder` NULL, only the first is done.
 */
int tree_export(const char *source, const char *folder, const char *target, StickReport *report,
                Error *error);
