/*
 * The seam under every write and sync that drowse makes, on the stick and on the disk.
 *
 * In the product these are the system calls, retried until complete. The crash tests set an
 * observer, which sees each step before it happens and can remember what is not yet synced, fail
 * the step, or cut the power there.
 */
#pragma once

#include "drowse/base.h"

typedef enum IoKind {
    IO_WRITE,     /* fd, data, size, offset */
    IO_TRUNCATE,  /* fd, offset */
    IO_SYNC,      /* fd: one file or folder */
    IO_SYNC_DATA, /* fd: a file's contents and size, but not its times */
    IO_SYNC_ALL,  /* fd: its whole file system */
    IO_METADATA,  /* fd: a file, or its folder, whose name, attribute or allocation is to change */
} IoKind;

typedef struct IoStep {
    IoKind kind;
    int fd;
    const void *data;
    size_t size;
    uint64_t offset;
} IoStep;

typedef struct IoObserver {
    /* A negative errno fails the step. */
    int (*before)(const IoStep *step);
    /* Follows each write, truncate and sync that was let through. */
    void (*after)(const IoStep *step);
} IoObserver;

/* Set before any thread starts. */
void io_observe(const IoObserver *observer);

int io_write(int fd, const void *data, size_t size, uint64_t offset);
/* Returns how much was written before an error, or the error if that is nothing. */
ssize_t io_write_some(int fd, const void *data, size_t size, uint64_t offset);
int io_truncate(int fd, uint64_t size);
int io_sync(int fd);
int io_sync_data(int fd);
int io_sync_all(int fd);

/* Runs a system call that changes metadata, and yields its result or a negative errno. */
int io_before_metadata(int fd);
#define IO_CHANGE(fd, call)                                                                        \
    __extension__({                                                                                \
        int io_result = io_before_metadata(fd);                                                    \
        if (io_result == 0 && (io_result = (call)) < 0)                                            \
            io_result = last_error();                                                              \
        io_result;                                                                                 \
    })

/* Returns less than `size` only at the end of the file. */
ssize_t io_read(int fd, void *buffer, size_t size, uint64_t offset);
