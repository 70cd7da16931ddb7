#include "drowse/text.h"
#include "drowse/bytes.h"

#include <inttypes.h>
#include <stdio.h>

static bool is_printable(uint32_t c)
{
    bool control = c < 0x20 || (c >= 0x7f && c < 0xa0);
    bool surrogate = c >= 0xd800 && c <= 0xdfff;
    bool reorders = (c >= 0x2028 && c <= 0x202e) || (c >= 0x2066 && c <= 0x2069);
    return !control && !surrogate && !reorders && c <= 0x10ffff;
}

/* The length of the printable character that `text` starts with, or 0. */
static size_t printable_length(const uint8_t *text)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    if (text[0] < 0x80)
        return is_printable(text[0]);
    if (text[0] < 0xc0 || text[0] > 0xf4)
        return 0;

    size_t length = text[0] < 0xe0 ? 2 : text[0] < 0xf0 ? 3 : 4;
    uint32_t c = text[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        c = c << 6 | (text[i] & 0x3fU);
    }
    return c >= smallest[length] && is_printable(c) ? length : 0;
}

char *text_escape(const char *bytes)
{
    Writer out = {0};
    for (const uint8_t *at = (const uint8_t *)bytes; *at;) {
        size_t length = printable_length(at);
        if (length > 0) {
            put_raw(&out, at, length);
            at += length;
        } else {
            char escape[5];
            snprintf(escape, sizeof(escape), "\\x%02x", *at++);
            put_raw(&out, escape, 4);
        }
    }
    put_raw(&out, "", 1);
    return (char *)out.data;
}

ShortText format_size(uint64_t bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    double value = (double)bytes;
    size_t unit = 0;
    for (; value >= 1024 && unit + 1 < COUNT_OF(units); unit++)
        value /= 1024;

    ShortText out;
    bool whole = value >= 100 || value == (double)(uint64_t)value;
    snprintf(out.text, sizeof(out.text), "%.*f %s", whole ? 0 : 1, value, units[unit]);
    return out;
}

ShortText format_duration(uint64_t ms)
{
    ShortText out;
    uint64_t s = ms / 1000;
    if (ms < 1000)
        snprintf(out.text, sizeof(out.text), "%" PRIu64 " ms", ms);
    else if (s < 60)
        snprintf(out.text, sizeof(out.text), "%.*f s", ms % 1000 ? 1 : 0, (double)ms / 1000);
    else if (s < 3600)
        snprintf(out.text, sizeof(out.text), "%" PRIu64 " min %" PRIu64 " s", s / 60, s % 60);
    else
        snprintf(out.text, sizeof(out.text), "%" PRIu64 " h %" PRIu64 " min", s / 3600,
                 s / 60 % 60);
    return out;
}
