#include "pauses.h"

#include <assert.h>
#include <math.h>

#define REMEMBERED 200.0 /* pauses; the counts never sum to more */
#define BIN_GROWTH 1.26  /* the cube root of 2 */
#define COUNT_SCALE 64   /* a count is saved as a whole number of such parts, in two bytes */

void pauses_add(Pauses *pauses, uint64_t pause_ms, uint64_t longest_ms)
{
    assert(pause_ms > PAUSE_MIN_MS);
    for (size_t bin = 0; bin < PAUSE_BINS; bin++)
        pauses->counts[bin] *= 1 - 1 / REMEMBERED;
    pauses->endless *= 1 - 1 / REMEMBERED;

    size_t bin = (size_t)(log((double)pause_ms / PAUSE_MIN_MS) / log(BIN_GROWTH));
    if (pause_ms > longest_ms)
        pauses->endless++;
    else
        pauses->counts[MIN(bin, PAUSE_BINS - 1)]++;
}

/* Each pause is taken to be as long as its bin allows. */
static double cost_ms(const Pauses *pauses, double timeout_ms, double longest_ms, double price_ms)
{
    double total_ms = pauses->endless * timeout_ms;
    double pause_ms = PAUSE_MIN_MS;
    for (size_t bin = 0; bin < PAUSE_BINS && pause_ms < longest_ms; bin++) {
        pause_ms = fmin(pause_ms * BIN_GROWTH, longest_ms);
        total_ms +=
            pauses->counts[bin] * (pause_ms <= timeout_ms ? pause_ms : timeout_ms + price_ms);
    }
    return total_ms;
}

uint64_t pauses_best_timeout_ms(const Pauses *pauses, uint64_t shortest_ms, uint64_t longest_ms,
                                double price_ms)
{
    double longest = (double)longest_ms, best_ms = longest;
    double least_ms = cost_ms(pauses, longest, longest, price_ms);
    double bin_end_ms = PAUSE_MIN_MS;
    for (size_t bin = 0; bin < PAUSE_BINS && bin_end_ms < longest; bin++) {
        double timeout_ms = fmax(bin_end_ms, (double)shortest_ms);
        double total_ms = cost_ms(pauses, timeout_ms, longest, price_ms);
        if (total_ms < least_ms) {
            least_ms = total_ms;
            best_ms = timeout_ms;
        }
        bin_end_ms *= BIN_GROWTH;
    }
    return (uint64_t)ceil(best_ms);
}

void pauses_save(const Pauses *pauses, Writer *writer)
{
    for (size_t bin = 0; bin < PAUSE_BINS; bin++)
        put_number(writer, (uint64_t)llround(pauses->counts[bin] * COUNT_SCALE));
    put_number(writer, (uint64_t)llround(pauses->endless * COUNT_SCALE));
}

static double get_count(Reader *reader)
{
    return fmin((double)get_number(reader) / COUNT_SCALE, REMEMBERED);
}

void pauses_load(Pauses *pauses, Reader *reader)
{
    Pauses loaded;
    for (size_t bin = 0; bin < PAUSE_BINS; bin++)
        loaded.counts[bin] = get_count(reader);
    loaded.endless = get_count(reader);
    if (!reader->failed)
        *pauses = loaded;
}
