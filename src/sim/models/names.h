/* The files that a trace has named, by folder: what the catalog is to the daemon. */
#pragma once

#include "drowse/event.h"
#include "drowse/map.h"

typedef struct Listing {
    PolicyEntry *entries;
    size_t count;
} Listing;

typedef struct Names {
    Map folders; /* id -> Listing */
    Map files;   /* id -> where its entry is */
} Names;

void names_init(Names *names);
void names_cleanup(Names *names);
void names_take(Names *names, const Event *event);
Listing names_list(const Names *names, uint64_t folder);
