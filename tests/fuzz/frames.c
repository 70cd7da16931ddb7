/*
 * Journal files of sealed frames with any headers, in any order, and then damaged. Whatever is
 * offered for replay is of the right generation, and has no frame missing before it.
 */
#include "fuzz.h"
#include "stick/journal_frame.h"

#define EPOCHS 3
#define GENERATION 1

typedef struct Seen {
    uint64_t epoch;
    uint64_t frames;
    bool past_gap;
} Seen;

/* Each frame's records repeat its header. */
static void add_frame(Writer *file, uint64_t epoch, uint32_t choice)
{
    FrameHeader header = {
        .sequence = choice & 3,
        .durable = choice >> 2 & 3,
        .previous = choice >> 4 & 3,
        .generation = GENERATION + (choice >> 6 & 1),
        .epoch = epoch + (choice >> 7 & 1),
    };
    AUTO(writer) Writer records = {0};
    put_number(&records, header.generation);
    put_number(&records, header.epoch);
    put_number(&records, header.sequence);
    put_frame(file, fuzz_keys(), &header, &records, NULL, 0);
}

static int visit(void *context, JournalFrame *frame)
{
    Seen *seen = context;
    REQUIRE(get_number(&frame->records) == GENERATION);
    REQUIRE(frame->past_gap || !seen->past_gap);
    seen->past_gap = frame->past_gap;
    if (frame->past_gap)
        return 0;
    uint64_t epoch = get_number(&frame->records), sequence = get_number(&frame->records);
    REQUIRE(epoch == seen->epoch ? sequence == seen->frames && sequence > 0
                                 : epoch == seen->epoch + 1 && sequence == 0);
    *seen = (Seen){.epoch = epoch, .frames = sequence + 1};
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Stick *stick = fuzz_stick();
    Reader input = {.data = data, .left = size};
    uint64_t flushed = get_number(&input) % 2;
    for (uint64_t epoch = 1; epoch <= EPOCHS; epoch++) {
        AUTO(writer) Writer file = {0};
        for (uint64_t count = get_number(&input) % 5; count > 0; count--)
            add_frame(&file, epoch, get_number32(&input));
        Reader damage = {0};
        damage.data = get_blob(&input, &damage.left);
        AUTO(memory) char *path = xasprintf("stick/OURS/%s", journal_name(epoch).text);
        fuzz_write_damaged(path, &file, &damage);
    }

    uint64_t generations[2];
    int r = journal_generations(stick, fuzz_keys(), generations, COUNT_OF(generations));
    REQUIRE(r >= 0 || r == -EPROTO);
    Seen seen = {.epoch = flushed};
    JournalScan scan;
    REQUIRE(journal_scan(stick, fuzz_keys(), GENERATION, flushed, visit, &seen, &scan) == 0);
    REQUIRE(scan.end.epoch == seen.epoch && scan.end.frames == seen.frames);
    return 0;
}
