/*
 * A page begins with the width in bytes of each column. Each row then has a byte of flags, its file
 * and index unless the flags imply them, and the values that differ from the row before.
 */
#include "drowse/packed.h"

#include <assert.h>
#include <endian.h>
#include <stdlib.h>
#include <string.h>

#define PAGE_ROWS 64
#define NUMBER_BYTES_MAX 10
#define PAGE_BYTES_MAX                                                                             \
    (PACKED_VALUES + PAGE_ROWS * (1 + 2 * NUMBER_BYTES_MAX + PACKED_VALUES * sizeof(uint64_t)))
#define NO_PAGE SIZE_MAX

/* The flags below these say which values follow. */
enum {
    NEXT_FILE = 1 << PACKED_VALUES, /* the file is one more than the last */
    LATER_FILE = NEXT_FILE << 1,    /* the difference follows */
    GAP = NEXT_FILE << 2,           /* the number of indexes that are skipped follows */
    LAST_ROW = NEXT_FILE << 3,
};

/* It has the rows from this place up to the next page's. The first page also has all before. */
typedef struct Page {
    uint64_t file, index;
    uint8_t *bytes;
} Page;

typedef struct PackedPages {
    Page *items; /* none is empty */
    size_t count;
    size_t open; /* the one that is in `rows` */
    bool changed;
    size_t row_count;
    size_t last_found;
    PackedRow rows[PAGE_ROWS + 1];
} Pages;

static bool precedes(uint64_t file, uint64_t index, uint64_t other_file, uint64_t other_index)
{
    return file < other_file || (file == other_file && index < other_index);
}

/* Pages never leave memory, so these do without the checks of a Writer and a Reader. */
static uint8_t *pack_number(uint8_t *at, uint64_t number)
{
    for (; number >= 0x80; number >>= 7)
        *at++ = (uint8_t)(number | 0x80);
    *at++ = (uint8_t)number;
    return at;
}

static uint64_t unpack_number(const uint8_t **at)
{
    uint64_t number = 0;
    for (unsigned shift = 0;; shift += 7) {
        uint8_t byte = *(*at)++;
        number |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return number;
    }
}

static uint64_t unpack_value(const uint8_t **at, unsigned width)
{
    uint64_t value = 0;
    for (unsigned i = 0; i < width; i++)
        value |= (uint64_t) * (*at)++ << 8 * i;
    return value;
}

static uint8_t *pack_row(uint8_t *at, const PackedRow *row, PackedRow *expected,
                         const uint8_t *widths, bool last)
{
    uint8_t *flags = at++;
    uint64_t files = row->file - expected->file, gap = row->index - (files ? 0 : expected->index);
    *flags = (files > 1 ? LATER_FILE
              : files   ? NEXT_FILE
                        : 0) |
             (gap ? GAP : 0) | (last ? LAST_ROW : 0);
    if (files > 1)
        at = pack_number(at, files);
    if (gap)
        at = pack_number(at, gap);
    for (unsigned i = 0; i < PACKED_VALUES; i++) {
        if (row->values[i] == expected->values[i])
            continue;
        *flags |= (uint8_t)(1U << i);
        uint64_t value = htole64(row->values[i]);
        memcpy(at, &value, sizeof(value));
        at += widths[i];
    }
    *expected = *row;
    expected->index++;
    return at;
}

static void pack_page(Page *page, const PackedRow *rows, size_t count)
{
    uint8_t bytes[PAGE_BYTES_MAX], *at = bytes + PACKED_VALUES;
    for (size_t i = 0; i < PACKED_VALUES; i++) {
        uint64_t bits = 0;
        for (size_t j = 0; j < count; j++)
            bits |= rows[j].values[i];
        for (bytes[i] = 0; bits; bits >>= 8)
            bytes[i]++;
    }
    PackedRow expected = {0};
    for (size_t i = 0; i < count; i++)
        at = pack_row(at, &rows[i], &expected, bytes, i + 1 == count);
    free(page->bytes);
    page->bytes = xmemdup(bytes, (size_t)(at - bytes));
}

static size_t unpack_page(const Page *page, PackedRow *rows)
{
    const uint8_t *widths = page->bytes, *at = widths + PACKED_VALUES;
    PackedRow row = {0};
    size_t count = 0;
    for (uint8_t flags = 0; !(flags & LAST_ROW); row.index++) {
        flags = *at++;
        if (flags & (NEXT_FILE | LATER_FILE)) {
            row.file += flags & NEXT_FILE ? 1 : unpack_number(&at);
            row.index = 0;
        }
        if (flags & GAP)
            row.index += unpack_number(&at);
        for (unsigned i = 0; i < PACKED_VALUES; i++)
            if (flags & 1U << i)
                row.values[i] = unpack_value(&at, widths[i]);
        rows[count++] = row;
    }
    return count;
}

static void open_page(Pages *pages, size_t number)
{
    if (number == pages->open)
        return;
    if (pages->changed)
        pack_page(&pages->items[pages->open], pages->rows, pages->row_count);
    pages->changed = false;
    pages->open = number;
    pages->row_count = unpack_page(&pages->items[number], pages->rows);
}

