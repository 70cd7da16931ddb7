/*
 * Copying ahead of programs that read at a steady rate, so that the disk can sleep while they play.
 * streams.c finds them, folders.c finds the files that they will go on to, and prefetch.c decides
 * how far ahead to copy.
 */
#pragma once

#include "../store/store.h"

#define FULL_WINDOW (128 * KIB) /* of the kernel's readahead */

typedef struct Mark {
    uint64_t ms;
    uint64_t position;
} Mark;

/* Positions count bytes across all the files of the stream. */
typedef struct Stream {
    PolicyFile *files; /* in playing order; NULL if the slot is free */
    size_t count, current;
    bool
        last_is_guess; /* the last file is large and may never be played: copy its beginning only */
    uint64_t start;    /* the position at which the current file starts */
    uint64_t head;     /* the furthest offset read in it */
    uint64_t run_start; /* the offset from which it has read without a seek */
    uint64_t last_offset;
    uint64_t entered_ms, read_ms;
    uint64_t previous_file;
    unsigned collapses; /* reads in a row that were no part of a full window */
    bool full;          /* the kernel's window has been at its full size */
    bool in_order;      /* it began at the start, or has read on from where it was */
    bool missed;        /* its last read was a miss */
    bool running_dry;   /* it will miss within the time of a spin-up */
    bool listed;        /* `files` holds what follows in the folder */

    uint64_t warm_up_ms; /* reads before this say nothing about the rate */
    bool spinning_up;    /* a read waits for the disk, which must not be taken for a slow rate */
    unsigned beats;      /* moments at which it has read on since the last seek, and the latest */
    uint64_t beat_ms;
    uint64_t looked_ms; /* the beat at which running_dry was last worked out */
    Mark older, newer;  /* the rate is measured from these */
    double bytes_per_s; /* 0 until measured */

    size_t next_file; /* the next block to prefetch */
    uint64_t next_index, next_start;
    bool cut_short; /* the cache took room back, so there is a gap before that block */
} Stream;

typedef struct FolderSet {
    uint64_t ids[64];
    size_t count;
} FolderSet;

typedef struct Prefetch {
    const Facts *facts;
    Store *store;
    Stream streams[STREAMS_MAX];
    FolderSet questions; /* folders whose files the caller is to list */
    uint64_t time_ms;    /* how much playing time to copy */
    uint64_t hole_ms;    /* the last wake-up that no stream caused */
    bool ran_dry;        /* the last miss was a prefetched stream's */
    bool running_dry;    /* a stream began to run dry during this sleep */
    bool cramped;        /* the last refill stopped for want of room */
    bool watches_series; /* the next episode was played last time, so it is no mere guess */
    bool due;            /* there may be something to copy */
} Prefetch;

void prefetch_init(Prefetch *prefetch, Store *store);
/* Returns whether the read belongs to a stream that is prefetched. */
bool prefetch_read(Prefetch *prefetch, const PolicyFile *file, uint64_t offset, uint64_t length,
                   bool hit);
void prefetch_woke(Prefetch *prefetch, WakeCause cause);
void prefetch_look_again(Prefetch *prefetch);
/* Call after others have made room, which may have cost a stream its furthest blocks. */
void prefetch_note_cuts(Prefetch *prefetch);
bool prefetch_next_fill(Prefetch *prefetch, bool scanning, PolicyFill *fill);

/* Returns the stream that the read belongs to, or NULL. */
Stream *streams_read(Prefetch *prefetch, const PolicyFile *file, uint64_t offset, uint64_t length,
                     bool hit);
void streams_end_all(Prefetch *prefetch);
void streams_end_file(Prefetch *prefetch, uint64_t file);
void streams_expire(Prefetch *prefetch);
/* A bit for each slot that holds a stream. */
unsigned streams_live(const Prefetch *prefetch);
/* How many streams are prefetched and still being read. */
uint64_t streams_playing(const Prefetch *prefetch, uint64_t now_ms);
/* Until when the disk should wait for streams that are not prefetched, or not far enough. */
uint64_t streams_hold_until(const Prefetch *prefetch);
/* The stream that is in this file now, or NULL. */
const Stream *streams_find(const Prefetch *prefetch, uint64_t file);
/* Whether this file is being played, or much of it has been read in one run. */
bool streams_consume_file(const Prefetch *prefetch, const PolicyFile *file);
bool streams_serve_file(const Prefetch *prefetch, uint64_t file);
/* Whether its rate is known, and low enough for prefetching to let the disk sleep. */
bool stream_is_served(const Prefetch *prefetch, const Stream *stream);
/*
 * Whether it reads on and on as a player does, and not in a few bursts as a scanner or a copy does.
 */
bool stream_is_playing(const Stream *stream);
/* Makes the next refill start from where the reader is. */
void stream_rewind(Stream *stream);
unsigned stream_list(const Prefetch *prefetch, const Stream *stream);

void folders_ask(Prefetch *prefetch, uint64_t folder);
bool folders_next_question(Prefetch *prefetch, uint64_t *folder);
void folders_forget(Prefetch *prefetch);
void folders_follow(Prefetch *prefetch, uint64_t folder, const PolicyEntry *entries, size_t count);
bool folder_set_has(const FolderSet *set, uint64_t folder);
/* False if it is there already, or the set is full. */
bool folder_set_add(FolderSet *set, uint64_t folder);
