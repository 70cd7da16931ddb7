/*
 * Tells the policy what programs do, so that it can decide what to cache and when to spin down.
 * While `drowse record` runs, the same events go to its recorder.
 */
#pragma once

#include "../names/names.h"

typedef struct Usage {
    Recorder *recorder;
    void *recorder_context;
    Map recorded_folders; /* ids of those whose files the recorder has been told of */
} Usage;

PolicyFile policy_file_at(const Entry *entry);
/* Tells the recorder of the folder's files, once. */
void note_folder(Tree *tree, const Node *folder);
void note_read(Tree *tree, Node *node, uint64_t offset, uint64_t length, bool hit);
/* `old_size` is that of the change's node. `absorbed`: it is pending, and not on the disk. */
void note_change(Tree *tree, const Change *change, uint64_t old_size, bool absorbed);
void note_removal(Tree *tree, Node *node);
/* Only for the recorder. `node` may be NULL. */
void note_event(Tree *tree, EventKind kind, const Node *node);
void usage_cleanup(Tree *tree);
