/*
 * One source's folder on the stick, and all I/O to it.
 *
 * A stick can hang for ever, and a thread in a hung system call cannot be called back. So each
 * request runs on a thread of the stick's own while the caller waits with a time-out. The first
 * error or time-out fails the stick for good: every call then returns -ENODEV at once.
 */
#pragma once

#include "drowse/seal.h"

#include <sys/stat.h>
#include <sys/statvfs.h>

typedef struct Stick Stick;

#define STICK_FORMAT_VERSION 1

/* Called once, on whichever thread met the failure, with none of the stick's locks held. */
typedef void StickFailed(void *context);

/* Opens `folder` and writes nothing. */
int stick_open(const char *folder, uint64_t timeout_ms, Stick **ret);
/* Does not wait for requests that hang. */
void stick_free(Stick *stick);
void stick_on_failure(Stick *stick, StickFailed *failed, void *context);

/* The folder that was opened, for comparing devices. Use it for nothing that could hang. */
int stick_outer_fd(const Stick *stick);
struct stat stick_outer_stat(const Stick *stick);
int stick_space(Stick *stick, struct statvfs *space);
/* Moves into the folder `name`, in which all the calls below work. */
int stick_enter(Stick *stick, const char *name, bool create);

/* `why` completes "the stick ...", as in "was removed". */
void stick_fail(Stick *stick, const char *why);
/* NULL while it works. */
const char *stick_failure(Stick *stick);

typedef enum StickMode {
    STICK_READ,   /* -ENOENT, without failing the stick, unless there is a regular file */
    STICK_UPDATE, /* the same */
    STICK_CREATE, /* replaces what has the name */
} StickMode;

int stick_open_file(Stick *stick, const char *name, StickMode mode);
void stick_close_file(Stick *stick, int fd);
int stick_remove(Stick *stick, const char *name);
int stick_sync_folder(Stick *stick);
/* The size of all files in the folder. */
int64_t stick_used_bytes(Stick *stick);

typedef struct StickFile {
    uint32_t number;
    uint64_t size;
} StickFile;

/* Numbered files have names like S000002A.SEG: a letter, seven hexadecimal digits, an ending. */
#define STICK_NUMBER_MASK 0xfffffffU
typedef struct StickName {
    char text[13];
} StickName;

StickName stick_name(char letter, uint32_t number, const char *ending);
/* Sorted by number. Free the result. */
int stick_list(Stick *stick, char letter, const char *ending, StickFile **files, size_t *count);

/* Returns how much there was, and `*data` to be freed. */
ssize_t stick_read(Stick *stick, int fd, uint64_t offset, size_t size, uint8_t **data);
/* The same of a file that is not open. -ENOENT, without failing the stick, if there is none. */
ssize_t stick_read_file(Stick *stick, const char *name, uint64_t offset, size_t size,
                        uint8_t **data);
/* Takes the writer's memory, which a hung request may go on using. */
int stick_write(Stick *stick, int fd, uint64_t offset, Writer *data, bool sync);
int stick_sync(Stick *stick, int fd);
/* Sends a range to the device, which leaves less for a later sync to do within its time-out. */
int stick_write_out(Stick *stick, int fd, uint64_t offset, size_t size);
int stick_truncate(Stick *stick, int fd, uint64_t size);
int64_t stick_file_size(Stick *stick, int fd);
/*
 * Drops a synced file from the page cache and reads some of it back from the device. Fails the
 * stick if other bytes come back, as they do from one that is smaller than it claims.
 */
int stick_verify(Stick *stick, int fd, uint64_t offset, const void *expected, size_t size);

typedef struct StickTraffic {
    uint64_t read_bytes;
    uint64_t written_bytes;
    uint64_t syncs;
} StickTraffic;

StickTraffic stick_traffic(Stick *stick);

/* ---- The label: what was settled when the stick was adopted ---- */

typedef struct Label {
    uint64_t size; /* the most that the source may use */
    uint64_t write_bytes_per_s;
    bool reserved; /* the owner chose that size, so it does not give way to others */
} Label;

/* -ENOENT if missing, -EBADMSG if damaged or another source's, -EPROTO if of a newer format. */
int label_read(Stick *stick, const Keys *keys, Label *label);
int label_write(Stick *stick, const Keys *keys, const Label *label);
/* Times a write of a few megabytes and checks that they come back. */
int label_measure(Stick *stick, uint64_t *write_bytes_per_s);
