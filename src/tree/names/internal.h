/* What the files of this folder share. Only they get a Names that can be written. */
#pragma once

#include "names.h"

static inline Names *own(const Tree *tree)
{
    return (Names *)tree->names;
}

/* Frees the Folder and its entries, and collects their nodes. */
void folder_drop(Tree *tree, Node *node);

/* As node_new(), with a number that is free. */
Node *node_new_numbered(Tree *tree, Inode *taken, uint64_t number);
/* The number for a node that is about to be made. */
uint64_t number_choose(const Tree *tree, const Inode *inode);
/* Gives a new node the lookups that an earlier daemon counted for its number. */
void node_take_row(Tree *tree, Node *node);
void node_count_down(Tree *tree, Node *node, uint64_t lookups);
/* Call when the node has gained or lost a current name. */
void node_note_place(Names *names, const Node *node);
void handle_unprotect(Tree *tree, const Node *node);
void takeover_cleanup(Tree *tree);

/* Nodes that the kernel does not know are kept up to this many: some 3 MB. */
#define SPARE_NODES 8192
bool has_too_many_spare(const Tree *tree);
