/* What the files of this folder share. Only they get a Mount that can be written. */
#pragma once

#include "mount.h"

static inline Mount *own(const Tree *tree)
{
    return (Mount *)tree->mount;
}

/* In the source's state folder. */
#define NOTE_FILE "stick"

void name_folder(const Keys *keys, char name[9]);

/* All of these need the turn, and wait. */

/* Deals with whatever journal the stick has, and says where a new one is to start. */
int recover_journal(Tree *tree, const Generations *journals, JournalEnd *end, Error *error);
/* Returns the number of files, and the folder's name to be freed; NULL if nothing was pending. */
int recover_export(Tree *tree, Stick *stick, Claim claim, const char *target, char **name);
/* If the stick has failed, flushes from RAM and gives it up. Returns whether it had. */
bool stick_failure_step(Tree *tree);
int eject_stick(Tree *tree, Error *error);
void detach_stick(Tree *tree);
bool outside_step(Tree *tree);
void keeper_stop(Tree *tree);

/* Whether background work may use the disk now. */
bool disk_is_available(const Tree *tree);
GateListener sleep_listen;
/* Returns when to call it again: at once if it did something. */
uint64_t sleep_step(Tree *tree);
/* Stops the disk whatever the policy thinks. START_OVER: there is work to do first. */
int sleep_now(Tree *tree);
