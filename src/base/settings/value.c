/* From the text of one value to its field. */
#include "drowse/text.h"
#include "table.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define LARGEST 9e18 /* fits a uint64_t after rounding */

typedef struct Unit {
    const char *words;
    double factor;
} Unit;

static const Unit size_units[] = {
    {"|b|byte|bytes", 1}, {"k|kb|kib", KIB},        {"m|mb|mib", MIB},
    {"g|gb|gib", GIB},    {"t|tb|tib", 1024 * GIB}, {0},
};
static const Unit time_units[] = {
    {"ms|msec", 1},
    {"|s|sec|secs|second|seconds", 1e3},
    {"m|min|mins|minute|minutes", 60e3},
    {"h|hr|hour|hours", 3600e3},
    {"d|day|days", 86400e3},
    {0},
};
static const Unit percent_units[] = {{"|%", 1}, {0}};
static const Unit real_units[] = {{"|w|j", 1}, {0}};
static const Unit no_units[] = {{"", 1}, {0}};

/* The position of the first `length` bytes of `word` among words between bars, or -1. */
static int word_index(const char *words, const char *word, size_t length)
{
    for (int index = 0;; index++) {
        size_t span = strcspn(words, "|");
        if (span == length && strncasecmp(words, word, length) == 0)
            return index;
        if (!words[span])
            return -1;
        words += span + 1;
    }
}

/* Not strtod(), which follows the locale and takes signs, hexadecimal and "nan". */
static bool take_number(const char **text, double *number)
{
    const char *at = *text;
    double digits = 0;
    double scale = 1;
    for (; isdigit((unsigned char)*at); at++)
        digits = digits * 10 + (*at - '0');
    if (*at == '.' && isdigit((unsigned char)at[1])) {
        for (at++; isdigit((unsigned char)*at); at++) {
            digits = digits * 10 + (*at - '0');
            scale *= 10;
        }
    }
    if (at == *text)
        return false;
    *text = at;
    *number = digits / scale;
    return true;
}

/* A number and its unit. With `sum`, several that all have a unit, as in "1h 30min". */
static bool parse_quantity(const char *text, const Unit *units, bool sum, double *total)
{
    *total = 0;
    text += strspn(text, " \t");
    for (bool first = true; first || *text; first = false) {
        double number;
        if ((!first && !sum) || !take_number(&text, &number))
            return false;
        text += strspn(text, " \t");
        size_t length = strcspn(text, "0123456789. \t");
        const Unit *unit = units;
        while (unit->words && word_index(unit->words, text, length) < 0)
            unit++;
        if (!unit->words || (length == 0 && (!first || *text)))
            return false;
        *total += number * unit->factor;
        text += length + strspn(text + length, " \t");
    }
    return *total <= LARGEST;
}

static bool parse_integer(SettingType type, const char *text, uint64_t *value)
{
    const Unit *units = type == SETTING_SIZE       ? size_units
                        : type == SETTING_DURATION ? time_units
                        : type == SETTING_PERCENT  ? percent_units
                                                   : no_units;
    double number;
    if (!parse_quantity(text, units, type == SETTING_DURATION, &number))
        return false;
    /* Refuse rather than round: whoever writes "50.000" or "0.9" may mean 50000 or 90%. */
    if ((type == SETTING_COUNT || type == SETTING_PERCENT) && strchr(text, '.'))
        return false;
    *value = (uint64_t)llround(number);
    return true;
}

static int parse_argument(SettingType type, const char *text, uint64_t *value, Error *error)
{
    if (parse_integer(type, text, value))
        return 0;
    AUTO(memory) char *shown = text_escape(text);
    return error_set(error, -EINVAL, "\"%.80s\" is not %s.", shown,
                     type == SETTING_SIZE ? "a size. Write one like 512M or 1.5G"
                                          : "a duration. Write one like 500ms, 20s or 5min");
}

int settings_parse_size(const char *text, uint64_t *bytes, Error *error)
{
    return parse_argument(SETTING_SIZE, text, bytes, error);
}

int settings_parse_duration(const char *text, uint64_t *ms, Error *error)
{
    return parse_argument(SETTING_DURATION, text, ms, error);
}

static bool parse_ranged(const Setting *setting, const char *text, uint64_t *field)
{
    uint64_t value;
    if (setting->words && word_index(setting->words, text, strlen(text)) >= 0) {
        *field = strcasecmp(text, "never") == 0 ? NEVER : setting->word_value;
        return true;
    }
    if (!parse_integer(setting->type, text, &value))
        return false;
    bool means_off = value == 0 && setting->words && strcmp(setting->words, "off") == 0;
    if (!means_off && (value < setting->min || value > setting->max))
        return false;
    *field = value;
    return true;
}

