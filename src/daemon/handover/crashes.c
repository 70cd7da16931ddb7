#include "crashes.h"

static const struct {
    unsigned deaths;
    uint64_t within_ms;
} limits[] = {{10, 2000}, {CRASHES_REMEMBERED, 600000}};

unsigned crashes_note(Crashes *crashes, uint64_t served_ms)
{
    crashes->served_ms[crashes->count++ % CRASHES_REMEMBERED] = served_ms;
    for (size_t i = 0; i < COUNT_OF(limits) && limits[i].deaths <= crashes->count; i++) {
        uint64_t total_ms = 0;
        for (unsigned back = 1; back <= limits[i].deaths; back++)
            total_ms += crashes->served_ms[(crashes->count - back) % CRASHES_REMEMBERED];
        if (total_ms < limits[i].within_ms)
            return limits[i].deaths;
    }
    return 0;
}
