/*
 * The hoard: whole files that are copied to the stick in advance, because they are pinned or likely
 * to be used. ranking.c chooses them, and hoard.c says when to choose again and copies them.
 * filler.c does both for the room that is left over.
 */
#pragma once

#include "../history.h"
#include "filler.h"

typedef struct HoardFile {
    PolicyFile file;
    bool pinned;
} HoardFile;

typedef struct Hoard {
    const Facts *facts;
    Store *store;
    const History *history;
    HoardFile *files; /* those of the plan with blocks missing */
    size_t count, next_file;
    uint64_t next_index;
    Filling filling;
    Pacer pacer;
    uint64_t remaining;
    Map projects; /* id -> double: those that the last ranking found in use */
    uint64_t refreshed_ms;
    bool due;
    bool may_lack_film;    /* a file of a film's size has been written since the last refresh */
    bool unreported;       /* the caller has not been told that the last plan is copied */
    bool lacks_used_files; /* the last ranking had no room for some, so misses are likely */
} Hoard;

void hoarding_init(Hoard *hoard, Store *store, const History *history);
void hoarding_cleanup(Hoard *hoard);
void hoarding_refresh_soon(Hoard *hoard);
void hoarding_write(Hoard *hoard, const PolicyFile *file);
/* These are explained at their counterparts in drowse/policy.h. */
void hoarding_pause_with(Hoard *hoard, void (*pause)(void *context), void *context);
bool hoarding_is_due(const Hoard *hoard);
void hoarding_adopt(Hoard *hoard, const HoardPlan *plan);
bool hoarding_has_work(const Hoard *hoard);
bool hoarding_take_finished(Hoard *hoard);
void hoarding_interrupt(Hoard *hoard);
bool hoarding_next_fill(Hoard *hoard, PolicyFill *fill);
HoardRanking *ranking_begin(Hoard *hoard);
void ranking_offer(Hoard *hoard, HoardRanking *ranking, const HoardCandidate *candidate);
void ranking_end(Hoard *hoard, HoardRanking *ranking, HoardPlan *plan);
