/* The models track each block as a mask of its 32 pages. */
#pragma once

#include "drowse/map.h"
#include "drowse/policy.h"

#define PAGE_BYTES (4 * KIB)

typedef struct Piece {
    PolicyBlock block;
    uint64_t key; /* for a Map */
    uint32_t pages;
    uint64_t next, end;
} Piece;

static inline uint64_t sim_block_key(PolicyBlock block)
{
    return hash_mix(block.file) + block.index;
}

/* Cuts a range of a file into its blocks: `for (Piece p = pieces(...); next_piece(&p);)`. */
static inline Piece pieces(uint64_t file, uint64_t offset, uint64_t length)
{
    return (Piece){.block.file = file, .next = offset, .end = offset + length};
}

static inline bool next_piece(Piece *piece)
{
    if (piece->next >= piece->end)
        return false;
    piece->block.index = piece->next / BLOCK_BYTES;
    piece->key = sim_block_key(piece->block);
    uint64_t stop = MIN(piece->end, (piece->block.index + 1) * BLOCK_BYTES);
    uint64_t first = piece->next % BLOCK_BYTES / PAGE_BYTES;
    uint64_t last = (stop - 1) % BLOCK_BYTES / PAGE_BYTES;
    piece->pages = (uint32_t)((UINT64_C(2) << last) - (UINT64_C(1) << first));
    piece->next = stop;
    return true;
}

static inline uint64_t page_bytes(uint32_t pages)
{
    return (uint64_t)__builtin_popcount(pages) * PAGE_BYTES;
}

/* How much of a read lies within its file. */
static inline uint64_t read_length(const PolicyFile *file, uint64_t offset, uint64_t length)
{
    return offset < file->size ? MIN(length, file->size - offset) : 0;
}
