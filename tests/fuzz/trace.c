/* The trace readers. Times never go back, and every refusal has a message. */
#include "drowse/trace.h"
#include "fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    FILE *file = fuzz_open(data, size);
    TraceReader *reader = trace_reader_new(file, "input");
    Error error = {0};
    Event event;
    int r;
    for (uint64_t last_ms = 0; (r = trace_read(reader, &event, &error)) > 0;) {
        REQUIRE(event.time_ms >= last_ms);
        last_ms = event.time_ms;
    }
    REQUIRE(r == 0 || error.message[0]);
    trace_reader_free(reader);
    fclose(file);
    return 0;
}
