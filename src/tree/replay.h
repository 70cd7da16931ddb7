/* What an export needs from a replay besides the tree. */
#pragma once

#include "internal.h"

/* How the stick knows the contents that a file had before it was changed outside. */
typedef struct Original {
    uint64_t id;
    uint64_t stamp; /* its hash */
} Original;

/* A bind has no range, and keeps the hash of its file's stamp there; 0 if that says nothing. */
#define BIND_STAMP(record) ((record)->change.offset)

/* As replay_journal(). `originals` gets an Original for such files, by their ids in the tree. */
int replay_with_originals(Tree *tree, Stick *stick, Claim claim, Replay *replay, Map *originals);
