/* The table of settings, shared by the code that reads them and the code that documents them. */
#pragma once

#include "drowse/settings.h"

typedef enum SettingType {
    SETTING_SWITCH,   /* bool */
    SETTING_CHOICE,   /* an enum, in the order of `words` */
    SETTING_COUNT,    /* uint64_t */
    SETTING_PERCENT,  /* uint64_t */
    SETTING_SIZE,     /* uint64_t, bytes */
    SETTING_DURATION, /* uint64_t, milliseconds */
    SETTING_REAL,     /* double; `min` and `max` are in thousandths */
    SETTING_PATTERNS, /* char[SETTING_TEXT_MAX] */
    SETTING_COMMAND,  /* the same, taken as it stands: quotes and semicolons are the shell's */
} SettingType;

typedef struct Setting {
    const char *name; /* "section.key" */
    SettingType type;
    size_t offset;
    size_t size;
    const char *fallback; /* the default; NULL if disk.profile gives it */
    const char *help;
    uint64_t min, max;
    const char *words;   /* a choice's values between bars, or words that stand for a number */
    uint64_t word_value; /* that number; "never" stands for NEVER */
} Setting;

extern const Setting setting_table[];
extern const size_t setting_count;

typedef struct PresetRow {
    const char *name;
    const char *assignments; /* "section.key=value", between spaces */
} PresetRow;

extern const PresetRow preset_table[PRESET_COUNT];

typedef struct AllowedText {
    char text[160];
} AllowedText;

/* What the setting accepts, to follow "it takes". */
AllowedText setting_allowed(const Setting *setting);
/* Stores the value in its field, or returns false and leaves the field alone. */
bool setting_parse(const Setting *setting, const char *text, Settings *settings);

const Setting *setting_find(const char *name);
/* Sets one setting as the user's own. */
int setting_give(Settings *settings, const char *name, const char *value, Error *error);
/* Cuts the spaces off both ends, in place. */
char *setting_trim(char *text);
