/* The small files beside a miss. Each wake-up for a read has an allowance of bytes for them. */
#include "admission.h"
#include "drowse/natural.h"

#define NEIGHBOUR_MAX (256 * KIB)
#define FOLDER_SHARES 2 /* one folder may take one part in this many of the allowance */

static int by_size(const void *a, const void *b)
{
    int order = COMPARE(((const PolicyEntry *)a)->file.size, ((const PolicyEntry *)b)->file.size);
    return order != 0
               ? order
               : natural_compare(((const PolicyEntry *)a)->name, ((const PolicyEntry *)b)->name);
}

void neighbours_allow(Admission *admission)
{
    Neighbours *neighbours = &admission->neighbours;
    neighbours->bytes_left =
        admission->facts->power == POWER_DOCKED ? 0 : areas_neighbour_limit(admission->store);
    neighbours->missed.count = 0;
    neighbours->run_start_ms = admission->facts->now_ms;
}

void neighbours_missed(Admission *admission, uint64_t folder)
{
    Neighbours *neighbours = &admission->neighbours;
    /* Misses that keep the disk awake for twice the break-even time earn a new allowance. */
    if (admission->facts->now_ms - neighbours->miss_ms > admission->facts->break_even_ms)
        neighbours->run_start_ms = admission->facts->now_ms;
    else if (admission->facts->now_ms - neighbours->run_start_ms >=
             2 * admission->facts->break_even_ms)
        neighbours_allow(admission);
    neighbours->miss_ms = admission->facts->now_ms;
    if (neighbours->bytes_left > 0 && folder_set_add(&neighbours->missed, folder))
        folders_ask(admission->prefetch, folder);
}

void neighbours_fetch(Admission *admission, uint64_t folder, const PolicyEntry *entries,
                      size_t count)
{
    if (!folder_set_has(&admission->neighbours.missed, folder))
        return;
    AUTO(memory) PolicyEntry *small = xcalloc(count, sizeof(*small));
    size_t small_count = 0;
    for (size_t i = 0; i < count; i++)
        if (entries[i].file.size <= NEIGHBOUR_MAX)
            small[small_count++] = entries[i];
    array_sort(small, small_count, sizeof(*small), by_size);

    uint64_t *left = &admission->neighbours.bytes_left;
    uint64_t share =
        MIN(*left, admission->facts->settings.prefetch.neighbours_size / FOLDER_SHARES);
    for (size_t i = 0; i < small_count && small[i].file.size <= share; i++) {
        uint64_t missing = wanted_enqueue(admission, &small[i].file, LIST_NEIGHBOURS);
        /* Each costs a seek, however small it is. */
        uint64_t charge = missing ? MIN(MAX(missing, 16 * KIB), share) : 0;
        share -= charge;
        *left -= charge;
    }
}

void neighbours_forget(Admission *admission)
{
    admission->neighbours = (Neighbours){0};
}
