/* What the files of this folder share. Only they get a Attachment that can be written. */
#pragma once

#include "attachment.h"

static inline Attachment *own(const Tree *tree)
{
    return (Attachment *)tree->stick;
}

typedef struct SizeRequest {
    uint64_t bytes;        /* as the owner asks now; 0 to go by the label */
    bool insists;          /* refuse a stick that lacks those bytes, rather than take less */
    bool may_hold_changes; /* so it is not refused for being too small */
    uint64_t own_bytes;    /* of the source's files on it */
} SizeRequest;

/*
 * Joins the other mounts on the stick, and sets the sizes in `stick`. `stored` is the label, all
 * zero on a new stick, and is brought up to date. Called without the lock. -ENODEV, with no
 * message, if the stick fails.
 */
int size_choose(Attachment *stick, const SizeRequest *request, Label *stored, Error *error);
