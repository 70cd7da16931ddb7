/* A damaged segment, read at any place and as any block: the right bytes, or an error. */
#include "drowse/segments.h"
#include "fuzz.h"

#define PATH "stick/OURS/S0000001.SEG"

static const char *const texts[] = {"first", "the second block", "3"};
static BlockPlace places[COUNT_OF(texts)];
static Writer sound;

static Segments *open_segments(void)
{
    Segments *segments;
    REQUIRE(segments_open(fuzz_stick(), fuzz_keys(), MIB, MIB, &segments) == 0);
    return segments;
}

static void set_up(void)
{
    remove(PATH);
    Segments *segments = open_segments();
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        Reader plain = {.data = (const uint8_t *)texts[i], .left = strlen(texts[i])};
        REQUIRE(segments_append(segments, 1, i, plain, &places[i]) == 0);
    }
    REQUIRE(segments_sync(segments) == 0);
    segments_free(segments);
    fuzz_read(PATH, &sound);
}

static void read_block(Segments *segments, size_t index, BlockPlace place)
{
    AUTO(memory) uint8_t *memory = NULL;
    Reader plain;
    if (segments_read(segments, 1, index, place, &memory, &plain) == 0)
        REQUIRE(plain.left == strlen(texts[index]) &&
                memcmp(plain.data, texts[index], plain.left) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (sound.size == 0)
        set_up();
    Reader input = {.data = data, .left = size};
    BlockPlace other = places[get_number(&input) % COUNT_OF(places)];
    other.segment ^= get_number32(&input);
    other.offset ^= get_number32(&input);
    other.length ^= get_number32(&input);
    fuzz_write_damaged(PATH, &sound, &input);

    int r = segments_check_version(fuzz_stick());
    REQUIRE(r == 0 || r == -EPROTO);
    Segments *segments = open_segments();
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        read_block(segments, i, places[i]);
        read_block(segments, i, other);
    }
    segments_free(segments);
    return 0;
}
