/*
 * How often each file and folder was used in each of the last sessions. Docking, undocking
 * and an hour's pause each start a session. Files are known by their place (folder and name), so a
 * save by rename keeps their history.
 */
#pragma once

#include "facts.h"

#define SESSIONS_MAX 16
#define MOMENTS 1024
#define HISTORY_MAX 26000 /* just fits a Map of 32768 slots */

/* How far into a file programs have been seen to go. */
typedef enum Reach {
    REACH_OPENED, /* the kernel may have served all that they read */
    REACH_ENDS,   /* as a scanner does, so the file counts as not used */
    REACH_INSIDE,
} Reach;

typedef struct FileUse {
    uint64_t folder;
    uint32_t opens;
    bool missed;
    Reach reach;
} FileUse;

typedef struct Use {
    uint8_t counts[SESSIONS_MAX]; /* [0] is for `session`, [1] for the one before */
    uint32_t session;
    uint32_t moment;
    uint32_t used_s;
    Reach reach;
} Use;

typedef struct History {
    const Facts *facts;
    Map files, folders; /* place or id -> Use */
    uint32_t session;
    bool session_over;
    uint64_t used_ms;
    /* Files used in the same few seconds share a moment. Its leader is the highest-scoring one. */
    uint32_t moment;
    uint64_t moment_ms;
    double leader_score;
    uint64_t leaders[MOMENTS];
} History;

void history_init(History *history, const Facts *facts);
/* `at_ms` is earlier than now for a use that was held back until it proved no part of a scan. */
void history_use(History *history, uint64_t at_ms, uint64_t place, FileUse use);
/* The next use starts a new session. */
void history_end_session(History *history);
/* NULL if the file has not been used. */
const Use *history_find(const History *history, uint64_t place);
/* `map` is `files` or `folders`. 0 if the key was not used in the sessions that count. */
double history_score(const History *history, const Map *map, uint64_t key);
/* The score of the best other file that was used together with this one. */
double history_companion_score(const History *history, uint64_t place);
void history_save(const History *history, Writer *writer);
void history_load(History *history, Reader *reader);
void history_clear(History *history);
