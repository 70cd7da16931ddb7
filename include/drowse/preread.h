/*
 * Brings the source's folders and inodes into the kernel's cache in the order of the disk, so that
 * a walk of the tree that follows needs hardly any seeks.
 *
 * A walk alternates between a folder's blocks and its entries' inodes, which lie far apart. The
 * preread takes a batch of folders instead and makes two sweeps, both by rising inode number: one
 * lists the folders, and one looks at what was found in them. It makes one call at a time, since
 * calls from several threads reach the disk slightly out of order, and each step back is a seek.
 *
 * It is only a hint. It keeps nothing of what it reads, and passes over whatever it cannot open.
 */
#pragma once

#include "drowse/gate.h"

typedef struct Preread Preread;

/* Starts at the source itself. A Preread is for one thread at a time, and needs no lock. */
Preread *preread_new(void);
void preread_free(Preread *preread); /* accepts NULL */

/* Lists one folder or looks at one inode. Returns how many entries it listed. */
size_t preread_step(const DiskPass *pass, Preread *preread);
bool preread_is_in_batch(const Preread *preread);
/* Whether the folder with that inode number on the disk is known, and waits for a later batch. */
bool preread_is_waiting(const Preread *preread, uint64_t ino);
bool preread_is_done(const Preread *preread);