static bool parse_real(const Setting *setting, const char *text, double *field)
{
    double value;
    if (!parse_quantity(text, real_units, false, &value) || value < (double)setting->min / 1000 ||
        value > (double)setting->max / 1000)
        return false;
    *field = value;
    return true;
}

/* 0 for off and 1 for on, in any usual spelling; else -1. */
static int switch_index(const char *text)
{
    int index = word_index("off|on|no|yes|false|true|0|1", text, strlen(text));
    return index < 0 ? -1 : index % 2;
}

/* A choice that has "on" and "off" among its words takes their other spellings too. */
static int choice_index(const char *words, const char *text)
{
    int on = switch_index(text);
    const char *word = on < 0 ? text : on ? "on" : "off";
    return word_index(words, word, strlen(word));
}

bool setting_parse(const Setting *setting, const char *text, Settings *settings)
{
    void *field = (char *)settings + setting->offset;
    size_t length = strlen(text);
    int index;

    switch (setting->type) {
    case SETTING_SWITCH:
        index = switch_index(text);
        if (index >= 0)
            *(bool *)field = index;
        return index >= 0;
    case SETTING_CHOICE:
        index = choice_index(setting->words, text);
        if (index >= 0)
            memcpy(field, &index, sizeof(index));
        return index >= 0;
    case SETTING_REAL:
        return parse_real(setting, text, field);
    case SETTING_PATTERNS:
    case SETTING_COMMAND:
        if (length <= setting->max)
            memcpy(memset(field, 0, setting->size), text, length + 1);
        return length <= setting->max;
    default:
        return parse_ranged(setting, text, field);
    }
}

static ShortText format_bound(SettingType type, uint64_t value)
{
    ShortText out;
    if (type == SETTING_SIZE)
        return format_size(value);
    if (type == SETTING_REAL)
        snprintf(out.text, sizeof(out.text), "%g", (double)value / 1000);
    else if (type != SETTING_DURATION || value == 0)
        snprintf(out.text, sizeof(out.text), "%" PRIu64 "%s", value,
                 type == SETTING_PERCENT ? "%" : "");
    else if (value % 60000 != 0)
        return format_duration(value);
    else if (value % 3600000 != 0)
        snprintf(out.text, sizeof(out.text), "%" PRIu64 " min", value / 60000);
    else if (value < UINT64_C(2) * 86400000)
        snprintf(out.text, sizeof(out.text), "%" PRIu64 " h", value / 3600000);
    else
        snprintf(out.text, sizeof(out.text), "%" PRIu64 " days", value / 86400000);
    return out;
}

static AllowedText list_choices(const char *words)
{
    AllowedText out = {""};
    for (size_t used = 0; *words;) {
        int span = (int)strcspn(words, "|");
        bool last = !words[span];
        const char *joint = used == 0 ? "" : last ? " or " : ", ";
        used += (size_t)snprintf(out.text + used, sizeof(out.text) - used, "%s%.*s", joint, span,
                                 words);
        words += span + !last;
    }
    return out;
}

AllowedText setting_allowed(const Setting *setting)
{
    static const char *const nouns[] = {
        [SETTING_COUNT] = "a whole number",
        [SETTING_PERCENT] = "a whole percentage",
        [SETTING_SIZE] = "a size",
        [SETTING_DURATION] = "a duration",
        [SETTING_REAL] = "a decimal number",
        [SETTING_PATTERNS] = "shell patterns between commas",
        [SETTING_COMMAND] = "a shell command",
    };
    if (setting->type == SETTING_SWITCH || setting->type == SETTING_CHOICE)
        return list_choices(setting->type == SETTING_SWITCH ? "on|off" : setting->words);

    AllowedText out;
    if (setting->type == SETTING_PATTERNS || setting->type == SETTING_COMMAND)
        snprintf(out.text, sizeof(out.text), "%s, up to %" PRIu64 " bytes", nouns[setting->type],
                 setting->max);
    else
        snprintf(out.text, sizeof(out.text), "%.40s%s%s from %s to %s",
                 setting->words ? list_choices(setting->words).text : "",
                 setting->words ? ", or " : "", nouns[setting->type],
                 format_bound(setting->type, setting->min).text,
                 format_bound(setting->type, setting->max).text);
    return out;
}
