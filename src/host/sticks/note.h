/*
 * What is remembered of the adopted stick, as one line of words:
 *
 *     1 UUID TYPE SECTORS FOLDER PATH MOUNTPOINT
 *     2 UUID TYPE SECTORS FOLDER PATH MOUNTPOINT drops-out
 *
 * The first is the format's version, which is 2 only for a stick that needs the last word. Words
 * are escaped as in fstab, and an empty one is "-".
 */
#pragma once

#include "devices.h"

#include <limits.h>

typedef struct Note {
    Identity identity;         /* no UUID for tmpfs, or for an ordinary user without udevd */
    char folder[PATH_MAX];     /* from the root of the stick's file system */
    char path[PATH_MAX];       /* where that folder was when adopted; "" if mounted privately */
    char mountpoint[PATH_MAX]; /* of the mount that held `path` */
    bool drops_out;            /* it has failed to come back from a suspend */
} Note;

char *note_format(const Note *note);
/* "" is an empty note. -EPROTONOSUPPORT for a newer version, -EBADMSG for damage. */
int note_parse(const char *text, Note *note);
