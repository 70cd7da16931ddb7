#include "drowse/roster.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

/* Memory is taken and given back in chunks, which are whole pages on any machine. */
#define CHUNK_BYTES (64 * KIB)
#define CHUNK_ROWS ((uint32_t)(CHUNK_BYTES / sizeof(RosterRow)))
#define MAX_CHUNKS (UINT32_MAX / CHUNK_ROWS)

typedef struct Chunk {
    uint32_t used;
    uint32_t cursor; /* where the search for a free row goes on */
} Chunk;

struct Roster {
    int fd;
    RosterRow *rows;
    Chunk *chunks;
    uint32_t chunk_count;
    uint32_t first_open; /* all chunks before this one are full */
};

static int map_chunks(Roster *roster, uint32_t count)
{
    size_t size = (size_t)count * CHUNK_BYTES;
    void *rows = roster->rows ? mremap(roster->rows, (size_t)roster->chunk_count * CHUNK_BYTES,
                                       size, MREMAP_MAYMOVE)
                              : mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, roster->fd, 0);
    if (rows == MAP_FAILED)
        return last_error();
    roster->rows = rows;
    roster->chunks = xrealloc(roster->chunks, count, sizeof(Chunk));
    for (; roster->chunk_count < count; roster->chunk_count++)
        roster->chunks[roster->chunk_count] = (Chunk){0};
    return 0;
}

/* An empty chunk reads as zeros afterwards. The first is kept, as it would soon be needed again. */
static void give_back(const Roster *roster, uint32_t chunk)
{
    if (chunk > 0 && roster->chunks[chunk].used == 0)
        madvise(&roster->rows[(size_t)chunk * CHUNK_ROWS], CHUNK_BYTES, MADV_REMOVE);
}

int roster_open(int fd, Roster **ret)
{
    struct stat st;
    if (fstat(fd, &st) < 0)
        return last_error();
    Roster *roster = xcalloc(1, sizeof(*roster));
    roster->fd = fd;
    uint32_t count = (uint32_t)MIN((uint64_t)st.st_size / CHUNK_BYTES, MAX_CHUNKS);
    int r = count > 0 ? map_chunks(roster, count) : 0;
    if (r < 0) {
        roster_free(roster);
        return r;
    }
    for (uint32_t chunk = 0; chunk < count; chunk++) {
        for (uint32_t i = 0; i < CHUNK_ROWS; i++)
            roster->chunks[chunk].used += roster->rows[chunk * CHUNK_ROWS + i].lookups > 0;
        give_back(roster, chunk);
    }
    *ret = roster;
    return 0;
}

void roster_free(Roster *roster)
{
    if (!roster)
        return;
    if (roster->rows)
        munmap(roster->rows, (size_t)roster->chunk_count * CHUNK_BYTES);
    free(roster->chunks);
    free(roster);
}

uint32_t roster_size(const Roster *roster)
{
    return roster->chunk_count * CHUNK_ROWS;
}

RosterRow *roster_row(const Roster *roster, uint32_t row)
{
    assert(row > 0 && row <= roster_size(roster));
    return &roster->rows[row - 1];
}

static bool grow(Roster *roster)
{
    uint32_t count = roster->chunk_count + 1;
    return count <= MAX_CHUNKS && ftruncate(roster->fd, (off_t)(count * CHUNK_BYTES)) == 0 &&
           map_chunks(roster, count) == 0;
}

uint32_t roster_add(Roster *roster, uint64_t number, uint64_t id, uint64_t folder, uint64_t lookups)
{
    assert(lookups > 0);
    while (roster->first_open < roster->chunk_count &&
           roster->chunks[roster->first_open].used == CHUNK_ROWS)
        roster->first_open++;
    if (roster->first_open == roster->chunk_count && !grow(roster))
        return 0;

    Chunk *chunk = &roster->chunks[roster->first_open];
    uint32_t first = roster->first_open * CHUNK_ROWS;
    while (roster->rows[first + chunk->cursor].lookups > 0)
        chunk->cursor = (chunk->cursor + 1) % CHUNK_ROWS;
    chunk->used++;
    RosterRow *row = &roster->rows[first + chunk->cursor];
    row->number = number;
    row->id = id;
    row->folder = folder;
    atomic_store_explicit(&row->lookups, lookups, memory_order_release);
    return first + chunk->cursor + 1;
}

void roster_remove(Roster *roster, uint32_t row)
{
    uint32_t chunk = (row - 1) / CHUNK_ROWS;
    roster_row(roster, row)->lookups = 0;
    roster->chunks[chunk].used--;
    roster->chunks[chunk].cursor = (row - 1) % CHUNK_ROWS;
    roster->first_open = MIN(roster->first_open, chunk);
    give_back(roster, chunk);
}
