/*
 * The contents of each kind of row, as if its seal held; or a damaged database around sound rows.
 */
#include "drowse/catalog.h"
#include "drowse/block_rows.h"
#include "drowse/inode.h"
#include "drowse/policy.h"
#include "fuzz.h"

#define PATH "stick/OURS/CATALOG.DB"
#define ROWS 20

static Writer sound;
static Segments *segments;

static void set_up(void)
{
    Catalog *catalog;
    remove(PATH);
    REQUIRE(catalog_open(fuzz_stick(), fuzz_keys(), false, &catalog) == 0);
    for (uint64_t id = 0; id < ROWS; id++) {
        AUTO(writer) Writer row = {0};
        put_u64(&row, ~id);
        REQUIRE(catalog_put(catalog, ROW_BLOCKS, id, &row) == 0);
    }
    REQUIRE(catalog_commit(catalog) == 0);
    catalog_free(catalog);
    fuzz_read(PATH, &sound);
    fuzz_write("stick/OURS/S0000001.SEG", sound.data, sound.size);
    REQUIRE(segments_open(fuzz_stick(), fuzz_keys(), MIB, MIB, &segments) == 0);
}

static void check_row(UNUSED void *context, uint64_t id, Reader row)
{
    REQUIRE(id < ROWS && get_u64(&row) == ~id && row.left == 0);
}

static void take_database(Reader input)
{
    Catalog *catalog;
    fuzz_write_damaged(PATH, &sound, &input);
    int r = catalog_open(fuzz_stick(), fuzz_keys(), false, &catalog);
    REQUIRE(r == 0 || r == -EPROTO);
    if (r < 0)
        return;
    AUTO(writer) Writer row = {0};
    catalog_each(catalog, ROW_BLOCKS, check_row, NULL, &(CatalogCount){0});
    for (uint64_t id = 0; id < ROWS; id++)
        if (catalog_get(catalog, ROW_BLOCKS, id, &row) == 0)
            check_row(NULL, id, (Reader){.data = row.data, .left = row.size});
    catalog_keep_only(catalog, ROW_BLOCKS, (uint64_t[]){1, 2}, 2);
    catalog_commit(catalog);
    catalog_free(catalog);
}

static void take_listing(Reader row)
{
    AUTO(listing) Listing listing = {0};
    if (listing_decode(row, &listing) < 0)
        return;
    for (size_t i = 0; i < listing.count; i++) {
        REQUIRE(name_is_valid(listing.items[i].name));
        xattrs_find(listing.items[i].inode.xattrs, XATTR_ACL, NULL);
    }
}

static void take_blocks(Reader row)
{
    Blocks blocks = {0};
    blocks_init(&blocks, NULL, NULL);
    blocks_decode(&blocks, 1, row, segments);
    block_rows_decode_small(&blocks, 0, row, segments);
    size_t count;
    AUTO(memory) CachedBlock *list = blocks_list(&blocks, 0, &count);
    for (size_t i = 0; i < count; i++)
        REQUIRE(segments_hold(segments, list[i].place) && list[i].place.length <= BLOCK_BYTES);
    blocks_cleanup(&blocks);
}

static void take_policy(Reader row, PolicyState which)
{
    Settings settings;
    settings_default(&settings);
    REQUIRE(settings_finish(&settings, NULL) == 0);
    Policy *policy = policy_new(&settings, 1000);
    policy_attach(policy, 1000, GIB, MIB);
    for (uint64_t i = 0; i < ROWS; i++)
        policy_stored(policy, 1000, (PolicyBlock){i / 4, i % 4}, KIB, FILL_UNKNOWN);
    policy_load(policy, 1000, which, row);
    AUTO(writer) Writer saved = {0};
    policy_save(policy, 2000, which, &saved);
    policy_free(policy);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (sound.size == 0)
        set_up();
    Reader input = {.data = data, .left = size};
    uint64_t kind = get_number(&input) % 5;
    if (kind == 0)
        take_database(input);
    else if (kind == ROW_LISTING)
        take_listing(input);
    else if (kind == ROW_BLOCKS)
        take_blocks(input);
    else
        take_policy(input, kind == ROW_POLICY ? POLICY_STATE_STICK : POLICY_STATE_DISK);
    return 0;
}