static bool starts_after(const Pages *pages, size_t number, uint64_t file, uint64_t index)
{
    return number == pages->count || (number > 0 && precedes(file, index, pages->items[number].file,
                                                             pages->items[number].index));
}

static size_t find_page(const Pages *pages, uint64_t file, uint64_t index)
{
    if (pages->open != NO_PAGE && !starts_after(pages, pages->open, file, index) &&
        starts_after(pages, pages->open + 1, file, index))
        return pages->open;
    size_t low = 0;
    for (size_t high = pages->count; low + 1 < high;) {
        size_t middle = (low + high) / 2;
        *(starts_after(pages, middle, file, index) ? &high : &low) = middle;
    }
    return low;
}

static bool row_precedes(const Pages *pages, size_t at, uint64_t file, uint64_t index)
{
    return at < pages->row_count &&
           precedes(pages->rows[at].file, pages->rows[at].index, file, index);
}

/* Opens the page for this place, and returns how many of its rows come before the place. */
static size_t find_row(Pages *pages, uint64_t file, uint64_t index)
{
    open_page(pages, find_page(pages, file, index));
    size_t low = 0, high = pages->row_count, last = pages->last_found;
    if (row_precedes(pages, last, file, index) && !row_precedes(pages, last + 1, file, index))
        low = high = last + 1;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (row_precedes(pages, middle, file, index))
            low = middle + 1;
        else
            high = middle;
    }
    return pages->last_found = low;
}

static bool is_at(const Pages *pages, size_t at, uint64_t file, uint64_t index)
{
    return at < pages->row_count && pages->rows[at].file == file && pages->rows[at].index == index;
}

void packed_cleanup(Packed *packed)
{
    if (packed->pages) {
        for (size_t i = 0; i < packed->pages->count; i++)
            free(packed->pages->items[i].bytes);
        free(packed->pages->items);
        free(packed->pages);
    }
    *packed = (Packed){0};
}

bool packed_get(const Packed *packed, uint64_t file, uint64_t index, PackedRow *row)
{
    if (!packed->pages)
        return false;
    size_t at = find_row(packed->pages, file, index);
    if (!is_at(packed->pages, at, file, index))
        return false;
    *row = packed->pages->rows[at];
    return true;
}

bool packed_seek(const Packed *packed, uint64_t file, uint64_t index, PackedRow *row)
{
    Pages *pages = packed->pages;
    if (!pages)
        return false;
    size_t at = find_row(pages, file, index);
    if (at == pages->row_count) {
        if (pages->open + 1 == pages->count)
            return false;
        open_page(pages, pages->open + 1);
        at = pages->last_found = 0;
    }
    *row = pages->rows[at];
    return true;
}

/* The open page keeps the rows from `at` on, and a new page before it gets the others. */
static void split(Pages *pages, size_t at)
{
    ARRAY_PUSH(pages->items, pages->count, (Page){0});
    Page *page = &pages->items[pages->open];
    memmove(page + 1, page, (pages->count - 1 - pages->open) * sizeof(*page));
    page[1] = (Page){pages->rows[at].file, pages->rows[at].index, NULL};
    pack_page(page, pages->rows, at);
    pages->open++;
    pages->row_count -= at;
    memmove(pages->rows, pages->rows + at, pages->row_count * sizeof(PackedRow));
}

void packed_put(Packed *packed, const PackedRow *row)
{
    assert(row->index < UINT64_MAX);
    if (!packed->pages) {
        packed->pages = xcalloc(1, sizeof(Pages));
        ARRAY_PUSH(packed->pages->items, packed->pages->count, (Page){0});
    }
    Pages *pages = packed->pages;
    size_t at = find_row(pages, row->file, row->index);
    if (!is_at(pages, at, row->file, row->index)) {
        memmove(pages->rows + at + 1, pages->rows + at, (pages->row_count++ - at) * sizeof(*row));
        packed->count++;
    }
    pages->rows[at] = *row;
    pages->changed = true;
    /* Rows that arrive in order leave full pages behind. */
    if (pages->row_count > PAGE_ROWS)
        split(pages, at == PAGE_ROWS && pages->open + 1 == pages->count ? at : PAGE_ROWS / 2);
}

bool packed_remove(Packed *packed, uint64_t file, uint64_t index)
{
    Pages *pages = packed->pages;
    size_t at = pages ? find_row(pages, file, index) : 0;
    if (!pages || !is_at(pages, at, file, index))
        return false;
    memmove(pages->rows + at, pages->rows + at + 1, (--pages->row_count - at) * sizeof(PackedRow));
    pages->changed = pages->row_count > 0;
    if (--packed->count == 0) {
        packed_cleanup(packed);
    } else if (pages->row_count == 0) {
        Page *page = &pages->items[pages->open];
        free(page->bytes);
        memmove(page, page + 1, (--pages->count - pages->open) * sizeof(*page));
        pages->open = NO_PAGE;
    }
    return true;
}
