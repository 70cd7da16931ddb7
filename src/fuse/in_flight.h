/*
 * What the next daemon must know of the kernel's requests if this one dies, in memory that outlives
 * it: how the connection began, which requests were taken, and which changes were begun.
 *
 * The kernel never uses a request's `unique` number twice, so nothing here has to be cleared once a
 * request is answered.
 */
#pragma once

#include "drowse/base.h"

#include <linux/fuse.h>

#define MAX_WORKERS 512

/* A change that must not be made twice, and the mark that the tree gave for it beforehand. */
typedef struct Begun {
    _Atomic uint64_t unique; /* written last */
    uint64_t mark;
} Begun;

/* The last request of one worker. */
typedef struct Desk {
    struct fuse_in_header header; /* the kernel writes it here, so none is taken unrecorded */
    Begun begun;
} Desk;

typedef struct InFlight {
    uint64_t device; /* of the mount */
    struct {
        struct fuse_in_header header;
        uint8_t arguments[256];
    } init; /* the first request; its length is 0 until it has come */
    Desk desks[MAX_WORKERS];
    /* A ring of the changes that earlier daemons began, since the desks are used again. */
    Begun carried[8 * MAX_WORKERS];
    uint64_t carried_count;
} InFlight;

/* `fd` is a memfd, empty or as an earlier daemon left it. NULL, with errno, on failure. */
InFlight *in_flight_map(int fd);
void in_flight_unmap(InFlight *in_flight); /* accepts NULL */
/*
 * Has the kernel send again what an earlier daemon left unanswered, or fails those requests with
 * EIO where it cannot (before Linux 6.9). Call before any request is read.
 */
void in_flight_take_over(InFlight *in_flight, int fuse_fd);
bool is_resent(uint64_t unique);
/* What an earlier daemon noted of a request that has been sent again; NULL if it noted nothing. */
const Begun *in_flight_begun(const InFlight *in_flight, uint64_t unique);
void in_flight_begin(Desk *desk, uint64_t mark);
